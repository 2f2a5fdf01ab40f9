"""Failures that pass: further tries, outages, and values that come later."""

import json
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpbopt import Integers, Optimizer, RunError, minimize
from tests.support.files import journal, write
from tests.support.marks import METHODS
from tests.support.processes import TIMEOUT

SPACE = Integers(0, 99, size=2)


def flaky(calls, interrupt_at=None):
    def f(x):
        if calls.total() == interrupt_at:
            raise KeyboardInterrupt
        calls[tuple(x)] += 1
        return None if calls[tuple(x)] <= x[0] % 4 else abs(x - 30).sum()

    return f


@METHODS
def test_each_try_counts_and_only_the_last_is_a_failure(method):
    calls = Counter()
    result = minimize(
        flaky(calls), SPACE, retries=2, max_evals=90, sample_size=8, seed=1, method=method
    )
    assert (
        result.nfev == calls.total() == len(result.evaluations) == 90 and max(calls.values()) == 3
    )
    assert sum(result.failures.values()) == sum(count <= x[0] % 4 for x, count in calls.items())


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(1, 39))
def test_a_run_that_is_interrupted_between_tries_ends_alike(tmp_path_factory, moment):
    options = {"retries": 2, "max_evals": 40, "seed": 2}
    whole, parts = Counter(), Counter()
    expected = minimize(flaky(whole), SPACE, **options)
    options["run_dir"] = tmp_path_factory.mktemp("run")
    assert minimize(flaky(parts, moment), SPACE, **options).stop_reason == "interrupted"
    result = minimize(flaky(parts), SPACE, **options)
    assert parts == whole and (result.nfev, result.failures) == (40, expected.failures)


@pytest.mark.filterwarnings("ignore:.*has changed")
def test_a_finished_run_needs_no_further_budget_and_bad_points_stay_bad():
    options = {"max_evals": 40, "run_dir": "a", "seed": 1, "max_failures": 40}
    first = minimize(lambda x: x.sum() if x[0] % 3 == 0 else None, SPACE, **options)
    second = minimize(
        lambda x: x.sum() if x[0] % 3 < 2 else None, SPACE, retry_failed=True, **options
    )
    assert (
        second.nfev == 40 and 0 < second.failures["returned None"] < first.failures["returned None"]
    )
    assert len(journal("a")) == 40 + first.failures["returned None"]


@pytest.mark.filterwarnings("ignore:.*has changed")
def test_the_error_shows_a_new_failure_and_calls_an_old_one_old():
    def fails_with(message):
        def f(x):
            raise OSError(message)

        return f

    with pytest.raises(RunError, match=r"first failure .OSError. was at") as raised:
        minimize(fails_with("before"), SPACE, run_dir="a", max_evals=10)
    assert raised.value.result.nfev == 10
    with pytest.raises(RunError, match="an old one from the journal"):
        minimize(fails_with("now"), SPACE, run_dir="a", max_evals=10)
    with pytest.raises(RunError, match=r"(?s)first new failure.*OSError: now"):
        minimize(fails_with("now"), SPACE, run_dir="a", max_evals=30)


def test_python_gets_its_result_after_an_outage(caplog):
    values = iter(range(12))
    result = minimize(lambda x: next(values), SPACE, max_evals=200, seed=1)
    assert (result.fun, result.nfev, result.success) == (0, 42, False)
    assert "retry_failed=True" in caplog.text


def test_awkward_regions_and_the_rest_of_a_small_space_are_no_outage():
    assert minimize(lambda x: x if x < 20 else None, Integers(0, 99), seed=1).nfev == 100
    often = minimize(
        lambda x: None if hash(tuple(x)) % 4 else x[0],
        SPACE,
        max_evals=500,
        seed=3,
        method="paper",
        x0=[0, 0],
    )
    assert often.success


