"""What the command makes of the keys of a config."""

import tomllib
from pathlib import Path

import pytest

from tests.support.command import answer, bpbopt, document
from tests.support.files import CONFIGS, journal, write
from tests.support.marks import needs
from tests.support.studies import DE_JONG


def test_the_limit_on_slaves():
    for flags in ([], ["--parallel"]):
        assert "the limit is" in bpbopt("run", "--slaves", "5000", *flags, status=2).stderr


PROGRAMS = {"filter": needs("ngspice"), "flags": needs("gcc", "libc6-dev")}
PROGRAMS |= {"truss": needs("calculix-ccx"), "database": needs("redis-server")}
SHIPPED = [
    pytest.param(path, id=path.stem, marks=PROGRAMS.get(path.stem, ()))
    for path in sorted(CONFIGS.glob("*.toml"))
]


@pytest.mark.parametrize("path", SHIPPED)
def test_every_shipped_config_is_valid(path):
    assert document("check", path)["fun"] is not None


def test_a_windows_file_in_an_odd_folder_on_a_plain_terminal():
    Path("mes études").mkdir()
    Path("mes études/c.toml").write_bytes(DE_JONG.replace("\n", "\r\n").encode("utf-16"))
    plain = {"PYTHONIOENCODING": "ascii", "NO_COLOR": "1", "COLUMNS": "80"}
    done = bpbopt("run", "mes études/c.toml", "--out", "mes études/à voir", env=plain)
    assert "S1 (ms)" in done.stdout and done.stdout.isascii() and "\x1b" not in done.stdout
    again = document("resume", "mes études/à voir")["runs"][0]
    assert answer(again) == answer(document("run", write("clean.toml", DE_JONG))["runs"][0])


def test_feasible_in_a_config():
    write("m.py", "def cost(x): return x['a']\ndef fits(x): return x['a'] > 6\ndef bad(x): x['b']")
    text = '[problem]\npython = "m.py:cost"\nfeasible = "m.py:fits"\n'
    text += "[variables]\na = { low = 0, high = 9 }"
    assert document("run", write("c.toml", text), "--out", "a")["runs"][0]["fun"] == 7
    assert len(journal("a")) == 3 and Path("a/evaluations.csv").exists()
    broken = write("c.toml", text.replace("fits", "bad"))
    assert "KeyError: 'b'" in bpbopt("run", broken, status=1).stderr


def test_in_a_config_with_its_notes_and_report():
    write("m.py", "def f(x): return x['share'] + len(x['extras']) + x.get('rate', 1)")
    text = """
        seed = 1
        stop.max_evals = 12
        problem.python = "m.py:f"
        [variables]
        share = { low = 0.8, high = 1.0, step = 0.1 }
        two = { low = 0.0, high = 1.0 }
        ohms = { choices = [10, 22, 47] }
        size = { levels = ["S", "M", "L"] }
        rate = { low = 1e-5, high = 10, log = true, count = 25, when = "size != 'S'" }
        width = { low = 1, high = 4096, log = true }
        extras = { subset = ["a", "b", "c"], max_size = 2 }
        [start]
        share = "0.9"
        two = 1
        ohms = 22
        size = "S"
        width = 1000
        extras = ["c", "a"]
    """
    notes = bpbopt("run", write("c.toml", text), "--out", "a").stderr
    assert "ohms: choices have no order" in notes and "two has 2 whole values" in notes
    start = tomllib.loads(Path("c.toml").read_text())["start"]
    assert journal("a")[0]["x"] == start | {"share": 0.9, "extras": ["a", "c"]}
    bpbopt("resume", "a", "--max-evals", "16")
    bpbopt("report", "a")
    assert len(journal("a")) == 16 and "extras" in Path("a/report.html").read_text()
    cyclic = write("c.toml", text.replace('"L"] }', '"L"], when = "rate > 1" }'))
    assert "form a cycle" in bpbopt("check", cyclic, status=2).stderr


def test_the_command_line_with_no_feasible_point_and_then_a_looser_limit():
    write("m.py", "def f(x): return {'cost': x['a'], 'load': [9 - x['a'], 1]}")
    problem = '[problem]\npython = "m.py:f"\nobjective = "2 * cost"\nconstraints = ["load <= -1"]'
    write("config.toml", f"seed = 1\n{problem}\n[variables]\na = {{ low = 0, high = 9 }}")
    done = bpbopt("run", "--out", "a", status=1)
    assert "nearest miss" in done.stdout
    assert "load <= -1 is not met: 1 in entry [1] misses by 2" in done.stdout
    assert "Best" not in done.stdout
    bpbopt("report", "a")
    assert "The nearest miss" in Path("a/report.html").read_text()
    assert document("sweep", "4", "1")["rows"][0]["fun"] is None
    for path in (Path("a/config.toml"), Path("config.toml")):
        path.write_text(path.read_text().replace("<= -1", "<= 4"))
    [run] = document("resume", "a")["runs"]
    assert (run["fun"], run["feasible"], run["outputs"]["load"]) == (10, True, [4, 1])
    assert len(journal("a")) == 10
    serial = answer(document("run")["runs"][0])
    assert answer(document("run", ranks=3)["runs"][0]) == serial
    assert answer(document("run", "--slaves", "2")["runs"][0]) == serial
