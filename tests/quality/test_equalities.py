"""The search reaches optima that lie on linear equalities."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize as minimize_by_gradients

from bpbopt import Choice, Integers, Reals, minimize
from tests.support.seeds import assert_enough_seeds

continuous = partial(Reals, continuous=True)
ABC = dict.fromkeys("abc", continuous(0, 1))


def bowl(x):
    return (x["a"] - 0.3) ** 2 + (x["b"] - 0.5) ** 2 + (x["c"] - 0.1) ** 2


def assert_reached(f, space, constraints, best, budget):
    def gap(seed):
        options = {"max_evals": budget, "target": best + 1e-8, "seed": seed}
        return minimize(f, space, constraints=constraints, **options).fun - best

    assert_enough_seeds(gap, lambda each: abs(each) <= 1e-8, at_least=4)


@pytest.mark.parametrize(("size", "count"), [(3, 2), (10, 3)])
def test_a_smooth_optimum_on_equalities_and_bounds_is_reached(size, count):
    rng = np.random.default_rng(size)
    weights, inside = rng.normal(size=(count, size)).round(2), rng.uniform(0.2, 0.8, size)
    totals, centre = (weights @ inside).round(3), rng.uniform(-0.5, 1.5, size)

    def f(x):
        return ((x - centre) ** 2 * np.arange(1, size + 1)).sum() / size + np.exp(x).mean()

    exact = {"type": "eq", "fun": lambda x: weights @ x - totals}
    best = minimize_by_gradients(f, inside, bounds=[(0, 1)] * size, constraints=exact, tol=1e-14)
    texts = [f"sum({w.tolist()} * x) == {t}" for w, t in zip(weights, totals, strict=True)]
    assert_reached(f, continuous(0, 1, size), texts, best.fun, 400)


def test_redundant_equalities_and_an_active_inequality():
    constraints = ["a + b + c == 1", "2 * a + 2 * b == 2 - 2 * c", "a >= b + 0.1"]
    assert_reached(bowl, ABC, constraints, 0.01 / 3 + 0.045, 150)


def test_a_count_fixes_the_right_side_beside_a_choice():
    def f(x):
        return bowl(x) + 0.01 * (x["n"] - 7) ** 2 + (x["kind"] != "y")

    space = ABC | {"n": Integers(0, 20), "kind": Choice(list("xyz"))}
    assert_reached(f, space, ["a + b + c == 0.1 * n + 0.2"], 0, 300)


def test_whole_numbers_with_awkward_weights():
    best, weights = np.array([12, 40, 7, 33, 21, 5]), [3, 5, 7, 11, 13, 17]
    constraint = f"sum({weights} * x) == {best @ weights}"
    assert_reached(lambda x: ((x - best) ** 2).sum(), Integers(0, 50, 6), [constraint], 0, 300)
