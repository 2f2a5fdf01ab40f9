import math
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import bpbopt as command
from helpers import is_gone, journal, wait_for, write
from test_api import GRID, METHODS, bowl

import bpbopt

LINE = bpbopt.Integers(0, 7)


@METHODS
def test_nan_in_a_region_leaves_a_finite_best(method):
    result = bpbopt.minimize(
        lambda x: math.nan if x[0] == 0 else bowl(x), GRID, max_evals=400, seed=1, method=method
    )
    assert result.x[0] != 0 and result.fun == bowl(result.x) and result.failures["NaN"] > 0


@METHODS
def test_nan_everywhere_is_a_clear_failure(method):
    calls = []
    with pytest.raises(bpbopt.RunError, match=r"first 10 evaluations all failed.*NaN"):
        bpbopt.minimize(lambda x: calls.append(x) or math.nan, GRID, method=method)
    assert len(calls) == 10


@pytest.mark.parametrize("workers", [0, 2])
def test_the_first_exception_is_chained(workers):
    with pytest.raises(bpbopt.RunError) as caught:
        bpbopt.minimize(lambda x: {}["typo"], GRID, workers=workers)
    assert isinstance(caught.value.__cause__, KeyError)


def test_failures_are_recorded_with_point_and_cause():
    faults = [
        lambda: 1 / 0,
        sys.exit,
        lambda: math.nan,
        lambda: None,
        lambda: -math.inf,
        lambda: "12",
    ]
    result = bpbopt.minimize(lambda x: faults[x]() if x < 6 else x, LINE, run_dir="a")
    causes = ["ZeroDivisionError", "sys.exit", "NaN", "returned None", "infinite", "not a number"]
    assert (result.x, result.failures) == (6, dict.fromkeys(causes, 1))
    recorded = {line["x"]: line.get("failure") for line in journal("a")}
    assert [recorded[x] for x in range(8)] == [*causes, None, None]


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_crashed_worker_is_one_failure(vectorized):
    def f(x):
        return os.kill(os.getpid(), 9) if 0 in (x if vectorized else [x]) else x

    result = bpbopt.minimize(f, LINE, workers=2, vectorized=vectorized, seed=1)
    assert (result.x, result.nfev, result.failures) == (1, 8, {"crash": 1})


def test_an_exception_in_a_vectorized_call_fails_only_its_point():
    result = bpbopt.maximize(lambda xs: [1 / x for x in xs.tolist()], LINE, vectorized=True)
    assert (result.x, result.failures) == (1, {"ZeroDivisionError": 1})


@pytest.mark.parametrize("workers", [0, 2])
def test_a_timeout_kills_a_python_objective_and_its_children(workers):
    def f(x):
        if x == 0:
            child = subprocess.Popen(["sleep", "60"], start_new_session=True)
            Path("pids").write_text(f"{os.getpid()} {child.pid}")
            time.sleep(60)
        return x

    result = bpbopt.minimize(f, LINE, timeout=1, workers=workers)
    assert (result.x, result.failures) == (1, {"timeout": 1})
    wait_for(lambda: all(map(is_gone, Path("pids").read_text().split())), seconds=2)


def test_the_command_line_shows_the_users_traceback_and_resumes_once_mended():
    write("model.py", "def cost(x):\n    return x['typo']")
    write(
        "config.toml",
        '[problem]\npython = "model.py:cost"\n[variables]\na = { low = 0, high = 19 }',
    )
    error = command("run", "--out", "a", status=1).stderr
    assert 'model.py", line 2' in error and "KeyError: 'typo'" in error
    assert "bpbopt/objectives" not in error
    write("model.py", "def cost(x):\n    return -x['a']  # mended")
    assert "failed: 10 × KeyError" in command("resume", "a").stdout
    assert sorted(line["x"]["a"] for line in journal("a")) == list(range(20))
