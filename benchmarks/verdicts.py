"""How often a noisy run claims a gain or a met limit that is not there, and finds one that is.

python benchmarks/verdicts.py [--runs 200] [--only CASE ...]

Each run has 120 evaluations of two integers, and a start. In the cases of false gains, no point is
better than the start on average. In those of false limits, no point meets the limit on average.
"""

import argparse
import itertools
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import bpbopt

SPACE, START, BUDGET = bpbopt.Integers(0, 5, size=2), [0, 0], 120
TROUBLES = ("drift", "resume", "halfway", "rare")


def solve(trouble, seed, outputs, **options):
    """`outputs` gets the point, a generator, and the machine's present slowness."""
    calls = itertools.count()

    def f(x, seed):
        done = next(calls)
        slowness = {"drift": 1 - 0.3 * done / BUDGET, "resume": 1 if done < 75 else 0.8}
        return outputs(x, np.random.default_rng([seed, *x]), slowness.get(trouble, 1))

    with tempfile.TemporaryDirectory() as folder:
        run = partial(bpbopt.minimize, f, SPACE, noisy=True, x0=START, seed=seed, **options)
        if trouble == "halfway":  # It is stopped at a random moment of the second half.
            end = np.random.default_rng(seed).integers(BUDGET // 2, BUDGET)
            return run(max_evals=BUDGET, callback=lambda result: result.nfev >= end)
        if trouble == "resume":
            run(max_evals=75, run_dir=folder)
        return run(max_evals=BUDGET, run_dir=folder if trouble == "resume" else None)


def claims_a_gain(true_gain, trouble, seed):
    """With a true gain, the far corner is that share faster than the start."""

    def time(x, rng, slowness):
        level = 100 * (1 - true_gain * x.sum() / 10) * slowness
        if trouble == "rare" and x.any() and not true_gain:  # Mostly faster, but not on average.
            level *= 3.25 if rng.random() < 0.1 else 0.75
        elif trouble == "rare" and true_gain:
            level *= 2 if rng.random() < 0.05 else 1
        return level * rng.normal(1, 0.05)

    return solve(trouble, seed, time).start["is_beaten"]


def claims_the_limit(true_rate, trouble, seed):
    """The mean rate is `true_rate` at every point, at the fastest that the machine ever is."""
    fastest = {"drift": 0.7, "resume": 0.8}.get(trouble, 1)

    def outputs(x, rng, slowness):
        rate = true_rate * fastest / slowness * rng.normal(1, 0.1)
        if trouble == "rare":
            rate = 0 if rng.random() < 0.25 else true_rate / 0.75
        return {"cost": 10 - x.sum() + rng.normal(0, 0.1), "rate": rate}

    return solve(trouble, seed, outputs, objective="cost", constraints=["rate >= 10"]).feasible


CASES = {
    "false-gain": partial(claims_a_gain, 0.0),
    "false-limit": partial(claims_the_limit, 9.9),
    "true-gain": partial(claims_a_gain, 0.3),
    "true-limit": partial(claims_the_limit, 13.0),
}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", nargs="*", choices=CASES, default=list(CASES))
    given = parser.parse_args()
    print(f"| Claims | {' | '.join(TROUBLES)} |\n|---|{'---|' * len(TROUBLES)}")
    with ProcessPoolExecutor() as pool:
        for name in given.only:
            runs = (pool.map(partial(CASES[name], each), range(given.runs)) for each in TROUBLES)
            shares = [f"{np.mean(list(claims)):.1%}" for claims in runs]
            print(f"| {name} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main()
