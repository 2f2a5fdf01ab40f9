"""The wide phase: one shrinking ball around the mean of the best recent points.

A mean sees through the ruggedness that traps a single best point.
"""

import numpy as np

from bpbopt.search.moves.layout import Layout
from bpbopt.spaces.arrays import Floats, Points, below

# Evaluations for each integer, choice and place of a permutation, within a share of the budget.
_PER_INTEGER = 40
_PER_CHOICE = 3
_PER_PLACE = 1
_LARGEST_SHARE = 0.4
_MOST_EVALUATIONS = 2000
# The standard deviation of an integer, as a share of its range.
_FIRST_SPREAD = 0.3
_LAST_SPREAD = 0.03


class Cloud:
    def __init__(self, layout: Layout, rng: np.random.Generator, horizon: int) -> None:
        self._layout = layout
        self._rng = rng
        wanted = _PER_INTEGER * len(layout.numeric) + _PER_CHOICE * len(layout.choices)
        wanted += _PER_PLACE * layout.places
        self._length = max(min(wanted, int(_LARGEST_SHARE * horizon), _MOST_EVALUATIONS), 1)
        self._memory = max(min(4 * layout.space.n, self._length // 7), 12)
        self._points = layout.space.empty()
        self._values = np.empty(0)
        self.evaluations = 0

    @property
    def progress(self) -> float:
        return min(self.evaluations / self._length, 1.0)

    @property
    def spread(self) -> Floats:
        """It falls geometrically, but stays wide enough to reach the next value."""
        first = np.maximum(_FIRST_SPREAD * self._layout.top, 0.6)
        return first * (np.maximum(_LAST_SPREAD * self._layout.top, 0.6) / first) ** self.progress

    def learn(self, points: Points, values: Floats) -> None:
        self.evaluations += len(values)
        worked = ~np.isnan(values)
        self._points = np.concatenate([self._points, points[worked]])[-self._memory :]
        self._values = np.concatenate([self._values, values[worked]])[-self._memory :]

    def draw(self, count: int) -> Points:
        layout = self._layout
        rng = self._rng
        numeric = layout.numeric
        choices = layout.choices
        rows = layout.space.uniform(rng.random((count, layout.space.n)))
        mean = layout.top / 2
        for block, columns in layout.totals:
            mean[columns] = np.minimum(mean[columns], block.total / block.size)
        mean = mean[numeric]
        if len(self._values) >= self._memory // 2:
            best = self._values.argsort(kind="stable")[: max(len(self._values) // 4, 2)]
            elite = self._points[best]
            weights = np.log((len(elite) + 0.5) / np.arange(1, len(elite) + 1))
            mean = weights @ layout.positions(elite)[:, numeric] / weights.sum()
            inherits, parents = rng.random((2, count, len(choices)))
            inherited = elite[below(len(elite), parents), choices]
            rows[:, choices] = np.where(
                inherits < min(self.progress, 0.9), inherited, rows[:, choices]
            )
        elif self.progress == 1:  # Nothing has worked near the middle.
            return rows
        wanted = np.zeros(rows.shape)
        wanted[:, numeric] = mean + self.spread[numeric] * rng.standard_normal(
            (count, len(numeric))
        )
        rows[:, numeric] = layout.codes_at(wanted)[:, numeric]
        layout.keep_totals(rows, rng)
        return rows
