import json
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bpbopt
from bpbopt.report.stored_run import StoredRun
from bpbopt.study.results.verdicts import verdicts
from tests.support.files import journal
from tests.support.marks import METHODS
from tests.support.problems import WIDE_GRID, bowl, bowl_with_own_noise, bowl_with_shared_noise


def recorded(calls, f=bowl_with_own_noise):
    return lambda x, seed: calls.append((tuple(x.tolist()), seed)) or f(x, seed)


def summary(result):
    return result.x.tolist(), result.fun, result.stderr, result.nfev


@METHODS
def test_seeds_are_shared_raced_and_then_fresh(method):
    calls = []
    result = bpbopt.minimize(
        recorded(calls), WIDE_GRID, noisy=True, max_evals=300, seed=1, method=method
    )
    assert len(set(calls)) == len(calls) == result.nfev == 300
    count = result.evidence["evaluations"]
    raced, fresh = calls[:-count], calls[-count:]
    assert count >= 5 and {x for x, _ in fresh} == {tuple(result.x.tolist())}
    assert not {seed for _, seed in raced} & {seed for _, seed in fresh}
    values = [bowl_with_own_noise(result.x, seed) for _, seed in fresh]
    assert result.fun == pytest.approx(np.mean(values))
    assert result.stderr == pytest.approx(np.std(values, ddof=1) / count**0.5)
    assert result.interval[0] < result.fun < result.interval[1]
    assert {x for x, seed in raced if seed == raced[0][1]} == {x for x, _ in raced}
    assert len(set(Counter(x for x, _ in raced).values())) >= 2  # Replications are uneven.


@METHODS
@settings(max_examples=40)
@given(st.integers(1, 120), st.integers(0, 3), st.integers(1, 3), st.integers(0, 99))
def test_any_budget_and_space_ends_within_the_budget(method, budget, high, size, seed):
    calls, space = [], bpbopt.Integers(0, high, size=size)
    options = {"noisy": True, "max_evals": budget, "seed": seed, "method": method}
    result = bpbopt.minimize(recorded(calls), space, **options)
    assert len(set(calls)) == len(calls) == result.nfev == budget
    assert (result.stderr is not None) or budget < 4


@pytest.mark.slow
@METHODS
def test_workers_ask_tell_and_resume_agree(method):
    options = {"noisy": True, "max_evals": 90, "seed": 2, "sample_size": 6, "method": method}
    expected = summary(bpbopt.minimize(bowl_with_shared_noise, WIDE_GRID, **options))
    assert (
        summary(bpbopt.minimize(bowl_with_shared_noise, WIDE_GRID, workers=2, **options))
        == expected
    )
    for _ in range(40):  # Opened anew for every three evaluations.
        with bpbopt.Optimizer(WIDE_GRID, run_dir="a", **options) as optimizer:
            asked = optimizer.ask(1)
            for _ in range(3):
                optimizer.tell(asked, [bowl_with_shared_noise(x, seed) for x, seed in asked])
                asked = optimizer.ask(1)
    assert summary(optimizer.result()) == expected and len(journal("a")) == 90


@pytest.mark.parametrize("budget", [91, 300])
def test_an_extended_run_repeats_nothing(budget):
    calls = []
    for max_evals in (90, budget):
        result = bpbopt.minimize(
            recorded(calls), WIDE_GRID, noisy=True, max_evals=max_evals, run_dir="a", seed=1
        )
    assert len(set(calls)) == len(calls) == result.nfev == budget and result.stderr


def test_a_confirmed_answer_survives_a_resume_on_another_path():
    options = {"noisy": True, "max_evals": 90, "seed": 1, "run_dir": "a"}
    first = bpbopt.minimize(bowl_with_own_noise, WIDE_GRID, **options)
    assert summary(
        bpbopt.minimize(bowl_with_own_noise, WIDE_GRID, sample_size=9, **options)
    ) == summary(first)


@pytest.mark.slow
def test_a_time_limit_alone_ends_the_run():
    slow = lambda x, seed: time.sleep(0.005) or bowl_with_shared_noise(x, seed)  # noqa: E731
    result = bpbopt.minimize(slow, WIDE_GRID, noisy=True, max_seconds=2, seed=1)
    assert result.stop_reason == "max_seconds" and result.success


