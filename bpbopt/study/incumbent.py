"""The best evaluation so far. A tie goes to the one asked for first, whichever arrived first."""

from collections.abc import Sequence
from math import inf, isnan

import numpy as np

from bpbopt.spaces.arrays import Floats, Point, Points


class Incumbent:
    def __init__(self) -> None:
        self.point: Point | None = None
        self.value = inf
        self._place = 0
        self.has_seen_a_difference = False

    def offer(self, places: Sequence[int], points: Points, values: Floats) -> None:
        row = int(values.argmin())
        if isnan(values.item(row)):
            row = int(np.nan_to_num(values, nan=inf).argmin())
        value = values.item(row)
        if not self.has_seen_a_difference and not isnan(value):
            differs_from_earlier = self.point is not None and value != self.value
            self.has_seen_a_difference = differs_from_earlier or bool((values > value).any())
        if (value, places[row]) < (self.value, self._place):
            self.point = points[row].copy()
            self.value = value
            self._place = places[row]
