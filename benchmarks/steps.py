"""What stopping early saves on the example `training`, what a step costs, and what stops lose.

python benchmarks/steps.py training | overhead | trade_offs | races | winners FOLDER

FOLDER has tables of curves, and an index.json that gives each one's `steps`, its `goal`, its number
of `variables` and the `ordered` ones. A row has the variables, and then the value at each step.
"""

import csv
import json
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import moocore
import numpy as np

import bpbopt

sys.path.insert(0, str(Path(__file__).parent.parent / "configs" / "training"))

SPACE = {
    "rate": bpbopt.Reals(1e-4, 1, log=True),
    "penalty": bpbopt.Reals(1e-6, 10, log=True),
    "width": bpbopt.Levels([8, 16, 32, 64, 128]),
    "batch": bpbopt.Levels([32, 64, 128, 256]),
    "activation": bpbopt.Choice(["relu", "tanh", "logistic"]),
}
WHOLE_TRAININGS, SEEDS = 20, range(10)


def course(seed: int, **options) -> list[tuple[float, float]]:
    """Return the CPU seconds, with the search's own, and the best loss after each batch."""
    import network

    log, started = [], time.process_time()

    def note(result):
        log.append((time.process_time() - started, result.fun))

    bpbopt.minimize(network.train, SPACE, objective="loss", seed=seed, callback=note, **options)
    return log


def share_of_the_time(seed: int) -> tuple[float, float]:
    """Return the share of the plain run's time that reaches its result, and the losses' ratio."""
    seconds, loss = course(seed, max_evals=WHOLE_TRAININGS)[-1]
    stopping = course(seed, steps=30, max_steps=30 * WHOLE_TRAININGS)
    reached = next((at for at, best in stopping if best <= loss), np.inf)
    return reached / seconds, stopping[-1][1] / loss


def training() -> None:
    with ProcessPoolExecutor() as pool:
        shares, ratios = np.array(list(pool.map(share_of_the_time, SEEDS))).T
    print(f"share of the CPU time to the same loss: {np.median(shares):.2f}, of {shares.round(2)}")
    print(f"with as many epochs, its loss is {np.median(ratios):.2f} of the plain run's")


def overhead() -> None:
    count, seconds = 100, []

    def reporting(x):
        started = time.perf_counter()
        for _ in range(count):
            bpbopt.step({"loss": 1.0, "accuracy": 0.5})
        seconds.append((time.perf_counter() - started) / count)
        return {"loss": 1.0 + x}

    bpbopt.minimize(reporting, bpbopt.Integers(0, 99), objective="loss", steps=count, max_evals=20)
    print(f"a step takes {1000 * np.median(seconds):.3f} ms")


class Trainings:
    """An invented family of learning curves, of which `seed` picks one.

    Large models end lower but start higher, and a low rate learns slowly, so the curves cross.
    """

    STEPS = 30

    def __init__(self, seed: int, noise: float = 0.0, has_few_sizes: bool = False) -> None:
        """With few sizes a front has about 6 points, and otherwise 10 to 30."""
        shape = bpbopt.Integers(0, 15, step=5 if has_few_sizes else 1)
        self.space = {"rate": bpbopt.Integers(0, 15), "decay": bpbopt.Integers(0, 15)}
        self.space |= {"width": shape, "depth": shape}
        self._seed, self._noise = seed, noise
        self._best = np.random.default_rng(seed).uniform(0.2, 0.8, 2)

    @staticmethod
    def size(x: dict) -> float:
        return (1 + x["width"]) * (2 + x["depth"]) / 272

    def curve(self, x: dict, instance: int | None = None, seed: int | None = None) -> np.ndarray:
        """Each fold has its own level and its own best rate, and each point its luck there."""
        rate, decay, size = x["rate"] / 15, x["decay"] / 15, self.size(x)
        fold = np.random.default_rng([self._seed, instance or 0]).normal(size=2) * bool(instance)
        misfit = (rate - self._best[0] - 0.07 * fold[0]) ** 2 + (decay - self._best[1]) ** 2 / 2
        floor = 0.1 / (0.15 + size) ** 0.5 + misfit + 0.05 * (x["depth"] / 15 - 0.5) ** 2
        epochs = np.arange(1, self.STEPS + 1)
        curve = floor + (0.4 + 0.3 * size) / epochs ** (0.7 + 0.6 * rate)
        own = np.random.default_rng([self._seed, instance or 0, *x.values()])
        curve *= np.exp(0.2 * fold[1] + 0.03 * own.normal() + 0.02 * own.normal(size=self.STEPS))
        if seed is not None:
            luck = np.random.default_rng([seed, *x.values()]).normal(size=self.STEPS + 1)
            curve *= np.exp(self._noise * (luck[0] + luck[1:] / 2))
        return curve

    def __call__(self, x: dict, **scenario: int) -> dict:
        *early, final = self.curve(x, **scenario).tolist()
        for loss in early:
            bpbopt.step({"loss": loss, "size": self.size(x)})
        return {"loss": final, "size": self.size(x)}


