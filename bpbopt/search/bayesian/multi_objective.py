"""Bayesian optimisation of a trade-off."""

import numpy as np

from bpbopt.history.history import History
from bpbopt.records import pareto
from bpbopt.search.bayesian.hypervolume import ExpectedHypervolumeImprovement
from bpbopt.search.bayesian.search import BayesianSearch
from bpbopt.search.bayesian.trust_regions import TrustRegion
from bpbopt.search.parameters import Context
from bpbopt.search.scalarisation import MOST_OF_A_FRONT, ObjectiveScale, chebyshev, rays
from bpbopt.search.surrogates.related import RelatedStudies
from bpbopt.spaces.arrays import Indices

#: The acquisition optimiser starts from so many points of the front. As many of the latest points
#: stay in the window wherever they lie, or the search would repeat their mistakes.
_STARTS = 16


class MultiObjectiveBayesianSearch(BayesianSearch):
    """Maximises EHVI around a point of the Pareto front, which is drawn anew for each batch."""

    def __init__(
        self, context: Context, history: History, budget: float, related: RelatedStudies | None
    ) -> None:
        super().__init__(context, history, budget, related)
        self._front: Indices = np.empty(0, np.int64)
        #: How many observations have been offered to the front.
        self._rows_offered = 0

    def _new_acquisition(self, limits_bind: bool) -> ExpectedHypervolumeImprovement:
        return ExpectedHypervolumeImprovement(
            self._context, limits_bind, len(self._problem.signs), self._related
        )

    @property
    def _window_size(self) -> int:
        return max(super()._window_size, self._parameters.window_for_a_front)

    def _current_front(self) -> Indices:
        """Points outside the space stand in only while there is no other."""
        data = self.observations
        if self._problem.is_raced:  # Estimates change, so the front is found anew.
            self._front, self._rows_offered = self._front[:0], 0
        objectives = data.objectives
        feasible = self._rows_offered + (data.violations[self._rows_offered :] == 0).nonzero()[0]
        self._rows_offered = len(data)
        new = feasible[data.may_lead(feasible)]
        stays, enters = pareto.joined(objectives[self._front], objectives[new])
        self._front = np.concatenate([self._front[stays], new[enters]])
        if len(self._front) > MOST_OF_A_FRONT:
            kept = pareto.spread_rows(objectives[self._front], 4 * MOST_OF_A_FRONT // 5, [])
            self._front = self._front[kept]
        if len(self._front):
            return self._front
        feasible = (data.violations == 0).nonzero()[0]
        return feasible[pareto.are_on_the_front(objectives[feasible])][:MOST_OF_A_FRONT]

    def _next_region(self) -> TrustRegion:
        """The centre is the best point by a random Chebyshev scalarisation."""
        data = self.observations
        acquisition = self._acquisition
        assert isinstance(acquisition, ExpectedHypervolumeImprovement)
        acquisition.front = front = self._current_front()
        if not len(front):
            return super()._next_region()
        objectives = data.objectives[front]
        gains = ObjectiveScale(objectives, objectives).gains(objectives)
        chosen = int(chebyshev(gains, rays(1, gains.shape[1], self._rng)).argmax())
        incumbent = front.item(chosen)
        sees_all = len(data) <= self._window_size
        acquisition.focus = None if sees_all else incumbent
        by_nearness = np.abs(gains - gains[chosen]).sum(axis=1).argsort(kind="stable")
        region = TrustRegion(data.points[incumbent], incumbent)
        order = self._rng.permutation(len(front)) if sees_all else by_nearness
        region.rows = front[order[:_STARTS]].tolist()
        return region

    def _window(self, region: TrustRegion) -> Indices:
        count = len(self.observations)
        return np.union1d(super()._window(region), np.arange(max(count - _STARTS, 0), count))

    def _starts(self, region: TrustRegion) -> Indices:
        return np.array(region.rows, np.int64) if len(self._front) else super()._starts(region)
