"""Descents run wherever values are exact, as far as noise allows, and along an edge of failure."""

from functools import partial
from zlib import crc32

import numpy as np
import pytest

import bpbopt
from bpbopt import Integers, Reals
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.actions.suggestions import suggest
from bpbopt.study.setup.definition import define_study
from tests.support.seeds import assert_enough_seeds

continuous = partial(Reals, -2, 2, continuous=True)
two_of_three = partial(assert_enough_seeds, at_least=2, of=3)


def valley(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def bowl(x):
    return np.array([1, 3, 9])[: len(x)] @ (np.cosh(x - 0.7 + 0.3 * x[0]) - 1)


def own_noise(x, seed=0):
    return np.random.default_rng([seed, crc32(x.tobytes())]).normal()


def with_steps(x):
    bpbopt.step(valley(x) + 1)
    bpbopt.step(valley(x))
    return valley(x)


@pytest.mark.parametrize(
    ("f", "options"),
    [(with_steps, {"steps": 2}), (lambda x, instance: valley(x), {"instances": ["only"]})],
    ids=["steps", "one instance"],
)
def test_a_valley_is_followed_wherever_values_are_exact(f, options):
    def lowest(seed):
        options.update(max_evals=300, target=1e-6, seed=seed)
        return bpbopt.minimize(f, continuous(3), **options).fun

    assert_enough_seeds(lowest, lambda fun: fun <= 1e-6)


def test_the_mean_over_instances_is_descended():
    centres = np.array([[0.1, 0.9], [-0.4, 0.3], [1.0, 0.5], [0.2, -0.6]])

    def f(x, instance):
        return ((x - centres[instance]) ** 2).sum()

    def error(seed):
        result = bpbopt.minimize(f, continuous(2), instances=[0, 1, 2, 3], max_evals=220, seed=seed)
        return np.abs(result.x - centres.mean(axis=0)).max()

    two_of_three(error, lambda error: error < 1e-5)


def test_many_instances_on_a_small_budget_are_left_to_the_race():
    def f(x, instance):
        tried.append(x.tobytes())
        return bowl(x + instance / 100)

    tried = []
    bpbopt.minimize(f, continuous(2), instances=list(range(20)), max_evals=120, seed=0)
    assert len(set(tried)) > 20


@pytest.mark.parametrize(
    ("noise", "regret"),
    [
        (lambda x, seed: 0, 1e-9),
        (lambda x, seed: np.random.default_rng(seed).normal(), 1e-9),
        (lambda x, seed: 1e-6 * own_noise(x, seed), 1e-6),
        (lambda x, seed: 1e-3 * own_noise(x, seed), 3e-4),
    ],
    ids=["none", "shared", "tiny", "small"],
)
def test_a_noisy_run_closes_in_as_far_as_the_noise_allows(noise, regret):
    def f(x, seed):
        return bowl(x) + noise(x, seed)

    def true_value(seed):
        return bowl(bpbopt.minimize(f, continuous(3), noisy=True, max_evals=160, seed=seed).x)

    assert_enough_seeds(true_value, lambda value: value < regret)


def rounds_of_suggestions(f, rounds, seed):
    """Return the points that `suggest` proposes for two variables, in batches of four."""
    study = define_study(dict.fromkeys("ab", continuous()), {"objective": "y", "seed": seed})
    rows = []
    for _ in range(rounds):
        found = suggest(study, Sheet.of_dicts(rows, study.problem), 4)[1]["suggestions"]
        rows += [x | {"y": float(f(np.array([x["a"], x["b"]])))} for x in found]
    return np.array([[row["a"], row["b"]] for row in rows])


def test_suggestions_converge_and_never_repeat_a_row():
    def lowest(seed):
        points = rounds_of_suggestions(bowl, 15, seed)
        assert len(np.unique(points, axis=0)) == 60
        return min(map(bowl, points))

    two_of_three(lowest, lambda value: value < 1e-10)


def test_suggestions_for_a_noisy_sheet_do_not_crowd_around_a_lucky_row():
    def share_of_near_duplicates(seed):
        points = rounds_of_suggestions(lambda x: bowl(x) + own_noise(x) / 3, 15, seed)
        gaps = np.abs(points[:, None] - points).max(axis=2) + np.eye(len(points))
        return np.mean(gaps.min(axis=1) < 2e-3)

    two_of_three(share_of_near_duplicates, lambda share: share < 0.1)


@pytest.mark.parametrize(
    ("fails", "least"),
    [
        (lambda x: x.sum() > 1, 4 / 3),
        (lambda x: x @ x > 1.5, (3**0.5 - 1.5**0.5) ** 2),
        (lambda x: ((x - [1.2, 1.3, 1.1]) ** 2).sum() < 1.44, (1.2 - 0.14**0.5) ** 2),
        (lambda x: x[0] + 0.3 * x[2] > 0.5 or x[1] > 0.2, 0.64 + 0.64 / 1.09),
        (lambda x: x.sum() > 1 or crc32(x.tobytes()) % 7 == 0, 4 / 3),
    ],
    ids=["plane", "convex", "concave", "corner", "and at random"],
)
def test_the_optimum_on_the_edge_of_a_region_that_fails(fails, least):
    def f(x):
        return np.nan if fails(x) else ((x - 1) ** 2).sum()

    def lowest(seed):
        options = {"max_evals": 200, "max_failures": 200, "target": least + 0.02, "seed": seed}
        return bpbopt.minimize(f, continuous(3), **options).fun

    assert_enough_seeds(lowest, lambda fun: least <= fun <= least + 0.02)


def test_the_edge_is_found_on_a_coarse_grid_too():
    def f(x):
        if x.sum() > 60:
            raise MemoryError
        return ((x - 20) ** 2).sum()

    def lowest(seed):
        options = {"max_evals": 200, "max_failures": 200, "target": 602, "seed": seed}
        return bpbopt.minimize(f, Integers(0, 30, 6), **options).fun

    assert_enough_seeds(lowest, lambda fun: fun <= 602)
