"""What the search on grids gains from an objective's formula.

python benchmarks/formulas.py {fits,costs,time} [--seeds 5] [--first-seed 100] [--only NAME ...]

`fits` duels the model of the outputs against that of the one number, on Moré and Wild's problems
from optimagic with 21 levels for each variable. A tie counts half. `costs` runs published designs
with their cost as an output and as an expression of the variables. An evaluation cannot win if its
cost is no lower than that of the best feasible point when it was proposed. `time` measures the
search's own time for many residuals.
"""

import argparse
import logging
import time
from collections.abc import Iterator

import numpy as np
from real_cases.case import Case
from real_cases.networks import networks
from real_cases.parts import parts
from real_cases.trusses import trusses

import bpbopt
from bpbopt.api.functions import optimize
from bpbopt.search.bayesian.composite import CompositeParameters
from bpbopt.search.parameters import TUNED, Parameters

ONE_NUMBER = Parameters((CompositeParameters(models_outputs=False),))
OBJECTIVES = ("sum(r**2)", "sum(abs(r))", "max(abs(r))")
FITS = (
    *("rosenbrock_good_start", "helical_valley_good_start", "powell_singular_good_start"),
    *("bard_good_start", "kowalik_osborne", "watson_6_good_start", "box_3d", "chebyquad_6"),
    *("osborne_one", "bdqrtic_8", "cube_5", "heart_eight_good_start"),
)
LEVELS, BATCH = 21, 4


def fitted(problem: dict, objective: str, parameters: Parameters, seed: int) -> float:
    """Return the best value in 60 evaluations, in a box around the start and the solution."""
    ends = np.array([problem["inputs"]["params"], problem["solution"]["params"]], float)
    room = np.maximum(np.ptp(ends, axis=0), 0.3 * abs(ends).max(axis=0)) + 1e-3
    low, high = ends.min(axis=0) - 0.7 * room, ends.max(axis=0) + 1.1 * room

    @np.errstate(all="ignore")
    def residuals(codes):
        found = problem["inputs"]["fun"](low + codes / (LEVELS - 1) * (high - low))
        return {"r": np.nan_to_num(found, nan=1e30).clip(-1e30, 1e30)}

    options = {"objective": objective, "max_evals": 60, "seed": seed, "parameters": parameters}
    return float(
        f"{optimize(residuals, bpbopt.Integers(0, LEVELS - 1, len(low)), options).fun:.6g}"
    )


def compare_fits(seeds: range, only: list[str]) -> None:
    import optimagic

    problems = optimagic.get_benchmark_problems("more_wild")
    print(f"{'duels won':28}", *(f"{each:>12}" for each in OBJECTIVES))
    table = []
    for name in only or FITS:
        table.append([])
        for objective in OBJECTIVES:
            ours, theirs = (
                np.array([fitted(problems[name], objective, parameters, seed) for seed in seeds])
                for parameters in (TUNED, ONE_NUMBER)
            )
            table[-1].append((1 + np.sign(theirs - ours[:, None]).mean()) / 2)
        print(f"{name:28}", *(f"{share:12.0%}" for share in table[-1]), flush=True)
    print(f"{'all':28}", *(f"{share:12.0%}" for share in np.mean(table, axis=0)))


def designs() -> Iterator[tuple[Case, str]]:
    """Yield each design with its cost as an expression. A lone vector of variables is called x."""
    for case in trusses():
        weights = [case.analyse(1 + row)["cost"] for row in np.eye(case.space.size)]
        base = case.analyse(np.ones(case.space.size))["cost"]
        yield case, f"sum({(np.array(weights) - base).tolist()} * x)"
    for case in networks():
        prices = " + ".join(f"{price} * (x == {size})" for size, price in case.analyse.prices)
        yield case, f"sum({case.analyse.metres.tolist()} * ({prices}))"
    material = "0.6224 * plates[0] * radius * length + 1.7781 * plates[1] * radius**2"
    yield next(parts()), f"{material} + plates[0]**2 * (3.1661 * length + 19.84 * radius)"


def designed(case: Case, objective: str, seed: int) -> tuple[float, float]:
    """Return the answer's cost above the best known, and the share that could not win."""
    is_named = isinstance(case.space, dict)
    costs, best = [], [np.inf]

    def analyse(x):
        outputs = case.analyse(x if is_named else x["x"])
        costs.append(outputs["cost"])
        best.append(min(best[-1], costs[-1]) if min(outputs["margin"]) >= 0 else best[-1])
        return outputs

    options = {"objective": objective, "constraints": ["margin >= 0"], "sample_size": BATCH}
    options |= {"max_evals": case.budgets[0], "seed": seed}
    optimize(analyse, case.space if is_named else {"x": case.space}, options)
    when_proposed = np.array(best)[np.arange(len(costs)) // BATCH * BATCH]
    return case.shortfall(best[-1]), np.mean(costs >= when_proposed)


def compare_costs(seeds: range, only: list[str]) -> None:
    print(f"{'':20} {'mean excess':>12} {'median':>8} {'cannot win':>11}")
    for case, expression in designs():
        if only and case.name not in only:
            continue
        for label, objective in (("output", "cost"), ("known", expression)):
            excesses, shares = np.array([designed(case, objective, seed) for seed in seeds]).T
            figures = f"{excesses.mean():12.2%} {np.median(excesses):8.2%} {shares.mean():11.1%}"
            print(f"{case.name:10} {label:9} {figures}", flush=True)


def own_time(count: int, seed: int) -> float:
    """Return the seconds for each of 200 evaluations, with the cheap residuals included."""
    times = np.linspace(0, 10, count)

    def level(x):
        return x[0] * np.exp(-x[1] * times / 40) * np.cos(x[2] * times / 40) + x[3]

    measured, started = level([31.3, 7.7, 24.2, 11.4]), time.process_time()
    options = {"objective": "sum(r**2)", "max_evals": 200, "seed": seed}
    found = optimize(lambda x: {"r": level(x) - measured}, bpbopt.Integers(0, 40, 4), options)
    return (time.process_time() - started) / found.nfev


def measure_time(seeds: range, only: list[str]) -> None:
    for count in map(int, only or (100, 10_000)):
        seconds = np.mean([own_time(count, seed) for seed in seeds])
        print(f"{count:6} residuals: {1000 * seconds:.0f} ms an evaluation")


if __name__ == "__main__":
    PARTS = {"fits": compare_fits, "costs": compare_costs, "time": measure_time}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--only", nargs="+", default=[])
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    PARTS[args.part](range(args.first_seed, args.first_seed + args.seeds), args.only)
