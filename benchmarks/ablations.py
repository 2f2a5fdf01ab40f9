"""The adaptive method with one ingredient switched off, through its parameter object.

python benchmarks/ablations.py tables --tables FOLDER [--seeds N] [--without INGREDIENT ...]
python benchmarks/ablations.py limits
python benchmarks/ablations.py standard

Each figure is the share of pairs of runs won against the whole method, so a half is no effect.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import real

from bpbopt.search.adaptive import HandOverParameters
from bpbopt.search.bayesian.candidates import CandidateParameters
from bpbopt.search.bayesian.search import BayesianParameters
from bpbopt.search.bayesian.trust_regions import TrustRegionParameters
from bpbopt.search.local.operators import LocalParameters
from bpbopt.search.parameters import TUNED, Parameters
from bpbopt.search.surrogates.ard_kernel import KernelParameters

OFF = {
    "Bayesian optimisation": HandOverParameters(most_bayesian=0, bayesian_with_limits=0),
    "fitted length scales": KernelParameters(fits_hyperparameters=False),
    "joint batches": BayesianParameters(joint_batches=False),
    "leaving plateaus": BayesianParameters(plateau_correlation=-2),
    "the space-filling design": CandidateParameters(draws_per_design_point=1),
    "an effect for each level": KernelParameters(most_one_hot_levels=0),
    "mixed variables": KernelParameters(most_mixed=0),
    "the acquisition optimiser": CandidateParameters(generations=1),
    "trust-region restarts": TrustRegionParameters(restarts=False),
    "the local surrogate": LocalParameters(screens_candidates=False),
    "the evolution strategy": LocalParameters(evolution_share=0.005),
    "the move memory": LocalParameters(move_memory=False),
    "operator selection": LocalParameters(operator_greed=0),
    "local restarts": LocalParameters(restarts=False),
    "the local search beside Bayesian optimisation": HandOverParameters(shared_bayesian=1),
    "the confidence bound": LocalParameters(optimism=0),
}
_NAMES = list(OFF)
SUITES = {"tables": _NAMES[:6], "limits": _NAMES[:3] + _NAMES[6:9], "standard": _NAMES[9:]}
#: At these budgets the whole method does not always reach the best known design.
LIMITS = {"vessel": 50, "truss10": 60, "truss52": 80, "two_loop": 400, "hanoi": 600, "filter": 1000}


def standard_value(index, parameters, seed):
    from compare import run
    from problems import STANDARD

    values, _ = run(STANDARD[index], "adaptive", seed, parameters=parameters)
    return round(min(values), 6) + 1  # A pair of zeros would not count.


def real_value(folder, name, budget, parameters, seed):
    return real.solve(folder, name, budget, seed, parameters=parameters)[0]


def cases_of(suite, folder):
    """For each name, return a function from parameters and a seed to a shortfall."""
    if suite == "limits":
        return {name: partial(real_value, None, name, budget) for name, budget in LIMITS.items()}
    if suite == "tables":
        tables = [name for name, case in real.cases(folder).items() if "tables" in case.group]
        return {name: partial(real_value, folder, name, 80) for name in tables}
    from problems import STANDARD

    affordable = {p.name: index for index, p in enumerate(STANDARD) if p.budget <= 2000}
    return {name: partial(standard_value, index) for name, index in affordable.items()}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--tables", type=Path)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--without", nargs="*", choices=OFF)
    parser.add_argument("--only", nargs="*")
    given = parser.parse_args()
    cases = cases_of(given.suite, given.tables)
    cases = {name: case for name, case in cases.items() if name in (given.only or cases)}
    names = given.without or SUITES[given.suite]
    variants = {name: Parameters(overrides=(OFF[name],)) for name in names}
    print("| Without | Against the whole method | Least, by case |\n|---|---|---|")
    with ProcessPoolExecutor() as pool:
        figures = {
            without: {
                name: pool.map(partial(case, parameters), range(given.seeds))
                for name, case in cases.items()
            }
            for without, parameters in ({None: TUNED} | variants).items()
        }
        whole = {name: list(runs) for name, runs in figures.pop(None).items()}
        for without, by_case in figures.items():
            duels = {name: real.duel(list(runs), whole[name]) for name, runs in by_case.items()}
            shares = {name: won / counted for name, (won, counted) in duels.items() if counted}
            won, counted = sum(duels.values())
            worst = min(shares, key=shares.get)
            print(f"| {without} | {won / counted:.0%} | {shares[worst]:.0%} {worst} |", flush=True)


if __name__ == "__main__":
    main()
