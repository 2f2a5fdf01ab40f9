"""How often a fit gives its parameters 95% intervals, and how often those hold the true values.

python benchmarks/parameter_intervals.py [--seeds N] [CASE ...]

Each seed has its own measurement errors, and its own search.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import bpbopt

continuous = partial(bpbopt.Reals, continuous=True)
SPACE = {"a": continuous(0.5, 5), "k": continuous(0.05, 5, log=True), "p": continuous(-1, 3)}
TRUTH = {"a": 2, "k": 0.8, "p": 1}


def offset(x, time):
    return x["a"] * np.exp(-x["k"] * time) + x["p"]


def white(rng, time):
    return rng.normal(0, 0.05, len(time))


def drifting(rng, time):
    """Return errors of which neighbours have a correlation of 0.8."""
    return lfilter([0.6], [1, -0.8], white(rng, time))


class Case(NamedTuple):
    model: Callable = offset
    #: What the measurements have beside the model's values.
    errors: Callable = white
    rows: int = 30
    objective: str = "sum((y - data.y)**2)"
    budget: int = 60


CASES = {
    "usual": Case(),
    "10 rows": Case(rows=10),
    "large errors": Case(errors=lambda rng, time: 5 * white(rng, time)),
    "unequal errors": Case(errors=lambda rng, time: 4 * np.exp(-time) * white(rng, time)),
    "heavy tails": Case(errors=lambda rng, time: 0.03 * rng.standard_t(3, len(time))),
    "absolute errors": Case(objective="sum(abs(y - data.y))"),
    "rounded outputs": Case(lambda x, time: offset(x, time).round(2)),
    "20 evaluations": Case(budget=20),
    "a product": Case(lambda x, time: x["p"] * x["a"] * np.exp(-x["k"] * time)),
    "a missing term": Case(errors=lambda rng, time: white(rng, time) + 0.15 * np.sin(2 * time)),
    "drifting errors": Case(errors=drifting),
}


def coverage(name, seed):
    """Return, for each interval that the fit gives, whether it holds the true value."""
    case = CASES[name]
    time = np.linspace(0, 5, case.rows)
    measured = case.model(TRUTH, time) + case.errors(np.random.default_rng([seed, 1]), time)
    options = {"objective": case.objective, "max_evals": case.budget, "seed": seed}
    result = bpbopt.minimize(
        lambda x: {"y": case.model(x, time)}, SPACE, data={"y": measured}, **options
    )
    return [low <= TRUTH[name] <= high for name, (low, high) in result.intervals.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    print("| Case | Parameters that get an interval | Intervals that hold the true value |")
    print("|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in given.names:
            hits = [hit for each in pool.map(partial(coverage, name), seeds) for hit in each]
            share = len(hits) / len(seeds) / len(SPACE)
            print(f"| {name} | {share:.0%} | {sum(hits)} of {len(hits)} |", flush=True)
