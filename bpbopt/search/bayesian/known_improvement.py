"""Constrained expected improvement of a known cost, which prefers every point that can win.

Among those points the cost's surrogate still decides. Its uncertainty draws the search to places
that are unexplored, and the exact gain in its place gave worse designs.
"""

import numpy as np

from bpbopt.search.bayesian.acquisition import ExpectedImprovement
from bpbopt.search.bayesian.observations import Observations
from bpbopt.search.known_cost import KnownCost
from bpbopt.search.parameters import Context
from bpbopt.search.surrogates.related import RelatedStudies
from bpbopt.spaces.arrays import Floats, Indices, Points

#: A point that cannot win loses at least this much of its log acquisition value, which puts it
#: behind the points that can. It loses more the dearer it is, which leads the optimiser to them.
_PENALTY = 1e6


class KnownImprovement(ExpectedImprovement):
    """Every trust region must beat the run's best point, and not only its own incumbent."""

    def __init__(
        self,
        context: Context,
        has_limits: bool,
        related: RelatedStudies | None,
        exploration: float,
        cost: KnownCost,
    ) -> None:
        super().__init__(context, has_limits, related, exploration)
        self._cost = cost

    def fit(
        self, data: Observations, rows: Indices, incumbent: int | None, pending: Points
    ) -> None:
        best = data.best
        super().fit(data, rows, best if data.rank(best).is_feasible else incumbent, pending)

    def _fit_objective(
        self, data: Observations, rows: Indices, to_beat: float, pending: Points
    ) -> None:
        super()._fit_objective(data, rows, to_beat, pending)
        self._spread = np.ptp(data.values[rows]) or 1.0
        # The cost is computed as the candidates' costs are, so that rounding cannot break a tie.
        is_exact = data.best is not None and data.may_lead(np.array([data.best])).item()
        self._to_beat = self._cost(data.points[data.best][None]).item() if is_exact else np.inf

    def _log_improvement(self, points: Points) -> Floats:
        costs = self._cost(points)
        excesses = np.fmin((costs - self._to_beat) / self._spread, 1e3)
        penalties = np.where(costs < self._to_beat, 0, _PENALTY * (1 + excesses))
        return super()._log_improvement(points) - penalties
