"""The descents in continuous variables, on problems that they were not tuned on.

python benchmarks/continuous.py [--seeds N] [NAME ...]

Each problem is run with and without descents. The last ones are not smooth, or have many basins,
and show what descents cost where they cannot help.
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import inf
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from bpbopt import Choice, Integers, Reals
from bpbopt.api.functions import optimize
from bpbopt.search.continuous.parameters import ContinuousParameters
from bpbopt.search.parameters import TUNED, Parameters

continuous = partial(Reals, continuous=True)
WITHOUT_DESCENTS = Parameters(overrides=(ContinuousParameters(fewest_fine_steps=inf),))
TIMES = np.linspace(0, 8, 25)


class Case(NamedTuple):
    space: Any
    objective: Callable
    budget: int
    #: The lowest value that there is, or that any run has found.
    best: float = 0.0
    constraints: tuple[str, ...] = ()


def centred(x):
    """Move the optimum away from the middle, and rotate the axes."""
    rng = np.random.default_rng(len(x))
    return np.linalg.qr(rng.standard_normal((len(x),) * 2))[0] @ (x - rng.uniform(-2, 2, len(x)))


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def ellipsoid(x):
    return np.logspace(0, 2, len(x)) @ centred(x) ** 2


def decay(x):
    """Return the squared error of a law of decay, against data from the law of two pools."""
    one, two = np.exp(-x["fast"] * TIMES), np.exp(-x["slow"] * TIMES)
    curves = {
        "two pools": x["share"] * one + (1 - x["share"]) * two,
        "stretched": np.exp(-((x["fast"] * TIMES) ** x["share"])),
        "second order": x["share"] / (1 + x["fast"] * TIMES) + (1 - x["share"]) * two,
    }
    return (
        (curves[x["law"]] - 0.6 * np.exp(-1.9 * TIMES) - 0.4 * np.exp(-0.23 * TIMES)) ** 2
    ).sum()


def cantilever(x):
    """Return the weight and sag of a beam of five sections. Its optimum has a closed form."""
    return {"value": x.sum(), "sag": np.array([61, 37, 19, 7, 1]) @ x**-3.0}


def stages(x):
    """Each count has its own best setting, and 7 is the best count."""
    shifted = x["v"] - 0.3 * x["count"] * np.array([1, -1, 0.5])
    return (
        0.02 * (x["count"] - 7) ** 2 + shifted @ shifted + 5 * (shifted[0] + shifted[1] ** 2) ** 2
    )


def blend(x):
    return ((x - np.array([0.5, 0.4, 0.3, -0.1])) ** 2).sum()


def rastrigin(x):
    z = centred(x)
    return (z**2 + 10 * (1 - np.cos(2 * np.pi * z))).sum()


def rough(x):
    """Multiply the ellipsoid by a factor from 1 to 1.5 that is a hash of the point."""
    return ellipsoid(x) * (1 + crc32(x.tobytes()) / 2**33)


WEIGHTS = np.array([61, 37, 19, 7, 1]) ** 0.25
RATE = continuous(0.01, 10, log=True)
CASES = {
    "rosenbrock": Case(continuous(-2, 2, 5), rosenbrock, 600),
    "decay": Case(
        {"law": Choice(["stretched", "two pools", "second order"]), "fast": RATE, "slow": RATE}
        | {"share": continuous(0.05, 0.95)},
        decay,
        300,
    ),
    "cantilever": Case(
        continuous(1, 20, 5), cantilever, 200, WEIGHTS.sum() ** (4 / 3), ("sag <= 1",)
    ),
    "stages": Case({"count": Integers(1, 12), "v": continuous(-5, 5, 3)}, stages, 400),
    "blend": Case(continuous(0, 1, 4), blend, 150, 0.01 + 0.04 / 3, ("sum(x) == 1",)),
    "long integers": Case(Integers(0, 10**5, 6), lambda x: ellipsoid(x / 10**4 - 5), 300),
    "ellipsoid of 50": Case(continuous(-5, 5, 50), ellipsoid, 2000),
    "kinks": Case(continuous(-5, 5, 6), lambda x: np.abs(centred(x)).sum(), 300),
    "stairs": Case(continuous(-5, 5, 6), lambda x: (np.round(4 * centred(x)) ** 2).sum(), 300),
    "rough": Case(continuous(-5, 5, 6), rough, 300),
    "rastrigin": Case(continuous(-5, 5, 6), rastrigin, 1000),
}


def solve(name, descends, seed):
    """Return the excess over the best value, and the milliseconds for an evaluation."""
    case = CASES[name]
    parameters = TUNED if descends else WITHOUT_DESCENTS
    given = {"max_evals": case.budget, "constraints": list(case.constraints), "seed": seed}
    started = time.process_time()
    result = optimize(case.objective, case.space, given | {"parameters": parameters})
    excess = result.fun - case.best if result.feasible else inf
    return excess, (time.process_time() - started) / result.nfev * 1000


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=6)
    given = parser.parse_args()
    print("| Problem | Evaluations | Median excess | Without descents | ms an evaluation |")
    print("|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in given.names:
            (excess, cost), (without, _) = (
                np.median(
                    list(pool.map(partial(solve, name, descends), range(given.seeds))), axis=0
                )
                for descends in (True, False)
            )
            print(
                f"| {name} | {CASES[name].budget:,} | {excess:.2g} | {without:.2g} | {cost:.1f} |",
                flush=True,
            )
