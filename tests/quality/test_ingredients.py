"""Each ingredient of the adaptive method, on a problem that needs it.

Every test is its own negative control: the same seeds must do far worse with the ingredient off.
"""

import moocore
import numpy as np
import pytest

from bpbopt import Choice, Integers, Permutation, Reals
from bpbopt.api.functions import optimize
from bpbopt.search.adaptive import HandOverParameters
from bpbopt.search.bayesian.candidates import CandidateParameters
from bpbopt.search.bayesian.search import BayesianParameters
from bpbopt.search.local.operators import LocalParameters
from bpbopt.search.parameters import TUNED, Parameters
from bpbopt.search.surrogates.ard_kernel import KernelParameters
from tests.support.problems import AREAS, LIGHTEST, STRESS_LIMITS, bars


def light_bars(given, budget=60):
    return optimize(bars, AREAS, given | STRESS_LIMITS | {"max_evals": budget}).fun / LIGHTEST - 1


def few_bars(given):
    return light_bars(given, budget=32)


def turned_rastrigin(given):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]

    def f(x):
        z = turn @ (x - np.arange(12) % 7 - 7)
        return (z**2 + 15 * (1 - np.cos(2 * z))).sum()

    no_bayesian = HandOverParameters(most_bayesian=0)
    local_only = Parameters(overrides=(*given["parameters"].overrides, no_bayesian))
    options = {"parameters": local_only, "max_evals": 400, "sample_size": 8}
    return optimize(f, Integers(0, 20, 12), given | options).fun


def round_tour(given):
    cities = np.exp(2j * np.pi * np.random.default_rng(1).permutation(18) / 18)
    length = lambda x: np.abs(cities[x] - cities[np.roll(x, 1)]).sum()  # noqa: E731
    found = optimize(length, Permutation(18), given | {"max_evals": 200})
    return found.fun - 36 * np.sin(np.pi / 18)


def quarter_circle(given):
    def f(x):
        angle, radius = x[0] * np.pi / 2, 1 + (x[1] - 0.5) ** 2
        return {"a": radius * np.cos(angle) - 2, "b": radius * np.sin(angle) - 2}

    options = {"objectives": {"a": "min", "b": "min"}, "max_evals": 40, "sample_size": 16}
    front = optimize(f, Reals(0, 1, 2, step=0.02), given | options).front
    rows = [list(entry["objectives"].values()) for entry in front]
    return 1.21 - np.pi / 4 - moocore.hypervolume(rows, ref=-0.9)


def noisy_plateau(given):
    def f(x):
        if x["kind"] == "safe":
            return 10 + hash(tuple(x["v"].tolist())) % 100 / 1000
        return 4 + 3 * x["v"][:2].sum() + 7 * (x["v"][2] > 1) + 20 * (x["kind"] != "sharp")

    space = {"kind": Choice(["safe", "sharp", "a", "b"]), "v": Integers(0, 3, size=7)}
    return optimize(f, space, given | {"max_evals": 100, "target": 9}).fun > 9


@pytest.mark.parametrize(
    ("shortfall", "off", "seeds", "ratio"),
    [
        (light_bars, HandOverParameters(bayesian_with_limits=0), 3, 0.1),
        (light_bars, KernelParameters(fits_hyperparameters=False), 4, 0.3),
        (few_bars, CandidateParameters(generations=1), 8, 0.6),
        (quarter_circle, BayesianParameters(joint_batches=False), 4, 0.6),
        (turned_rastrigin, LocalParameters(evolution_share=0.02), 5, 0.6),
        (round_tour, LocalParameters(screens_candidates=False), 6, 0.6),
        (noisy_plateau, BayesianParameters(plateau_correlation=-2), 30, 0.8),
    ],
    ids=lambda each: getattr(each, "__name__", None) or str(each).partition("(")[0],
)
def test_the_search_is_far_worse_without_it(shortfall, off, seeds, ratio):
    whole, without = (
        np.mean([shortfall({"parameters": parameters, "seed": seed}) for seed in range(seeds)])
        for parameters in (TUNED, Parameters(overrides=(off,)))
    )
    assert whole < ratio * without
