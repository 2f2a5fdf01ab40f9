"""Sheets as people keep them."""

import csv
import io
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpbopt import Choice, Integers, Levels, Permutation, Reals, Subset
from bpbopt.config.drafting import draft
from bpbopt.config.loading import Config
from bpbopt.errors import InputError
from bpbopt.problem.codec import Codec
from bpbopt.problem.problem import Problem
from bpbopt.storage.sheets.appending import append_points
from bpbopt.storage.sheets.guessing import guess_from
from bpbopt.storage.sheets.numbers import written
from bpbopt.storage.sheets.roles import of_kind
from bpbopt.storage.sheets.sheet import Sheet
from tests.support.sheets import meaning, sheet_of, workbook

SPACE = {
    "temp": Integers(20, 2000, step=10),
    "conc": Reals(0.1, 2.5, step=0.1),
    "solvent": Choice(["Water", "Ethyl acétate", "-OH"]),
}
PROBLEM = Problem(Codec(SPACE), objective="yield")
CLEAN = """temp,conc,solvent,yield
40,0.5,Water,12.5
1200,1.5,Ethyl acétate,85
60,0.1,-OH,failed
700,2,Water,
"""
MEANING = [
    ({"temp": 40, "conc": 0.5, "solvent": "Water"}, {"yield": 12.5}),
    ({"temp": 1200, "conc": 1.5, "solvent": "Ethyl acétate"}, {"yield": 85}),
    ({"temp": 60, "conc": 0.1, "solvent": "-OH"}, "failed"),
    ({"temp": 700, "conc": 2, "solvent": "Water"}, None),
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
TEXTS = {
    "clean": CLEAN.encode(),
    "marked": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": EUROPEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "no last line end": CLEAN.rstrip().encode(),
    "stray byte": CLEAN.encode() + b"# caf\xe9\n",
    "declared": f"sep=;\n{EUROPEAN}".encode(),
    "title": f"Screening, round 2; June\n\n;;;\n{EUROPEAN}".encode(),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n").encode(),
    "extra columns": "".join(f'7,{line},"a, b"\n' for line in CLEAN.splitlines()).encode(),
    "case and spaces": CLEAN.upper().replace(",", " , ").replace("ETHYL ", "ETHYL  ").encode(),
    "units": CLEAN.replace("temp", "Temp (°C)").replace("yield", "Yield [%]").encode(),
    "row of units": CLEAN.replace("yield\n", "yield\n°C,M,,%\n").encode(),
    "percent": CLEAN.replace("12.5", "12.5%").replace("85", "85 %").encode(),
    "thousands": CLEAN.replace("1200", '"1,200"').encode(),
    "european thousands": EUROPEAN.replace("1200", "1.200").encode(),
    "guard": CLEAN.replace("-OH", "'-OH").encode(),
    "not available": CLEAN.replace("Water,\n", "Water,NA\n").encode(),
    "total": f"{CLEAN}Total,4.1,,97.5\n".encode(),
}


def read(content, problem=PROBLEM, name="s.csv"):
    return sheet_of(content, problem, name)


@pytest.mark.parametrize("name", TEXTS)
def test_each_manner_is_read_alike_and_grows_in_kind(name):
    sheet = read(TEXTS[name])
    assert meaning(sheet) == MEANING
    new = [
        {"temp": 1500, "conc": 0.3, "solvent": "Ethyl acétate"},
        {"temp": 20, "conc": 1, "solvent": "-OH"},
    ]
    append_points(Path("s.csv"), sheet, PROBLEM, np.array(list(map(PROBLEM.codec.encode, new))))
    assert Path("s.csv").read_bytes().startswith(TEXTS[name])
    assert meaning(Sheet.at(Path("s.csv"), PROBLEM)) == MEANING + [(x, None) for x in new]


def test_new_rows_have_the_files_own_marks_order_and_mode():
    before = "yield;note;solvent;conc;temp\r\n1,5;é;Water;0,5;40\r\n".encode("cp1252")
    sheet = read(before, name="real.csv")
    Path("real.csv").chmod(0o640)
    Path("link.csv").symlink_to("real.csv")
    point = PROBLEM.codec.encode({"temp": 30, "conc": 0.7, "solvent": "Ethyl acétate"})
    append_points(Path("link.csv"), sheet, PROBLEM, point[None])
    assert Path("real.csv").read_bytes() == before + b";;Ethyl ac\xe9tate;0,7;30\r\n"
    assert Path("link.csv").is_symlink() and Path("real.csv").stat().st_mode & 0o777 == 0o640


def test_a_sheet_that_changed_meanwhile_is_left_alone():
    sheet = read(CLEAN)
    Path("s.csv").write_text("saved again")
    with pytest.raises(InputError, match="changed"):
        append_points(Path("s.csv"), sheet, PROBLEM, PROBLEM.codec.space.middle()[None])
    assert Path("s.csv").read_text() == "saved again" and len(list(Path().iterdir())) == 1


def test_workbooks():
    rows = [["Title"], [], [None, *SPACE, "yield"]]
    rows += [[None, *x.values(), y["yield"] if isinstance(y, dict) else y] for x, y in MEANING]
    assert meaning(read(workbook(notes=[["x"]], data=rows), name="s.xlsx")) == MEANING
    with pytest.raises(InputError, match="old and new both fit"):
        read(workbook(old=rows[:4], new=rows), name="s.xlsx")
    assert meaning(Sheet.at(Path("s.xlsx:new"), PROBLEM)) == MEANING


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("85", '"1,234"', r'row 3, column D \("yield"\): "1,234" is ambiguous'),
        ("85", "about 85", r"row 3, column D.* not a number"),
        ("12.5\n1200,1.5,Ethyl acétate,85", "0.2\n20,1,Water,85%", "row 2, column D.*0.2% or 20%"),
        ("0.5", "", "row 2, column B.*conc has no value"),
        ("12.5", "12,5", "row 2, column E.*separator"),
        ("Water,12.5", '"Water,12.5', "row 2: a quote is never closed"),
        ("conc", "cnc", 'no column "conc".*Did you mean "cnc"'),
        ("yield", "Yield,YIELD", "columns D .* and E .* could both be yield"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_place(old, new, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN.replace(old, new))


def test_labels_and_names_that_differ_only_in_case():
    problem = Problem(Codec({"R": Choice(["Co", "CO"]), "r": Choice([True, False])}))
    assert read("r,R,value\nYES,CO,1\n", problem).rows[0].x == {"R": "CO", "r": True}
    with pytest.raises(InputError, match="could be 'Co' or 'CO'"):
        read("r,R,value\nno,co,1\n", problem)


def test_a_column_may_mark_failures():
    problem = Problem(Codec({"a": Integers(0, 9)}))
    for heading, good, bad in (
        ("status", "ok", "FAILED"),
        ("failed", "no", "x"),
        ("failure", "", "timeout"),
    ):
        sheet = read(f"a,value,{heading}\n1,5,{good}\n2,0,{bad}\n", problem)
        assert [result for _, result in meaning(sheet)] == [{"value": 5}, "failed"]


def test_vast_files_are_refused():
    with Path("big.csv").open("wb") as file:
        file.truncate(200_000_000)
    with pytest.raises(InputError, match="limit is 100,000,000"):
        Sheet.at(Path("big.csv"), PROBLEM)
    with pytest.raises(InputError, match="limit is 250,000"):
        read("1\n" * 300_000)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD200000"] = 1
    book.save("far.xlsx")
    with pytest.raises(InputError, match="number of cells"):
        Sheet.at(Path("far.xlsx"), PROBLEM)
    with zipfile.ZipFile("broken.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    with pytest.raises(InputError, match="cannot read the workbook"):
        Sheet.at(Path("broken.xlsx"), PROBLEM)


EVERY_KIND = {
    "n": Integers(0, 5000, size=2),
    "share": Reals(0.125, 20.125, step=0.125),
    "label": Choice(["=1+1", 'a,"b"', "none", "1", "two\nlines", True, 2.5, [1, 2]]),
    "size": Levels([1.125, 10, 1500], when="label == 'none'"),
    "parts": Subset(["a", "b c", "d,e", "-f"]),
    "pins": Subset([1, 234, 5]),
    "order": Permutation(["cut", "drill", "pack"]),
}


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(["", ",", ";", "\t"]))
def test_what_is_appended_is_read_back(seed, separator):
    problem = Problem(Codec(EVERY_KIND))
    space = problem.codec.space
    sheet = read(separator.join([*EVERY_KIND, "value"]) if separator else "", problem)
    points = space.canonical(space.uniform(np.random.default_rng(seed).random((5, space.n))))
    append_points(Path("s.csv"), sheet, problem, points)
    again = Sheet.at(Path("s.csv"), problem)
    assert np.array_equal([problem.codec.encode(row.x) for row in again.rows], points)
    cells = csv.reader(io.StringIO(Path("s.csv").read_text()), delimiter=separator or ",")
    assert not any(cell.startswith(("=", "-")) for row in cells for cell in row)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["", ",", "_"]))
