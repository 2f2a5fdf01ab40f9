"""The descents in continuous variables, on problems that they were not tuned on.

python benchmarks/continuous.py [--seeds N] [NAME ...]

Each problem is run with and without descents. Those from "kinks" to "rastrigin" are not smooth, or
have many basins, and show what descents cost where they cannot help. The later ones have steps,
instances, noise or failures, or are run through `suggest`. The excess is that of the answer's true
value, without noise.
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

from bpbopt import Choice, Integers, Reals, step
from bpbopt.api.functions import optimize
from bpbopt.search.continuous.parameters import ContinuousParameters
from bpbopt.search.parameters import TUNED, Parameters
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.actions.suggestions import suggest
from bpbopt.study.setup.definition import define_study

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
    #: Further keywords of the run.
    options: tuple[tuple[str, Any], ...] = ()
    #: The objective without its noise, if it has any.
    truth: Callable | None = None
    #: Whether the points come from `suggest`, four at a time.
    is_a_sheet: bool = False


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


def with_steps(x):
    step(rosenbrock(x) + 1)
    step(rosenbrock(x))
    return rosenbrock(x)


def over_instances(count, budget):
    """Return Rosenbrock's function with a scale and a tilt for each instance. The tilts cancel."""
    tilts = np.random.default_rng(0).standard_normal((count, 3))
    tilts -= tilts.mean(axis=0)

    def objective(x, instance):
        return (1 + instance / count) * rosenbrock(x) + tilts[instance] @ x

    return Case(CUBE, objective, budget, options=(("instances", list(range(count))),))


def with_noise(deviation, is_declared=True, is_shared=False):
    def objective(x, seed=0):
        rng = np.random.default_rng([seed, 0 if is_shared else crc32(x.tobytes())])
        return rosenbrock(x) + deviation * rng.normal()

    return Case(CUBE, objective, 300, options=(("noisy", is_declared),), truth=rosenbrock)


def failing(fails, best, size=3, budget=200):
    def objective(x):
        return np.nan if fails(x) else ((x - 1) ** 2).sum()

    space = continuous(-2, 2, size)
    return Case(space, objective, budget, best, options=(("max_failures", budget),))


def on_equalities(x):
    """Its least value on the equalities is 0, at x = 1, where it still slopes across them."""
    return ((x - 1) ** 2 * np.arange(1, 11) + (x - 1) ** 4).sum() + (EQUALITIES @ (x - 1)).sum()


EQUALITIES = np.sin(np.arange(30).reshape(3, 10) ** 2).round(2)
CUBE = continuous(-2, 2, 3)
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
    "three equalities": Case(
        continuous(-2, 2, 10),
        on_equalities,
        300,
        0,
        tuple(f"sum({w.tolist()} * x) == {w.sum():g}" for w in EQUALITIES),
    ),
    "long integers": Case(Integers(0, 10**5, 6), lambda x: ellipsoid(x / 10**4 - 5), 300),
    "ellipsoid of 50": Case(continuous(-5, 5, 50), ellipsoid, 2000),
    "kinks": Case(continuous(-5, 5, 6), lambda x: np.abs(centred(x)).sum(), 300),
    "stairs": Case(continuous(-5, 5, 6), lambda x: (np.round(4 * centred(x)) ** 2).sum(), 300),
    "rough": Case(continuous(-5, 5, 6), rough, 300),
    "rastrigin": Case(continuous(-5, 5, 6), rastrigin, 1000),
    "two steps": Case(CUBE, with_steps, 300, options=(("steps", 2),)),
    "1 instance": over_instances(1, 300),
    "3 instances": over_instances(3, 900),
    "5 instances": over_instances(5, 1500),
    "10 instances": over_instances(10, 300),
    "noise of 0": with_noise(0),
    "shared noise of 1": with_noise(1, is_shared=True),
    **{f"noise of {each:g}": with_noise(each) for each in (1e-6, 1e-3, 0.1)},
    **{f"undeclared noise of {each:g}": with_noise(each, False) for each in (1e-6, 1e-3, 0.1)},
    "sheet": Case(CUBE, rosenbrock, 200, is_a_sheet=True),
    "noisy sheet": with_noise(1, False)._replace(budget=60, is_a_sheet=True),
    "flat edge": failing(lambda x: x.sum() > 1, 4 / 3),
    "convex edge": failing(lambda x: x @ x > 1.5, (3**0.5 - 1.5**0.5) ** 2),
    "concave edge": failing(
        lambda x: np.linalg.norm(x - [1.2, 1.3, 1.1]) < 1.2, (1.2 - 0.14**0.5) ** 2
    ),
    "corner": failing(lambda x: x[0] + 0.3 * x[2] > 0.5 or x[1] > 0.2, 0.64 + 0.64 / 1.09),
    "edge in 10": failing(lambda x: x.sum() > 4, 3.6, 10, 800),
    "edge and random failures": failing(lambda x: x.sum() > 1 or crc32(x.tobytes()) % 7 < 1, 4 / 3),
    "edge on a grid": Case(
        Integers(0, 30, 6),
        lambda x: np.nan if x.sum() > 60 else ((x - 20) ** 2).sum() / 100,
        200,
        6,
        options=(("max_failures", 200),),
    ),
}


def best_suggestion(case, parameters, seed):
    """Return the best row's point, after rounds of `suggest` on a sheet of three variables."""
    space = dict.fromkeys("abc", continuous(-2, 2))
    study = define_study(space, {"objective": "y", "seed": seed, "parameters": parameters})
    rows = []
    while len(rows) < case.budget:
        found = suggest(study, Sheet.of_dicts(rows, study.problem), 4)[1]["suggestions"]
        rows += [x | {"y": float(case.objective(np.array([*x.values()])))} for x in found]
    best = min(rows, key=lambda row: row["y"])
    return np.array([best[name] for name in space])


def solve(name, descends, seed):
    """Return the excess over the best value, and the milliseconds for an evaluation."""
    case = CASES[name]
    parameters = TUNED if descends else WITHOUT_DESCENTS
    given = {"max_evals": case.budget, "constraints": list(case.constraints), "seed": seed}
    started = time.process_time()
    if case.is_a_sheet:
        value = (case.truth or case.objective)(best_suggestion(case, parameters, seed))
    else:
        given |= {"parameters": parameters, **dict(case.options)}
        result = optimize(case.objective, case.space, given)
        value = (case.truth(result.x) if case.truth else result.fun) if result.feasible else inf
    return value - case.best, (time.process_time() - started) / case.budget * 1000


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
