"""Trials that ask to be tried again cost nothing, teach nothing, and stop a run only in the end."""

import os
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from bpbopt import Integers, Optimizer, RunError, TryAgain, minimize
from bpbopt.study.engine import pauses
from bpbopt.study.engine.pauses import Pauses, Refusals
from tests.support.files import journal

SPACE = Integers(0, 30, size=2)


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(pauses, "_FIRST_PAUSE", 0.001)


def bowl(x):
    return float(((x - 11) ** 2).sum())


def refusing(calls_refused):
    calls = Counter()

    def objective(x, **scenario):
        calls["all"] += 1
        if calls["all"] in calls_refused:
            raise TryAgain("no licence is free")
        return bowl(x)

    return objective


@pytest.mark.parametrize("options", [{}, {"noisy": True}, {"retries": 1}, {"max_failures": 1}])
def test_refusals_leave_the_run_as_it_would_have_been(options, caplog):
    options = options | {"max_evals": 20, "seed": 0}
    minimize(refusing(()), SPACE, run_dir="plain", **options)
    result = minimize(refusing({1, 2, 3, 9, 23}), SPACE, run_dir="refused", **options)
    assert [line["x"] for line in journal("refused")] == [line["x"] for line in journal("plain")]
    assert result.failures == {}
    assert "Waiting: no licence is free" in caplog.text
    assert "asked to be tried again" in caplog.text


def test_a_vectorised_batch_is_repeated_whole_or_in_the_rows_that_ask():
    batches = []

    def objective(xs):
        batches.append(len(xs))
        if len(batches) in (1, 4):
            raise TryAgain
        if len(batches) == 2:
            raise ValueError  # The batch is then called row by row.
        return ((xs - 11) ** 2).sum(axis=1)

    result = minimize(objective, SPACE, vectorized=True, max_evals=4, seed=0)
    assert batches == [4, 4, 1, 1, 1, 1, 1]
    assert (result.nfev, result.failures) == (4, {})


def test_a_run_stops_when_its_patience_ends_and_resumes_with_its_whole_budget():
    options = {"max_evals": 12, "seed": 0, "run_dir": "run"}
    with pytest.raises(RunError, match=r"try_again_seconds.*no licence is free") as caught:
        minimize(refusing(range(7, 10**9)), SPACE, try_again_seconds=0.05, **options)
    assert (caught.value.result.nfev, caught.value.result.failures) == (6, {})
    assert len(journal("run")) == 6
    assert minimize(refusing(()), SPACE, **options).nfev == len(journal("run")) == 12


@pytest.mark.parametrize("asynchronous", [False, True])
def test_work_moves_from_a_slave_that_always_refuses_to_the_others(asynchronous):
    def objective(x):
        if os.environ["BPBOPT_SLAVE"] == "0":
            raise TryAgain("this node has lost its disk")
        return bowl(x)

    minimize(objective, SPACE, workers=2, asynchronous=asynchronous, max_evals=16, run_dir="run")
    lines = journal("run")
    assert len({str(line["x"]) for line in lines}) == len(lines) == 16
    assert {line["slave"] for line in lines} == {1}


def test_evaluations_under_way_finish_before_the_run_stops():
    refused = threading.Event()

    def objective(x):
        if x[0] == 0:
            refused.set()
            raise TryAgain
        refused.wait()
        return bowl(x)

    with ThreadPoolExecutor(2) as executor, pytest.raises(RunError) as caught:
        starts = [[0, 0], [1, 1]]
        minimize(objective, SPACE, starts=starts, executor=executor, try_again_seconds=0, seed=0)
    assert {"x[0]": 1, "x[1]": 1}.items() <= caught.value.result.evaluations[0].items()


def test_pauses_double_up_to_a_minute(monkeypatch):
    monkeypatch.setattr(pauses, "_FIRST_PAUSE", 0.5)
    now = [0.0]
    monkeypatch.setattr(pauses, "monotonic", lambda: now[0])
    waiting, refusals, tries = Pauses(200), Refusals(), []
    while not waiting.is_overdue:
        tries.append(now[0])
        refusals = waiting.begin(0, refusals, "away")
        waiting.hold("task", 0)
        while not waiting.end_those_due()[0]:
            now[0] += 0.5
    assert tries == [0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5, 63.5, 123.5, 183.5, 200]


def test_a_point_that_is_told_to_try_again_is_handed_out_again():
    optimizer = Optimizer(SPACE, max_evals=4, seed=0)
    first, *others = optimizer.ask()
    optimizer.tell([first, *others], [TryAgain(), 1, 2, 3])
    assert not optimizer.done
    [again] = optimizer.ask()
    assert again.tolist() == first.tolist()
    optimizer.tell([again], [0])
    assert optimizer.done
    assert (optimizer.result().nfev, optimizer.result().failures) == (4, {})