def share_of_the_work(seed: int, whole_ones: int, has_few_sizes: bool) -> float:
    """Return the share of a plain run's work with which stopping reaches its hypervolume."""
    train, work = Trainings(seed, has_few_sizes=has_few_sizes), whole_ones * Trainings.STEPS
    options = {"objectives": {"loss": "min", "size": "min"}, "seed": seed}

    def volume(result: bpbopt.Result) -> float:
        front = [list(each["objectives"].values()) for each in result.front]
        return moocore.hypervolume(front, ref=[0.6, 1.0]) if front else 0.0

    plain = volume(bpbopt.minimize(train, train.space, max_evals=whole_ones, **options))
    options |= {"steps": train.STEPS, "max_steps": work}
    result = bpbopt.minimize(train, train.space, callback=lambda r: volume(r) >= plain, **options)
    return result.steps["work"] / work if volume(result) >= plain else np.inf


def trade_offs(seeds: range = range(100, 120)) -> None:
    for has_few_sizes, whole_ones in product((True, False), (40, 100)):
        shares = np.array([share_of_the_work(seed, whole_ones, has_few_sizes) for seed in seeds])
        print(
            f"with {'few' if has_few_sizes else 'many'} sizes, "
            f"the hypervolume of {whole_ones} whole evaluations takes {np.median(shares):.0%} of "
            f"their work in the median, and is reached in {np.mean(shares <= 1):.0%} of the runs"
        )


#: For each kind of race: its settings, its noise, and its budget in whole evaluations.
RACES = {
    "5 folds": ({"instances": [1, 2, 3, 4, 5]}, 0.0, 40),
    "5 folds, longer": ({"instances": [1, 2, 3, 4, 5]}, 0.0, 100),
    "3% noise": ({"noisy": True}, 0.03, 40),
    "15% noise": ({"noisy": True}, 0.15, 60),
    "3 folds, 5% noise": ({"instances": [1, 2, 3], "noisy": True}, 0.05, 60),
}


def loss_of_the_answer(kind: str, seed: int, with_steps: bool) -> float:
    """Return the true mean loss of a race's answer."""
    options, noise, whole_ones = RACES[kind]
    train = Trainings(seed, noise)
    budget = {"steps": train.STEPS, "max_steps": whole_ones * train.STEPS}
    budget = budget if with_steps else {"max_evals": whole_ones}
    x = bpbopt.minimize(train, train.space, objective="loss", seed=seed, **options, **budget).x
    return float(np.mean([train.curve(x, each)[-1] for each in options.get("instances", [None])]))


def races(seeds: range = range(100, 120)) -> None:
    for kind in RACES:
        plain, stopping = (
            np.array([loss_of_the_answer(kind, seed, with_steps) for seed in seeds])
            for with_steps in (False, True)
        )
        logs = np.log(stopping / plain)
        print(
            f"{kind}: with steps, the answer's loss is {np.exp(logs.mean()):.3f} ± "
            f"{logs.std(ddof=1) / len(logs) ** 0.5:.3f} of that without"
        )


def said_and_kept(path: Path, about: dict, whole_ones: int, seed: int) -> tuple[float, bool]:
    """Return the stated chance that no winner was stopped, and whether none was."""
    header, *rows = csv.reader(path.read_text().splitlines())
    names, sign = header[: about["variables"]], 1 if about["goal"] == "min" else -1
    kinds = [float if name in about["ordered"] else str for name in names]
    curves = {
        tuple(kind(cell) for kind, cell in zip(kinds, row, strict=False)): [
            sign * float(cell) for cell in row[len(names) :]
        ]
        for row in rows
    }
    space = {
        name: (bpbopt.Levels if kind is float else bpbopt.Choice)(sorted(set(column)))
        for name, kind, column in zip(names, kinds, zip(*curves, strict=True), strict=True)
    }
    finals = []

    def follow(x):
        *early, final = curves[tuple(x.values())]
        finals.append(final)
        for value in early:
            bpbopt.step(value)
        return final

    options = {"steps": about["steps"], "max_steps": whole_ones * about["steps"][-1]}
    result = bpbopt.minimize(follow, space, seed=seed, max_failures=10**4, **options)
    return result.steps["chance_of_no_lost_winner"] or np.nan, result.fun == min(finals)


def winners(folder: str) -> None:
    index = json.loads(Path(folder, "index.json").read_text())
    cases = [
        (Path(folder, f"{name}.csv"), about, whole_ones, seed)
        for name, about in index.items()
        for whole_ones in (6, 15)
        for seed in range(700, 740)
        if about.get("steps")
    ]
    with ProcessPoolExecutor() as pool:
        runs = np.array(list(pool.map(said_and_kept, *zip(*cases, strict=True))))
    for third in np.array_split(runs[runs[:, 0].argsort()], 3):
        print(
            "{:.0%} said, and {:.0%} happened, in {} runs".format(
                *np.nanmean(third, axis=0), len(third)
            )
        )


if __name__ == "__main__":
    parts = (training, overhead, trade_offs, races, winners)
    {each.__name__: each for each in parts}[sys.argv[1]](*sys.argv[2:])
