"""The search makes use of what each kind of variable tells it."""

import math
from pathlib import Path

import numpy as np

from bpbopt import Choice, Integers, Levels, Reals, Subset, minimize
from bpbopt.report.stored_run import StoredRun
from tests.support.seeds import assert_enough_seeds


def test_levels_are_searched_in_their_order_and_choices_are_not():
    def total(kind):
        space = kind([1.1**i for i in range(60)], size=4)
        f = lambda x: sum((math.log(v) - 4) ** 2 for v in x)  # noqa: E731
        return sum(minimize(f, space, max_evals=60, seed=seed).fun for seed in range(3))

    assert total(Levels) < total(Choice) / 4


def test_log_integers_are_found_over_six_decades():
    def best(seed):
        space = Integers(1, 10**6, 4, log=True)
        f = lambda x: abs(np.log(x / 37)).sum()  # noqa: E731
        return minimize(f, space, max_evals=200, target=0.29, seed=seed).fun

    assert_enough_seeds(best, lambda found: found < 0.3)


def test_every_log_integer_can_be_reached():
    def evaluations(seed):
        result = minimize(lambda x: abs(x - 3001), Integers(1, 4096, log=True), target=0, seed=seed)
        assert result.x == 3001
        return result.nfev

    assert_enough_seeds(evaluations, lambda count: count < 200)


def test_shares_that_must_add_up():
    space = {name: Reals(0, 1, step=0.01) for name in "abcde"}
    f = lambda x: sum((share - 0.1 * i) ** 2 for i, share in enumerate(x.values()))  # noqa: E731

    def best(seed):
        result = minimize(
            f, space, constraints=["a + b + c + d + e == 1"], max_evals=100, seed=seed
        )
        assert result.nfev == 100
        assert {round(sum(row[name] for name in space), 9) for row in result.evaluations} == {1}
        return result.fun

    assert_enough_seeds(best, lambda found: found < 0.003, at_least=2, of=3)


def test_the_few_flags_of_thirty_that_matter_lead():
    weights = {3: 10, 11: -7, 20: 5, 28: 3}

    def f(on):
        return sum(weights.get(flag, 0) for flag in on) + 4 * (3 in on and 11 in on)

    def best_and_leaders(seed):
        result = minimize(f, Subset(range(30)), max_evals=100, seed=seed, run_dir=f"run{seed}")
        found = StoredRun(Path(f"run{seed}")).models()["value"].importance
        return result.fun, set(list(found.parts)[:4])

    expected = -7, {f"x: {flag}" for flag in weights}
    assert_enough_seeds(best_and_leaders, lambda found: found == expected, at_least=2, of=3)
