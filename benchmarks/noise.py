"""The noisy search on a quadratic, and on the production line against Optuna and Nevergrad.

python benchmarks/noise.py quadratic | line | small-line
"""

import itertools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import bpbopt
from bpbopt.api.functions import optimize
from bpbopt.search.parameters import Parameters
from bpbopt.search.policies.race import RaceParameters

sys.path.insert(0, str(Path(__file__).parent.parent / "configs" / "production_line"))
import line

LINE_BUDGET, LINE_SEEDS, JUDGING_SEEDS = 400, range(20), range(2**31, 2**31 + 400)


def quadratic_run(noise: str, has_surface: bool, seed: int) -> tuple[float, bool]:
    """The true regret of the answer, and whether the interval holds its true value."""
    rng = np.random.default_rng([7, seed])
    optimum = rng.integers(2, 14, 6)

    def f(x, seed=None):
        key = [seed] if noise == "shared" else [seed, *x]
        source = rng if seed is None else np.random.default_rng(key)
        return ((x - optimum) ** 2).sum() + source.normal(0, 12)

    space = bpbopt.Integers(0, 15, size=6)
    given = {"max_evals": 600, "seed": seed, "noisy": noise != "ignored"}
    parameters = Parameters(overrides=(RaceParameters(fits_a_surface=has_surface),))
    result = optimize(f, space, given | {"parameters": parameters})
    regret = float(((result.x - optimum) ** 2).sum())
    return regret, bool(result.interval and result.interval[0] <= regret <= result.interval[1])


def quadratic(pool: ProcessPoolExecutor) -> None:
    for case in (
        ("ignored", True),
        ("independent", True),
        ("shared", True),
        ("independent", False),
    ):
        regret, covered = np.mean(list(pool.map(partial(quadratic_run, *case), range(50))), axis=0)
        name = f"noise {case[0]}" + ("" if case[1] else ", without the response surface")
        print(f"{name}: mean regret {regret:.2f}, interval covers {covered:.0%}", flush=True)


def fast_throughput(buffers, seeds) -> np.ndarray:
    """The SimPy model's result by the recursion for departure times, for many seeds at once."""
    work = np.stack([line.work_minutes(seed, len(buffers) + 1) for seed in seeds], axis=-1)
    work, later = (work[..., 0].tolist(), max) if len(seeds) == 1 else (work, np.maximum)
    left = [[0.0] * (len(buffers) + 1)]  # When each part left each machine; row 0 is the start.
    for part, minutes in enumerate(work, 1):
        now, row = 0.0, []
        for j, duration in enumerate(minutes):
            now = later(now, left[-1][j]) + duration
            if j < len(buffers):
                now = later(now, left[max(part - 1 - buffers[j], 0)][j + 1])
            row.append(now)
        left.append(row)
    return np.atleast_1d(60 * (line.PARTS - line.WARM_UP) / (left[-1][-1] - left[line.WARM_UP][-1]))


def true_throughput(buffers) -> float:
    return float(fast_throughput(buffers, JUDGING_SEEDS).mean())


def by_bpbopt(seed: int, size: int = 7, total: int = 21) -> list[int]:
    space = bpbopt.Integers(0, 10, size=size, total=total)
    simulate = lambda x, seed: fast_throughput(x.tolist(), [seed])  # noqa: E731
    return bpbopt.maximize(simulate, space, noisy=True, max_evals=LINE_BUDGET, seed=seed).x.tolist()


def shared_out(weights) -> list[int]:
    """The peers have no fixed total, so their numbers are weights, rounded to a sum of 21."""
    weights, buffers = np.asarray(weights, float) + 1e-6, np.zeros(7, int)
    for _ in range(21):
        buffers[np.argmax(np.where(buffers < 10, weights / (buffers + 0.5), 0))] += 1
    return buffers.tolist()


def by_optuna(seed: int) -> list[int]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, multivariate=True))
    for count in range(LINE_BUDGET):
        trial = study.ask()
        buffers = shared_out([trial.suggest_int(f"b{j}", 0, 10) for j in range(7)])
        study.tell(trial, -fast_throughput(buffers, [1000 * seed + count])[0])
    return shared_out(list(study.best_params.values()))


def by_nevergrad(name: str, seed: int) -> list[int]:
    import nevergrad as ng

    warnings.simplefilter("ignore")
    np.random.seed(seed)
    space = ng.p.Array(shape=(7,), lower=0, upper=10).set_integer_casting()
    space.function.deterministic = False
    space.random_state.seed(seed)
    optimizer = ng.optimizers.registry[name](space, budget=LINE_BUDGET)
    for count in range(LINE_BUDGET):
        candidate = optimizer.ask()
        optimizer.tell(
            candidate, -fast_throughput(shared_out(candidate.value), [1000 * seed + count])[0]
        )
    return shared_out(optimizer.recommend().value)


def production_line(pool: ProcessPoolExecutor) -> None:
    example = [5, 0, 2, 7, 1, 3, 3]
    assert np.isclose(fast_throughput(example, [1]), line.throughput({"buffers": example}, 1))
    print(f"even split: {true_throughput([3] * 7):.2f} parts an hour")
    optimisers = {"bpbopt": by_bpbopt, "Optuna TPE": by_optuna}
    for name in ("NGOpt", "TBPSA", "NoisyDiscreteOnePlusOne", "OptimisticDiscreteOnePlusOne"):
        optimisers[f"Nevergrad {name}"] = partial(by_nevergrad, name)
    for name, optimise in optimisers.items():
        values = np.array(list(pool.map(true_throughput, pool.map(optimise, LINE_SEEDS))))
        error = values.std(ddof=1) / len(values) ** 0.5
        print(f"{name}: {values.mean():.2f} ± {error:.2f}, worst {values.min():.2f}", flush=True)


def small_line(pool: ProcessPoolExecutor) -> None:
    every = [b for b in itertools.product(range(11), repeat=4) if sum(b) == 12]
    truth = dict(zip(every, pool.map(true_throughput, every), strict=True))
    found = pool.map(partial(by_bpbopt, size=4, total=12), LINE_SEEDS)
    gaps = [1 - truth[tuple(buffers)] / max(truth.values()) for buffers in found]
    print(f"{len(every)} allocations; even split {1 - truth[3, 3, 3, 3] / max(truth.values()):.2%}")
    print(f"bpbopt below the best by {np.mean(gaps):.2%} on average, {max(gaps):.2%} at worst")


if __name__ == "__main__":
    studies = {"quadratic": quadratic, "line": production_line, "small-line": small_line}
    with ProcessPoolExecutor() as pool:
        for study in sys.argv[1:] or studies:
            studies[study](pool)
