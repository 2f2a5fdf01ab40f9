"""What asynchronous runs gain when evaluations differ in length.

python benchmarks/asynchronous.py [busy] [answers] [thousand]    (busy needs an MPI)
"""

import json
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from math import inf
from pathlib import Path
from statistics import fmean, median

import numpy as np
from compare import space_of
from problems import STANDARD, shifted
from simulated_clock import SimulatedSlaves, simulate

import bpbopt

SLAVES = 16
SEEDS = range(2)
MODEL = """
import random, time

def cost(x):
    time.sleep(min(0.1 * random.Random(x["v"].tobytes()).lognormvariate(0, 1), 1))
    return float(((x["v"] - 7) ** 2).sum())
"""
CONFIG = """
seed = 1
problem.python = "model.py:cost"
variables.v = { low = 0, high = 20, size = 30 }
stop.max_evals = 1600
"""


def lognormal(median_seconds, seed, sigma=1.0):
    rng = np.random.default_rng(seed)
    return lambda: median_seconds * min(rng.lognormal(0, sigma), 10)


def busy():
    """Real slaves that really sleep."""
    print("| Mode | Back end | S/(p·T_P) | T_P (s) |\n|---|---|---|---|")
    for flags in ("--async", "--async --parallel", "--no-async"):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.py").write_text(MODEL)
            Path(folder, "config.toml").write_text(CONFIG)
            arguments = f"-m bpbopt run --json -q --slaves {SLAVES} {flags}".split()
            output = subprocess.check_output([sys.executable, *arguments], cwd=folder)
        [run] = json.loads(output)["runs"]
        mode = "batches" if "--no-async" in flags else "asynchronous"
        backend = "MPI" if "--parallel" in flags else "processes"
        share = run["S"] / (SLAVES * run["T_P"])
        print(f"| {mode} | {backend} | {share:.1%} | {run['T_P']:.1f} |", flush=True)


def race(index, seed):
    """The ratio of the times to the batched run's final value, and the duel at equal counts."""
    problem = STANDARD[index]

    def run(**options):
        slaves = SimulatedSlaves(SLAVES, lognormal(0.1, seed))
        simulate(problem.build(), space_of(problem), slaves, seed=seed, **options)
        return slaves

    def best(slaves):
        return min(value for _, _, value in slaves.evaluations)

    def time_to(goal, slaves):
        return min((end for _, end, value in slaves.evaluations if value <= goal), default=inf)

    batched = run(max_evals=problem.budget)
    goal = best(batched)
    taken = time_to(goal, batched)
    # It plans for as many evaluations as fit in the same wall time, and ends once it is decided.
    budget = int(problem.budget / batched.busy)
    raced = run(max_evals=budget, asynchronous=True, target=goal, until=taken)
    equal = run(max_evals=problem.budget, asynchronous=True)
    return time_to(goal, raced) / taken, goal, best(equal)


def answers():
    chosen = [index for index, problem in enumerate(STANDARD) if problem.budget >= 1000]
    ratios, wins = defaultdict(list), defaultdict(list)
    with ProcessPoolExecutor() as pool:
        jobs = {index: [pool.submit(race, index, seed) for seed in SEEDS] for index in chosen}
        for index, runs in jobs.items():
            times, batched, asynchronous = zip(*(run.result() for run in runs), strict=True)
            won = fmean((a < b) + (a == b) / 2 for a in asynchronous for b in batched)
            for group in (STANDARD[index].family, "all"):
                ratios[group] += times
                wins[group].append(won)
    print("| Problems | Median ratio of times | Duels won at equal evaluations |\n|---|---|---|")
    for group in sorted(ratios):
        print(f"| {group} | {median(ratios[group]):.2f} | {fmean(wins[group]):.0%} |")


def thousand():
    print("| Slaves | Evaluation | Busy | Master's ms a point |\n|---|---|---|---|")
    for count, seconds in ((1000, 60), (1000, 2), (1000, 0.5)):
        slaves = SimulatedSlaves(count, lognormal(seconds, 1, sigma=0.1))
        space = bpbopt.Integers(0, 20, size=30)
        f = shifted("rastrigin", 30, 21, 1)
        simulate(f, space, slaves, seed=1, max_evals=20 * count, asynchronous=True)
        own = 1000 * slaves.master_seconds / len(slaves.evaluations)
        print(f"| {count:,} | {seconds} s | {slaves.busy:.1%} | {own:.2f} |", flush=True)


if __name__ == "__main__":
    studies = {"busy": busy, "answers": answers, "thousand": thousand}
    for study in sys.argv[1:] or studies:
        studies[study]()
