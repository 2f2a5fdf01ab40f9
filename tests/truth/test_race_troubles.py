"""Races in which points fail, or get huge penalties, against their known optimum."""

import sys

import numpy as np
import pytest

from bpbopt import Integers, minimize
from tests.support.seeds import assert_enough_seeds

GRID = Integers(0, 19, size=2)


def cost(x, instance=0):
    return instance + 1 + (x[0] - 4) ** 2 + (x[1] - 7) ** 2


@pytest.mark.parametrize("retries", [0, 2])
def test_failures_that_strike_all_points_alike_rule_none_out(retries):
    def answer(seed):
        rng = np.random.default_rng(seed)
        f = lambda x, instance: None if rng.random() < 0.1 else cost(x, instance)  # noqa: E731
        options = {"instances": range(20), "retries": retries, "max_evals": 400}
        return minimize(f, GRID, seed=seed, **options).x.tolist()

    assert_enough_seeds(answer, [4, 7].__eq__, at_least=3, of=4)


@pytest.mark.parametrize("seed", [1, 3])
def test_failures_on_one_instance_still_rule_a_point_out(seed):
    def f(x, instance):
        return None if instance == 3 and x[0] < 8 else cost(x, instance)

    result = minimize(f, GRID, instances=range(6), max_evals=250, seed=seed)
    assert result.x[0] >= 8 and not result.evidence["failed"] and result.nfev > 200


@pytest.mark.parametrize("options", [{"instances": range(10)}, {"noisy": True}, {}], ids=str)
def test_using_up_the_region_that_works_is_no_failure_of_the_run(options):
    def f(x, instance=0, seed=0):
        return cost(x, instance) if x[0] >= 17 else None

    result = minimize(f, GRID, max_evals=200, seed=1, x0=[19, 0], **options)
    assert (result.x[0], result.stop_reason, result.success) == (17, "max_evals", True)
    assert not options or result.evidence["is_confirmed"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("penalty", [1e12, 1e300, sys.float_info.max])
@pytest.mark.parametrize("mode", [{"noisy": True}, {"instances": range(3)}], ids=str)
def test_a_huge_penalty_hides_no_difference(penalty, mode):
    def f(x, seed=0, instance=0):
        return (x - 5) ** 2 + (seed + instance) % 3 if x <= 12 else penalty

    answer = lambda seed: minimize(f, Integers(0, 20), max_evals=100, seed=seed, **mode).x  # noqa: E731
    assert_enough_seeds(answer, lambda x: x == 5, at_least=2, of=3)


@pytest.mark.filterwarnings("error")
def test_a_space_that_mostly_fails_gives_no_warning():
    def f(x, seed):
        return cost(x) + seed % 3 if (x[0] * 7 + x[1]) % 10 == 0 else None

    for seed in range(3):
        assert minimize(
            f, GRID, noisy=True, x0=[0, 0], max_evals=100, max_failures=100, seed=seed
        ).success
