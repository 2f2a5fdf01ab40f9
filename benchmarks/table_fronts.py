"""Trade-offs on the tables that have several results, against the rivals' recorded runs.

python benchmarks/table_fronts.py --tables FOLDER --rivals FILE [--seeds N]

The shortfall is the share of the whole table's hypervolume that is missed. Objectives that are
minimised and positive count by their logarithm, and the reference lies 10% past the nadir.
real.py describes the files and the score; the rivals' cases are called "NAME-front@budget".
"""

import argparse
import csv
import json
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean, median

import moocore
import numpy as np
import real

import bpbopt

FIRST_SEED = 5000


def solve(folder, name, budget, seed):
    """The shortfall, and milliseconds for each evaluation."""
    about = json.loads((folder / "index.json").read_text())[name]
    goals, space = about["goals"], real.cases(folder)[name].space
    results = {
        tuple((float if column in about["ordered"] else str)(row[column]) for column in space): {
            goal: float(row[goal]) for goal in goals
        }
        for row in csv.DictReader((folder / f"{name}.csv").read_text().splitlines())
    }
    options = {"objectives": goals, "max_evals": budget, "max_failures": budget, "seed": seed}
    started = time.process_time()
    found = bpbopt.minimize(lambda x: results.get(tuple(x.values())), space, **options).front
    cost = 1000 * (time.process_time() - started) / budget
    signs = [1 if way == "min" else -1 for way in goals.values()]
    table = np.array([list(outputs.values()) for outputs in results.values()]) * signs
    ours = np.array([list(entry["objectives"].values()) for entry in found]) * signs
    whole, ours = (
        np.where(table.min(axis=0) > 0, np.log(np.maximum(rows, 1e-300)), rows)
        for rows in (moocore.filter_dominated(table), ours)
    )
    volumes = [
        moocore.hypervolume((rows - whole.min(axis=0)) / np.ptp(whole, axis=0), ref=1.1)
        for rows in (ours, whole)
    ]
    return round(1 - volumes[0] / volumes[1], 5), cost


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--tables", type=Path, required=True)
    parser.add_argument("--rivals", type=Path, required=True)
    parser.add_argument("--seeds", type=int, default=10)
    given = parser.parse_args()
    scores = defaultdict(lambda: np.zeros(2))
    with ProcessPoolExecutor() as pool:
        for key, rivals in json.loads(given.rivals.read_text()).items():
            name, is_front, budget = key.partition("-front@")
            if not is_front or not (given.tables / f"{name}.csv").exists():
                continue
            seeds = range(FIRST_SEED, FIRST_SEED + given.seeds)
            jobs = [pool.submit(solve, given.tables, name, int(budget), seed) for seed in seeds]
            ours, costs = zip(*(job.result() for job in jobs), strict=True)
            for rival, theirs in rivals.items():
                scores[rival] += real.duel(ours, theirs)
            medians = ", ".join(f"{rival} {median(runs):.3g}" for rival, runs in rivals.items())
            print(f"| {name} | {budget} | {median(ours):.3g} | {fmean(costs):.1f} ms | {medians} |")
    for rival, (won, counted) in scores.items():
        print(f"against {rival}: {won / counted:.1%}")