def test_any_number_is_read_in_either_convention(number, grouping):
    text = format(number, grouping).replace("_", " ") if abs(number) < 1e15 else repr(number)
    assert written(text).readings["."] == number
    assert written(text.translate(str.maketrans(".,", ",."))).readings[","] == number


PIECES = [*"0123456789,;.\t\n\r\"'%- e[]", "Water", "failed", "temp", "Total", "nan", "é", "\0"]


@given(st.one_of(st.binary(), st.lists(st.sampled_from(PIECES)).map(lambda p: "".join(p).encode())))
def test_any_bytes_are_read_or_refused(tail):
    for content in (tail, CLEAN.encode() + tail):
        with suppress(InputError):
            assert all(row.number > 0 for row in read(content).rows)
        with suppress(InputError):
            assert guess_from(Path("s.csv")).variables


def test_a_guessed_config_reads_its_own_sheet():
    rng = np.random.default_rng(1)
    lines = ["Lab book", "Tag;Date;Flow rate;n;Cat;Fixed;Yield (%);Notes"]
    for run in range(40):
        flow, count, result = rng.integers(4, 90) / 8, rng.choice([1, 2, 4]), 100 * rng.random()
        lines.append(f"{run + 1};2026-01-02;{flow};{count};{'AbB'[run % 3]};7;{result:.2f}%;")
    Path("s.csv").write_text("\n".join(lines).replace(".", ","))
    guess = guess_from(Path("s.csv"))
    assert guess.directions == {"Yield (%)": (True, "")}
    assert guess.variables["Flow rate"]["step"] == 0.125
    assert guess.variables["n"] == {"levels": [1, 2, 4]}
    assert guess.variables["Cat"] == {"choices": ["A", "b"]}
    assert of_kind(guess.roles, "ignored") == ["Tag", "Date", "Fixed", "Notes"]
    Path("config.toml").write_text(draft(guess, "s.csv"))
    problem = Config(Path("config.toml")).study_for_a_sheet().problem
    assert len([problem.codec.encode(r.x) for r in Sheet.at(Path("s.csv"), problem).rows]) == 40


def test_columns_that_hold_an_ordering_are_guessed_as_one():
    Path("s.csv").write_text("o[0],o[1],o[2],v[0],v[1],cost\na,b,c,1,1,5\nc,a,b,2,3,6\n")
    variables = guess_from(Path("s.csv")).variables
    assert variables["o"] == {"permutation": ["a", "b", "c"]} and len(variables) == 3
