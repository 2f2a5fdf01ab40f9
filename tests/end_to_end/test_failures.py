"""Evaluations that fail, crash or hang, and what the command then does."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from bpbopt import Integers, minimize
from tests.support.command import answer, bpbopt, document
from tests.support.files import journal, lines, write
from tests.support.processes import TIMEOUT, is_gone, wait_for


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_crashed_worker_is_one_failure(vectorized):
    def f(x):
        return os.kill(os.getpid(), 9) if 0 in (x if vectorized else [x]) else x

    result = minimize(f, Integers(0, 7), workers=2, vectorized=vectorized, seed=1)
    assert (result.x, result.nfev, result.failures) == (1, 8, {"crash": 1})


@pytest.mark.parametrize("workers", [0, 2])
def test_a_timeout_kills_a_python_objective_and_its_children(workers):
    def f(x):
        if x == 0:
            child = subprocess.Popen(["sleep", "600"], start_new_session=True)
            Path("pids").write_text(f"{os.getpid()} {child.pid}")
            time.sleep(600)
        return x

    result = minimize(f, Integers(0, 7), timeout=TIMEOUT, workers=workers)
    assert (result.x, result.failures) == (1, {"timeout": 1})
    wait_for(lambda: all(map(is_gone, Path("pids").read_text().split())))


def test_the_command_line_shows_the_users_traceback_and_resumes_once_mended():
    write("model.py", "def cost(x):\n    return x['typo']")
    write(
        "config.toml",
        '[problem]\npython = "model.py:cost"\n[variables]\na = { low = 0, high = 19 }',
    )
    error = bpbopt("run", "--out", "a", status=1).stderr
    assert 'model.py", line 2' in error and "KeyError: 'typo'" in error
    assert "bpbopt/objectives" not in error
    write("model.py", "def cost(x):\n    return -x['a']  # mended")
    assert "failed: 10 × KeyError" in bpbopt("resume", "a").stdout
    assert sorted(line["x"]["a"] for line in journal("a")) == list(range(20))


def test_the_largest_floats_in_a_report_and_a_sweep():
    largest = sys.float_info.max
    write("m.py", f"def f(x, seed): return [{largest}, {-largest}, 1, seed][x['a']]")
    problem = 'seed = 1\nrepeats = 2\n[problem]\npython = "m.py:f"\nnoisy = true\n'
    write("config.toml", problem + "[variables]\na = { low = 0, high = 3 }\n[stop]\nmax_evals = 40")
    for arguments in (["run", "--out", "a"], ["report", "a"], ["sweep", "2,4", "1"]):
        assert "Warning" not in bpbopt(*arguments).stderr


def test_a_seed_that_gives_up_does_not_cancel_the_others():
    write("m.py", "def f(x): return x['a'] if x['a'] < 15 else None")
    problem = '[problem]\npython = "m.py:f"\n[variables]\na = { low = 0, high = 99 }\n'
    write("config.toml", f'seed = 1\nrepeats = 12\n{problem}[search]\nmethod = "paper"\nK = 12')
    done = bpbopt("run", "--json", "--max-evals", "12", status=1)
    reasons = [run["stop_reason"] for run in json.loads(done.stdout)["runs"]]
    assert len(reasons) == 12 and "failed" in reasons[:-1] and "all failed" in done.stderr
    bpbopt("sweep", "12", "1", "--max-evals", "12", "--out", "a", status=1)
    assert len(lines("a/sweep.jsonl")) == 1 + 12 - reasons.count("failed")
    write("m.py", "def f(x): return None")
    assert len(json.loads(bpbopt("run", "--json", status=1).stdout)["runs"]) == 1


CONFIG = """
seed = 1
problem.python = "model.py:cost"
variables.v = { low = 0, high = 99, size = 2 }
stop.max_evals = 70
"""
OUTAGE = """
from pathlib import Path

def cost(x):
    print(x["v"], file=open("calls", "a"))
    if Path("down").exists() and len(open("calls").readlines()) > 12:
        raise OSError("no licence")
    return ((x["v"] - 30) ** 2).sum()
"""
FLAKY = """
from pathlib import Path

def cost(x):
    mark = Path("{}-{}.tried".format(*x["v"]))
    if x["v"].sum() % 2 and not mark.exists():
        mark.touch()
        raise OSError("try again")
    return ((x["v"] - 30) ** 2).sum()
"""


def test_retries_on_slaves():
    write("config.toml", CONFIG)
    write("model.py", FLAKY)
    runs = []
    for flags in ([], ["--slaves", "3"], ["--slaves", "3", "--async"]):
        runs += document("run", "--retries", "1", "--max-evals", "30", *flags)["runs"]
        assert runs[-1]["N"] == 30 and runs[-1]["further_tries"] > 4 > runs[-1]["failed"]
        for mark in Path().glob("*.tried"):
            mark.unlink()
    assert answer(runs[0]) == answer(runs[1])


def test_an_outage_stops_the_run_and_its_points_are_tried_again():
    write("config.toml", CONFIG)
    write("model.py", OUTAGE)
    write("down", "")
    message = bpbopt("run", "--out", "a", status=1).stderr
    assert "30 evaluations in a row" in message and "bpbopt resume a --retry-failed" in message
    assert len(journal("a")) == 42
    assert "30 of these are old" in bpbopt("resume", "a", "--max-evals", "42").stdout
    Path("down").unlink()
    for flags in (["--retry-failed", "--max-evals", "70"], [], ["--retry-failed"]):
        [run] = document("resume", "a", *flags)["runs"]
        assert (run["N"], run["failed"], len(journal("a"))) == (70, 0, 100)
    assert len({str(line["x"]) for line in journal("a") if line["value"] is not None}) == 70
    bpbopt("report", "a")
    assert "no licence" not in Path("a/report.html").read_text()
