"""How often a run says what its failed points share: by chance, and where there is a cause.

python benchmarks/shared_failures.py [--runs N]
"""

import argparse
import logging
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from logging.handlers import BufferingHandler

import numpy as np

import bpbopt

SPACE = {
    "sync": bpbopt.Choice(["on", "off", "local"]),
    "threads": bpbopt.Integers(1, 64),
    "cache": bpbopt.Levels([1, 2, 4, 8, 16]),
    "rates": bpbopt.Reals(0, 1, size=3),
}
#: Each case decides from the point, the number of the call and a uniform draw whether a call fails.
CASES = {
    "5% at random": lambda x, call, draw: draw < 0.05,
    "20% at random": lambda x, call, draw: draw < 0.2,
    "50% at random": lambda x, call, draw: draw < 0.5,
    "an outage of 8 calls": lambda x, call, draw: 24 <= call < 32,
    "sync = off": lambda x, call, draw: x["sync"] == "off",
    "threads > 48": lambda x, call, draw: x["threads"] > 48,
}


def names_a_cause(case, seed):
    rng, calls = np.random.default_rng([seed, 1]), iter(range(1000))

    def objective(x):
        if CASES[case](x, next(calls), rng.random()):
            raise OSError
        return ((x["rates"] - 0.3) ** 2).sum() - x["threads"] / 64 + (x["sync"] == "on") / 4

    logging.getLogger("bpbopt").handlers = [log := BufferingHandler(100)]
    bpbopt.minimize(objective, SPACE, max_evals=48, max_failures=48, seed=seed)
    return any(record.getMessage().startswith("OSError: ") for record in log.buffer)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    seeds = range(parser.parse_args().runs)
    with ProcessPoolExecutor() as pool:
        for case in CASES:
            print(f"{case}: {np.mean(list(pool.map(partial(names_a_cause, case), seeds))):.1%}")