def test_failed_replications_stay_out_of_the_estimate():
    flaky = lambda x, seed: None if (seed + x.sum()) % 7 == 0 else bowl(x)  # noqa: E731
    result = bpbopt.minimize(flaky, WIDE_GRID, noisy=True, max_evals=200, seed=1)
    assert result.fun == bowl(result.x) and result.failures["returned None"] > 0


def test_the_answer_says_how_often_it_fails():
    flaky = lambda x, seed: None if seed % 3 == 0 else x + seed % 2  # noqa: E731
    result = bpbopt.minimize(
        flaky, bpbopt.Integers(0, 0), noisy=True, max_evals=200, seed=1, run_dir="a"
    )
    count, failed = result.evidence["evaluations"], result.evidence["failed"]
    assert failed == sum(line["seed"] % 3 == 0 for line in journal("a")[-count:]) > 0
    run = StoredRun(Path("a"))
    said = " ".join(verdicts(run.answer(), run.problem))
    assert f"failed in {failed} of {count} evaluations, which its value leaves out" in said
    assert f"failed in {result.failures['returned None']} of 200 evaluations in all" in said


def test_the_start_is_measured_in_turn_with_the_answer():
    calls = []
    result = bpbopt.minimize(
        recorded(calls), WIDE_GRID, noisy=True, x0=[9] * WIDE_GRID.size, max_evals=160, seed=1
    )
    pairs = result.start["pairs"]
    last = calls[-2 * pairs :]
    assert pairs >= 5 and [seed for _, seed in last[::2]] == [seed for _, seed in last[1::2]]
    assert [x == last[0][0] for x, _ in last[:8]] == [True, False, False, True] * 2
    low, high = result.start["gain_interval"]
    assert result.start["is_beaten"] and 0 < low < result.start["gain"] < high
    assert result.start["gain"] == pytest.approx(result.start["fun"] - result.fun)


@pytest.mark.parametrize(("aggregate", "function"), [("median", np.median), ("worst", max)])
def test_replications_are_aggregated_as_asked(aggregate, function):
    def f(x, seed):
        return x + np.random.default_rng([seed, x]).exponential()

    options = {"noisy": True, "max_evals": 60, "seed": 1, "aggregate": aggregate}
    result = bpbopt.minimize(f, bpbopt.Integers(0, 5), **options)
    fresh = result.evaluations[-result.evidence["evaluations"] :]
    assert result.fun == pytest.approx(function([each["value"] for each in fresh]))


def test_a_limit_that_is_often_broken_has_one_verdict_everywhere():
    def f(x, seed):
        return {"cost": x, "wait": 40 if np.random.default_rng([seed, x]).random() < 0.7 else 1}

    options = {"objective": "cost", "constraints": ["wait <= 5"], "noisy": True, "x0": 2}
    result = bpbopt.minimize(
        f, bpbopt.Integers(0, 3), max_evals=200, seed=1, run_dir="a", **options
    )
    [entry] = json.loads(Path("a/result.json").read_text())["runs"]
    assert not (result.feasible or result.success or entry["start"]["feasible"])
    assert entry["violation"] > 0 and entry["broken"] == ["wait <= 5"]
    Path("a/result.json").unlink()
    stored = StoredRun(Path("a")).answer()
    assert (stored["x"], stored["feasible"], stored["limits"]) == (result.x, False, entry["limits"])


def test_a_noisy_front_is_confirmed_on_fresh_seeds():
    def f(x, seed):
        a, b = np.random.default_rng([seed, *x]).normal(0, 0.3, 2)
        return {"a": x[0] + 3 * x[1] + a, "b": 4 - x[0] + 3 * x[1] + b}

    options = {"objectives": {"a": "min", "b": "min"}, "noisy": True, "max_evals": 200, "seed": 1}
    front = bpbopt.minimize(f, bpbopt.Integers(0, 4, size=2), **options).front
    assert len(front) >= 4 and all(member["x"][1] == 0 for member in front)
    for member in front:
        low, high = member["intervals"]["a"]
        assert member["evidence"]["is_confirmed"] and low < member["objectives"]["a"] < high
        assert member["objectives"]["a"] == pytest.approx(member["x"][0], abs=0.7)