@pytest.mark.parametrize("reopens", [False, True])
def test_tell_takes_a_later_value_for_a_failed_point(reopens):
    optimizer = Optimizer(SPACE, max_evals=8, seed=1, run_dir="a")
    points = optimizer.ask()
    optimizer.tell(points, [5, None, 6, 7])
    if reopens:
        optimizer.close()
        optimizer = Optimizer(SPACE, max_evals=8, run_dir="a")
    optimizer.tell([points[1]], [1])
    while not optimizer.done:
        asked = optimizer.ask()
        optimizer.tell(asked, [9] * len(asked))
    for result in (optimizer.result(), Optimizer(SPACE, max_evals=8, run_dir="a").result()):
        assert (result.fun, result.nfev, result.failures, len(result.evaluations)) == (1, 8, {}, 8)


def test_ask_hands_a_failed_point_out_again():
    calls = Counter()
    optimizer = Optimizer(SPACE, retries=2, max_evals=40, seed=2)
    f = flaky(calls)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, map(f, points))
    alike = Counter()
    minimize(flaky(alike), SPACE, retries=2, max_evals=40, seed=2)
    assert calls == alike


def test_time_may_run_out_between_tries():
    calls = []

    def f(x):
        calls.append(tuple(x))
        if len(calls) == 6:  # This is a second try, and it outlasts the time limit.
            time.sleep(TIMEOUT)

    with pytest.raises(RunError, match="all failed"):
        minimize(f, SPACE, retries=9, max_seconds=TIMEOUT, sample_size=4, seed=1)
    assert (len(calls), len(set(calls))) == (6, 4)


def killed_between_tries(space, points, **options):
    """Leave the journal of a run that was killed during the second try of each of `points`."""
    Optimizer(space, run_dir="a", **options).close()
    failures = [{"run": 0, "x": x, "failure": "crash", "seconds": 0} for x in points]
    write("a/evaluations.jsonl", "".join(json.dumps(line) + "\n" for line in failures))


@pytest.mark.parametrize(
    "how", [{"asynchronous": True}, {}, {"method": "paper", "sample_size": 4}], ids=str
)
@pytest.mark.parametrize(("high", "budget"), [(11, 40), (9999, 12)])
def test_tries_that_were_due_at_a_kill_are_made_wherever_the_search_goes(how, high, budget):
    space, due = Integers(0, high), [1, 3, 7, 10]
    killed_between_tries(space, due, seed=1)
    calls = Counter()

    def f(x):
        calls[x] += 1
        time.sleep(0.05 * (x in due))  # Meanwhile the search may ask for this very point.
        return None if x == 7 else abs(x - 3)

    with ThreadPoolExecutor(3) as executor:
        options = {"retries": 2, "max_evals": budget, "run_dir": "a"} | how
        result = minimize(f, space, executor=executor, **options)
    assert (result.x, result.failures.keys() - {"returned None"}) == (3, set())
    assert result.nfev == calls.total() + 4 == len(journal("a")) <= budget
    assert calls.pop(7) in ((2,) if budget == 40 else (1, 2)) and set(calls.values()) == {1}
    assert minimize(f, space, **options | {"asynchronous": False}).x == 3


def test_a_value_may_be_told_for_a_stored_failure_with_tries_left():
    killed_between_tries(SPACE, [[1, 1], [2, 2]], seed=1)
    with Optimizer(SPACE, retries=1, max_evals=8, run_dir="a") as optimizer:
        optimizer.tell([[1, 1]], [0])
        asked = []
        while not optimizer.done:
            points = optimizer.ask()
            asked += [x.tolist() for x in points]
            optimizer.tell(points, [9] * len(points))
        result = optimizer.result()
    assert [2, 2] in asked and [1, 1] not in asked
    assert (result.fun, result.nfev, result.failures) == (0, 8, {})


@pytest.mark.filterwarnings("ignore:.*has changed")
def test_algorithm_1_retries_failed_points_in_a_wide_range():
    space = Integers(0, 10**8)
    options = {"method": "paper", "max_evals": 30, "seed": 1, "run_dir": "a"}
    assert minimize(lambda x: x if x % 3 else None, space, **options).failures
    result = minimize(lambda x: x, space, retry_failed=True, **options)
    assert (result.nfev, result.failures, result.stop_reason) == (30, {}, "max_evals")
