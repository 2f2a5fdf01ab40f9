"""Descents that model the outputs of a formula, against known optima and against leaving it off."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import linprog

from bpbopt import Choice, Reals
from bpbopt.api.functions import optimize
from bpbopt.search.bayesian.composite import CompositeParameters
from bpbopt.search.continuous.parameters import ContinuousParameters, DescentParameters
from bpbopt.search.parameters import Parameters
from tests.support.seeds import assert_enough_seeds

TIMES = np.linspace(0, 5, 30)
ENDS = {"a": (0, 5), "b": (0.05, 1), "c": (0, 5), "d": (1, 6)}
SPACE = {name: Reals(*ends, continuous=True) for name, ends in ENDS.items()}
ONE_NUMBER = Parameters(
    overrides=(ContinuousParameters(uses_formulas=False), CompositeParameters(models_outputs=False))
)


def decay(x, times=TIMES):
    measured = 2 * np.exp(-0.4 * times) + np.exp(-2.5 * times)
    return {"r": x["a"] * np.exp(-x["b"] * times) + x["c"] * np.exp(-x["d"] * times) - measured}


def least(f, objective, seed, space=SPACE, **given):
    return optimize(f, space, {"objective": objective, "max_evals": 80, "seed": seed} | given).fun


@pytest.mark.parametrize(
    ("objective", "tolerance"),
    [
        ("sum(r**2)", 1e-12),
        ("sqrt(sum((r / 0.1)**2) / len(r))", 1e-5),
        ("sum(abs(r))", 1e-5),
        ("max(abs(r))", 1e-6),
    ],
)
def test_an_exact_fit_is_found_and_would_not_be_from_the_one_number(objective, tolerance):
    def run(seed, **given):
        return least(decay, objective, seed, target=tolerance, **given)

    assert_enough_seeds(run, lambda value: value <= tolerance, 2, of=3)
    assert run(0, parameters=ONE_NUMBER) > 10 * tolerance


def test_the_least_worst_error_of_a_polynomial_is_that_of_a_linear_program():
    powers, values = np.vander(TIMES / 5, 4), np.exp(TIMES / 5)
    sides = np.block([[powers, -np.ones((30, 1))], [-powers, -np.ones((30, 1))]])
    best = linprog([0, 0, 0, 0, 1], sides, np.append(values, -values), bounds=(None, None)).fun
    space = Reals(-2, 2, size=4, continuous=True)

    def run(seed):
        return least(lambda x: {"r": powers @ x - values}, "max(abs(r))", seed, space, max_evals=48)

    assert_enough_seeds(run, lambda value: value == pytest.approx(best, rel=0.01), 2, of=3)


def test_a_fit_keeps_a_limit_and_weighs_a_term_in_the_variables():
    def f(x):
        return {"r": [x["a"] - 3, x["c"] - 2, x["b"] - 0.5, x["d"] - 2], "load": x["a"] + x["c"]}

    def run(seed):
        return least(f, "sum(r**2) + (d - 4)**2", seed, constraints=["load <= 3"])

    assert_enough_seeds(run, lambda value: value == pytest.approx(4, abs=1e-6), 2, of=3)


def test_a_fit_survives_failures_a_changing_length_and_slaves():
    def f(x):
        luck = (1e4 * x["b"]) % 1
        return None if luck < 0.1 else {"r": np.full(31, 9.0)} if luck < 0.13 else decay(x)

    def run(seed):
        with ThreadPoolExecutor(2) as executor:
            slaves = {"executor": executor, "slaves": 2, "asynchronous": True}
            return least(f, "sum(r**2)", seed, max_evals=250, target=1e-10, **slaves)

    assert_enough_seeds(run, lambda value: value <= 1e-10, 3, of=6)


def test_ten_thousand_residuals():
    times = np.linspace(0, 5, 10_000)

    def run(seed):
        return least(lambda x: decay(x, times), "sum(r**2)", seed, target=1e-9)

    assert_enough_seeds(run, lambda value: value <= 1e-9, 2, of=3)


def test_the_right_law_is_found():
    def rise(law, a, b, **_):
        u = 3 * b * TIMES
        return a * {"voce": 1 - np.exp(-u), "hyperbola": u / (1 + u), "tanh": np.tanh(u)}[law]

    def run(seed):
        space = {"law": Choice(["voce", "hyperbola", "tanh"]), "a": SPACE["a"], "b": SPACE["b"]}
        f = lambda x: {"r": rise(**x) - rise("voce", 3.1, 0.37)}  # noqa: E731
        return least(f, "sum(r**2)", seed, space, max_evals=100, target=1e-12)

    assert_enough_seeds(run, lambda value: value <= 1e-12, 3, of=4)


def test_rough_outputs_with_a_smooth_formula_fall_back_on_the_one_number():
    def f(x):
        ripple = 50 * np.sin(4000 * x["a"]) * np.cos(3000 * x["c"])
        bowl = ((np.array(list(x.values())) - [1, 0.3, 2, 3]) ** 2).sum()
        return {"p": (1 + bowl) * np.exp(ripple / 25), "q": np.exp(ripple / 25)}

    def run(seed, **given):
        return least(f, "p / q", seed, max_evals=120, target=1 + 1e-8, **given) - 1

    assert_enough_seeds(run, lambda value: value <= 1e-8, 2, of=3)
    stubborn = Parameters(overrides=(DescentParameters(most_plain_wins=2),))
    assert_enough_seeds(lambda s: run(s, parameters=stubborn), lambda value: value > 1e-6, 2, of=3)
