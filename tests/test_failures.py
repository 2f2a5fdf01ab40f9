import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import bpbopt as command
from helpers import is_gone, journal, lines, wait_for, write
from hypothesis import given, settings
from hypothesis import strategies as st
from test_api import GRID, METHODS, bowl

import bpbopt

LINE = bpbopt.Integers(0, 7)
LARGEST = sys.float_info.max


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


@pytest.mark.parametrize(
    ("f", "vectorized"),
    [
        (lambda x: np.ma.masked_invalid([[5.0], [np.nan]][x]).mean(), False),
        (lambda x: np.ma.array([5.0 - 9 * x], mask=[x]), False),
        (lambda xs: np.ma.array(5.0 - 9 * xs, mask=xs), True),
        (lambda xs: np.ma.array(5.0 - 9 * xs, mask=xs)[:, None], True),
        (lambda xs: list(np.ma.array(5.0 - 9 * xs, mask=xs)), True),
    ],
)
def test_a_masked_value_is_a_failure(f, vectorized):
    result = bpbopt.minimize(f, bpbopt.Integers(0, 1), vectorized=vectorized)
    assert (result.fun, result.failures) == (5.0, {"masked": 1})


@pytest.mark.parametrize("odd", [np.complex64(1j), bytearray(b"1"), np.datetime64(1, "ns")])
def test_what_float_would_take_for_a_number(odd):
    result = bpbopt.minimize(lambda x: odd if x else 5, bpbopt.Integers(0, 1))
    assert (result.fun, result.failures) == (5.0, {"not a number": 1})


def test_a_matrix_is_not_taken_for_a_value_for_each_point():
    with pytest.raises(bpbopt.RunError, match="wrong number of values"):
        bpbopt.minimize(lambda xs: np.ones((2, 2)), LINE, vectorized=True, sample_size=4)


@pytest.mark.filterwarnings("error")
@METHODS
@settings(max_examples=25)
@given(
    st.lists(st.sampled_from([LARGEST, -LARGEST, 5e-324, 0.0, 1.0]), min_size=1),
    st.booleans(),
    st.booleans(),
)
def test_the_largest_floats_are_values_like_any_other(method, values, noisy, by_seed):
    def f(x, seed=0):
        return values[(int(x @ [1, 3, 5, 7, 11, 13]) + seed * by_seed) % len(values)]

    options = {"noisy": noisy, "method": method, "max_evals": 200, "sample_size": 40, "seed": 1}
    with tempfile.TemporaryDirectory() as folder:
        result = bpbopt.minimize(f, GRID, run_dir=folder, **options)
    assert result.success and min(values) <= result.fun <= max(values)


def test_the_largest_floats_in_a_report_and_a_sweep():
    write("m.py", f"def f(x, seed): return [{LARGEST}, {-LARGEST}, 1, seed][x['a']]")
    problem = 'seed = 1\nrepeats = 2\n[problem]\npython = "m.py:f"\nnoisy = true\n'
    write("config.toml", problem + "[variables]\na = { low = 0, high = 3 }\n[stop]\nmax_evals = 40")
    for arguments in (["run", "--out", "a"], ["report", "a"], ["sweep", "2,4", "1"]):
        assert "Warning" not in command(*arguments).stderr


def test_a_seed_that_gives_up_does_not_cancel_the_others():
    write("m.py", "def f(x): return x['a'] if x['a'] < 15 else None")
    problem = '[problem]\npython = "m.py:f"\n[variables]\na = { low = 0, high = 99 }\n'
    write("config.toml", f'seed = 1\nrepeats = 12\n{problem}[search]\nmethod = "paper"\nK = 12')
    done = command("run", "--json", "--max-evals", "12", status=1)
    reasons = [run["stop_reason"] for run in json.loads(done.stdout)["runs"]]
    assert len(reasons) == 12 and "failed" in reasons[:-1] and "all failed" in done.stderr
    command("sweep", "12", "1", "--max-evals", "12", "--out", "a", status=1)
    assert len(lines("a/sweep.jsonl")) == 1 + 12 - reasons.count("failed")
    write("m.py", "def f(x): return None")
    assert len(json.loads(command("run", "--json", status=1).stdout)["runs"]) == 1


def test_max_failures_gives_more_patience_at_first_and_ends_a_later_streak():
    calls, space = [], bpbopt.Integers(0, 999)

    def f(x):
        calls.append(x)
        return x if 15 <= len(calls) <= 20 else None

    with pytest.raises(bpbopt.RunError, match="15 evaluations in a row failed"):
        bpbopt.minimize(f, space, max_failures=15, max_evals=50, run_dir="a", seed=1)
    assert len(calls) == len(journal("a")) == 35
    with pytest.warns(UserWarning, match="has changed"):
        assert bpbopt.minimize(abs, space, max_failures=15, max_evals=50, run_dir="a").nfev == 50
