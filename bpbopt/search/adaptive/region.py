"""Regions, each a ball whose centre walks downhill, and the criterion that judges them."""

from collections import deque

import numpy as np

from bpbopt.search.adaptive.attempt import Attempt
from bpbopt.search.criterion import FEWEST_POINTS, LARGEST_K, prospectiveness, tail_length
from bpbopt.search.moves.layout import Layout
from bpbopt.spaces.arrays import Floats, Point, Points

MOST_REGIONS = 3
_SHRINK_ON_A_MISS = 0.85


class Region:
    def __init__(self, centre: Point, value: float, reach: Floats) -> None:
        """`value` is infinite for a centre that has not been evaluated."""
        self.centre, self.value = self.best = centre, value
        #: For each integer, how long a step is likely to pay.
        self.reach = reach
        #: Improving moves, as (from, to), that lost to a better one of their batch.
        self.spare_moves: deque[tuple[Point, Point]] = deque(maxlen=16)
        self._evaluations = 0
        self._lowest = [value]

    def observe(self, points: Points, values: Floats, tolerance: float) -> None:
        """Move to the best of the points, unless it is worse by more than `tolerance`."""
        self._evaluations += len(values)
        self._lowest = sorted([*self._lowest, *values.tolist()])[: LARGEST_K + 1]
        winner = int(values.argmin())
        point = points[winner]
        value = values.item(winner)
        missed = points[values > self.value] != self.centre
        blame = (missed / np.maximum(missed.sum(axis=1, keepdims=True), 1)).sum(axis=0)
        self.reach = np.maximum(self.reach * _SHRINK_ON_A_MISS**blame, 1.0)
        if value < self.value:
            self.reach = np.maximum(self.reach, np.abs(point - self.centre))
        if value <= self.best[1]:
            self.best = point, value
        if value <= self.value + tolerance:
            self.centre = point
            self.value = value
        if not tolerance:
            self.centre, self.value = self.best

    def prospect(self, best: float, alpha: float) -> float:
        """The criterion φ. A region keeps its chance until there are points enough to judge."""
        if self._evaluations < FEWEST_POINTS:
            return 1.0
        k = tail_length(self._evaluations)
        return prospectiveness(best, self._lowest[0], self._lowest[k], k, alpha)


def cover(
    attempt: Attempt, layout: Layout, alpha: float, delta: float
) -> list[tuple[Point, float]]:
    """Steps 7 to 11 on the best points: centres, while what is left outside is promising."""
    points = attempt.points
    values = attempt.values
    radius = np.median(layout.distances(points, points[0]))
    best = values.item(0)
    centres = []
    while True:
        centres.append((points[0], values.item(0)))
        outside = layout.distances(points, points[0]) > radius
        points = points[outside]
        values = values[outside]
        if len(centres) == MOST_REGIONS or len(values) < FEWEST_POINTS:
            return centres
        k = tail_length(len(values))
        if prospectiveness(best, values.item(0), values.item(k), k, alpha) < delta:
            return centres


def survivors(regions: list[Region], alpha: float, delta: float) -> tuple[list[Region], Floats]:
    """The regions whose φ reaches δ, and their shares of the evaluations (Steps 14 and 15)."""
    best = min(region.best[1] for region in regions)
    kept = {r: q for r in regions if (q := r.prospect(best, alpha)) >= delta}
    return list(kept), np.array(list(kept.values())) / sum(kept.values())
