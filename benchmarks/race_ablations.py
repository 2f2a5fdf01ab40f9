"""The race with one rule switched off, on synthetic problems with noise or instances.

python benchmarks/race_ablations.py [--seeds N] [--without RULE ...] [--only PROBLEM ...]

Each figure is the share of seeds won against the whole race, so 50% is no effect. The mean regret
follows in brackets. The rules that have no parameter cannot be switched off here.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import inf

import numpy as np

from bpbopt import Integers
from bpbopt.api.functions import optimize
from bpbopt.search.parameters import Parameters
from bpbopt.search.policies.race import RaceParameters

OFF = {
    "threshold": RaceParameters(repeat_threshold=1e-9, endgame_threshold=1e-9),
    "discount": RaceParameters(repeat_discount=0),
    "growth": RaceParameters(repeat_growth=0),
    "cap": RaceParameters(most_repeats=1),
    "ramp": RaceParameters(ramp=1),
    "noise-weight": RaceParameters(least_weight=1),
    "leader": RaceParameters(trials_of_a_leader=2),
    "endgame": RaceParameters(endgame_share=0),
    "first-repeats": RaceParameters(least_freedom=0),
    "survey": RaceParameters(survey_share=1e9),
    "greed": RaceParameters(instance_greed=0),
    "first-trials": RaceParameters(points_for_an_instance=inf, budget_for_a_first_trial=inf),
    "surface": RaceParameters(fits_a_surface=False),
    "minimum": RaceParameters(tries_its_minimum=False),
    "caution": RaceParameters(caution=0),
}
#: The regret of an answer that breaks a limit.
INFEASIBLE = 100.0


def bowl(given: dict, size: int, budget: int, own: float, shared: float) -> float:
    """A quadratic, with noise of its `own` at each point and noise that is `shared` by a seed."""
    optimum = np.random.default_rng([7, given["seed"]]).uniform(2, 13, size)

    def truth(x):
        return ((x - optimum) ** 2).sum()

    def f(x, seed):
        noise = np.random.default_rng([seed, *x]).normal(0, own)
        return truth(x) + noise + np.random.default_rng(seed).normal(0, shared)

    found = optimize(f, Integers(0, 15, size), given | {"noisy": True, "max_evals": budget})
    return truth(found.x) - truth(optimum.round())


def cusp(given: dict, size: int, budget: int, noise: float) -> float:
    """A function that no quadratic fits, with lognormal noise."""
    optimum = np.random.default_rng([8, given["seed"]]).integers(2, 14, size)

    def truth(x):
        return 1 + np.sqrt(np.abs(x - optimum)).mean()

    def f(x, seed):
        return truth(x) * np.random.default_rng([seed, *x]).lognormal(0, noise)

    found = optimize(f, Integers(0, 15, size), given | {"noisy": True, "max_evals": budget})
    return truth(found.x) - 1


def noisy_limit(given: dict) -> float:
    """A linear cost with a linear limit that binds, both with noise."""
    slopes = np.random.default_rng([10, given["seed"]]).uniform(0.5, 1.5, 3)

    def f(x, seed):
        noise = np.random.default_rng([seed, *x]).normal(size=2)
        return {"cost": x.sum() + noise[0], "wait": 30 - slopes @ x + 3 * noise[1]}

    options = {"objective": "cost", "constraints": ["wait <= 10"], "noisy": True, "max_evals": 120}
    x = optimize(f, Integers(0, 15, 3), given | options).x
    return INFEASIBLE if x is None or slopes @ x < 20 else x.sum() - 20 / slopes.max()


def instances(given: dict, count: int, size: int, budget: int) -> float:
    """Quadratics whose levels differ by orders of magnitude, and whose optima differ a little."""
    rng = np.random.default_rng([9, given["seed"]])
    levels = rng.lognormal(0, 1.5, count)
    optima = rng.normal(rng.uniform(5, 15, size), 3, (count, size))

    def f(x, instance):
        return levels[instance] * (1 + ((x - optima[instance]) ** 2).mean())

    def truth(x):
        return np.mean([f(x, instance) for instance in range(count)])

    options = {"instances": range(count), "max_evals": budget}
    found = optimize(f, Integers(0, 20, size), given | options)
    return truth(found.x) / truth(np.round(levels @ optima / levels.sum()).clip(0, 20)) - 1


PROBLEMS = {
    "bowl": partial(bowl, size=4, budget=200, own=12, shared=0),
    "shared-noise": partial(bowl, size=6, budget=120, own=4, shared=24),
    "cusp": partial(cusp, size=5, budget=150, noise=0.2),
    "long-cusp": partial(cusp, size=6, budget=2400, noise=0.5),
    "noisy-limit": noisy_limit,
    "instances": partial(instances, count=20, size=5, budget=200),
    "long-instances": partial(instances, count=40, size=10, budget=1500),
}


def regret(name: str, race: RaceParameters, seed: int) -> float:
    return float(PROBLEMS[name]({"parameters": Parameters(overrides=(race,)), "seed": seed}))


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--first-seed", type=int, default=1300)
    parser.add_argument("--without", nargs="*", choices=OFF, default=list(OFF))
    parser.add_argument("--only", nargs="*", choices=PROBLEMS, default=list(PROBLEMS))
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    print("| Without |", " | ".join(given.only), "|\n|---|" + "---|" * len(given.only))
    whole = None
    with ProcessPoolExecutor() as pool:
        for rule in ["nothing", *given.without]:
            race = OFF.get(rule, RaceParameters())
            runs = [pool.map(partial(regret, name, race), seeds) for name in given.only]
            regrets = np.array([list(each) for each in runs])
            whole = regrets if whole is None else whole
            shares = ((regrets < whole) + (regrets == whole) / 2).mean(axis=1)
            cells = map("{:.0%} ({:.3g})".format, shares, regrets.mean(axis=1))
            print(f"| {rule} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
