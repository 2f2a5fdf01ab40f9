"""How often `bpbopt ablate` claims a share on pure noise, and how well its intervals cover.

Usage: python benchmarks/shares.py [SEEDS]

Each case has six switches that are all off at the start and all on in the answer. Each switch has a
known effect, so the true share of any step is known too.
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import bpbopt
from bpbopt.problem.codec import Codec
from bpbopt.problem.problem import Problem
from bpbopt.records.aggregates import Aggregate
from bpbopt.records.evaluation import Evaluation, Outcome
from bpbopt.spaces.samples import Sample
from bpbopt.study.actions.ablation.changes import Changes
from bpbopt.study.actions.ablation.path import ablate, default_budget
from bpbopt.study.actions.ablation.trials import Trials

Noise = Callable[[np.random.Generator, float], float]


class Case(NamedTuple):
    #: By how much each switch lowers the value, which is 20 at the start.
    effects: tuple[float, ...]
    noise: Noise = lambda rng, level: level + rng.normal()
    aggregate: Aggregate = "mean"
    max_evals: int | None = None
    #: Whether the run is taken to have shown the gain already, which on pure noise is its error.
    is_proven: bool = False


def _lognormal(rng: np.random.Generator, level: float) -> float:
    return level * rng.lognormal(0, 0.08)


def _spikes(rng: np.random.Generator, level: float) -> float:
    return level + rng.normal(0, 0.5) + 6 * (rng.random() < 0.05)


NONE, TWO, EQUAL = (0.0,) * 6, (4, 2, 0.2, 0, 0, 0), (0.5,) * 6
CASES = {
    "pure noise": Case(NONE),
    "pure noise, with spikes": Case(NONE, _spikes),
    "pure noise that the run took for a gain": Case(NONE, is_proven=True),
    "two matter": Case(TWO),
    "two matter, 100 evaluations": Case(TWO, max_evals=100, is_proven=True),
    "two matter, with spikes": Case(TWO, _spikes),
    "two matter, geomean": Case(TWO, _lognormal, "geomean"),
    "two matter, median": Case(TWO, _lognormal, "median"),
    "all matter alike": Case(EQUAL),
}


def ablated(case: Case, seed: int) -> dict[str, Any]:
    codec = Codec({f"v{index}": bpbopt.Integers(0, 1) for index in range(len(case.effects))})
    problem = Problem(codec, noisy=True, aggregate=case.aggregate)
    rng = np.random.default_rng([seed, 1])

    def evaluate(sample: Sample, serials: list[int], most: int) -> list[Evaluation]:
        levels = 20.0 - sample.points @ np.array(case.effects)
        outcome = Outcome.of(sample, ({"value": float(case.noise(rng, x))} for x in levels))
        return outcome.stamped(sample, serials)[:most]

    start, answer = (codec.encode(dict.fromkeys(codec.coders, value)) for value in (0, 1))
    changes = Changes(problem, start, answer)
    trials = Trials(problem, seed, evaluate, case.max_evals or default_budget(problem, changes, 0))
    return ablate(problem, changes, trials, case.is_proven)


def rates(case: Case, seeds: int) -> dict[str, float]:
    """Return how often each claim is made, and the coverage and the bias of the steps' shares."""
    paths = [ablated(case, seed)["path"] for seed in range(seeds)]
    found = {
        "claims a share": np.mean([path[-1]["share"] is not None for path in paths]),
        "claims a better point": np.mean([any(s["beats_the_answer"] for s in p) for p in paths]),
    }
    steps = [step for path in paths for step in path if step["share_interval"]]
    if any(case.effects):
        truths = np.array([list(step["x"].values()) for step in steps]) @ case.effects
        truths = truths / sum(case.effects)
        low, high = np.array([step["share_interval"] for step in steps]).T
        found["coverage"] = np.mean((low <= truths) & (truths <= high))
        found["bias"] = np.mean([step["share"] for step in steps] - truths)
    return {name: float(rate) for name, rate in found.items()}


if __name__ == "__main__":
    for title, each in CASES.items():
        figures = rates(each, int(sys.argv[1]) if sys.argv[1:] else 1000).items()
        print(f"{title}: " + ", ".join(f"{name} {rate:.1%}" for name, rate in figures), flush=True)
