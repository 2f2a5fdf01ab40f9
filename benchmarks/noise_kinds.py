"""`noisy = true` against a plain run, under the kinds of noise that real timings have.

python benchmarks/noise_kinds.py [--seeds N] [--budget N] [--only KIND ...] [--shape NAME]

The regret of a run is the true mean at its answer, less the least true mean of any point.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import bpbopt

GRID = np.indices([16] * 4).reshape(4, -1).T


def tiles(x):
    """A bowl on which some values are better than their neighbours, as tile sizes are."""
    bowl = ((x - np.array([3, 9, 12, 6])) ** 2).sum(axis=-1) / 20
    return 10 + bowl + 0.5 * (x[..., 0] % 4 != 3) + 0.3 * (x[..., 2] % 2)


def valleys(x):
    """A function with interactions and local minima."""
    a, b, c, d = np.moveaxis(x, -1, 0)
    ridge = np.abs(a - b + 3) / 3 + np.abs(a + c - 17) / 4 + np.abs(c - 10) / 5
    return 10 + ridge + (d - 4) ** 2 / 30 + 0.6 * np.sin(d * 0.9) ** 2


def blocks(x):
    """The time of a blocked loop with a cache. The race was tuned on the others, not on this."""
    a, b, c, d = np.moveaxis(x + 1, -1, 0)
    misses = 2.5 / a + 2 / b + 0.012 * np.maximum(a * b - 60, 0) + 0.2 * (48 % a > 0)
    return 9 + misses + 3 / np.minimum(c, d) + 0.08 * c + 0.05 * np.abs(d - 2 * c)


class Noise(NamedTuple):
    #: This gives one measurement, from the point, its level, a generator and its earlier calls.
    draw: Callable
    #: This gives the true mean from the points and their levels.
    mean: Callable = lambda x, level: level


def jitter(rng, share=0.01):
    return 1 + share * rng.normal()


def risk(x):
    """The share of timings that are doubled. It is largest where the usual timing is best."""
    return 0.3 * (x[..., 3] <= 7)


KINDS = {
    "none": Noise(lambda x, level, rng, calls: level),
    "spikes": Noise(
        lambda x, level, rng, calls: level * jitter(rng) * (1 + (rng.random() < 0.1)),
        lambda x, level: 1.1 * level,
    ),
    "skew": Noise(
        lambda x, level, rng, calls: level + 0.1 * rng.lognormal(0, 1.5),
        lambda x, level: level + 0.1 * np.exp(1.125),
    ),
    # The first ten calls of a run, and the first call of each point, are slower.
    "warm-up": Noise(
        lambda x, level, rng, calls: (
            level * jitter(rng) * (1 + 0.1 * (calls[0] == 0) + 0.5 * (calls[1] < 10))
        )
    ),
    "uneven": Noise(lambda x, level, rng, calls: level * jitter(rng, 0.005 + 0.2 * (x[1] < 5))),
    "ties-at-0": Noise(
        lambda x, level, rng, calls: float(rng.poisson(level - 9.9)), lambda x, level: level - 9.9
    ),
    # One run in twenty hangs, and counts as ten times the limit of 15, as do all slow runs.
    "timeouts": Noise(
        lambda x, level, rng, calls: (
            150.0 if level > 15 or rng.random() < 0.05 else level * jitter(rng)
        ),
        lambda x, level: np.where(level > 15, 150, 0.95 * level + 7.5),
    ),
    "risky": Noise(
        lambda x, level, rng, calls: level * jitter(rng) * (1 + (rng.random() < risk(x))),
        lambda x, level: level * (1 + risk(x)),
    ),
    "heavy": Noise(lambda x, level, rng, calls: level * jitter(rng, 0.1)),
}
SHAPES = {"tiles": tiles, "valleys": valleys, "blocks": blocks}


@cache
def least_mean(shape: str, kind: str) -> float:
    return float(KINDS[kind].mean(GRID, SHAPES[shape](GRID)).min())


def regret(shape: str, kind: str, budget: int, noisy: bool, seed: int) -> float:
    noise, level_at = KINDS[kind], SHAPES[shape]
    rng, calls = np.random.default_rng([31, seed]), Counter()

    def timing(x, seed=None):
        value = noise.draw(x, level_at(x), rng, (calls[x.tobytes()], calls.total()))
        calls[x.tobytes()] += 1
        return value

    space = bpbopt.Integers(0, 15, size=4)
    x = bpbopt.minimize(timing, space, noisy=noisy, max_evals=budget, seed=seed).x
    return float(noise.mean(x, level_at(x))) - least_mean(shape, kind)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--budget", type=int, default=200)
    parser.add_argument("--only", nargs="*", choices=KINDS, default=list(KINDS))
    parser.add_argument("--shape", choices=SHAPES, default="tiles")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    print("| Noise | Plain | `noisy` |\n|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for kind in given.only:
            run = partial(regret, given.shape, kind, given.budget)
            regrets = np.array(
                [list(pool.map(partial(run, each), seeds)) for each in (False, True)]
            )
            errors = regrets.std(axis=1, ddof=1) / len(seeds) ** 0.5
            cells = map("{:.3f} ± {:.3f}".format, regrets.mean(axis=1), errors)
            print(f"| {kind} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
