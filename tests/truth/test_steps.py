"""Generated curves: what a run with steps finds and says, against all of them run to the end."""

from collections import Counter
from tempfile import mkdtemp

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bpbopt
from tests.support.files import journal
from tests.support.problem_strategies import PROBLEMS, examples

STEPS = 10


def followed(curves, **options):
    def train(x):
        for value in curves[x, :-1]:
            bpbopt.step(value)
        return {"value": curves[x, -1], "parity": x % 2}

    return bpbopt.minimize(train, bpbopt.Choice(range(len(curves))), steps=STEPS, **options)


@examples()
@given(st.integers(0, 10**6), st.integers(2, 12), st.booleans())
def test_curves_that_never_cross_lose_no_winner(seed, count, has_a_limit):
    rng = np.random.default_rng(seed)
    curves = np.outer(rng.lognormal(size=count), rng.lognormal(size=STEPS)) + rng.normal(size=STEPS)
    result = followed(curves, constraints=["parity == 0"] * has_a_limit, seed=1)
    assert result.fun == curves[:: 1 + has_a_limit, -1].min() and result.nfev == count


def test_the_stated_chance_is_near_what_happens_on_noisy_curves():
    """The chance is a record on real curves, and this noise loses winners as often as they do."""

    def said_and_kept(seed):
        rng = np.random.default_rng(seed)
        curves = rng.normal(size=(20, 1)) + 0.7 * rng.normal(size=(20, STEPS))
        result = followed(curves, method="random", seed=seed)
        return result.steps["chance_of_no_lost_winner"], result.fun == curves[:, -1].min()

    said, kept = np.mean([said_and_kept(seed) for seed in range(250)], axis=0)

    def is_near(chance):
        return abs(chance - kept) < 0.07  # That is two and a half standard errors.

    assert is_near(said)
    # As negative controls, the stated risk of a lost winner is halved and doubled.
    assert not is_near(1 - (1 - said) / 2) and not is_near(1 - (1 - said) * 2)


def test_stops_are_rarer_where_early_values_mislead():
    def stopped(sign):
        rng = np.random.default_rng(0)
        ends = rng.normal(size=(30, 1))
        curves = np.hstack([sign * ends.repeat(STEPS - 1, axis=1), ends])
        return followed(curves, seed=1).steps["stopped"]

    assert stopped(-1) < stopped(1)


FOLDS = [0, 1, 2]
TRADE_OFF = {"objectives": {"loss": "min", "speed": "max"}}
RACES = {
    "folds": {"instances": FOLDS},
    "noise": {"noisy": True},
    "folds and a trade-off": {"instances": FOLDS, **TRADE_OFF},
    "all three": {"instances": FOLDS, "noisy": True, **TRADE_OFF},
}


class Table:
    """Curves of 14 points on three folds. `done` lists each trial with its number of steps."""

    SPACE = bpbopt.Choice(range(14))

    def __init__(self, seed, luck=0.3):
        rng = np.random.default_rng(seed)
        self.finals = (
            rng.normal(size=(14, 1)) + luck * rng.normal(size=(14, 3)) + rng.normal(size=3)
        )
        self.speeds = rng.integers(1, 4, 14).tolist()
        self.done = []

    def outputs(self, step, x, instance=0, seed=None):
        noise = 0 if seed is None else 0.1 * np.random.default_rng([seed, x]).normal()
        loss = self.finals[x, instance] + noise + 1 / step - 1 / STEPS
        return {"loss": loss, "speed": self.speeds[x]}

    def __call__(self, x, **scenario):
        self.done.append([(x, *scenario.items()), 0])
        for step in range(1, STEPS + 1):
            self.done[-1][1] = step
            if step < STEPS:
                bpbopt.step(self.outputs(step, x, **scenario))
        return self.outputs(STEPS, x, **scenario)


def settings_of(kind, **options):
    goal = {} if "objectives" in RACES[kind] else {"objective": "loss"}
    return {"steps": STEPS, **goal, **RACES[kind], **options}


def summary(result):
    return result.x, result.fun, result.front, result.nfev, result.steps, result.stop_reason


