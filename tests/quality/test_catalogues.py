"""Attributes must help to find good items, and what is said of them must be true."""

import numpy as np
import pytest

import bpbopt
from bpbopt.problem.codec import Codec
from bpbopt.problem.problem import Problem
from bpbopt.report.importance import ObjectiveModel
from tests.support.generated_catalogues import catalogue_of, index_of
from tests.support.seeds import assert_enough_seeds


def pool(seed, items=1500, useless=0):
    """Return attributes, of which the first two decide the values, and the values."""
    x = np.random.default_rng(seed).random((items, 2 + useless))
    return x, 3 * (x[:, 0] - 0.3) ** 2 + np.sin(5 * x[:, 1]) / 2


@pytest.mark.parametrize("useless", [0, 60])
def test_forty_evaluations_find_one_of_the_best_of_1500_items(useless):
    def rank(seed):
        x, values = pool(seed, useless=useless)
        space = catalogue_of(x)
        result = bpbopt.minimize(
            lambda item: values[index_of(item)], space, max_evals=40, seed=seed
        )
        return np.count_nonzero(values < result.fun)

    assert_enough_seeds(rank, lambda better: better <= 3)  # Chance leaves about 25 better items.


def test_misleading_attributes_do_not_hide_the_effects_of_few_items():
    def regret(seed):
        rng = np.random.default_rng(seed)
        effects = rng.random((4, 8))
        space = {f"v{k}": catalogue_of(rng.random((8, 60))) for k in range(4)}

        def total(x):
            return effects[range(4), list(map(index_of, x.values()))].sum()

        return bpbopt.minimize(total, space, max_evals=50, seed=seed).fun - effects.min(1).sum()

    assert_enough_seeds(regret, lambda gap: gap < 0.02)


def test_a_vector_of_items_meets_a_limit_cheaply():
    def excess(seed):
        rng = np.random.default_rng(seed)
        strength = rng.lognormal(0, 1, 300)
        price = strength**0.7 * rng.uniform(1, 1.6, 300)
        loads = np.array([0.5, 1.0, 3.0])

        def analyse(items):
            rows = list(map(index_of, items))
            return {"price": price[rows].sum(), "use": loads / strength[rows]}

        space = catalogue_of(np.c_[strength, price], size=3)
        result = bpbopt.minimize(
            analyse, space, objective="price", constraints=["use <= 1"], max_evals=60, seed=seed
        )
        return result.fun / sum(price[strength >= load].min() for load in loads) - 1

    assert_enough_seeds(excess, lambda share: share < 0.02)


def test_a_trade_off_finds_most_of_the_front():
    def share(seed):
        x, _ = pool(seed, 800, useless=2)
        both = np.c_[x[:, 0] + x[:, 2], (1 - x[:, 0]) ** 2 + x[:, 1]]
        front = {k for k, row in enumerate(both) if not (both < row).all(axis=1).any()}
        result = bpbopt.minimize(
            lambda item: dict(zip("uv", both[index_of(item)], strict=True)),
            catalogue_of(x),
            objectives={"u": "min", "v": "min"},
            max_evals=48,
            seed=seed,
        )
        return len(front & {index_of(each["x"]) for each in result.front}) / len(front)

    assert_enough_seeds(share, lambda found: found > 0.7)  # Chance finds 6% of it.


def test_a_race_uses_the_attributes():
    def rank(seed):
        x, values = pool(seed)

        def noisy(item, seed):
            return values[index_of(item)] + np.random.default_rng(seed).normal(0, 0.02)

        result = bpbopt.minimize(noisy, catalogue_of(x), noisy=True, max_evals=80, seed=seed)
        return np.count_nonzero(values < values[index_of(result.x)])

    assert_enough_seeds(rank, lambda better: better <= 10)


def importance_of(space, points, values):
    return ObjectiveModel(Problem(Codec(space)), points, values).importance


def test_the_attributes_that_matter_are_named_with_their_copies():
    def named(seed):
        x, values = pool(seed, 60, useless=5)
        space = {"item": catalogue_of(np.c_[x, 2 * x[:, 0]])}
        importance = importance_of(space, np.arange(60)[:, None], values)
        assert all(name in importance.verdict for name in importance.attributes["item"])
        return set(importance.attributes["item"])

    assert_enough_seeds(named, lambda names: names == {"a0 or a7", "a1"})


def test_attributes_that_only_tell_items_apart_are_not_said_to_matter():
    claims = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        space = {"item": catalogue_of(rng.random((16, 4))), "t": bpbopt.Integers(0, 3)}
        points = np.array([(item, t) for item in range(16) for t in range(4)])
        values = rng.normal(size=16)[points[:, 0]] + points[:, 1] / 4
        claims += bool(importance_of(space, points, values).attributes["item"])
    assert claims <= 2


def test_nothing_is_said_of_the_attributes_of_a_few_items():
    x, values = pool(0, 6)
    space = {"item": catalogue_of(x), "t": bpbopt.Integers(0, 5)}
    points = np.array([(item, t) for item in range(6) for t in range(6)])
    importance = importance_of(space, points, values[points[:, 0]] + points[:, 1] / 9)
    assert importance.attributes == {}
    assert "12 items must have results" in importance.verdict


@pytest.mark.parametrize("budget", [12, 100])
def test_cheaper_items_come_first_and_the_chance_to_improve_ends_with_them(budget):
    prices = np.random.default_rng(0).permutation(200)
    result = bpbopt.minimize(
        lambda item: {"sag": float(item["a0"] < 60)},
        catalogue_of(prices[:, None]),
        objective="x.a0",
        constraints=["sag <= 0.5"],
        max_evals=budget,
        seed=0,
    )
    tried = {prices[int(row["x"][1:])] for row in result.evaluations}
    is_proven = tried >= set(range(int(result.fun)))
    assert is_proven == (result.chance_to_improve == 0) == (budget == 100)
