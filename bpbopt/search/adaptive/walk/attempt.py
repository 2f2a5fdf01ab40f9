"""One descent, from a restart until it is stuck: its best point, and how long that took."""

from math import inf

import numpy as np

from bpbopt.spaces.arrays import Floats, Point, Points


class Attempt:
    def __init__(self) -> None:
        self.best_point: Point | None = None
        self.best_value = inf
        #: Evaluations up to the last improvement, and since.
        self.descent = self.idle = 0

    def learn(self, points: Points, values: Floats) -> None:
        self.idle += len(values)
        row = int(np.where(np.isnan(values), inf, values).argmin())
        if values[row] < self.best_value:
            self.best_point = points[row]
            self.best_value = values.item(row)
            self.end_idling()

    def end_idling(self) -> None:
        self.descent += self.idle
        self.idle = 0
