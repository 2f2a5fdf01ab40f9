"""Bayesian optimisation of several objectives, by expected hypervolume improvement (EHVI).

    EHVI(x) = ∫ P(x dominates g) dg,   over the gains g that the Pareto front does not dominate

A gain is a vector of the k objectives, rescaled to be 0 at the reference point and 1 at the front's
best. The integral is a weighted sum over nodes on rays from the reference point, which is the
hypervolume scalarisation of Zhang and Golovin (2020). The objectives are modelled as independent.
"""

from functools import partial

import numpy as np

from bpbopt.history.history import History
from bpbopt.records import pareto
from bpbopt.search.bayesian.acquisition import ExpectedImprovement
from bpbopt.search.bayesian.observations import Observations
from bpbopt.search.bayesian.search import BayesianSearch
from bpbopt.search.bayesian.trust_regions import TrustRegion
from bpbopt.search.known_cost import KnownCost
from bpbopt.search.parameters import Context
from bpbopt.search.scalarisation import MOST_OF_A_FRONT, ObjectiveScale, chebyshev, rays
from bpbopt.search.surrogates import warps
from bpbopt.search.surrogates.ard_model import ArdModel
from bpbopt.search.surrogates.gaussian_process import Matrix
from bpbopt.search.surrogates.related import RelatedStudies
from bpbopt.spaces.arrays import Floats, Indices, Points

#: The hypervolume integral uses 32 directions for each objective, but at most this number in all.
_MOST_RAYS = 128
#: The hypervolume integral runs along rays from the reference point. These distances beyond the
#: Pareto front cut each ray into intervals, each of which has one quadrature node at its middle.
_EDGES = np.array([0, 0.004, 0.015, 0.045, 0.11, 0.25, 0.6])
#: When a batch targets one point of the Pareto front, the hypervolume integral uses only this share
#: of the directions from the reference point: the ones that pass nearest to the target.
_SHARE_NEAR = 0.3
#: The normal distribution function at z is approximated by the logistic function at this slope × z.
_LOGISTIC_SLOPE = 1.7
#: A dominance probability is a product of one logistic function for each objective. Their exponents
#: are clipped to add up to at most this value, so that single precision does not overflow.
_LARGEST_EXPONENT = 80.0
#: A known objective's gain gets this standard deviation, which smooths the steps between the
#: quadrature nodes.
_DEVIATION_IF_KNOWN = 0.004
#: The surrogates are fitted to at most this number of points, or to more if there are many
#: variables. Until there are more observations than that limit, each batch targets the whole Pareto
#: front.
_SMALLEST_WINDOW = 130
#: The acquisition optimiser starts from this number of points of the front.
_STARTS = 16
#: This number of the latest points are always in the surrogates' training set. Otherwise the
#: surrogates would not learn from their latest wrong predictions, and would repeat them.
_RECENT_IN_WINDOW = 16


