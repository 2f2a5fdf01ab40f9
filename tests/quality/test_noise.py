"""With noise, answers are good and their intervals are honest."""

from functools import partial

import numpy as np
import pytest

import bpbopt
from tests.support.marks import METHODS
from tests.support.problems import WIDE_GRID, bowl, bowl_with_own_noise, bowl_with_shared_noise
from tests.support.seeds import assert_enough_seeds


@pytest.mark.parametrize("f", [bowl_with_own_noise, bowl_with_shared_noise])
def test_answers_are_good(f):
    def regret(seed):
        return bowl(bpbopt.minimize(f, WIDE_GRID, noisy=True, max_evals=300, seed=seed).x)

    # The noise has a standard deviation of 12.
    assert_enough_seeds(regret, lambda found: found <= 9, 3, of=6)


@pytest.fixture(scope="module")
def short_runs():
    """The start is 6 worse than any other point, and has a true rate of 20 like them."""

    def f(x, seed):
        cost, rate = np.random.default_rng([seed, x]).normal(size=2)
        return {"cost": 10 + 6 * (x == 0) + cost, "rate": 20 + rate}

    options = {"objective": "cost", "constraints": ["rate >= 5"], "x0": 0, "method": "random"}
    space = bpbopt.Integers(0, 3)
    return [
        bpbopt.minimize(f, space, noisy=True, max_evals=24, seed=s, **options) for s in range(150)
    ]


@pytest.mark.parametrize(
    ("interval_of", "truth"),
    [
        (lambda result: result.interval, 10),
        (lambda result: result.intervals["rate"], 20),
        (lambda result: result.start["gain_interval"], 6),
    ],
    ids=["value", "output", "gain"],
)
def test_intervals_cover_the_truth_and_would_not_if_halved(short_runs, interval_of, truth):
    low, high = np.array(list(map(interval_of, short_runs))).T
    errors = np.abs(truth - (low + high) / 2) / ((high - low) / 2)
    assert np.mean(errors <= 1) >= 0.89 > np.mean(errors <= 0.5)


def verdict_on(gain, seed):
    def timing(x, seed):
        return (1 - gain * x.sum() / 6) * np.random.default_rng([seed, *x]).lognormal(0, 0.3)

    options = {"noisy": True, "x0": [0, 0], "max_evals": 200 if gain else 50, "seed": seed}
    return bpbopt.minimize(timing, bpbopt.Integers(0, 3, size=2), **options).start


def test_pure_noise_is_seldom_called_a_gain():
    starts = [verdict_on(0, seed) for seed in range(80)]
    assert sum(start["is_beaten"] for start in starts) <= 6  # 2 are expected.
    # Intervals of half the width would claim too much.
    intervals = [start["gain_interval"] for start in starts]
    assert sum(low + (high - low) / 4 > 0 for low, high in intervals) > 6


def test_a_true_gain_is_found():
    assert_enough_seeds(
        partial(verdict_on, 0.3), lambda start: start["is_beaten"], at_least=4, of=7
    )


def test_repeats_follow_the_noise():
    def share_of_new_points(noise):
        def f(x, seed):
            return (10 + bowl(x)) * np.random.default_rng([seed, *x]).lognormal(0, noise)

        result = bpbopt.minimize(f, WIDE_GRID, noisy=True, max_evals=200, seed=1)
        points = {tuple(each.values())[: WIDE_GRID.size] for each in result.evaluations}
        return len(points) / result.nfev

    assert share_of_new_points(0.01) > 0.8 > share_of_new_points(0.5)


def test_luck_does_not_meet_a_target():
    def run(target, seed):
        options = {"noisy": True, "max_evals": 600, "target": target, "seed": seed}
        return bpbopt.minimize(bowl_with_own_noise, WIDE_GRID, **options)

    def true_value(seed):
        met = run(30, seed)
        assert met.stop_reason == "target" and met.stderr
        return bowl(met.x)

    # No mean is below 0, though many single results are below -15.
    assert run(-15, seed=1).stop_reason == "max_evals"
    assert_enough_seeds(true_value, lambda value: value < 40, at_least=4, of=5)


@METHODS
def test_with_noise_limits_apply_to_means(method):
    def f(x, seed):
        noise = np.random.default_rng([seed, x]).normal(size=2)
        return {"cost": x + noise[0], "wait": [20 - x + 2 * noise[1]], "name": "queue"}

    def run(seed, objective):
        options = {
            "constraints": ["wait <= 9.5"],
            "noisy": True,
            "max_evals": 200,
            "method": method,
        }
        return bpbopt.minimize(f, bpbopt.Integers(0, 20), objective=objective, seed=seed, **options)

    def first_to_meet_the_limit(seed):
        met = run(seed, None)
        assert met.stop_reason == "satisfied" and met.intervals
        return met.x

    results = [run(seed, "cost") for seed in range(12)]
    assert sum(11 <= r.x <= 13 and r.feasible for r in results) >= 9
    assert (
        sum(r.intervals["wait"][0][0] < 20 - r.x < r.intervals["wait"][0][1] for r in results) >= 9
    )
    assert results[0].outputs["cost"] == pytest.approx(results[0].fun)
    assert_enough_seeds(first_to_meet_the_limit, lambda x: x >= 11, at_least=4, of=5)
