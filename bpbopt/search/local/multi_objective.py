"""The local search for several objectives."""

from dataclasses import replace
from math import inf

import numpy as np

from bpbopt.history.history import Arrival, History
from bpbopt.records import pareto
from bpbopt.records.scores import Scores
from bpbopt.search.local.search import LocalSearch, Progress
from bpbopt.search.parameters import Context
from bpbopt.search.scalarisation import MOST_OF_A_FRONT, ObjectiveScale, chebyshev, rays
from bpbopt.spaces.arrays import Floats, Indices, Points

#: When the objectives' weights change, the surrogate is refitted to the Pareto front and at least
#: this number of the latest points.
_REMEMBERED = 800
#: The search draws new weights for the objectives after this number of points.
_POINTS_PER_SCALARISATION = 64
#: The weight of the Chebyshev (maximum) term in the scalarisation of the objectives. The remaining
#: weight goes to a weighted sum of the objectives, which is easier for the surrogate to model.
_CHEBYSHEV_SHARE = 0.5
#: While the search minimises one objective alone, the others get this weight, to break ties.
_TIE_BREAKING_WEIGHT = 0.02


class ScalarisedLocalSearch(LocalSearch):
    """Minimises an augmented Chebyshev scalarisation, with new weights from time to time.

    A point's value is 1 + c maxⱼ lⱼ + (1 − c) Σⱼ lⱼ, where c is `_CHEBYSHEV_SHARE`. The loss in
    objective j is lⱼ = wⱼ (anchorⱼ − gainⱼ), with weight wⱼ and the objective rescaled to a gain
    (higher is better). The anchor is where the weights' ray meets the Pareto front.
    """

    def __init__(self, context: Context, history: History, budget: float) -> None:
        super().__init__(context, history, budget)
        #: The history's rows to which the surrogate is refitted when the scalarisation changes.
        self._rows: Indices = np.empty(0, np.int64)
        self._scale: ObjectiveScale | None = None
        self._weights = self._anchor = np.empty(0)
        self._scalarisations = self._proposed = 0

    def propose(self, count: int) -> Points:
        is_due = self._proposed >= _POINTS_PER_SCALARISATION or not self._scalarisations
        if self._near is not None and is_due:
            self._draw_weights()
        self._proposed += count
        return super().propose(count)

    def read(self, arrival: Arrival) -> None:
        scores = arrival.scores
        assert scores.objectives is not None
        self._rows = np.concatenate([self._rows, arrival.rows])
        if len(self._rows) > 2 * _REMEMBERED:
            self._forget_old_rows()
        worked = scores.objectives[np.isfinite(scores.values)]
        if self._scale is None and len(worked):
            self._scale = ObjectiveScale(worked, worked)
            self._weights = self._anchor = np.ones(worked.shape[1])
        super().read(arrival)

    def _merits(self, scores: Scores) -> Floats:
        return super()._merits(self._scalarised(scores))

    def _scalarised(self, scores: Scores) -> Scores:
        if self._scale is None or scores.objectives is None:
            return scores
        losses = self._weights * (self._anchor - self._scale.gains(scores.objectives))
        worst = _CHEBYSHEV_SHARE * losses.max(axis=1)
        values = 1 + worst + (1 - _CHEBYSHEV_SHARE) * losses.sum(axis=1)
        return replace(scores, values=np.where(scores.values == inf, inf, values))

    def _front(self) -> tuple[Indices, Floats]:
        """Return the rows of the Pareto front, and their objectives."""
        estimates = self._history.estimates
        assert estimates.scores.objectives is not None
        feasible = self._rows[estimates.violations[self._rows] == 0]
        rows = feasible[pareto.are_on_the_front(estimates.scores.objectives[feasible])]
        return rows, estimates.scores.objectives[rows]

    def _forget_old_rows(self) -> None:
        rows, front = self._front()
        if len(rows) > MOST_OF_A_FRONT:
            rows = rows[pareto.spread_rows(front, MOST_OF_A_FRONT, [])]
        self._rows = np.union1d(rows, self._rows[-_REMEMBERED:])

    def _draw_weights(self) -> None:
        """Choose new objective weights, and restart the descent from the best point under them.

        The first calls each favour a single objective, and later calls draw random weights.
        """
        self._proposed = 0
        _, front = self._front()
        if not len(front):
            return
        self._scale = ObjectiveScale(front, front)
        gains = self._scale.gains(front)
        count = gains.shape[1]
        if self._scalarisations < count:
            end = self._scalarisations
            self._weights = np.where(np.arange(count) == end, 1, _TIE_BREAKING_WEIGHT)
            self._anchor = gains[gains[:, end].argmax()]
        else:
            ray = rays(1, count, self._rng)
            self._weights = ray[0] / ray.sum()
            self._anchor = ray[0] * chebyshev(gains, ray).max()
        self._scalarisations += 1
        self._best_value = inf
        known = self._history.estimates.take(self._rows)
        merits = self._merits(known.scores)
        self._operators.model.replace_data(known.points, merits)
        self._origins = {}
        self._progress = Progress()
        self._progress.update(known.points, merits)
        self.best_point, self._best_value = self._progress.best_point, self._progress.best_value
        assert self.best_point is not None
        self._descend_from(self.best_point, self._best_value)
