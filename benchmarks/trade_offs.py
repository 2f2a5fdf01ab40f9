"""Trade-offs: a flow shop against NSGA-II, and the method's own cost over a long run.

python benchmarks/trade_offs.py [flowshop] [cost]
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import moocore
import numpy as np

import bpbopt

JOBS, MACHINES, BUDGET = 20, 5, 2000
SEEDS = range(5)
POPULATIONS = (20, 50, 100)


def flow_shop(instance, second):
    """The makespan, and the total flow time or tardiness."""
    rng = np.random.default_rng(instance)
    times = rng.integers(1, 100, (JOBS, MACHINES)).tolist()
    due = (rng.uniform(0.3, 1.0, JOBS) * 50 * (JOBS + MACHINES)).round().tolist()

    def objectives(order):
        ends, total = [0] * MACHINES, 0
        for job in order:
            end = 0
            for machine, length in enumerate(times[job]):
                end = ends[machine] = max(end, ends[machine]) + length
            total += end if second == "flow time" else max(end - due[job], 0)
        return ends[-1], total

    return objectives


def ours(instance, second, seed):
    f = flow_shop(instance, second)
    result = bpbopt.minimize(
        lambda order: dict(zip("ab", f(order), strict=True)),
        bpbopt.Permutation(JOBS),
        objectives={"a": "min", "b": "min"},
        max_evals=BUDGET,
        seed=seed,
    )
    return np.array([list(entry["objectives"].values()) for entry in result.front])


def nsga2(instance, second, seed, population):
    """The front of all that it evaluated, and not only of its last population."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.operators.crossover.ox import OrderCrossover
    from pymoo.operators.mutation.inversion import InversionMutation
    from pymoo.operators.sampling.rnd import PermutationRandomSampling
    from pymoo.optimize import minimize

    f, seen = flow_shop(instance, second), []

    class Shop(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            seen.append(f(x))
            out["F"] = list(seen[-1])

    operators = {"crossover": OrderCrossover(), "mutation": InversionMutation()}
    method = NSGA2(population, PermutationRandomSampling(), eliminate_duplicates=True, **operators)
    minimize(Shop(n_var=JOBS, n_obj=2, xl=0, xu=JOBS - 1), method, ("n_eval", BUDGET), seed=seed)
    return moocore.filter_dominated(np.array(seen[:BUDGET], float))


def flowshop():
    print("| Second objective | Instance | bpbopt | NSGA-II |\n|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for case in ((1, "flow time"), (2, "flow time"), (1, "tardiness"), (2, "tardiness")):
            jobs = [[pool.submit(ours, *case, seed) for seed in SEEDS]]
            jobs += [[pool.submit(nsga2, *case, s, size) for s in SEEDS] for size in POPULATIONS]
            found = [[job.result() for job in group] for group in jobs]
            everything = np.concatenate([front for group in found for front in group])
            low, extent = everything.min(axis=0), np.ptp(everything, axis=0)
            own, *theirs = (
                median(moocore.hypervolume((front - low) / extent, ref=1.1) for front in group)
                for group in found
            )
            print(f"| {case[1]} | {case[0]} | {own:.3f} | {max(theirs):.3f} |", flush=True)


def sphere(x):
    """DTLZ2 (Deb, Thiele, Laumanns and Zitzler)."""
    radius = 1 + ((x[2:] - 0.5) ** 2).sum()
    up, around = x[:2] * np.pi / 2
    flat = radius * np.cos(up)
    return {"a": flat * np.cos(around), "b": flat * np.sin(around), "c": radius * np.sin(up)}


def cost():
    marks = []

    def timed(x):
        marks.append(time.process_time())
        return sphere(x)

    space = bpbopt.Reals(0, 1, size=8, step=0.01)
    goals = dict.fromkeys("abc", "min")
    result = bpbopt.minimize(timed, space, objectives=goals, max_evals=8000, seed=0)
    print("| Evaluations | ms for each |\n|---|---|")
    for first, last in (
        (0, 100),
        (100, 500),
        (500, 2000),
        (2000, 4000),
        (4000, 6000),
        (6000, 8000),
    ):
        each = 1000 * (marks[last - 1] - marks[first]) / (last - first)
        print(f"| {first:,} to {last:,} | {each:.1f} |")
    print(f"The front has {len(result.front):,} points.")


if __name__ == "__main__":
    studies = {"flowshop": flowshop, "cost": cost}
    for study in sys.argv[1:] or studies:
        studies[study]()