@pytest.mark.parametrize("kind", RACES)
@settings(max_examples=PROBLEMS // 10)
@given(st.integers(0, 10**6), st.integers(100, 400), st.sampled_from(["adaptive", "random"]))
def test_a_race_keeps_its_budget_and_answers_from_finished_trials(kind, seed, budget, method):
    table, folder = Table(seed), mkdtemp(dir=".")
    options = settings_of(kind, max_steps=budget, seed=seed, method=method, run_dir=folder)
    result = bpbopt.minimize(table, table.SPACE, **options)
    assert sum(steps for _, steps in table.done) == result.steps["work"] <= budget
    assert sum(steps < STEPS for _, steps in table.done) == result.steps["stopped"]
    distinct = {trial for trial, _ in table.done}
    assert result.steps["work"] + result.steps["saved"] == STEPS * len(distinct)
    assert result.stop_reason in ("max_steps", "exhausted")
    lines = journal(folder)
    assert not any(line.get("stopped") for line in lines if "role" in line)
    members = [(each["x"], each["objectives"]["loss"], each["evidence"]) for each in result.front]
    for x, value, evidence in members or [(result.x, result.fun, result.evidence)]:
        basis = [line for line in lines if line["x"] == x and not line.get("stopped")]
        assert evidence["all_evaluations"] == len(basis)
        basis = [line for line in basis if "role" in line or "noisy" not in options]
        if evidence["is_confirmed"]:
            assert value == pytest.approx(np.mean([line["value"] for line in basis]))
    assert result.evidence["is_confirmed"] or result.front


@pytest.mark.parametrize("kind", ["folds", "folds and a trade-off"])
def test_a_race_over_the_whole_space_finds_the_truth_with_less_work(kind):
    works = []
    for seed in range(3):
        table = Table(seed)
        result = bpbopt.minimize(table, table.SPACE, **settings_of(kind, seed=seed))
        means, speeds = table.finals.mean(axis=1), np.array(table.speeds)
        front = {x for x in range(14) if not ((means < means[x]) & (speeds >= speeds[x])).any()}
        assert result.x == means.argmin() and result.stop_reason == "exhausted"
        assert {each["x"] for each in result.front} == (front if "trade-off" in kind else set())
        works.append(result.steps["work"] / (table.finals.size * STEPS))
    assert np.median(works) < 0.85


def test_one_unlucky_fold_does_not_rule_out_the_best_point():
    class Unlucky(Table):
        def outputs(self, step, x, instance):
            outputs = super().outputs(step, x, instance)
            outputs["loss"] += 50 * (x == best and instance == unlucky and step < STEPS)
            return outputs

    reruns = 0
    for seed in range(12):
        table, unlucky = Unlucky(seed, luck=0.05), seed % 3
        best = table.finals.mean(axis=1).argmin()
        result = bpbopt.minimize(table, table.SPACE, **settings_of("folds", seed=seed))
        assert (result.x, result.fun) == (best, pytest.approx(table.finals[best].mean()))
        reruns += Counter(trial for trial, _ in table.done)[best, ("instance", unlucky)] - 1
    assert reruns


@pytest.mark.parametrize("kind", RACES)
def test_a_race_ends_alike_when_resumed_and_by_ask_and_tell(kind):
    options, whole = settings_of(kind, max_steps=300, seed=2), Table(2, luck=1)
    expected = summary(bpbopt.minimize(whole, whole.SPACE, **options))
    assert expected[4]["stopped"]
    table, calls = Table(2, luck=1), iter(range(1, 999))

    def interrupted(x, **scenario):
        if next(calls) % 20 == 0:
            raise KeyboardInterrupt
        return table(x, **scenario)

    for _ in range(2 + expected[3] // 19):
        result = bpbopt.minimize(interrupted, table.SPACE, run_dir="a", **options)
    assert summary(result) == expected and table.done == whole.done
    optimizer = bpbopt.Optimizer(table.SPACE, **options)
    while not optimizer.done:
        for trial in optimizer.ask(1):
            reports = [table.outputs(step, **trial._asdict()) for step in range(1, STEPS + 1)]
            last = next((r for r in reports[:-1] if not optimizer.step(trial, r)), reports[-1])
            optimizer.tell([trial], [last])  # After a stop, this must not pass for a final value.
    asked = summary(optimizer.result())
    # An Optimizer shuffles the trials that confirm the answer, but their values are the same.
    assert asked[0] == expected[0] and asked[3:] == expected[3:]
    assert asked[1] == pytest.approx(expected[1])
