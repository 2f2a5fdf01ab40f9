"""Descents reach the last digits, judge each setting fairly, and give way where they fail."""

from functools import partial
from math import inf
from zlib import crc32

import numpy as np
import pytest

import bpbopt
from bpbopt import Choice, Integers, Reals
from bpbopt.api.functions import optimize
from bpbopt.search.continuous.parameters import ContinuousParameters
from bpbopt.search.parameters import Parameters
from tests.support.command import document
from tests.support.files import CONFIGS
from tests.support.seeds import assert_enough_seeds

continuous = partial(Reals, continuous=True)


def valley(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def lowest(f, space, budget, seed, **options):
    result = optimize(f, space, {"max_evals": budget, "seed": seed, **options})
    return result.fun if result.feasible else inf


def test_a_curved_valley_is_followed_to_its_end_and_only_by_descents():
    run = partial(lowest, valley, continuous(-2, 2, 3), 400, target=1e-14)
    assert_enough_seeds(run, lambda fun: fun <= 1e-14, at_least=4)
    without = Parameters(overrides=(ContinuousParameters(fewest_fine_steps=inf),))
    assert_enough_seeds(partial(run, parameters=without), lambda fun: fun > 1e-6)


def test_a_long_integer_range_is_descended_too():
    def f(x):
        return valley((x - 500_000) / 200_000)

    run = partial(lowest, f, Integers(0, 10**6, 3), 400, target=1e-7)
    assert_enough_seeds(run, lambda fun: fun <= 1e-7)


def test_thirty_variables():
    weights, best = np.logspace(0, 1.5, 30), np.linspace(-3, 3, 30)
    run = partial(
        lowest, lambda x: weights @ (x - best) ** 2, continuous(-5, 5, 30), 1500, target=0.01
    )
    assert_enough_seeds(run, lambda fun: fun <= 0.01)


@pytest.mark.parametrize("limit", ["radius <= 1", "sum(x ** 2) <= 1"])
def test_the_optimum_on_a_curved_limit(limit):
    def f(x):
        return {"value": x @ [1, 2, 2], "radius": x @ x}

    run = partial(lowest, f, continuous(-2, 2, 3), 250, constraints=[limit], target=-3 + 1e-7)
    assert_enough_seeds(run, lambda fun: -3 - 1e-12 <= fun <= -3 + 1e-7)


def test_a_mixture_keeps_its_sum():
    def f(x):
        assert x.sum() == pytest.approx(1, abs=1e-12)
        return ((x - [0.5, 0.4, 0.3, -0.1]) ** 2).sum() - (0.01 + 0.04 / 3)

    run = partial(lowest, f, continuous(0, 1, 4), 200, constraints=["sum(x) == 1"], target=1e-8)
    assert_enough_seeds(run, lambda fun: abs(fun) <= 1e-8)


def test_failures_beside_the_optimum():
    def f(x):
        return np.nan if x[0] > 1.02 or crc32(x.tobytes()) % 10 == 0 else valley(x)

    run = partial(lowest, f, continuous(-2, 2, 2), 400, target=1e-10, max_failures=400)
    assert_enough_seeds(run, lambda fun: fun <= 1e-10)


def test_a_choice_is_judged_at_its_own_best_rates():
    """The right choice is worse than the wrong one, except in a narrow valley of its own."""

    def f(x):
        u, v = x["rates"]
        if x["law"] == "easy":
            return 1 + (u - 0.2) ** 2 + (v - 0.2) ** 2
        return 0.99 + (x["law"] == "poor") / 10 + 1e4 * (v - 0.9 * u) ** 2 + 30 * (u - 0.7) ** 2

    space = {"law": Choice(["easy", "poor", "right"]), "rates": continuous(0, 1, 2)}
    run = partial(lowest, f, space, 300, target=0.99 + 1e-9)
    assert_enough_seeds(run, lambda fun: fun <= 0.99 + 1e-9, at_least=4)


def test_a_converged_run_spends_the_rest_elsewhere():
    def far_share(seed):
        result = bpbopt.minimize(
            lambda x: 1 + x @ x, continuous(-1, 2, 2), max_evals=300, seed=seed
        )
        late = np.array([[row["x[0]"], row["x[1]"]] for row in result.evaluations[100:]])
        return result.fun, np.mean(np.abs(late).max(axis=1) > 1e-3)

    assert_enough_seeds(far_share, lambda found: found[0] < 1 + 1e-9 and found[1] > 0.7)


def test_noise_that_was_not_declared_ends_the_descents():
    def share_of_near_duplicates(seed):
        def f(x):
            return x @ x + crc32(x.tobytes()) / 2**32

        result = bpbopt.minimize(f, continuous(-1, 2, 3), max_evals=300, seed=seed)
        points = np.array([[row[f"x[{i}]"] for i in range(3)] for row in result.evaluations])
        return np.mean(
            (np.abs(points[:, None] - points).max(axis=2) + np.eye(300)).min(axis=1) < 1e-4
        )

    assert_enough_seeds(share_of_near_duplicates, lambda share: share < 0.05)


def test_the_calibration_example_finds_the_law_that_made_its_data():
    def is_right(x):
        constants = [x["top_rate"], x["half_saturation"], x.get("inhibition")]
        is_near = constants == pytest.approx([4.2, 1.7, 38], rel=0.1)
        return x["law"] == "substrate_inhibition" and is_near

    runs = document("run", CONFIGS / "calibrate.toml", "--out", "a", "--repeats", "5")["runs"]
    assert_enough_seeds(lambda repeat: runs[repeat]["x"], is_right, at_least=4)
