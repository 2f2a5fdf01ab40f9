"""The estimates of a race whose trials have outliers, against the truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bpbopt
from bpbopt.history.effects import fit_effects
from bpbopt.history.spikes import effects_despite_spikes
from bpbopt.problem.codec import Codec
from bpbopt.problem.problem import Problem

POINTS, SEEDS = 12, 10
OWNERS, COLUMNS = np.indices((POINTS, SEEDS)).reshape(2, -1)
LEVELS = 10 + np.arange(POINTS) / 5


def estimates(values, fit=effects_despite_spikes, aggregate="mean"):
    problem = Problem(Codec(bpbopt.Integers(0, POINTS - 1)), noisy=True, aggregate=aggregate)
    points = [np.arange(POINTS)[:, None]] if fit is effects_despite_spikes else []
    with np.errstate(all="ignore"):
        return fit(problem, (OWNERS, COLUMNS, values), (POINTS, SEEDS), *points).aggregates


def timings(seed, rates):
    rng = np.random.default_rng(seed)
    return (
        LEVELS[OWNERS] * rng.normal(1, 0.01, len(OWNERS)) * (1 + (rng.random(len(OWNERS)) < rates))
    )


def test_shared_spikes_are_in_the_estimates_but_not_in_their_differences():
    found, plain = (
        np.array([estimates(timings(seed, 0.1), fit) for seed in range(30)]) / LEVELS
        for fit in (effects_despite_spikes, fit_effects)
    )
    assert found.mean() == pytest.approx(1.1, abs=0.02)
    assert np.median(found.std(axis=1)) < np.median(plain.std(axis=1)) / 3


def test_a_point_with_many_more_spikes_than_the_others_is_charged_for_them():
    values = timings(0, 0.0)
    values[[0, 3, 5, 8, 25, 47, 99]] *= 2
    assert estimates(values)[0] == pytest.approx(values[:SEEDS].mean())


def test_the_median_and_the_worst_case_keep_their_meaning():
    values = timings(1, 0.1)
    assert estimates(values, aggregate="median") == pytest.approx(LEVELS, rel=0.02)
    worst = values.reshape(POINTS, -1).max(axis=1)
    assert estimates(values, aggregate="worst") == pytest.approx(worst, rel=0.02)


def test_a_slow_first_trial_of_every_point_is_left_out():
    values = timings(2, 0.0) * np.where(COLUMNS == 0, 1.5, 1)
    assert estimates(values) == pytest.approx(LEVELS, rel=0.015)


def test_where_most_trials_give_0_the_others_count_in_full():
    values = np.random.default_rng(3).poisson(0.02 * (OWNERS + 1)).astype(float)
    assert estimates(values) == pytest.approx(estimates(values, fit_effects))


@given(st.integers(0, 10**6), st.floats(0, 0.5), st.sampled_from([1e-200, -1.0, 1.0, 1e200]))
def test_estimates_lie_about_within_the_values(seed, rate, scale):
    values = scale * timings(seed, rate)
    found = estimates(values) / scale
    assert (found > 0.9 * LEVELS).all() and (found < 2.1 * LEVELS).all()
