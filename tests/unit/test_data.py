"""The setting `data`: reading it, and the copy that a run folder keeps."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpbopt import Integers, Optimizer, RunError, minimize, step
from bpbopt._util.headings import loose
from bpbopt.problem.expressions.expression import Expression
from bpbopt.storage.data_copy import keep_copy, read_copy
from bpbopt.storage.folder import DATA
from bpbopt.storage.sheets.measurements import data_source, read_data
from tests.support.files import journal, write
from tests.support.sheets import workbook

TIMES, LEVELS = [0, 0.5, 1250], [1.5, -2, 0.125]
ROWS = [["Time (s)", "Level"], *map(list, zip(TIMES, LEVELS, strict=True))]
SHEETS = {
    "plain": b"time,level\n0,1.5\n0.5,-2\n1250,0.125\n",
    "german": "Füllstand\n\nTime;Level;Ort\ns;m;\n0;1,5;a,b\n0,5;−2;\n1250;0,125;c\n".encode(
        "utf-16"
    ),
    "total": b"time\tlevel\n0\t1.5\n# drained\n0.5\t-2\n\n1250\t0.125\nMean\t-0.125\nBy hand\n",
    "workbook": workbook(notes=[["time"], ["see the log"]], tank=[["Level"], [], *ROWS]),
}


def line(x):
    return {"level": x * np.arange(1.0, 4)}


def fitted(data, objective="sum((level - data.level)**2)", model=line, **options):
    return minimize(model, Integers(0, 5), data=data, objective=objective, **options)


@pytest.mark.parametrize("form", SHEETS)
def test_sheets_as_people_save_them(form):
    Path("sheet").write_bytes(SHEETS[form])
    vectors = read_data(Path("sheet"), ["data.time", "data.level"]).vectors()
    assert (vectors["data.time"].tolist(), vectors["data.level"].tolist()) == (TIMES, LEVELS)


def test_a_dict_a_data_frame_and_a_path_agree():
    columns = {"site": ["a", "b", None], "level": np.array([2, 4, 7])}
    pd.DataFrame(columns).to_csv("m.csv")
    for data in (columns, pd.DataFrame(columns, index=[7, 8, 9]), "m.csv", Path("m.csv")):
        result = fitted(data)
        assert (result.x, result.fun) == (2, 1)


@pytest.mark.parametrize("name", ["data.`flow in/out`", "`data.flow in/out`"])
def test_a_heading_that_is_no_identifier(name):
    assert fitted({"flow in/out": [3, 6, 9]}, f"max(abs(level - {name}))").x == 3


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("t,level\n1,2\n2,\n3,6\n", r'm.csv, row 3, column B \("level"\): the cell is empty'),
        ("t,level\n1,2\n2,4\n3\n", r'row 4, column B \("level"\): the cell is empty'),
        ("level\n2\n\n6\n", r'row 3, column A \("level"\): the cell is empty'),
        ("t,level\n1,2\nlost,lost\n3,6\n", r'row 3, .*"lost" is not a number'),
        ("t,level\n1,2\n2,4,5\n", "row 3, .*a number has no heading"),
        ("t,levle\n1,2\n", 'no column "level".*Did you mean "levle"'),
        ("level,level\n1,2\n", "could both be level"),
        ("t,level\n", "no column of numbers"),
        ({"level": [2, np.nan, 6]}, r'row 2, column A \("level"\): the cell is empty'),
        ({"t": [1, 2], "level": [2, 4, 6]}, '"level" has 3 entries, and "t" has 2'),
        ({"level": np.ones((3, 2))}, '"level" must be one list'),
        ([1, 2, 3], "takes a sheet, a dict of columns or a data frame"),
    ],
)
def test_refusals(data, words):
    with pytest.raises(ValueError, match=words):
        fitted(write("m.csv", data) if isinstance(data, str) else data)


def test_a_length_that_does_not_match_names_the_column():
    with pytest.raises(RunError, match=r"the column data.level has 2 rows, level has 3 entries"):
        fitted({"level": [1, 2]})
    with pytest.raises(ValueError, match=r"the column data.w has 2 rows, x has 3 entries"):
        Optimizer(Integers(0, 1, 3), data={"w": [1, 2]}, quantities={"load": "sum(x * data.w)"})


def test_a_long_vector_is_shown_in_brief():
    ones = np.ones(10_000)
    result = fitted({"level": 2 * ones}, model=lambda x: {"level": x * ones})
    assert (result.x, len(result.outputs["level"])) == (2, 10_000) and len(repr(result)) < 600


def test_without_data_such_a_name_is_an_output():
    assert minimize(lambda x: {"data": {"size": x}}, Integers(1, 3), objective="data.size").fun == 1


def test_a_run_dir_outlives_the_file_and_notices_other_values():
    path = write("m.csv", "level\n2\n4\n6\n")
    fitted(path, run_dir="run", max_evals=3)
    path.unlink()
    assert fitted(path, run_dir="run").x == 2
    with pytest.warns(UserWarning, match=r"The data have changed in data.level"):
        result = fitted({"level": [3, 6, 9]}, run_dir="run")
    assert (result.x, result.fun, len(journal("run"))) == (3, 0, 6)
    with pytest.raises(ValueError, match=r"rows of data.level: was 3, is now 2"):
        fitted({"level": [3, 6]}, run_dir="run")
    assert Path("run", DATA).read_text().split() == ["level", "3.0", "6.0", "9.0"]


def test_curves_are_not_mixed_with_those_of_other_data():
    def stepped(x):
        step(line(x))
        return line(x)

    fitted({"level": [2, 4, 6]}, model=stepped, steps=2, run_dir="run")
    with pytest.raises(ValueError, match=r"another problem.*\n  data.level"):
        fitted({"level": [2, 4, 7]}, model=stepped, steps=2, run_dir="run")


HEADINGS = st.from_regex(r"[-=(\"]?[ab1é][ ,;\t\"'=().|]{0,3}[ab1)]", fullmatch=True)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([1.234, 1000.0])


@given(
    st.lists(
        st.tuples(HEADINGS, NUMBERS, NUMBERS),
        min_size=1,
        max_size=3,
        unique_by=lambda each: loose(each[0]),
    )
)
def test_the_copy_reads_back_exactly(listed):
    columns = {heading: cells for heading, *cells in listed}
    names = [name for heading in columns for name in Expression(f"data.`{heading}`").names]
    data = read_data(data_source("data", columns), names)
    copied = read_copy(Path(), keep_copy(Path(), None, data)).vectors()
    assert [copied[name].tolist() for name in names] == list(columns.values())
