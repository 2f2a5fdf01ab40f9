"""The loop of Bayesian optimisation: fit the surrogates, maximise the acquisition, take a batch."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bpbopt.history.history import Arrival, History
from bpbopt.records.scores import Scores
from bpbopt.search.base import Reason
from bpbopt.search.bayesian import candidates
from bpbopt.search.bayesian.acquisition import ExpectedImprovement
from bpbopt.search.bayesian.composite import CompositeImprovement, CompositeParameters
from bpbopt.search.bayesian.known_improvement import KnownImprovement
from bpbopt.search.bayesian.observations import Observations
from bpbopt.search.bayesian.trust_regions import TrustRegion, TrustRegions
from bpbopt.search.known_cost import KnownCost
from bpbopt.search.parameters import Context
from bpbopt.search.surrogates.related import RelatedStudies
from bpbopt.spaces.arrays import Indices, Point, Points
from bpbopt.spaces.keys import keys_of

#: The number of points in the initial design, without related studies and with them.
_DESIGN_SIZE, _WARM_DESIGN_SIZE = 8, 4
#: The initial design goes on until this number of evaluations have succeeded.
_FEWEST_SUCCESSES = 3
#: Bayesian optimisation ends once it has this number of observations, to bound time and memory.
_MOST_ROWS = 6000
#: If very many results arrive at once, the search learns from at most this number of them.
_MOST_AT_ONCE = 1500
#: The surrogates take account of at most this number of pending points, which await their results.
_MOST_PENDING = 100
#: The acquisition optimiser starts from this number of a region's best points.
_STARTS = 5
#: The acquisition optimiser returns this number of candidates, plus 6 for each point of the batch.
_SHORTLIST = 60
#: The objective's predicted standard deviations are multiplied by this factor to encourage
#: exploration, because a surrogate that chose its own training points is overconfident.
_EXPLORATION = 1.4
#: If the budget is at most this number of evaluations, predicted standard deviations are not
#: inflated for exploration, because too few evaluations would remain to exploit a discovery.
_BUDGET_TO_EXPLOIT = 30
#: The surrogates' training set is limited to 4 points per variable, with the limit clipped to lie
#: between these two bounds.
_SMALLEST_WINDOW, _LARGEST_WINDOW = 100, 200
#: With one noise-free objective and no binding constraint, fitting is cheaper, so the limit on the
#: size of the training set is raised to at least this number of points.
_WINDOW_FOR_ONE_SURROGATE = 160
#: This number of a trust region's latest points are always in the training set. Otherwise the
#: surrogates would not learn from their latest wrong predictions, and would repeat them.
_RECENT_IN_WINDOW = 24
#: The test for a plateau looks at this number of the latest evaluations.
_PLATEAU_PATIENCE = 28
#: The search has stalled if its latest evaluations account for at most this share of the total
#: improvement since the start of the run.
_PLATEAU_GAIN = 0.02
#: The test for a plateau measures the run's total improvement from a baseline: the median of the
#: first objective values. This is the number of values in that median.
_FIRST_VALUES = 10


@dataclass(frozen=True, kw_only=True)
class BayesianParameters:
    #: The initial design takes at most this share of the budget.
    design_share: float = 0.16
    #: Points that are pending at the same time must differ by at least this share of some
    #: variable's range. Only `suggest` sets a spacing, for large batches. An ordinary run keeps it
    #: at 0, because it needs ever finer steps to converge.
    spacing: float = 0.0
    #: Whether a batch is chosen jointly, by multi-point expected improvement (q-EI). Otherwise the
    #: batch consists of the candidates with the highest individual acquisition values.
    joint_batches: bool = True
    #: A stalled search is on a plateau if the rank correlation of predicted and observed values,
    #: over the better half of the fitted points, is below this threshold. The differences among
    #: those points are then probably noise.
    plateau_correlation: float = 0.5


class BayesianSearch:
    """Bayesian optimisation of one objective, with output constraints and failed evaluations.

    The surrogates see only a window of the points nearest to a trust region's centre, so that a
    long run costs no more for each evaluation than a short one.
    """

    def __init__(
        self, context: Context, history: History, budget: float, related: RelatedStudies | None
    ) -> None:
        explores = budget > _BUDGET_TO_EXPLOIT or history.problem.is_raced
        self._exploration = _EXPLORATION if explores else 1.0
        self._context, self._related = context, related
        self._layout, self._seen, self._rng, parameters = context
        self._parameters = parameters.of(BayesianParameters)
        self._history, self._problem = history, history.problem
        self.budget = budget
        #: For each row of the observations, its row in the history's estimates.
        self._rows: Indices = np.empty(0, np.int64)
        self.regions = TrustRegions(context)
        self._refresh()
        self._optimiser = candidates.AcquisitionOptimiser(context)
        #: The acquisition functions, keyed by whether output constraints bind, made on demand.
        self._acquisitions: dict[bool, ExpectedImprovement] = {}
        #: The trust region that chose each pending point, by the point's key.
        self._chosen_in: dict[int, TrustRegion] = {}
        #: The points that await results, whichever search proposed them, as of the latest call of
        #: `propose`.
        self._pending = self._layout.space.empty()
        self._evaluations = 0
        #: The centre of the region that chose the latest points.
        self.centre: Point | None = None

    def _refresh(self) -> None:
        """Reload the observations from the history, as new results may change old estimates."""
        self.observations = Observations(self._history.estimates.take(self._rows), self._problem)
        self.regions.observations = self.observations
        if self._problem.is_raced or self._problem.steps:
            self.regions.find_incumbents()

    def _new_acquisition(self, limits_bind: bool) -> ExpectedImprovement:
        context, formula = self._context, self._problem.formula
        arguments = context, limits_bind, self._related, self._exploration
        if cost := KnownCost.of(self._problem, context.parameters):
            return KnownImprovement(*arguments, cost)
        is_wanted = context.parameters.of(CompositeParameters).models_outputs
        if formula and formula.outputs and is_wanted and not self._problem.is_raced:
            return CompositeImprovement(*arguments, formula)
        return ExpectedImprovement(*arguments)

    @property
    def _acquisition(self) -> ExpectedImprovement:
        limits_bind = self.observations.limits_bind
        if limits_bind not in self._acquisitions:
            self._acquisitions[limits_bind] = self._new_acquisition(limits_bind)
        return self._acquisitions[limits_bind]

    @property
    def uses_outputs(self) -> bool:
        """Tell whether the objective is being predicted from a model of its formula's outputs."""
        return self._acquisition.uses_outputs

    @property
    def is_full(self) -> bool:
        return len(self.observations) >= _MOST_ROWS

    @property
    def is_designing(self) -> bool:
        """Tell whether the search is still in its initial design, for lack of results."""
        data = self.observations
        successes = int(np.count_nonzero(~np.isnan(data.values)))
        size = _WARM_DESIGN_SIZE if self._related else _DESIGN_SIZE
        size_for_budget = self._parameters.design_share * min(self.budget, _MOST_ROWS)
        return len(data) < min(size, size_for_budget) or successes < _FEWEST_SUCCESSES

    def reasons(self, points: Points) -> list[Reason]:
        """Label a point "improve" if it is predicted to be good, and otherwise "explore"."""
        if self.is_designing and self._related:
            are_good = candidates.are_good_in_a_study(self._related, points, self._layout.space)
        elif self.centre is None:
            are_good = np.full(len(points), not self.is_designing)
        else:
            are_good = self._acquisition.are_predicted_good(points)
        return ["improve" if is_good else "explore" for is_good in are_good]

    def propose(self, count: int, pending: list[Point]) -> Points:
        """Reserve and return up to `count` new points. The `pending` points await results."""
        self._pending = np.array(pending) if pending else self._layout.space.empty()
        if self._problem.is_raced:
            self._refresh()
        data = self.observations
        if self.is_designing:
            taken = np.concatenate([data.points[-_MOST_PENDING:], self._pending])
            points = candidates.initial_design(self._context, self._related, taken, count)
        else:
            region = self._next_region()
            points = self._seen.claim_all(self._best_batch(region, count))
            # Each point that the region could not supply counts as an evaluation without progress,
            # so that a region with no new points left is eventually closed.
            region.since_improvement += count - len(points)
            self.centre = region.centre
            self._chosen_in |= dict.fromkeys(keys_of(points), region)
        if self._parameters.spacing and 0 < len(points) < count:  # Spacing left too few points.
            return np.concatenate([points, self.propose(count - len(points), [*pending, *points])])
        return points

    def _next_region(self) -> TrustRegion:
        left = self.budget - self._evaluations - len(self._pending)
        return self.regions.choose(self.budget, left)

    def _best_batch(self, region: TrustRegion, count: int) -> Points:
        data = self.observations
        acquisition = self._acquisition
        acquisition.choose_warp(self._improvement_if_on_a_plateau())
        pending = self._pending
        nearest = self.regions.square_distances(pending, region.centre).argsort(kind="stable")
        pending = pending[nearest[:_MOST_PENDING]]
        acquisition.fit(data, self._window(region), region.incumbent, pending)
        starts = np.concatenate([region.centre[None], data.points[self._starts(region)]])
        confine = partial(self._confined, region)
        shortlist = self._optimiser(acquisition, starts, confine, _SHORTLIST + 6 * count)
        if spacing := self._parameters.spacing:
            shortlist = candidates.thinned(shortlist, self._layout, spacing)
        if len(shortlist) <= count or count == 1 or not self._parameters.joint_batches:
            return shortlist[:count]
        return acquisition.batch(shortlist, count)

    def _confined(self, region: TrustRegion, points: Points) -> Points:
        points = region.confine(points, self._layout)
        if spacing := self._parameters.spacing:
            points = self._layout.space.canonical(points)
            points = points[candidates.apart_from(points, self._pending, self._layout, spacing)]
        return points

    @property
    def is_on_a_plateau(self) -> bool:
        return self._improvement_if_on_a_plateau() is not None

    def _improvement_if_on_a_plateau(self) -> float | None:
        """Return the total improvement so far if the search is on a plateau, and otherwise None.

        The result is always None if output constraints bind, because the search then escapes a
        plateau by opening new trust regions.
        """
        ranks_well = self._acquisition.rank_correlation >= self._parameters.plateau_correlation
        if self.observations.limits_bind or ranks_well:
            return None
        values = self.observations.values
        earlier = values[:-_PLATEAU_PATIENCE]
        earlier = earlier[~np.isnan(earlier)]
        if len(values) < _PLATEAU_PATIENCE + _FIRST_VALUES or not len(earlier):
            return None
        best = np.nanmin(values)
        improvement = float(np.median(earlier[:_FIRST_VALUES]) - best)
        has_stalled = earlier.min() - best <= _PLATEAU_GAIN * improvement
        return improvement if 0 < improvement < np.inf and has_stalled else None

    def _starts(self, region: TrustRegion) -> Indices:
        return self.observations.best_first(np.array(region.rows, np.int64))[:_STARTS]

    @property
    def _window_size(self) -> int:
        problem = self._problem
        is_plain = not (self.observations.limits_bind or problem.is_trade_off or problem.is_raced)
        least = _WINDOW_FOR_ONE_SURROGATE if is_plain else _SMALLEST_WINDOW
        return min(max(4 * self._layout.space.n, least), _LARGEST_WINDOW)

    def _window(self, region: TrustRegion) -> Indices:
        size = self._window_size
        points = self.observations.points
        if len(points) <= size:
            return np.arange(len(points))
        # Measure distance mostly by fitted length scales, so irrelevant variables count less.
        plain = self.regions.square_distances(points, region.centre)
        distances = self._acquisition.square_distances(points, region.centre)
        distances += 0.05 * plain / plain.mean()
        distances[region.rows[-_RECENT_IN_WINDOW:]] = 0
        distances[[] if region.incumbent is None else region.incumbent] = -1
        return np.sort(distances.argsort(kind="stable")[:size])

    def read(self, arrival: Arrival) -> None:
        """Add new results to the observations, and update the trust regions that proposed them."""
        kept = self._rows_to_keep(arrival.scores)
        first = len(self._rows)
        self._rows = np.concatenate([self._rows, np.array(arrival.rows)[kept]])
        self._refresh()
        if arrival.origin == "informing":
            return
        self._evaluations += len(arrival.points)
        rows_of: dict[TrustRegion, list[int]] = {}
        for row, key in enumerate(keys_of(arrival.points[kept]), first):
            if region := self._chosen_in.pop(key, None):
                rows_of.setdefault(region, []).append(row)
        for region, rows in rows_of.items():
            self.regions.update(region, rows)

    def _rows_to_keep(self, scores: Scores) -> Indices:
        """If very many results come at once, keep the best and a random sample of the others."""
        if len(scores) <= _MOST_AT_ONCE:
            return np.arange(len(scores))
        order = scores.ranking()
        half = _MOST_AT_ONCE // 2
        return np.sort(np.concatenate([order[:half], self._rng.permutation(order[half:])[:half]]))
