"""Drawing from P = Σ p_j Q_j (Step 16), without ever repeating a point."""

from collections.abc import Iterator
from math import gcd

import numpy as np

from bpbopt.search.seen import FEASIBLE_TRIES, Seen
from bpbopt.spaces.arrays import Floats, Point, Points
from bpbopt.spaces.blocks import Grid
from bpbopt.spaces.hamming import Hamming
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.samples import BallDraw, Request, Sample

# A ball is listed, and no longer drawn from, once under a quarter of this many draws are new.
_DRAWS_TO_JUDGE = 48
_LEAST_YIELD = 0.25
# A sample from `UnitMoves` is not topped up if at least this share of its points is new.
_FULL_ENOUGH = 0.9
_MOST_MOVES = 2_000_000


class UnitMoves:
    """A shuffled deck of all moves (column, other value), dealt in turn to the centres.

    Whenever the best centre changes, dealing restarts at a random card with a random stride,
    which costs nothing beside a new shuffle. So each point is uniform in its ball, and while the
    best centre stays, no move comes twice until the deck is through.
    """

    def __init__(self, metric: Metric, rng: np.random.Generator) -> None:
        others = metric.space.levels - 1
        columns = np.arange(metric.space.n).repeat(others)
        values = np.arange(len(columns)) - (others.cumsum() - others).repeat(others)
        shuffle = rng.permutation(len(columns))
        self._columns = columns[shuffle]
        self._values = values[shuffle].astype(metric.space.dtype)
        self._rng = rng
        self._cards = len(columns)
        self._next_card = 0
        self._stride = 1
        self._best_centre = b""

    @staticmethod
    def fit(metric: Metric) -> bool:
        return (
            isinstance(metric, Hamming)
            and all(type(block) is Grid for block in metric.space.blocks)
            and 0 < (metric.space.levels - 1).sum() <= _MOST_MOVES
        )

    def deal(self, centres: Points, counts: Points) -> Points:
        if (best := centres[0].tobytes()) != self._best_centre:
            self._best_centre = best
            self._next_card = int(self._rng.random() * self._cards)
            self._stride = 1 + int(self._rng.random() * self._cards)
            while gcd(self._stride, self._cards) > 1:
                self._stride += 1
        rows = centres.repeat(counts, axis=0)[: self._cards]
        stop = self._next_card + self._stride * len(rows)
        cards = np.arange(self._next_card, stop, self._stride) % self._cards
        self._next_card = stop % self._cards
        cells = np.arange(0, rows.size, rows.shape[1])
        values = self._values[cards]
        cells += self._columns[cards]
        flat = rows.reshape(-1)
        flat[cells] = values + (values >= flat[cells])  # Algorithm 3, Steps 4 and 5.
        return rows


class MixtureSampler:
    """Draws new points from balls: by rejection, or from a list once a ball is nearly used up."""

    def __init__(self, metric: Metric, seen: Seen, rng: np.random.Generator) -> None:
        self._metric = metric
        self._seen = seen
        self._rng = rng
        #: The shuffled unseen points of nearly exhausted balls, by centre.
        self._leftovers: dict[bytes, Points] = {}
        self._radius = 0
        self._unit_moves = UnitMoves(metric, rng) if UnitMoves.fit(metric) else None

    def sample(self, centres: Points, weights: Floats, radius: int, count: int) -> Request:
        """Draw `count` new points, or fewer if the balls hold no more."""
        counts = self._rng.multinomial(count, weights)
        needs_no_check = self._seen.feasible is None and not self._seen.space.is_conditional
        if needs_no_check and self._metric.stream_width(radius) is not None:
            return BallDraw(radius, centres, counts, int(self._rng.integers(2**63)))
        dealt = centres[:0]
        if radius == 1 and self._unit_moves:
            dealt = self._seen.claim_all(self._unit_moves.deal(centres, counts))
            if len(dealt) >= _FULL_ENOUGH * count:
                return Sample(dealt)
            counts = self._rng.multinomial(count - len(dealt), weights)
        names = map(np.ndarray.tobytes, centres) if radius == self._radius else ()
        self._leftovers = {k: self._leftovers[k] for k in names if k in self._leftovers}
        self._radius = radius
        return Sample(np.concatenate([dealt, *self._unseen(centres, weights.copy(), counts)]))

    def _unseen(self, centres: Points, weights: Floats, owed: Points) -> Iterator[Points]:
        """Yield `owed[j]` new points from each ball j. An exhausted ball passes its share on."""
        drawn = np.zeros(len(centres), np.int64)
        met = np.zeros(len(centres), np.int64)
        self._seen.rejections_in_a_row = 0
        while True:
            yield from self._take_leftovers(centres, weights, owed)
            if not owed.any() or self._seen.rejections_in_a_row >= FEASIBLE_TRIES:
                return
            ball = np.arange(len(centres)).repeat(owed)
            points = self._metric.draw(centres[ball], self._radius, self._rng)
            known = len(self._seen)
            claimed = self._seen.claim(points, len(points))
            if len(claimed) == len(points):
                yield points
                return
            yield points[claimed]
            gained = np.bincount(ball[claimed], minlength=len(centres))
            # An infeasible point was new as well, so it is no sign of an exhausted ball.
            met += owed if len(self._seen) - known > len(claimed) else gained
            drawn += owed
            owed -= gained
            for j in ((drawn >= _DRAWS_TO_JUDGE) & (met < _LEAST_YIELD * drawn)).nonzero()[0]:
                self._list_ball(centres[j])

    def _list_ball(self, centre: Point) -> None:
        if centre.tobytes() in self._leftovers:
            return
        found = []
        count = 0
        for chunk in self._metric.ball(centre, self._radius):
            found.append(self._seen.unseen(chunk))
            # With conditions, a vast ball may hold only a few distinct points.
            count += len(chunk) // 10 + 1 if self._seen.space.is_conditional else 0
            count += len(found[-1])
            if count > len(self._seen) + FEASIBLE_TRIES:  # This takes very bad luck.
                break
        self._leftovers[centre.tobytes()] = self._rng.permutation(np.concatenate(found))

    def _take_leftovers(self, centres: Points, weights: Floats, owed: Points) -> Iterator[Points]:
        while self._leftovers:
            listed = [j for j in owed.nonzero()[0] if centres[j].tobytes() in self._leftovers]
            if not listed:
                return
            for j in listed:
                name = centres[j].tobytes()
                wanted = int(owed[j])
                points = self._leftovers[name][:wanted]
                self._leftovers[name] = self._leftovers[name][wanted:]
                claimed = self._seen.claim(points, wanted)
                yield points[claimed]
                owed[j] -= len(claimed)
                if not len(self._leftovers[name]):
                    debt = owed[j]
                    owed[j] = 0
                    weights[j] = 0.0
                    if weights.any():
                        owed += self._rng.multinomial(debt, weights / weights.sum())
