"""Choosing the next points: moves make candidates, and the model picks among them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bpbopt.search.adaptive.walk.cloud import Cloud
from bpbopt.search.adaptive.walk.portfolio import Portfolio
from bpbopt.search.adaptive.walk.region import Region
from bpbopt.search.models.cheap_model import Model
from bpbopt.search.moves.kinds import Move, Moves
from bpbopt.search.moves.layout import Layout
from bpbopt.search.moves.memory import Memory
from bpbopt.search.seen import Seen
from bpbopt.spaces.arrays import Points, copies, slices_of

# For each point that the model picks: how many it scores, and how many it weighs with care.
_CANDIDATES = 24
_SHORTLIST = 5
_DESCENT_ROUNDS = 3
_DESCENT_WIDTH = 60
_MODEL_SHARE_OF_CLOUD = 0.75
_LAST_RESORT_ROUNDS = 20


class Operator(NamedTuple):
    """A way to make a point. Each kind of move comes with the model and without it."""

    candidates: Callable[[Region, int], Points]
    uses_model: bool


class Proposer:
    def __init__(self, layout: Layout, seen: Seen, rng: np.random.Generator) -> None:
        self._layout = layout
        self._seen = seen
        self._rng = rng
        self.model = Model(layout, rng)
        self.memory = Memory(layout.space.n)
        self.moves = Moves(layout, self.memory, rng)
        self._operators = self._list_operators()
        self.portfolio = Portfolio(
            [1.5 if operator.uses_model else 0.5 for operator in self._operators]
        )

    def _list_operators(self) -> list[Operator]:
        kinds = [partial(self._moved, move) for move in self.moves.kinds]
        operators = [Operator(kind, uses_model) for kind in kinds for uses_model in (False, True)]
        return [*operators, Operator(self._descended, True)]

    def from_cloud(self, cloud: Cloud, count: int) -> Points:
        picked = self._layout.space.empty()
        guided = self._rng.binomial(count, _MODEL_SHARE_OF_CLOUD)
        if guided and cloud.evaluations > 1.5 * self._layout.space.n and self.model.is_ready():
            candidates = cloud.draw(2 * _CANDIDATES * guided // 3)
            picked = self._claim(self._pick([candidates], [guided])[0], guided)
        draws = (cloud.draw(2 * count) for _ in range(_LAST_RESORT_ROUNDS))
        return np.concatenate([picked, self._seen.claim_from(draws, count - len(picked))])

    def from_region(self, region: Region, count: int) -> list[tuple[int | None, Points]]:
        """New points, each group with the index of the operator that made it, if one did."""
        made: list[tuple[int | None, Points]] = []
        if region.spare_moves:
            made.append((None, self._claim(self._merged(region), 1 + count // 8)))
        shares = self.portfolio.share(count - sum(len(rows) for _, rows in made), self._rng)
        pools: dict[int, Points] = {}
        for index in shares.nonzero()[0].tolist():
            operator = self._operators[index]
            share = shares.item(index)
            if not operator.uses_model:
                made.append((index, self._claim(operator.candidates(region, 3 * share), share)))
            elif self.model.is_ready():
                pools[index] = operator.candidates(region, _CANDIDATES * share)
        if pools:
            picks = self._pick(list(pools.values()), shares[list(pools)].tolist())
            made += [
                (i, self._claim(rows, len(rows))) for i, rows in zip(pools, picks, strict=True)
            ]
        if missing := count - sum(len(rows) for _, rows in made):
            made.append((None, self._seen.claim_from(self._ever_farther(region, missing), missing)))
        return made

    def _claim(self, rows: Points, most: int) -> Points:
        return rows[self._seen.claim(rows, most)]

    def _pick(self, pools: list[Points], counts: list[int]) -> list[Points]:
        scores = self.model.scores(np.concatenate(pools))
        shortlists = []
        for pool, rows, count in zip(pools, slices_of(pools), counts, strict=True):
            ranked = pool[scores[rows].argsort(kind="stable")]
            shortlists.append(self._seen.available(ranked, _SHORTLIST * count))
        return self.model.pick(shortlists, counts) if any(map(len, shortlists)) else shortlists

    def _moved(self, move: Move, region: Region, count: int) -> Points:
        is_step = move == self.moves.step
        rows = copies(region.centre, 4 * count if is_step else count)
        move(rows, region.reach)
        return self.memory.most_hopeful(region.centre, rows, count) if is_step else rows

    def _descended(self, region: Region, count: int) -> Points:
        """A few greedy moves on the model."""
        found = self._layout.space.empty()
        scores = np.empty(0)
        leaders = region.centre[None]
        for _ in range(_DESCENT_ROUNDS):
            rows = leaders[self._rng.integers(len(leaders), size=_DESCENT_WIDTH)]
            self.moves.any_kind(rows, region.reach)
            found = np.concatenate([found, rows])
            scores = np.concatenate([scores, self.model.scores(rows)])
            leaders = found[scores.argsort(kind="stable")[:2]]
        return found[scores.argsort(kind="stable")[:count]]

    def _merged(self, region: Region) -> Points:
        """The centre with the spare moves that still apply: all of them first, then fewer."""
        merged = [region.centre]
        while region.spare_moves:
            before, after = region.spare_moves.popleft()
            if (merged[-1] == before)[before != after].all():
                merged.append(np.where(before != after, after, merged[-1]))
        rows = np.array(merged[::-1])
        self._layout.keep_totals(rows, self._rng)
        return rows

    def _ever_farther(self, region: Region, count: int) -> Iterator[Points]:
        """For when all near points are used up, or infeasible."""
        walk = copies(region.centre, 4 * count + 8)
        for _ in range(_LAST_RESORT_ROUNDS):
            walk[::2] = region.centre
            self.moves.any_kind(walk, region.reach)
            yield walk
        yield from self._seen.repaired(walk)
        yield from self._layout.space.neighbours(region.centre)
