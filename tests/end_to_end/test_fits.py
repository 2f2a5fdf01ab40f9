"""Quantities, data and ranges for each entry, through the commands."""

import shutil
from pathlib import Path

import pytest

from bpbopt.study.results.formatting import bounds
from tests.support.command import answer, bpbopt, document
from tests.support.files import journal, write
from tests.support.reports import Page

MEASURED = "Tank 3\nTime (s);Level (m)\n0;1,1\n1;2,9\n2;5,1\n4;8,9\n"
CONFIG = """
seed = 1
[problem]
{source}
data = "measured.csv"
objective = "misfit"
constraints = ["top <= 30"]
[quantities]
misfit = "sum((level - data.level)**2)"
times = "data.time"
top = "line[0] + line[1] * max(times)"
[variables]
line = {{ low = [-5, 0], high = [5, 10]{more} }}
idle = {{ low = 0, high = 9{more} }}
[stop]
max_evals = 12
"""
PYTHON = 'python = "model.py:levels"'


def study(source=PYTHON, more=""):
    write("measured.csv", MEASURED)
    write("model.py", "def levels(x): return {'level': x['line'] @ [[1, 1, 1, 1], [0, 1, 2, 4]]}")
    return write("config.toml", CONFIG.format(source=source, more=more))


def test_a_run_folder_needs_no_data_file_and_its_report_draws_the_fit():
    study(more=", continuous = true")
    bpbopt("run", "--out", "first")
    shutil.move("first", "run")
    write("measured.csv", MEASURED.replace("8,9", "20"))
    assert "differs from the run's copy" in " ".join(bpbopt("resume", "run").stderr.split())
    Path("measured.csv").unlink()
    printed = bpbopt("resume", "run", "--max-evals", 80).stdout
    best, page = document("best", "run"), Page("run")
    assert best["x"]["line"] == pytest.approx([1.06, 1.9657], abs=1e-3)
    assert best["outputs"]["misfit"] == best["fun"] and best["undetermined"] == ["idle"]
    for text in (printed, page.text):
        assert "The data leave idle undetermined" in text
    measured, fitted = page.figures["data1-1"]["data"]
    [residuals] = page.figures["data1-2"]["data"]
    assert (measured["x"], measured["y"]) == ([0, 1, 2, 4], [1.1, 2.9, 5.1, 8.9])
    assert fitted["y"] == pytest.approx(best["outputs"]["level"])
    assert residuals["y"] == pytest.approx(
        [m - f for m, f in zip(measured["y"], fitted["y"], strict=True)]
    )
    columns = {column["name"]: column["values"] for column in page.tables["evaluations"]}
    assert columns["line[1]"] == pytest.approx(
        [each["x"]["line"][1] for each in journal("run")], abs=1e-5
    )
    assert "top" in columns


def test_the_parameters_intervals_reach_the_summary_and_the_first_screen():
    study(more=", continuous = true")
    times = range(20)
    write("measured.csv", "time,level\n" + "".join(f"{t},{1 + t + (-1) ** t / 9}\n" for t in times))
    write("model.py", f"def levels(x): return {{'level': x['line'] @ [[1] * 20, {[*times]}]}}")
    printed = " ".join(bpbopt("run", "--out", "run", "--max-evals", 60).stdout.split())
    intervals = document("best", "run")["intervals"]
    assert list(intervals) == ["line"] and all(low < 1 < high for low, high in intervals["line"])
    for text in (printed, Page("run").text.partition("What to do next")[0]):
        assert bounds(intervals["line"]) in text and "intervals assume a right model" in text


def test_check_warns_of_whole_numbers_and_says_how_to_write_pi():
    study()
    assert "Only whole numbers are tried for line and idle" in bpbopt("check").stdout
    config = study(more=", continuous = true")
    assert "whole numbers" not in bpbopt("check").stdout
    write(config, Path(config).read_text().replace("max(times)", "pi"))
    assert 'add the quantity pi = "3.14159' in " ".join(bpbopt("check", status=1).stderr.split())


