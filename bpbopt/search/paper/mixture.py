"""Sampling from the mixture P = Σ pⱼ Qⱼ of Algorithm 1 (Step 16), without repeating a point.

Qⱼ is the uniform distribution on ball j, and pⱼ is the probability of that ball.
"""

from collections.abc import Iterator
from math import gcd

import numpy as np

from bpbopt.search.seen import FEASIBLE_TRIES, Seen
from bpbopt.spaces.arrays import Floats, Point, Points
from bpbopt.spaces.blocks import Grid
from bpbopt.spaces.hamming import Hamming
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.samples import BallDraw, Request, Sample

#: A ball gets at least this number of random draws before it can count as nearly exhausted.
_DRAWS_BEFORE_LISTING = 48
#: A ball is nearly exhausted if less than this share of its draws were new points. Its unseen
#: points are then listed, and taken from that list.
_LEAST_NEW_SHARE = 0.25
#: If `UnitMoves` supplies at least this share of the requested points as new points, the sample is
#: accepted as it is. Otherwise the missing points are drawn by rejection sampling.
_LEAST_SAMPLE_SHARE = 0.9
#: `UnitMoves` stores all moves, so it is used only if a space has at most this number of them.
_MOST_MOVES = 2_000_000


class UnitMoves:
    """Draws quickly from Hamming balls of radius 1, the commonest case, without replacement.

    A move sets one column to one of its other values. All moves are shuffled once, and each draw
    applies the next move of that list to its centre. Whenever the best centre changes, the walk
    through the list restarts at a random place with a random stride, which is far cheaper than a
    new shuffle. So each point is uniform among its centre's neighbours, and while the best centre
    stays the same, no move is repeated until all have been used.
    """

    def __init__(self, metric: Metric, rng: np.random.Generator) -> None:
        others = metric.space.levels - 1
        columns = np.arange(metric.space.n).repeat(others)
        values = np.arange(len(columns)) - (others.cumsum() - others).repeat(others)
        shuffle = rng.permutation(len(columns))
        self._columns = columns[shuffle]
        self._values = values[shuffle].astype(metric.space.dtype)
        self._rng = rng
        self._move_count = len(columns)
        self._next_move = 0
        self._stride = 1
        self._best_centre = b""

    @staticmethod
    def applies_to(metric: Metric) -> bool:
        """Tell whether the metric is Hamming's, on plain grids with few enough moves to store."""
        return (
            isinstance(metric, Hamming)
            and all(type(block) is Grid for block in metric.space.blocks)
            and 0 < (metric.space.levels - 1).sum() <= _MOST_MOVES
        )

    def draw(self, centres: Points, counts: Points) -> Points:
        """Return `counts[j]` neighbours of each centre j, but no more than there are moves."""
        if (best := centres[0].tobytes()) != self._best_centre:
            self._best_centre = best
            self._next_move = int(self._rng.random() * self._move_count)
            self._stride = 1 + int(self._rng.random() * self._move_count)
            # A stride that is coprime to the list's length visits every move once.
            while gcd(self._stride, self._move_count) > 1:
                self._stride += 1
        rows = centres.repeat(counts, axis=0)[: self._move_count]
        stop = self._next_move + self._stride * len(rows)
        moves = np.arange(self._next_move, stop, self._stride) % self._move_count
        self._next_move = stop % self._move_count
        cells = np.arange(0, rows.size, rows.shape[1])
        values = self._values[moves]
        cells += self._columns[moves]
        flat = rows.reshape(-1)
        # Skip over the variable's present value, so that it changes (Algorithm 3, Steps 4 and 5).
        flat[cells] = values + (values >= flat[cells])
        return rows


