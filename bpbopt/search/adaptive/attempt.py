"""One descent, from a restart until it is stuck: its best points, and how long they took."""

from math import inf

import numpy as np

from bpbopt.spaces.arrays import Floats, Points
from bpbopt.spaces.space import Space

_ELITE = 30


class Attempt:
    def __init__(self, space: Space) -> None:
        #: The best points, from the lowest value up.
        self.points = space.empty()
        self.values = np.empty(0)
        #: Evaluations up to the last improvement, and since.
        self.descent = self.idle = 0

    @property
    def best_value(self) -> float:
        return self.values.item(0) if len(self.values) else inf

    def learn(self, points: Points, values: Floats) -> bool:
        """Take in a batch, and say whether it improved on the best."""
        worked = ~np.isnan(values)
        held = self.best_value
        merged = np.concatenate([self.values, values[worked]])
        order = merged.argsort(kind="stable")[:_ELITE]
        self.points = np.concatenate([self.points, points[worked]])[order]
        self.values = merged[order]
        self.idle += len(values)
        if improved := self.best_value < held:
            self.end_idling()
        return improved

    def end_idling(self) -> None:
        self.descent = self.descent + self.idle
        self.idle = 0
