"""Ingredients of racing and of stopping early, each on a problem that needs it.

Every test is its own negative control: the same seeds must do far worse with the ingredient off.
"""

import numpy as np
import pytest

import bpbopt
from bpbopt import Integers
from bpbopt.api.functions import optimize
from bpbopt.search.parameters import Parameters
from bpbopt.search.policies.prune import PruningParameters
from bpbopt.search.policies.race import RaceParameters


def breaks_a_noisy_limit(given):
    slopes = np.random.default_rng([10, given["seed"]]).uniform(0.5, 1.5, 3)

    def f(x, seed):
        noise = np.random.default_rng([seed, *x]).normal(size=2)
        return {"cost": x.sum() + noise[0], "wait": 30 - x @ slopes + 3 * noise[1]}

    options = {"objective": "cost", "constraints": ["wait <= 10"], "noisy": True, "max_evals": 120}
    return optimize(f, Integers(0, 15, 3), given | options).x @ slopes < 20


def learning_curves(given):
    def f(x):
        final = ((x - [3, 11, 6, 9]) ** 2).sum()
        for step in range(1, 20):
            bpbopt.step(final + 100 / step)
        return final + 5

    return optimize(f, Integers(0, 15, 4), given | {"steps": 20, "max_steps": 280}).fun - 5


@pytest.mark.parametrize(
    ("shortfall", "off", "seeds", "ratio"),
    [
        (breaks_a_noisy_limit, RaceParameters(caution=0), 8, 0.5),
        (learning_curves, PruningParameters(slack=1e9), 8, 0.5),
    ],
    ids=["caution", "stopping"],
)
def test_the_search_is_far_worse_without_it(shortfall, off, seeds, ratio):
    whole, without = (
        np.mean([shortfall({"parameters": parameters, "seed": seed}) for seed in range(seeds)])
        for parameters in (Parameters(), Parameters(overrides=(off,)))
    )
    assert whole < ratio * without