class MixtureSampler:
    """Draws unseen points from balls: by rejection, or from a list if few of them are left."""

    def __init__(self, metric: Metric, seen: Seen, rng: np.random.Generator) -> None:
        self._metric = metric
        self._seen = seen
        self._rng = rng
        #: The unseen points of each nearly exhausted ball, shuffled, keyed by the centre's bytes.
        self._listed: dict[bytes, Points] = {}
        self._radius = 0
        self._unit_moves = UnitMoves(metric, rng) if UnitMoves.applies_to(metric) else None

    def sample(self, centres: Points, weights: Floats, radius: int, count: int) -> Request:
        """Draw `count` unseen points from the mixture, or fewer if the balls hold no more.

        If the balls are too large for a repeat to be likely, and no point can be infeasible, the
        result is a `BallDraw`: a description from which the worker processes (slaves) draw the
        points themselves.
        """
        counts = self._rng.multinomial(count, weights)
        needs_no_check = self._seen.feasible is None and not self._seen.space.is_conditional
        if needs_no_check and self._metric.stream_width(radius) is not None:
            return BallDraw(radius, centres, counts, int(self._rng.integers(2**63)))
        neighbours = centres[:0]
        if radius == 1 and self._unit_moves and not self._seen.equalities:
            neighbours = self._seen.claim_all(self._unit_moves.draw(centres, counts))
            if len(neighbours) >= _LEAST_SAMPLE_SHARE * count:
                return Sample(neighbours)
            counts = self._rng.multinomial(count - len(neighbours), weights)
        # Keep the cached list of a ball's unseen points only if the ball's centre is still in use
        # and the radius has not changed.
        keys = map(np.ndarray.tobytes, centres) if radius == self._radius else ()
        self._listed = {k: self._listed[k] for k in keys if k in self._listed}
        self._radius = radius
        drawn = self._draw_unseen(centres, weights.copy(), counts)
        return Sample(np.concatenate([neighbours, *drawn]))

    def _draw_unseen(self, centres: Points, weights: Floats, remaining: Points) -> Iterator[Points]:
        """Yield `remaining[j]` unseen points from each ball j, by rejection sampling.

        The points that an exhausted ball cannot supply are drawn from the other balls.
        """
        drawn = np.zeros(len(centres), np.int64)
        new = np.zeros(len(centres), np.int64)
        self._seen.rejections_in_a_row = 0
        while True:
            yield from self._take_listed(centres, weights, remaining)
            if not remaining.any() or self._seen.rejections_in_a_row >= FEASIBLE_TRIES:
                return
            ball = np.arange(len(centres)).repeat(remaining)
            points = self._metric.draw(centres[ball], self._radius, self._rng)
            if self._seen.equalities:
                self._seen.equalities.meet(points)
            seen_before = len(self._seen)
            claimed = self._seen.claim(points, len(points))
            if len(claimed) == len(points):
                yield points
                return
            yield points[claimed]
            accepted = np.bincount(ball[claimed], minlength=len(centres))
            # If some draws were new but infeasible, the balls still hold unseen points. All draws
            # then count as new, so that no ball is mistaken for an exhausted one.
            new += remaining if len(self._seen) - seen_before > len(claimed) else accepted
            drawn += remaining
            remaining -= accepted
            is_exhausted = (drawn >= _DRAWS_BEFORE_LISTING) & (new < _LEAST_NEW_SHARE * drawn)
            if not self._seen.can_list and is_exhausted.any():
                return
            for j in is_exhausted.nonzero()[0]:
                self._list_ball(centres[j])

    def _list_ball(self, centre: Point) -> None:
        """List the unseen points of the ball around `centre`, in random order."""
        if centre.tobytes() in self._listed:
            return
        found = []
        count = 0
        for chunk in self._metric.ball(centre, self._radius):
            found.append(self._seen.unseen(chunk))
            # With conditional variables, a vast ball may hold few distinct points, and the scan
            # might never reach the cut-off below. So every ten scanned points count as one found.
            count += len(chunk) // 10 + 1 if self._seen.space.is_conditional else 0
            count += len(found[-1])
            # Stop if the ball proves to be large, and only seemed exhausted through unlucky draws.
            if count > len(self._seen) + FEASIBLE_TRIES:
                break
        self._listed[centre.tobytes()] = self._rng.permutation(np.concatenate(found))

    def _take_listed(self, centres: Points, weights: Floats, remaining: Points) -> Iterator[Points]:
        """Yield the `remaining[j]` points of each ball j whose unseen points have been listed.

        `remaining` and `weights` are updated in place. A ball whose list runs out gets the weight
        0, and the points that it could not supply are shared among the other balls.
        """
        while self._listed:
            listed = [j for j in remaining.nonzero()[0] if centres[j].tobytes() in self._listed]
            if not listed:
                return
            for j in listed:
                key = centres[j].tobytes()
                wanted = int(remaining[j])
                points = self._listed[key][:wanted]
                self._listed[key] = self._listed[key][wanted:]
                claimed = self._seen.claim(points, wanted)
                yield points[claimed]
                remaining[j] -= len(claimed)
                if not len(self._listed[key]):
                    shortfall = remaining[j]
                    remaining[j] = 0
                    weights[j] = 0.0
                    if weights.any():
                        remaining += self._rng.multinomial(shortfall, weights / weights.sum())
