"""The adaptive method with one ingredient taken out. The product itself has no such switches.

python benchmarks/ablations.py [INGREDIENT ...]
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from itertools import product
from statistics import fmean, median
from unittest.mock import patch

import numpy as np
from compare import STORED, points, run
from problems import STANDARD

from bpbopt.search.adaptive import cloud, portfolio, proposer, region, search
from bpbopt.search.models import model
from bpbopt.search.moves import memory

_list_operators = proposer.Proposer._list_operators


def _without_operators(unwanted):
    def operators(self):
        return [operator for operator in _list_operators(self) if not unwanted(self, operator)]

    return partial(patch.object, proposer.Proposer, "_list_operators", operators)


def _memory_of_rises_only(self, origins, points, rises):
    self._rises.extend(rises[rises > 0].tolist())


def _equal_shares(regions, alpha, delta):
    return regions, np.full(len(regions), 1 / len(regions))


def _set(owner, **attributes):
    return partial(patch.multiple, owner, **attributes)


ABLATIONS = {
    "model": _set(model.Model, is_ready=lambda self: False),
    "cloud": _set(cloud, _MOST_EVALUATIONS=8),
    "memory": _set(memory.Memory, note=_memory_of_rises_only),
    "portfolio": _set(portfolio.Portfolio, note=lambda self, operator, rise: None),
    "annealing": _set(search, _TEMPERATURE=0.0),
    "restarts": _set(search.AdaptiveSearch, _move_on_if_stuck=lambda self: None),
    "criterion": _set(search, survivors=_equal_shares),
    "regions": _set(search, MOST_REGIONS=1, cover=lambda *given: region.cover(*given)[:1]),
    "optimism": _set(model, _OPTIMISM=0.0),
    "merging": _set(proposer.Proposer, _merged=lambda self, r: r.centre[None][:0]),
    "descent": _without_operators(lambda self, operator: operator.candidates == self._descended),
}

PROBLEMS, SEEDS = [p for p in STANDARD if p.budget <= 2000], range(4)


def best_value(without, problem, seed):
    with ABLATIONS[without]() if without else nullcontext():
        return round(min(run(problem, "adaptive", seed)[0]), 6)


def main():
    peers = json.loads(STORED.read_text())
    print(
        "| Without | Runs that beat the best peer | Against the whole method | Least, by family |"
    )
    print("|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for without in [None, *(sys.argv[1:] or ABLATIONS)]:
            jobs = {p: [pool.submit(best_value, without, p, s) for s in SEEDS] for p in PROBLEMS}
            values = {p: [job.result() for job in runs] for p, runs in jobs.items()}
            if without is None:
                whole = values
            wins, duels = [], {}
            for p, ours in values.items():
                theirs = peers[p.name].values()
                wins += [points(v, min(map(median, theirs)), min(map(min, theirs))) for v in ours]
                duel = fmean(points(a, b, -np.inf) for a, b in product(ours, whole[p]))
                duels.setdefault(p.family, []).append(duel)
            family = min(duels, key=lambda name: fmean(duels[name]))
            overall = fmean(duel for each in duels.values() for duel in each)
            cells = f"{fmean(wins):.0%} | {overall:.0%} | {fmean(duels[family]):.0%} {family}"
            print(f"| {without or 'nothing'} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
