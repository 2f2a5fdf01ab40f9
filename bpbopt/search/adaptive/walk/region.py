"""A region: a centre that walks downhill, and how far to look from it."""

from collections import deque

import numpy as np

from bpbopt.spaces.arrays import Floats, Point, Points

_SHRINK_ON_A_MISS = 0.85


class Region:
    def __init__(self, centre: Point, value: float, reach: Floats) -> None:
        """`value` is infinite for a centre that has not been evaluated."""
        self.centre, self.value = self.best = centre, value
        #: For each integer, how long a step is likely to pay.
        self.reach = reach
        #: Improving moves, as (from, to), that lost to a better one of their batch.
        self.spare_moves: deque[tuple[Point, Point]] = deque(maxlen=16)

    def observe(self, points: Points, values: Floats, tolerance: float) -> None:
        """Move to the best of the points, unless it is worse by more than `tolerance`."""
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