def test_placeholders_on_slaves_and_over_mpi():
    write(
        "model.awk",
        'BEGIN { split(t, s, ","); printf "{\\"level\\": ["\n'
        'for (i = 1; i <= 4; i++) printf "%s%g", (i > 1 ? "," : ""), top - slope * (4 - s[i])\n'
        'print "]}" }',
    )
    words = ["awk", "-v", "t={data.time}", "-v", "top={top:d}", "-v", "slope={line[1]}"]
    study(f"command = {[*words, '-f', 'model.awk']}")
    [serial] = document("run")["runs"]
    start, slope = serial["x"]["line"]
    assert serial["outputs"]["level"] == [start + slope * time for time in (0, 1, 2, 4)]
    assert answer(document("run", "--slaves", 2)["runs"][0]) == answer(serial)
    assert answer(document("run", ranks=3)["runs"][0]) == answer(serial)


@pytest.mark.parametrize(
    ("old", "new", "status", "words"),
    [
        ("measured.csv", "short.csv", 1, "the column data.level has 2 rows, level has 4 entries"),
        ("measured.csv", "gap.csv", 2, 'line 5: data: gap.csv, row 4, column B ("Level (m)")'),
        ("measured.csv", "absent.csv", 2, "line 5: data: cannot read the sheet"),
        ("max(times)", "top", 2, "line 11: top: "),
        ("[variables]", 'gap = "levle[0]"\n[variables]', 1, "there is no output levle"),
        (PYTHON, 'command = ["echo", "{misfit}"]', 2, "misfit cannot be a placeholder"),
        (PYTHON, 'command = ["echo", "{times[4]}"]', 2, "there is no times[4]"),
        (PYTHON, 'command = ["echo", "{data.tmie}"]', 2, "The columns of numbers are"),
        ("[5, 10]", "[5, -1]", 2, "line 13: line: entry 1: low (0) is greater"),
    ],
)
def test_check_names_the_cause(old, new, status, words):
    write("config.toml", study().read_text().replace(old, new))
    write("short.csv", "time,level\n0,1\n1,2\n")
    write("gap.csv", MEASURED.replace("2,9", ""))
    assert words in " ".join(bpbopt("check", status=status).stderr.split())


def test_a_placeholder_with_no_value_fails_the_evaluation():
    write(
        "config.toml",
        """
        problem.command = ["echo", "{inverse}"]
        quantities.inverse = "6 / n"
        variables.n = { low = 0, high = 3 }
        """,
    )
    [run] = document("run", "--out", "run")["runs"]
    assert (run["fun"], run["failed"]) == (2, 1)
    assert any("inverse has no value" in line.get("detail", "") for line in journal("run"))


def test_a_sweep_keeps_its_data_and_is_not_continued_with_others():
    study()
    bpbopt("sweep", 4, 1, "--out", "grid")
    write("measured.csv", MEASURED.replace("8,9", "20"))
    assert "other data" in bpbopt("sweep", 4, 1, "--out", "grid", status=2).stderr
    bpbopt("check", "grid/config.toml")


def test_a_sweep_is_not_continued_with_another_quantity():
    write("model.py", "def load(x): return {'load': x['n']}")
    config = """
        problem = { python = "model:load", objective = "cost" }
        quantities.cost = "load + 1"
        variables.n = { low = 0, high = 3 }
        """
    write("config.toml", config)
    bpbopt("sweep", 4, 1, "--out", "grid")
    bpbopt("sweep", 4, "1,2", "--out", "grid")
    write("config.toml", config.replace("+ 1", "+ 100"))
    refusal = bpbopt("sweep", 4, "1:3", "--out", "grid", status=2).stderr
    assert "[quantities] cost was 'load + 1'" in " ".join(refusal.split())


def test_suggest_and_the_report_of_a_sheet():
    study(source="")
    levels = ",".join(f"level[{index}]" for index in range(4))
    rows = [f"{a},{b},0,{a},{a + b},{a + 2 * b},{a + 4 * b}" for a, b in [(0, 1), (1, 2), (3, 5)]]
    write("s.csv", "\n".join([f"line[0],line[1],idle,{levels}", *rows, ""]))
    found = document("suggest", "s.csv", "-n", 3, "--fix", "idle=7")
    assert found["best"]["outputs"]["misfit"] == pytest.approx(0.04)
    assert all(
        x["idle"] == 7 and x["line"][0] + 4 * x["line"][1] <= 30 for x in found["suggestions"]
    )
    found = document("suggest", "s.csv", "-n", 2, "--fix", "line=-2,7")
    assert [x["line"] for x in found["suggestions"]] == [[-2, 7]] * 2
    bpbopt("report", "s.csv")
    assert "The 4 residuals" in Path("s.report.html").read_text()
