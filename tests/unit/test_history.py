"""All parts of a search read one history, whose estimates are in the objective's own units."""

import sys

import numpy as np
import pytest

import bpbopt
from bpbopt import Integers, Optimizer, minimize
from bpbopt.search.base import LEAST_CAP
from bpbopt.search.bayesian.trust_regions import TrustRegions
from bpbopt.search.policies.capping import capped
from bpbopt.spaces.samples import Sample, Scenario
from tests.support.files import journal

GRID = Integers(0, 15, size=3)


@pytest.mark.parametrize("mode", [{"steps": 4}, {"instances": [1, 2, 3]}], ids=str)
def test_a_shift_of_the_objective_changes_no_decision_of_a_trust_region(mode, monkeypatch):
    decisions, update = [], TrustRegions.update

    def recording(regions, region, rows):
        before = region.incumbent
        update(regions, region, rows)
        decisions.append(
            (region.incumbent != before, regions.observations.values[region.incumbent])
        )

    monkeypatch.setattr(TrustRegions, "update", recording)

    def run(shift, seed):
        def f(x, instance=1):
            cost = shift + float(instance * (x @ [3, 5, 7]) + x[0] * x[1] % 5)
            for step in range(3):
                bpbopt.step(cost + 3 - step)
            return {"cost": cost, "strength": float(x @ [4, 2, 1] + x[2] ** 2)}

        decisions.clear()
        options = {"objective": "cost", "constraints": ["strength >= 70"], "max_evals": 60}
        result = minimize(f, GRID, seed=seed, **options, **mode)
        points = [[each[f"x[{i}]"] for i in range(3)] for each in result.evaluations]
        return points, [(is_better, value - shift) for is_better, value in decisions]

    compared = improvements = 0
    for seed in range(4):
        (points, plain), (other_points, shifted) = run(0, seed), run(-1024, seed)
        # Rounding may part the two runs after a while, and only their common start is compared.
        same = next((n for n in range(60) if points[n] != other_points[n]), 60)
        count = len(plain) if same == 60 else max(same // 4 - 4, 0)
        for ours, theirs in zip(plain[:count], shifted[:count], strict=True):
            assert ours[0] == theirs[0] and ours[1] == pytest.approx(theirs[1], rel=1e-6)
        compared += count
        improvements += sum(is_better for is_better, _ in plain[:count])
    assert compared >= 12 and improvements >= 3


@pytest.mark.parametrize("mode", [{}, {"steps": 3}], ids=str)
def test_past_results_off_the_grid_guide_the_first_points(mode):
    def f(x):
        return float(((x - [12, 3, 9]) ** 2).sum())

    def first_values(past, seed):
        optimizer = Optimizer(GRID, past=past, seed=seed, max_evals=50, **mode)
        return min(map(f, optimizer.ask(4)))

    places = np.random.default_rng(0).integers(0, 15, (40, 3)) + 0.5
    past = [
        {"x[0]": a, "x[1]": b, "x[2]": c, "value": f(np.array([a, b, c]))} for a, b, c in places
    ]
    guided, cold = (np.mean([first_values(p, seed) for seed in range(4)]) for p in (past, None))
    assert guided < cold / 4


def test_the_journal_says_which_trials_measured_the_answer_and_the_start():
    def f(x, seed):
        return x + np.random.default_rng([x, seed]).normal()

    for budget in (40, 80):
        result = minimize(
            f, Integers(0, 9), noisy=True, x0=9, max_evals=budget, run_dir="a", seed=1
        )
    lines = journal("a")
    assert [line["serial"] for line in lines] == list(range(80))
    answers, starts = (
        [line for line in lines if (line.get("role"), line.get("round")) == (role, 2)]
        for role in ("answer", "start")
    )
    assert {line["x"] for line in answers} == {result.x} and {line["x"] for line in starts} == {9}
    assert result.fun == pytest.approx(np.mean([line["value"] for line in answers]))
    earlier = {line["seed"] for line in lines if line.get("round") != 2}
    assert not earlier & {line["seed"] for line in answers}


class Interrupter:
    """Raises KeyboardInterrupt at a chosen call of a function of the package."""

    def __init__(self, seed):
        self._rng = np.random.default_rng(seed)
        self._left = 0
        self.count = 0

    def _trace(self, frame, event, argument):
        # A generator that is being cleaned up cannot raise.
        if "/bpbopt/" in frame.f_code.co_filename and not frame.f_code.co_flags & 0x20:
            self._left -= 1
            if self._left == 0:
                raise KeyboardInterrupt

    def call(self, function, *arguments):
        """Interrupt about every third call, and then make it again."""
        self._left = int(10 ** self._rng.uniform(0, 3)) if self._rng.random() < 0.6 else 0
        try:
            sys.settrace(self._trace)
            return function(*arguments)
        except KeyboardInterrupt:
            self.count += 1
        finally:
            sys.settrace(None)
        return function(*arguments)


@pytest.mark.parametrize("run_dir", [None, "a"])
@pytest.mark.parametrize(
    "mode",
    [
        {},
        {"noisy": True, "x0": [0, 0, 0]},
        {"instances": [1, 2, 3], "test_instances": [4, 5]},
        {"method": "paper", "sample_size": 5, "retries": 1},
        {"method": "random", "noisy": True},
    ],
    ids=str,
)
def test_an_optimizer_goes_on_after_an_exception_at_any_moment(mode, run_dir):
    def f(x, *scenario):
        return None if x.sum() % 7 == 3 else float(x.sum() + sum(scenario) % 3)

    interrupter, told = Interrupter(len(str(mode))), []
    optimizer = Optimizer(GRID, max_evals=48, seed=1, run_dir=run_dir, **mode)
    waiting = []
    while waiting := waiting + interrupter.call(optimizer.ask, 3 - len(waiting)):
        trial = waiting.pop(0)
        value = f(*trial) if isinstance(trial, tuple) else f(trial)
        interrupter.call(optimizer.tell, [trial], [value])
        told += [repr(trial)] * (value is not None)
    result = optimizer.result()
    assert optimizer.done and interrupter.count >= 8 and len(set(told)) == len(told)
    assert (result.stop_reason, result.nfev) == ("max_evals", 48)
    assert not result.evidence or result.evidence["is_confirmed"]
    assert "test_instances" not in mode or result.test["evaluations"] == 2
    assert run_dir is None or len(journal("a")) == 48 + 2 * ("test_instances" in mode)


def test_an_error_of_feasible_leaves_an_optimizer_that_goes_on():
    calls = []

    def feasible(x):
        calls.append(x)
        return 1 / (len(calls) != 5) and x % 2 == 0

    optimizer = Optimizer(Integers(0, 19), feasible=feasible, seed=1)
    with pytest.raises(bpbopt.RunError, match="ZeroDivisionError"):
        optimizer.ask()
    while points := optimizer.ask():
        optimizer.tell(points, points)
    result = optimizer.result()
    assert (result.x, result.nfev, result.stop_reason) == (0, 10, "exhausted")


@pytest.mark.parametrize("aggregate", ["mean", "worst"])
def test_no_cap_is_shorter_than_the_least(aggregate):
    optimizer = Optimizer(Integers(0, 9), instances=["a", "b"], aggregate=aggregate)
    optimizer.tell([(x, each) for x in (1, 2) for each in "ab"], [1e-4, 2e-4, 3e-4, 4e-4])
    history = optimizer._run.history
    sample = Sample.of(np.array([[5]]), [Scenario(0)])
    assert capped(history, sample, history.trials.contenders[:1]).caps.tolist() == [LEAST_CAP]
