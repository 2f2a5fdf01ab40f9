"""Which parameters a fit is said to leave undetermined, held to models where that is known."""

import numpy as np
import pytest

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


def named(model, seed, noise=0.03, objective=SQUARES, max_evals=100):
    measured = model({"a": 2, "k": 0.8, "p": 1}) + np.random.default_rng(seed).normal(0, noise, 30)
    data = {"y": measured, "sigma": np.full(30, 0.03)}
    options = {"data": data, "objective": objective, "max_evals": max_evals, "seed": seed}
    return minimize(lambda x: {"y": model(x)}, SPACE, **options).undetermined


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
        names = named(model, seed, **options)
        assert set(names) <= set(truth)
        return names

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
    assert [named(model, seed, **options) for seed in range(2)] == [[], []]


def test_a_simulators_noise_is_not_taken_for_the_scatter_of_the_data():
    def noisy(x, seed):
        return {"y": offset(x) + np.random.default_rng(seed).normal(0, 3, 30)}

    data = {"y": offset({"a": 2, "k": 0.8, "p": 1})}
    result = minimize(noisy, SPACE, data=data, objective=SQUARES, noisy=True, max_evals=80, seed=1)
    assert not result.undetermined
