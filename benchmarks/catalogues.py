"""Generated catalogues: what attributes gain, what bad attributes cost, and time and memory.

python benchmarks/catalogues.py duels [--seeds N] [--first-seed N]
python benchmarks/catalogues.py cost

A duel compares the best value of a run on a catalogue with that of a run on plain choices.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import bpbopt

#: Each shape has a number of catalogue variables, a number of items in each, and a budget.
SHAPES = {"pool": (1, 2000, 40), "three of 100": (3, 100, 100), "four of 10": (4, 10, 40)}
#: Each kind turns the four properties that decide an item's effect into the listed attributes.
KINDS = {
    "true": lambda x, rng: x,
    "skewed": lambda x, rng: np.exp(6 * x),
    "one listed 30 times": lambda x, rng: np.c_[x, x[:, :1] + rng.normal(0, 0.02, (len(x), 30))],
    "60 useless more": lambda x, rng: np.c_[x, rng.random((len(x), 60))],
    "a fifth empty": lambda x, rng: np.where(rng.random(x.shape) < 0.2, np.nan, x),
    "shuffled": lambda x, rng: rng.permutation(x),
    "60 useless only": lambda x, rng: rng.random((len(x), 60)),
}


def catalogue(attributes):
    columns = [f"a{index}" for index in range(attributes.shape[1])]
    labels = [f"i{index}" for index in range(len(attributes))]
    return bpbopt.Catalogue(pd.DataFrame(attributes, labels, columns, copy=False))


def effects(properties, rng):
    """An item's effect is a smooth function of four properties, plus a part of its own."""
    x = properties[:, :4]
    smooth = 3 * ((x - rng.random(4)) ** 2).sum(axis=1) + 0.5 * np.sin(6 * x[:, 0] * x[:, 1])
    return smooth + rng.normal(0, 0.1, len(x))


def best_value(shape, kind, seed):
    """Return the best value found. With no `kind`, the items are plain choices."""
    variables, items, budget = SHAPES[shape]
    rng = np.random.default_rng(seed)
    properties = [rng.random((items, 4)) for _ in range(variables)]
    tables = [effects(each, rng) for each in properties]
    plain = bpbopt.Choice([f"i{index}" for index in range(items)])
    space = {
        f"v{index}": catalogue(KINDS[kind](each, rng)) if kind else plain
        for index, each in enumerate(properties)
    }

    def objective(x):
        labels = [item["name"] if kind else item for item in x.values()]
        parts = [table[int(label[1:])] for table, label in zip(tables, labels, strict=True)]
        return sum(parts) + 0.2 * parts[0] * parts[-1]

    return bpbopt.minimize(objective, space, max_evals=budget, seed=seed).fun


def duels(seeds):
    with ProcessPoolExecutor() as pool:
        for shape in SHAPES:
            values = {
                kind: np.array(list(pool.map(best_value, *zip(*cases, strict=True))))
                for kind in (None, *KINDS)
                if (cases := [(shape, kind, seed) for seed in seeds])
            }
            won = {kind: (1 + np.sign(values[None] - values[kind])).mean() / 2 for kind in KINDS}
            print(f"{shape}:", ", ".join(f"{kind} {share:.0%}" for kind, share in won.items()))


def cost(items, attributes, options):
    """Return the CPU milliseconds for an evaluation, with the set-up, and the peak megabytes."""
    rng = np.random.default_rng(0)
    properties = rng.random((items, attributes))
    values, others = effects(properties, rng), effects(properties, rng)

    def objective(item):
        row = int(item["name"][1:])
        return {"value": values[row], "other": others[row]}

    bpbopt.minimize(objective, catalogue(properties[:50]), max_evals=12, **options)  # Imports.
    started = time.process_time()
    result = bpbopt.minimize(objective, catalogue(properties), max_evals=100, seed=0, **options)
    seconds = time.process_time() - started
    return 1e3 * seconds / result.nfev, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def costs():
    studies = {
        "one objective": {"objective": "value"},
        "with a limit": {"objective": "value", "constraints": ["other <= 0.8"]},
        "a trade-off": {"objectives": {"value": "min", "other": "min"}},
    }
    for items, attributes in ((3000, 30), (3000, 100), (100_000, 100)):
        for name, options in studies.items():
            with ProcessPoolExecutor(1) as pool:
                milliseconds, megabytes = pool.submit(cost, items, attributes, options).result()
            print(f"{items:,} × {attributes}, {name}: {milliseconds:.0f} ms, {megabytes:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("what", choices=["duels", "cost"])
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    if args.what == "duels":
        duels(range(args.first_seed, args.first_seed + args.seeds))
    else:
        costs()
