"""Fits of continuous parameters: bpbopt with and without its Gauss–Newton model, and DFO-LS.

python benchmarks/fits.py [more-wild] [laws] [overhead] [--seeds N] [--first-seed N]

`more-wild` has the least-squares problems of Moré and Wild (2009) from the package optimagic. One
is solved once a run has come all but 10⁻⁵ of the way from the start's value to the minimum.
"""

import argparse
import logging
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache, partial

import numpy as np

from bpbopt import Choice, Reals
from bpbopt.api.functions import optimize
from bpbopt.search.bayesian.composite import CompositeParameters
from bpbopt.search.continuous.parameters import ContinuousParameters
from bpbopt.search.parameters import Parameters

#: Budgets are these multiples of n + 1 evaluations, for n parameters.
BUDGETS = (5, 10, 25)
ONE_NUMBER = Parameters(
    overrides=(ContinuousParameters(uses_formulas=False), CompositeParameters(models_outputs=False))
)
SOLVERS = {"bpbopt": Parameters(), "bpbopt, on the one number": ONE_NUMBER}


def ranges(low, high) -> dict:
    ends = zip(map(float, low), map(float, high), strict=True)
    return {f"x{index}": Reals(*each, continuous=True) for index, each in enumerate(ends)}


@cache
def more_wild_problems() -> dict:
    """Return those with up to 12 parameters whose solution is known, so that bounds can hold it."""
    import optimagic

    return {
        name: problem
        for name, problem in optimagic.get_benchmark_problems("more_wild").items()
        if (solution := problem["solution"]["params"]) is not None
        and len(solution) <= 12
        and np.isfinite(solution).all()
    }


def effort(solver: str, seed: int, name: str) -> float:
    """Return the evaluations that solve a problem, in units of n + 1."""
    problem, values = more_wild_problems()[name], []
    start, solution = (np.array(problem[key]["params"], float) for key in ("inputs", "solution"))
    margin = 0.75 * np.abs(start - solution) + 0.25 * np.abs(solution) + 0.01
    low, high = np.minimum(start, solution) - margin, np.maximum(start, solution) + margin

    def residuals(x):
        found = np.nan_to_num(problem["inputs"]["fun"](np.array(x)), nan=1e30).clip(-1e30, 1e30)
        values.append(found @ found)
        return found

    residuals(start)
    least, unit = problem["solution"]["value"], len(start) + 1
    target, budget = least + 1e-5 * (values.pop() - least), max(BUDGETS) * unit
    if solver == "DFO-LS":
        import dfols

        with suppress(np.linalg.LinAlgError, ValueError):
            dfols.solve(
                residuals, start, bounds=(low, high), scaling_within_bounds=True, maxfun=budget
            )
    else:
        space = ranges(low, high)
        given = {"objective": "sum(r**2)", "max_evals": budget, "target": target, "seed": seed}
        given |= {"start": dict(zip(space, start, strict=True)), "parameters": SOLVERS[solver]}
        optimize(lambda x: {"r": residuals(list(x.values()))}, space, given)
    solving = np.flatnonzero(np.array(values) <= target)
    return (solving[0] + 1) / unit if len(solving) else np.inf


def more_wild(pool: ProcessPoolExecutor, seeds: range) -> None:
    names = list(more_wild_problems())
    print(f"Of {len(names)} problems, solved within {BUDGETS} times n + 1 evaluations:")
    for solver in (*SOLVERS, "DFO-LS"):
        runs = seeds[:1] if solver == "DFO-LS" else seeds  # DFO-LS is deterministic.
        efforts = np.array([list(pool.map(partial(effort, solver, s), names)) for s in runs])
        shares = (f"{np.mean(efforts <= budget):.0%}" for budget in BUDGETS)
        print(f"| {solver} |", " | ".join(shares), "|", flush=True)


STRAINS, DOSES = np.linspace(0.01, 0.4, 30), np.geomspace(0.05, 50, 25)


def hardening(law, yield_stress, gain, rate):
    """The flow stress of a metal under four laws of strain hardening."""
    shapes = {
        "voce": 1 - np.exp(-rate * STRAINS),
        "ludwik": STRAINS ** (3 / rate),
        "saturating": rate * STRAINS / (1 + rate * STRAINS),
        "logarithmic": np.log1p(rate * STRAINS) / 2,
    }
    return yield_stress + gain * shapes[law]


def response(curve, loss, top, half, slope, toxicity):
    """A response to a dose, which rises by one of three laws and falls by one of two."""
    u = (DOSES / half) ** slope
    rises = {"hill": u / (1 + u), "weibull": 1 - np.exp(-u), "arctangent": np.arctan(u) / 1.5708}
    falls = {"exponential": np.exp(-toxicity * DOSES), "hyperbolic": 1 / (1 + toxicity * DOSES)}
    return top * rises[curve] * falls[loss]


#: Each fit has a model, its choices, the bounds of its parameters, and the true setting.
LAWS = {
    "hardening": (
        hardening,
        [["voce", "ludwik", "saturating", "logarithmic"]],
        ([50, 50, 2], [500, 900, 40]),
        ("saturating", 212.0, 433.0, 11.7),
    ),
    "response": (
        response,
        [["hill", "weibull", "arctangent"], ["exponential", "hyperbolic"]],
        ([0.2, 0.2, 0.5, 0], [3, 10, 4, 0.1]),
        ("weibull", "hyperbolic", 1.31, 2.27, 1.62, 0.034),
    ),
}


def finds_the_truth(name: str, solver: str, seed: int) -> bool:
    model, choices, bounds, truth = LAWS[name]
    space = {f"law{index}": Choice(each) for index, each in enumerate(choices)} | ranges(*bounds)
    measured = model(*truth)
    target = 1e-10 * measured @ measured
    given = {"objective": "sum(r**2)", "max_evals": 150, "target": target, "seed": seed}
    given["parameters"] = SOLVERS[solver]
    return optimize(lambda x: {"r": model(*x.values()) - measured}, space, given).fun <= target


def laws(pool: ProcessPoolExecutor, seeds: range) -> None:
    seeds = range(seeds.start, seeds.start + 7 * len(seeds))
    for name in LAWS:
        for solver in SOLVERS:
            count = sum(pool.map(partial(finds_the_truth, name, solver), seeds))
            print(f"{name}, {solver}: the true laws and parameters in {count} of {len(seeds)} runs")


def overhead(pool: ProcessPoolExecutor, seeds: range) -> None:
    for count in (100, 10_000):
        times = np.linspace(0, 5, count)
        measured = 2 * np.exp(-0.4 * times) + np.exp(-2.5 * times) + 0.01 * np.sin(997 * times)

        def f(x, times=times, measured=measured):
            a, b, c, d = x.values()
            return {"r": a * np.exp(-b * times) + c * np.exp(-d * times) - measured}

        for objective in ("sum(r**2)", "sum(abs(r))", "max(abs(r))"):
            given = {"objective": objective, "max_evals": 150, "seed": seeds.start}
            started = time.process_time()
            optimize(f, ranges([0, 0.05, 0, 1], [5, 1, 5, 6]), given)
            milliseconds = (time.process_time() - started) / 150 * 1000
            print(f"{count:,} residuals, {objective}: {milliseconds:.1f} ms for an evaluation")


def main() -> None:
    parts = {"more-wild": more_wild, "laws": laws, "overhead": overhead}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=100)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    with ProcessPoolExecutor() as pool:
        for part in given.parts:
            parts[part](pool, range(given.first_seed, given.first_seed + given.seeds))


if __name__ == "__main__":
    main()
