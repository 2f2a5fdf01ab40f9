"""The first phase of the local search: a simple evolution strategy."""

from collections.abc import Callable

import numpy as np

from bpbopt.search.parameters import Context
from bpbopt.spaces.arrays import Floats, Points, below

#: This bounds the phase, however large the budget.
_MOST_EVALUATIONS = 2000


class EvolutionStrategy:
    """Draws points around the weighted mean of the best quarter of the recent ones.

    A mean sees through the ruggedness that traps a single best point. The weights are those of
    CMA-ES (Hansen, 2016), but the step size falls on a fixed schedule, over a share of `horizon`
    evaluations. Choices are inherited from the best points, more often as the phase goes on.
    """

    def __init__(self, context: Context, horizon: int) -> None:
        layout, _, self._rng, tuned = context
        self._layout = layout
        self._parameters = tuned
        wanted = tuned.evolution_per_integer * len(layout.numeric)
        wanted += tuned.evolution_per_choice * len(layout.choices)
        wanted += tuned.evolution_per_item * layout.item_count
        self._length = max(min(wanted, int(tuned.evolution_share * horizon), _MOST_EVALUATIONS), 1)
        self._population = max(min(4 * layout.space.n, self._length // 7), 12)
        self._points = layout.space.empty()
        self._values = np.empty(0)
        self.evaluations = 0

    @property
    def progress(self) -> float:
        return min(self.evaluations / self._length, 1.0)

    @property
    def step_sizes(self) -> Floats:
        """They fall geometrically, but stay long enough to reach the next value."""
        first = np.maximum(self._parameters.first_step_size * self._layout.top, 0.6)
        last = np.maximum(self._parameters.last_step_size * self._layout.top, 0.6)
        return first * (last / first) ** self.progress

    def tell(self, points: Points, values: Floats) -> None:
        self.evaluations += len(values)
        worked = ~np.isnan(values)
        self._points = np.concatenate([self._points, points[worked]])[-self._population :]
        self._values = np.concatenate([self._values, values[worked]])[-self._population :]

    def revalue(self, values_at: Callable[[Points], Floats]) -> None:
        """Replace the values of the population with newer estimates."""
        self._values = values_at(self._points)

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
        if len(self._values) >= self._population // 2:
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
        wanted[:, numeric] = mean + self.step_sizes[numeric] * rng.standard_normal(
            (count, len(numeric))
        )
        rows[:, numeric] = layout.codes_at(wanted)[:, numeric]
        layout.keep_totals(rows, rng)
        return rows
