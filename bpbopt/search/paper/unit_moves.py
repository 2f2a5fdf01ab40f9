"""Points of Hamming balls of radius 1 without replacement, where Algorithm 1 spends its time."""

from math import gcd

import numpy as np

from bpbopt.spaces.arrays import Points
from bpbopt.spaces.blocks import Grid
from bpbopt.spaces.hamming import Hamming
from bpbopt.spaces.metric import Metric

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
