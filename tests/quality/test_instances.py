"""A race over instances beats evaluating each point on all of them."""

import numpy as np
import pytest

import bpbopt
from tests.support.seeds import assert_enough_seeds

SPACE, COUNT = bpbopt.Integers(0, 15, size=4), 20


def family(seed):
    """The instances differ in level by orders of magnitude, and a little in their optima."""
    rng = np.random.default_rng(seed)
    levels, optima = rng.lognormal(0, 2, COUNT), rng.normal(rng.integers(3, 13, 4), 1, (COUNT, 4))
    return lambda x, instance: levels[instance] * (5 + ((x - optima[instance]) ** 2).sum())


def mean_of(f):
    return lambda x: np.mean([f(x, instance) for instance in range(COUNT)])


def test_a_race_needs_far_fewer_calls():
    def ratio(seed):
        f = family(seed)
        raced = bpbopt.minimize(f, SPACE, instances=range(COUNT), max_evals=8 * COUNT, seed=seed)
        assert raced.fun == pytest.approx(mean_of(f)(raced.x))
        return raced.fun / bpbopt.minimize(mean_of(f), SPACE, max_evals=16, seed=seed).fun

    assert_enough_seeds(ratio, lambda found: found < 1)


def test_an_estimate_from_some_instances_has_an_interval_that_holds():
    def error(seed):
        """Return the estimate's error, as a share of the interval's half width."""
        offsets = np.random.default_rng(seed).normal(50, 10, 500)
        f = lambda x, instance: offsets[instance] + (x - 3) ** 2  # noqa: E731
        options = {"instances": range(500), "max_evals": 40, "method": "random"}
        result = bpbopt.minimize(f, bpbopt.Integers(0, 9), seed=seed, **options)
        assert "estimate from" in result.message and not result.evidence["is_confirmed"]
        low, high = result.interval
        return abs(offsets.mean() + (result.x - 3) ** 2 - (low + high) / 2) / ((high - low) / 2)

    errors = np.array(list(map(error, range(80))))
    assert np.mean(errors <= 1) >= 0.87 > np.mean(errors <= 0.5)  # A halved interval would fail.
