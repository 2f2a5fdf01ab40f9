"""The adaptive method with one ingredient taken out. The product itself has no such switches.

python benchmarks/ablations.py tables --tables FOLDER [--seeds N] [--without INGREDIENT ...]
python benchmarks/ablations.py limits
python benchmarks/ablations.py standard

Each figure is the share of pairs of runs won against the whole method, so 50% is no effect.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import real

from bpbopt.search.adaptive import search
from bpbopt.search.adaptive.guided import basin, basins, climb, design, guide, worth
from bpbopt.search.adaptive.walk import cloud, portfolio, proposer, walk
from bpbopt.search.models import cheap_model, encoding, kernel, warps
from bpbopt.search.moves import memory

_list_operators = proposer.Proposer._list_operators


def _without_descent(self):
    return [each for each in _list_operators(self) if each.candidates != self._descended]


def _memory_of_rises_only(self, origins, points, rises):
    self._rises.extend(rises[rises > 0].tolist())


def _set(owner, **attributes):
    return partial(patch.multiple, owner, **attributes)


_GUIDE = _set(search.AdaptiveSearch, _guided_share=lambda self: 0.0)
_WEIGHTS = _set(kernel.LearnedKernel, learn=lambda *given: None)
_PLATEAU = _set(guide, _SHARE_COARSE=0.0)
_BATCH = _set(guide, complementary=lambda worth, shortlist, count, rng: shortlist[:count])
ABLATIONS = {
    "tables": {
        "the guide": _GUIDE,
        "learned weights": _WEIGHTS,
        "complementary batches": _BATCH,
        "leaving plateaus": _PLATEAU,
        "the spread design": _set(design, _DRAWS_FOR_EACH_POINT=1),
        "ranks": _set(warps, _LEAD_OVER_RANKS=np.inf),
        "an effect for each level": _set(encoding, _MOST_MARKED_LEVELS=0),
        "the model of failure": _set(
            worth.Worth, _log_chances=lambda self, rows, *_: np.zeros(len(rows))
        ),
    },
    "limits": {
        "the guide": _GUIDE,
        "learned weights": _WEIGHTS,
        "complementary batches": _BATCH,
        "the values of levels": _set(
            worth,
            encodings_of=lambda layout, marks_levels: [
                encoding.Encoding(layout, "place", marks_levels)
            ],
        ),
        "warped margins": _set(warps, for_margins=warps.unwarped),
        "mixing": _set(kernel, _MOST_MIXED=0),
        "the climb": _set(climb, _GENERATIONS=1),
        "further basins": _set(basins, _LAST_SHARE=1, _MOST_LAST=np.inf),
        "the criterion": _set(basin.Basin, prospect=lambda self, history: 1.0),
    },
    "standard": {
        "the guide": _GUIDE,
        "leaving plateaus": _PLATEAU,
        "the cheap model": _set(cheap_model.Model, is_ready=lambda self: False),
        "the cloud": _set(cloud, _MOST_EVALUATIONS=8),
        "memory": _set(memory.Memory, note=_memory_of_rises_only),
        "the portfolio": _set(portfolio.Portfolio, note=lambda *given: None),
        "annealing": _set(walk, _TEMPERATURE=0.0),
        "restarts": _set(walk.Walk, _move_on_if_stuck=lambda self: None),
        "optimism": _set(cheap_model, _OPTIMISM=0.0),
        "merging": _set(proposer.Proposer, _merged=lambda self, r: r.centre[None][:0]),
        "descent": _set(proposer.Proposer, _list_operators=_without_descent),
    },
}
#: Budgets at which the whole method does not always reach the best known design.
LIMITS = {"vessel": 50, "truss10": 60, "truss52": 80, "two_loop": 400, "hanoi": 600, "filter": 1000}


def standard_value(index, seed):
    from compare import run
    from problems import STANDARD

    return round(min(run(STANDARD[index], "adaptive", seed)[0]), 6) + 1  # A zero would not count.


def real_value(folder, name, budget, seed):
    return real.solve(folder, name, budget, seed)[0]


def cases_of(suite, folder):
    """For each name, a function from a seed to a figure of which less is better."""
    if suite == "limits":
        return {name: partial(real_value, None, name, budget) for name, budget in LIMITS.items()}
    if suite == "tables":
        tables = [name for name, case in real.cases(folder).items() if "tables" in case.group]
        return {name: partial(real_value, folder, name, 80) for name in tables}
    from problems import STANDARD

    affordable = {p.name: index for index, p in enumerate(STANDARD) if p.budget <= 2000}
    return {name: partial(standard_value, index) for name, index in affordable.items()}


def figure(suite, without, case, seed):
    with ABLATIONS[suite][without]() if without else nullcontext():
        return case(seed)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("suite", choices=ABLATIONS)
    parser.add_argument("--tables", type=Path)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--without", nargs="*")
    parser.add_argument("--only", nargs="*")
    given = parser.parse_args()
    cases = cases_of(given.suite, given.tables)
    cases = {name: case for name, case in cases.items() if name in (given.only or cases)}
    print("| Without | Against the whole method | Least, by case |\n|---|---|---|")
    with ProcessPoolExecutor() as pool:
        figures = {
            without: {
                name: pool.map(partial(figure, given.suite, without, case), range(given.seeds))
                for name, case in cases.items()
            }
            for without in [None, *(given.without or ABLATIONS[given.suite])]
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
