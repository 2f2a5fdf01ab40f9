"""Noise with outliers costs the answer little, and the mean stays the target."""

import numpy as np
import pytest

import bpbopt
from tests.support.seeds import assert_enough_seeds

SPACE = bpbopt.Integers(0, 15, size=3)


def level(x):
    return 10 + ((x - np.array([3, 9, 6])) ** 2).sum() / 20 + 0.5 * (x[0] % 4 != 3)


def timing(rng, usual, rate, factor):
    return usual * rng.normal(1, 0.01) * (factor if rng.random() < rate else 1)


@pytest.mark.parametrize(("rate", "factor"), [(0.1, 2), (0.05, 15)], ids=["spikes", "timeouts"])
def test_outliers_that_strike_everywhere_do_not_mislead(rate, factor):
    def regret(seed):
        rng = np.random.default_rng(seed)
        f = lambda x, seed: timing(rng, level(x), rate, factor)  # noqa: E731
        return level(bpbopt.minimize(f, SPACE, noisy=True, max_evals=150, seed=seed).x) - 10

    assert_enough_seeds(regret, lambda found: found < 0.11, at_least=5, of=7)


def test_a_region_that_is_usually_best_loses_if_its_spikes_spoil_its_mean():
    def answer(seed, aggregate):
        rng = np.random.default_rng(seed)
        f = lambda x, seed: timing(rng, level(x), 0.25 * (x[2] <= 7), 2)  # noqa: E731
        options = {"noisy": True, "max_evals": 180, "aggregate": aggregate}
        return bpbopt.minimize(f, SPACE, seed=seed, **options).x[2]

    assert_enough_seeds(lambda seed: answer(seed, "mean"), lambda x: x > 7, at_least=4, of=6)
    assert_enough_seeds(lambda seed: answer(seed, "median"), lambda x: x <= 7, at_least=2, of=4)


def test_a_steady_option_beats_faster_ones_with_spikes():
    def answer(seed):
        rng = np.random.default_rng(seed)

        def f(x, seed):
            return timing(rng, 1 + 0.02 * x + 0.3 * (x % 2), 0.2 * (x % 2 == 0), 5)

        return bpbopt.minimize(f, bpbopt.Integers(0, 9), noisy=True, max_evals=200, seed=seed).x

    assert_enough_seeds(answer, lambda x: x % 2 == 1, at_least=5, of=7)


def test_one_timeout_on_the_fresh_seeds_does_not_hand_the_answer_to_the_start():
    def run(hangs):
        calls = []

        def f(x, seed):
            calls.append(x)
            is_hung = x == 1 and len(calls) > 100 and hangs(calls[100:].count(1))
            return (
                150.0
                if is_hung
                else (15 - 5 * x) * np.random.default_rng([seed, x]).normal(1, 0.02)
            )

        return bpbopt.minimize(f, bpbopt.Integers(0, 1), noisy=True, x0=0, max_evals=110, seed=0)

    once = run(lambda count: count == 3)
    assert once.x == 1 and once.start["gain"] < 0 and not once.start["is_beaten"]
    assert once.start["pairs_won"] == once.start["pairs"] - 1
    assert run(lambda count: True).x == 0