def quadrature(
    front: Floats, near: Floats | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return quadrature nodes (q, k) and volumes (q,) for the region not dominated by `front`.

    There are q nodes and k objectives. Nodes and `front` are gains: objectives rescaled so that 0
    is the reference point and higher is better. Volumes are shares of the front's hypervolume. If
    `near` is given, the nodes cover only the region around that point of the front.
    """
    objectives = front.shape[1]
    count = min(32 * objectives, _MOST_RAYS)
    directions = rays(count if near is None else int(count / _SHARE_NEAR), objectives, rng)
    if near is not None:
        directions = directions[(directions @ near).argsort(kind="stable")[-count:]]
    edges = chebyshev(front, directions).max(axis=1).clip(0)[:, None] + _EDGES
    middles = (edges[:, 1:] + edges[:, :-1]) / 2
    nodes = (middles[:, :, None] * directions[:, None]).reshape(-1, objectives)
    volumes = np.diff(edges**objectives).ravel() / max((edges[:, 0] ** objectives).sum(), 1e-9)
    return nodes, volumes


def dominance(predictions: list[tuple[Floats, Floats]], thresholds: list[Matrix]) -> Matrix:
    """Return the probability that each of m points dominates each of q quadrature nodes, as (m, q).

    For each objective, `predictions` holds the points' means and standard deviations, both (m, 1),
    and `thresholds` holds the nodes' values (q,).
    """
    odds = np.ones((len(predictions[0][0]), len(thresholds[0])), np.float32)
    for (means, deviations), of_nodes in zip(predictions, thresholds, strict=True):
        excess = means.astype(np.float32) - of_nodes
        excess *= (_LOGISTIC_SLOPE / deviations).astype(np.float32)
        np.clip(excess, -20, _LARGEST_EXPONENT / len(thresholds), out=excess)
        odds *= np.exp(excess, out=excess) + 1
    return np.reciprocal(odds, out=odds)


class ExpectedHypervolumeImprovement(ExpectedImprovement):
    """The log of constrained expected hypervolume improvement, with a surrogate per objective."""

    def __init__(
        self,
        context: Context,
        has_limits: bool,
        related: RelatedStudies | None,
        costs: list[KnownCost | None],
    ) -> None:
        """Set up a surrogate for each objective.

        `costs` has an entry for each objective. The entry is None unless the objective is a known
        cost, that is, a formula that names only variables.
        """
        super().__init__(context, has_limits, related, exploration=1.0)
        self._costs, objectives = costs, len(costs)
        self._of_objectives = [
            ArdModel(self._encodings, warps.for_objective, False, context.parameters)
            for _ in range(objectives)
        ]
        for index, trend in enumerate(related.of_objectives[:objectives] if related else ()):
            self._of_objectives[index].prior_mean = trend
        #: The rows of the observations on the Pareto front, and the row to search near, if any.
        self.front: Indices = np.empty(0, np.int64)
        self.focus: int | None = None

    def _objective_models(self) -> list[ArdModel]:
        return self._of_objectives

    def _fit_objective(
        self, data: Observations, rows: Indices, to_beat: float, pending: Points
    ) -> None:
        known, front = data.objectives[rows], data.objectives[self.front]
        self._scale = scale = ObjectiveScale(front, known)
        near = None if self.focus is None else scale.gains(data.objectives[self.focus])
        nodes, volumes = quadrature(scale.gains(front), near, self._rng)
        self._volumes = volumes.astype(np.float32)
        #: For each objective, the quadrature nodes' values after its surrogate's output warping.
        #: For a known objective, they are the nodes' negated gains.
        self._thresholds = []
        places = data.places(rows)
        losses = -scale.gains(known)
        for index, model in enumerate(self._of_objectives):
            variances = data.variances(rows, index)
            model.fit(places, known[:, [index]], known[:1, index], len(data), variances)
            thresholds = warps.extrapolated(-nodes[:, index], losses[:, index], model.targets[:, 0])
            thresholds = -nodes[:, index] if self._costs[index] else thresholds
            self._thresholds.append(thresholds.clip(-1e6, 1e6).astype(np.float32))

    def _condition_on_pending(self, pending: Points, failed: Points) -> None:
        """Treat pending and failed points as observed at their predicted means (kriging believer).

        Also scale each quadrature node's volume by the chance that no pending point dominates it.
        """
        if len(pending):
            chances = np.exp(self._log_feasibility(pending))[:, None] * self._dominance(pending)
            self._volumes = self._volumes * (1 - chances).prod(axis=0).astype(np.float32)
        for model in self._of_objectives if len(pending) + len(failed) else ():
            model.believe(np.concatenate([pending, failed]))

    def _dominance(self, points: Points) -> Matrix:
        predictions = [self._predicted(index, points) for index in range(len(self._costs))]
        return dominance(predictions, self._thresholds)

    def _predicted(self, index: int, points: Points) -> tuple[Floats, Floats]:
        """Return one objective's means and standard deviations, on the scale of its thresholds."""
        if (cost := self._costs[index]) is None:
            return self._of_objectives[index].predict(points)
        losses = -self._scale.gains(cost(points)[:, None])[:, [index]]
        return losses, np.full(losses.shape, _DEVIATION_IF_KNOWN)

    def _log_improvement(self, points: Points) -> Floats:
        return np.log((self._dominance(points) @ self._volumes).astype(np.float64) + 1e-300)

    def batch(self, candidates: Points, count: int) -> Points:
        """Choose a batch greedily, treating the points already chosen as pending evaluations."""
        if not self._has_objective:
            return super().batch(candidates, count)
        take_as_pending = partial(self._condition_on_pending, failed=candidates[:0])
        return self._greedy_batch(candidates, count, take_as_pending)


class MultiObjectiveBayesianSearch(BayesianSearch):
    """Maximises expected hypervolume improvement near a Pareto point, drawn anew for each batch."""

    def __init__(
        self, context: Context, history: History, budget: float, related: RelatedStudies | None
    ) -> None:
        super().__init__(context, history, budget, related)
        self._front: Indices = np.empty(0, np.int64)
        #: The number of observations that have been compared with the front.
        self._rows_checked = 0

    def _new_acquisition(self, limits_bind: bool) -> ExpectedHypervolumeImprovement:
        problem, tuned = self._problem, self._context.parameters
        costs = [KnownCost.of(problem, tuned, index) for index in range(len(problem.signs))]
        return ExpectedHypervolumeImprovement(self._context, limits_bind, self._related, costs)

    @property
    def _window_size(self) -> int:
        return max(super()._window_size, _SMALLEST_WINDOW)

    def _current_front(self) -> Indices:
        """Return the rows of the observations that form the Pareto front.

        Imported results that cannot be recommended count only if no other point is feasible.
        """
        data = self.observations
        if self._problem.is_raced:
            # Repeated evaluations change the estimates of old points, so rebuild the front.
            self._front, self._rows_checked = self._front[:0], 0
        objectives = data.objectives
        feasible = self._rows_checked + (data.violations[self._rows_checked :] == 0).nonzero()[0]
        self._rows_checked = len(data)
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
        """Return a trust region centred on the Pareto point that is best for random weights.

        The weights define a Chebyshev scalarisation of the objectives.
        """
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
        recent = np.arange(len(self.observations))[-_RECENT_IN_WINDOW:]
        return np.union1d(super()._window(region), recent)

    def _starts(self, region: TrustRegion) -> Indices:
        return np.array(region.rows, np.int64) if len(self._front) else super()._starts(region)
