"""What a fit says of its parameters, held to models where the truth is known."""

import numpy as np
import pytest
from scipy import optimize, stats

from bpbopt import Reals, minimize
from tests.support.seeds import assert_enough_seeds

TIME = np.linspace(0, 5, 30)
RANGES = {"a": (0.5, 5), "k": (0.1, 3), "p": (-1, 3)}
SPACE = {name: Reals(*ends, continuous=True) for name, ends in RANGES.items()}
SQUARES = "sum((y - data.y)**2)"


def decay(x):
    return x["a"] * np.exp(-x["k"] * TIME)


def product(x):
    return x["p"] * decay(x)


def offset(x):
    return decay(x) + x["p"] - 1


def measurements(model, seed, noise=0.03):
    return model({"a": 2, "k": 0.8, "p": 1}) + np.random.default_rng(seed).normal(0, noise, 30)


def fitted(model, seed, noise=0.03, objective=SQUARES, max_evals=100, space=SPACE, extra=0):
    data = {"y": measurements(model, seed, noise) + extra, "sigma": np.full(30, 0.03)}
    options = {"data": data, "objective": objective, "max_evals": max_evals, "seed": seed}
    return minimize(lambda x: {"y": model(x)}, space, **options)


@pytest.mark.parametrize(
    ("model", "options", "truth"),
    [
        (decay, {}, ["p"]),
        (product, {"objective": "mean(((data.y - y) / data.sigma)**2)"}, ["a", "p"]),
        (product, {"noise": 0}, ["a", "p"]),
    ],
)
def test_the_undetermined_parameters_are_named_and_no_others(model, options, truth):
    def found(seed):
        result = fitted(model, seed, **options)
        assert set(result.undetermined) <= set(truth)
        assert not result.intervals.keys() & truth
        return result.undetermined

    assert_enough_seeds(found, truth.__eq__)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        pytest.param(offset, {}, id="all are determined"),
        pytest.param(offset, {"max_evals": 14}, id="the search has not converged"),
        pytest.param(lambda x: offset(x).round(2), {}, id="outputs with few digits"),
        pytest.param(
            lambda x: decay(x) + (x["p"] - 1) ** 2 * TIME, {"noise": 0}, id="second order"
        ),
        pytest.param(decay, {"max_evals": 7}, id="too few evaluations"),
        pytest.param(decay, {"objective": "sum(y - data.y)", "max_evals": 30}, id="no fit"),
    ],
)
def test_nothing_is_said(model, options):
    assert [fitted(model, seed, **options).undetermined for seed in range(2)] == [[], []]


def test_a_simulators_noise_is_not_taken_for_the_scatter_of_the_data():
    def noisy(x, seed):
        return {"y": offset(x) + np.random.default_rng(seed).normal(0, 3, 30)}

    data = {"y": offset({"a": 2, "k": 0.8, "p": 1})}
    result = minimize(noisy, SPACE, data=data, objective=SQUARES, noisy=True, max_evals=80, seed=1)
    assert not (result.undetermined or result.intervals)


def exact_intervals(measured):
    """Return the intervals of `offset` from SciPy's solution and Jacobian, with HC3 variances."""
    solution = optimize.least_squares(
        lambda p: offset(dict(zip(RANGES, p, strict=True))) - measured, [2, 0.8, 1]
    )
    gains = np.linalg.pinv(solution.jac)
    errors = solution.fun / (1 - np.diag(solution.jac @ gains))
    half = stats.t.ppf(0.975, 27) * np.sqrt(gains**2 @ errors**2)
    return np.column_stack([solution.x - half, solution.x + half])


@pytest.mark.parametrize("is_a_vector", [False, True])
def test_the_intervals_are_those_of_least_squares(is_a_vector):
    space = SPACE | {"k": Reals(0.1, 3, continuous=True, log=True)}
    if is_a_vector:
        space = {"v": Reals(*map(list, zip(*RANGES.values(), strict=True)), continuous=True)}

    def model(x):
        return offset(dict(zip(RANGES, x["v"], strict=True)) if "v" in x else x)

    def is_given(seed):
        intervals = fitted(model, seed, max_evals=60, space=space).intervals
        if intervals:
            exact = exact_intervals(measurements(offset, seed))
            errors = np.reshape(list(intervals.values()), (3, 2)) - exact
            assert np.abs(errors / np.diff(exact)).max() < 0.05
        return intervals

    assert_enough_seeds(is_given, bool)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"extra": 0.15 * np.sin(2 * TIME)}, id="the model lacks a term"),
        pytest.param({"noise": 0}, id="the fit is exact"),
        pytest.param({"max_evals": 9}, id="the search has not converged"),
        pytest.param({"space": SPACE | {"p": Reals(1.2, 3, continuous=True)}}, id="on a bound"),
    ],
)
def test_no_interval_is_given(options):
    options = {"max_evals": 60} | options
    assert [fitted(offset, seed, **options).intervals for seed in range(2)] == [{}, {}]
