"""Reading a catalogue from sheets as people keep them, from data frames and from dicts."""

import csv
import io
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpbopt import Catalogue, minimize
from bpbopt._util import size_limits
from bpbopt.errors import InputError
from bpbopt.problem.catalogues import MOST_TEXTS
from bpbopt.problem.codec import Codec
from bpbopt.storage.sheets.text_files import PART_BYTES
from tests.support.sheets import typed_into_a_workbook, workbook

PLAIN = """\
name,area,bolts,maker
T1,1.5,4,Müller
T2,2.25,6,Acme Steel
T3,1.125,,Müller
T4,12,8,
"""
ROWS = [
    {"name": "T1", "area": 1.5, "bolts": 4, "maker": "Müller"},
    {"name": "T2", "area": 2.25, "bolts": 6, "maker": "Acme Steel"},
    {"name": "T3", "area": 1.125, "bolts": None, "maker": "Müller"},
    {"name": "T4", "area": 12.0, "bolts": 8, "maker": None},
]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def saved(content, name="c.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def read(content, **options):
    return Catalogue(saved(content), **options).items


def rows_of(items):
    return [items.row(code) for code in range(len(items.labels))]


FORMS = {
    "plain": PLAIN,
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "bom": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "german": GERMAN.encode("cp1252"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "title": "Tubes, 2024\n\n" + PLAIN,
    "margin": "".join(f",{line}\n" for line in PLAIN.splitlines()),
    "units in the header": PLAIN.replace("area", "area (mm²)"),
    "row of units": PLAIN.replace("maker\n", "maker\n,mm²,-,\n"),
    "marks": PLAIN.replace(",,", ",n/a,").replace("8,\n", "8,-\n"),
    "blank rows": PLAIN.replace("T3", "\n,,,\nT3"),
    "section": PLAIN.replace("T3", "Heavy tubes,,,\nname,area,bolts,maker\nT3"),
    "footnotes": PLAIN
    + "\n* on request\nSource: the maker, 2017\nAll prices are net, and may vary\n",
    "total": PLAIN + "Total,16.875,18,\n",
    "row numbers": pd.read_csv(io.StringIO(PLAIN)).to_csv(),
    "workbook": typed_into_a_workbook("Tubes,,,\n" + PLAIN),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_sheet_gives_the_same_rows(form):
    assert repr(rows_of(read(FORMS[form]))) == repr(ROWS)


def test_a_tidy_sheet_gets_no_note_and_a_skipped_row_gets_one():
    assert read(PLAIN).notes == ()
    note = "c.csv, row 6: skipped as a note, a heading or a total rather than an item."
    assert read(FORMS["total"]).notes == (note,)


def test_frames_and_dicts_give_the_same_rows():
    frame = pd.read_csv(io.StringIO(PLAIN))
    by_label = {row["name"]: row for row in ROWS}
    with_marks = pd.read_csv(io.StringIO(PLAIN.replace(",,", ",-,")))
    for source in (frame, frame.set_index("name"), frame.convert_dtypes(), with_marks, by_label):
        assert repr(rows_of(Catalogue(source).items)) == repr(ROWS)
    assert Catalogue(frame[frame.area > 2]).items.labels == ("T2", "T4")
    assert Catalogue(pd.DataFrame({"a": [0.5, 1]}, index=[70, 80])).items.labels == ("70", "80")


def test_another_encoding_separator_or_decimal_mark_gives_the_same_run():
    numbers = np.random.default_rng(0).uniform(0, 20, (60, 2)).round(3).tolist()
    text = "name,a,b\n" + "".join(f"Ø{i},{a},{b}\n" for i, (a, b) in enumerate(numbers))
    german = text.replace(",", ";").replace(".", ",")
    runs = set()
    for content in (text, german.encode("cp1252"), german.replace(";", "\t").encode("utf-16")):
        space = Catalogue(saved(content))
        result = minimize(lambda x: x["a"] * x["b"], space, max_evals=16, seed=1)
        runs.add(tuple((each["x"], each["value"]) for each in result.evaluations))
    assert len(runs) == 1


def test_units_leave_the_name_unless_columns_would_share_it():
    items = read("part,wall thickness [mm],Q(l/s),log(P),cost (€),cost ($)\na,1,2,3,4,5\n")
    assert list(items.kinds) == ["wall thickness", "Q", "log(P)", "cost (€)", "cost ($)"]
    assert items.units == {"wall thickness": "mm", "Q": "l/s"}
    assert read(FORMS["row of units"]).units == {"area": "mm²"}
    assert read(FORMS["units in the header"], attributes=["area (mm²)"]).modelled == ("area",)


def test_labels_and_codes_stay_as_written():
    items = read("no,size,code,metal\n007,1,01,Na\n7,2,12,K\n1E3,3,03,none\nNA,4,04,K\n")
    assert items.labels == ("007", "7", "1E3", "NA")
    assert items.texts == {"code": ["01", "12", "03", "04"], "metal": ["Na", "K", "none", "K"]}
    book = saved(workbook(other=[["x"]], parts=[["no", "d"], [101, 1.234], [102, 5]]), "b.xlsx")
    codec = Codec(Catalogue(f"{book}:parts"))
    assert codec.decode(codec.encode(101)) == {"name": "101", "d": 1.234}


def test_short_lists_keep_items_that_look_like_totals_or_have_no_cells():
    assert read("pool,cost\nmax,1\nmean,2\nmedian,3\n").labels == ("max", "mean", "median")
    assert read("ligand\nPPh3\nXPhos\n").attributes is None
    items = read(PLAIN + "T5,,,\n")
    assert items.labels[-1] == "T5"
    assert "only a label" in items.notes[0]


def test_headings_and_labels_may_be_numbers():
    items = read("name,400,500\nred,n/a,0.2\nblue,0.9,0.3\ngreen,0.1,0.8\n")
    assert (items.modelled, items.labels) == (("400", "500"), ("red", "blue", "green"))
    assert "taken for the labels" in read("d,t\n1.5,2\n2.5,3\n").notes[0]


def test_a_title_may_be_as_wide_as_the_header():
    assert read("Ligands in stock\n\nligand\nPPh3\nXPhos\n").labels == ("PPh3", "XPhos")
    assert read("Steel tubes, new edition\nname,area\nA,1\nB,2\n").modelled == ("area",)


def test_a_stray_text_leaves_its_column_an_attribute_and_is_named():
    items = read(PLAIN.replace("2.25", "on request"))
    assert items.modelled == ("area", "bolts")
    assert np.isnan(items.attributes.values[1, 0])
    assert items.row(1)["area"] == "on request"
    assert 'row 3: "on request" is not a number' in items.notes[0]


def test_a_dict_gives_its_values_back():
    rows = {"a": {"version": "3.10", "ssd": True, "id": 2**60 + 1}, "b": {"ssd": False, "id": 1}}
    items = Catalogue(rows).items
    assert repr(items.row(0)) == repr({"name": "a"} | rows["a"])
    assert "without quotes" in items.notes[0]


def test_a_second_column_called_name_is_renamed():
    items = read("no,name,d\n1,small,2\n2,large,3\n")
    assert items.row(1) == {"name": "2", "name_2": "large", "d": 3}
    assert '"name_2"' in items.notes[0]


def test_attributes():
    attributes = read(PLAIN, attributes=["maker", "area"]).attributes
    assert attributes.names == ("maker", "maker", "area")
    expected = [[1, 0, 1.5], [0, 1, 2.25], [1, 0, 1.125], [np.nan, np.nan, 12]]
    np.testing.assert_array_equal(attributes.values, expected)
    assert read(PLAIN, attributes=[]).attributes is None
    many = Catalogue({i: {"text": f"t{i}"} for i in range(100)}, attributes=["text"])
    assert many.items.attributes.values.shape == (100, MOST_TEXTS)


def test_variables_share_one_catalogue_also_in_a_pickle():
    rows = {i: {"a": i / 2, "b": i, "c": -i} for i in range(3)}
    for source in (saved(PLAIN), rows):
        codec = Codec({"one": Catalogue(source), "other": Catalogue(source, 2)})
        for each in (codec, pickle.loads(pickle.dumps(codec))):
            one, other = (block.attributes for block in each.space.blocks)
            assert one is other
            assert one.values is each.catalogues["one"].numbers


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("Tubes\n" + PLAIN + "T2,1,1,x\n", {}, 'rows 4 and 7: both have the label "T2"'),
        (PLAIN.replace("T2", ""), {}, "row 3: the item has no label"),
        (PLAIN.replace("bolts", "area"), {}, 'two columns called "area"'),
        ("name,a\nT1,1,5\n", {}, "a number has no heading"),
        ("T1,1,2\nT2,3,4\n", {}, "needs a header"),
        ("name,a\n", {}, "has no items"),
        ("", {}, "is empty"),
        ('name,a\nT1,1.5\nT2,"1,350"\n', {}, 'row 3, column "a": "1,350" is ambiguous'),
        (PLAIN, {"attributes": ["aera"]}, 'Did you mean "area"'),
        (PLAIN, {"attributes": "area"}, "must be a list"),
        ({1: {}, "1": {}}, {}, "rows 1 and 2"),
        ({"a": 1}, {}, "needs a dict of attributes"),
        ({"a": {"b": [1]}}, {}, '"b" holds a list'),
        (["a", "b"], {}, "not a list"),
        (Path("absent.csv"), {}, "cannot read the catalogue"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(InputError, match=message):
        Catalogue(saved(source) if isinstance(source, str) else source, **options)


def test_too_large_a_catalogue_is_refused_before_its_cells_are_read():
    count = size_limits.CATALOGUE_ITEMS.most + 1000
    with pytest.raises(InputError, match=r"number of items .* limit is 200,000"):
        read("name,attribute\n" + "the same label,1\n" * count)
    wide = pd.DataFrame(np.broadcast_to(0.0, (150_000, 200)), copy=False)
    with pytest.raises(InputError, match="number of cells"):
        Catalogue(wide)


def test_an_unknown_label_gets_a_hint_among_many():
    codec = Codec(Catalogue({f"pump-{i:05}-x": {} for i in range(5000)}))
    for typed in ("pump-01234x", "Pump-01234-X", "bump-01234-x"):
        with pytest.raises(InputError, match='Did you mean "pump-01234-x"'):
            codec.encode(typed)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_long_file_is_read_in_parts(encoding):
    numbers = np.random.default_rng(0).normal(size=(3000, 30))
    note = "é" * 100 + "\n" + "x" * 100
    lines = [f'i{i},"{note}",{",".join(map(repr, row))}' for i, row in enumerate(numbers.tolist())]
    header = ",".join(["name", "note", *(f"a{i}" for i in range(30))])
    content = "\n".join([header, *lines]).encode(encoding)
    assert len(content) > PART_BYTES
    items = read(content)
    np.testing.assert_array_equal(items.numbers, numbers)
    assert set(items.texts["note"]) == {note}


def test_a_frame_is_read_with_one_copy_of_its_numbers():
    frame = pd.DataFrame(np.ones((10_000, 100)), index=[f"i{i}" for i in range(10_000)])
    tracemalloc.start()
    try:
        assert Catalogue(frame).items.attributes is not None
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * 8 * frame.size


_NUMBERS = st.none() | st.integers(-(10**6), 10**6) | st.floats(-1e9, 1e9) | st.just(1.234)


@settings(max_examples=60, deadline=None)
@given(
    st.dictionaries(
        st.from_regex(r'[A-Z0-9][0-9é,;".-]{0,6}', fullmatch=True),
        st.tuples(_NUMBERS, _NUMBERS),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", ",,"]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_any_table_is_read_back(rows, marks, encoding):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=marks[0])
    writer.writerow(["name", "half", "a", "b"])
    for label, cells in rows.items():
        written = ("" if each is None else str(each) for each in (0.5, *cells))
        writer.writerow([label, *(each.replace(".", marks[1]) for each in written)])
    items = read(text.getvalue().encode(encoding))
    assert {row["name"]: (row["a"], row["b"]) for row in rows_of(items)} == rows


@settings(max_examples=150, deadline=None)
@given(st.text('ab01,,;\t\n\n".-e%( )*', max_size=60))
def test_any_text_is_read_or_refused(text):
    try:
        items = read(text)
    except InputError:
        return
    assert len(set(items.labels)) == len(items.labels) > 0
    assert all(len(column) == len(items.labels) for column in items.columns.values())


def test_a_long_serial_number_in_a_csv_file_keeps_every_digit():
    Path("parts.csv").write_text("part,serial\na,9007199254740993\nb,12\n")
    serials = [Catalogue("parts.csv").items.cell(code, "serial") for code in (0, 1)]
    assert list(map(str, serials)) == ["9007199254740993", "12"]
