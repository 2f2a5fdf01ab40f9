"""The loop of Bayesian optimisation: fit the surrogates, maximise the acquisition, take a batch."""

from dataclasses import replace
from functools import partial

import numpy as np

from bpbopt.history.history import Arrival, History
from bpbopt.records.scores import Scores
from bpbopt.search.base import Reason
from bpbopt.search.bayesian.acquisition import ExpectedImprovement
from bpbopt.search.bayesian.candidates import AcquisitionOptimiser, space_filling_points
from bpbopt.search.bayesian.observations import Observations
from bpbopt.search.bayesian.trust_regions import TrustRegion, TrustRegions
from bpbopt.search.bayesian.twins import apart_from, thinned
from bpbopt.search.bayesian.warm_start import are_promising, warm_start
from bpbopt.search.parameters import Context
from bpbopt.search.surrogates.related import RelatedStudies
from bpbopt.spaces.arrays import Indices, Point, Points
from bpbopt.spaces.keys import keys_of

_FEWEST_SUCCESSES = 3
#: These bound time and memory: the observations in all, those taken from one heap of results,
#: and the pending points that the surrogates see.
_MOST_ROWS, _MOST_OF_A_HEAP, _MOST_PENDING = 6000, 1500, 100
#: The acquisition optimiser starts from so many of a region's best points. It returns a shortlist
#: of so many candidates, and so many more for each point of the batch.
_STARTS, _SHORTLIST, _SHORTLIST_PER_POINT = 5, 60, 6
#: In choosing the window, the plain distance counts this much beside the surrogates' own.
_WEIGHT_OF_PLAIN_DISTANCE = 0.05
#: The descent so far is measured from the median of so many first values.
_FIRST_VALUES = 10


class BayesianSearch:
    """Bayesian optimisation of one objective, with limits and failures.

    The surrogates see only a window of the points nearest to a trust region's centre, so that a
    long run costs no more for each evaluation than a short one.
    """

    def __init__(
        self, context: Context, history: History, budget: float, related: RelatedStudies | None
    ) -> None:
        if budget <= context.parameters.budget_to_exploit and not history.problem.is_raced:
            context = context._replace(parameters=replace(context.parameters, exploration=1.0))
        self._context = context
        self._related = related
        self._layout, self._seen, self._rng, self._parameters = context
        self._history, self._problem = history, history.problem
        self.budget = budget
        #: The rows of the history's estimates that it learns from. Its own rows are places here.
        self._rows: Indices = np.empty(0, np.int64)
        self.regions = TrustRegions(context)
        self._refresh()
        self._optimiser = AcquisitionOptimiser(context)
        #: There is one for binding limits and one for idle ones, each made when first needed.
        self._acquisitions: dict[bool, ExpectedImprovement] = {}
        #: By key, this is the region that chose each point that is out for evaluation.
        self._chosen_in: dict[int, TrustRegion] = {}
        #: The points of any proposer that are out, as of the latest call of `propose`.
        self._pending = self._layout.space.empty()
        self._evaluations = 0
        #: The centre of the region that chose the latest points.
        self.centre: Point | None = None

    def _refresh(self) -> None:
        """Take the history's present estimates, which later trials may have changed."""
        self.observations = Observations(self._history.estimates.take(self._rows), self._problem)
        self.regions.observations = self.observations
        if self._problem.is_raced or self._problem.steps:
            self.regions.find_incumbents()

    def _new_acquisition(self, limits_bind: bool) -> ExpectedImprovement:
        return ExpectedImprovement(self._context, limits_bind, self._related)

    @property
    def _acquisition(self) -> ExpectedImprovement:
        limits_bind = self.observations.limits_bind
        if limits_bind not in self._acquisitions:
            self._acquisitions[limits_bind] = self._new_acquisition(limits_bind)
        return self._acquisitions[limits_bind]

    @property
    def is_full(self) -> bool:
        return len(self.observations) >= _MOST_ROWS

    @property
    def is_designing(self) -> bool:
        """Tell whether there are too few results yet for them to steer."""
        data = self.observations
        successes = int(np.count_nonzero(~np.isnan(data.values)))
        return len(data) < self._design_size or successes < _FEWEST_SUCCESSES

    def reasons(self, points: Points) -> list[Reason]:
        """A point is there to improve if it is expected to be good, and not just in doubt."""
        if self.is_designing and self._related:
            are_good = are_promising(self._related, points)
        elif self.centre is None:
            are_good = np.full(len(points), not self.is_designing)
        else:
            are_good = self._acquisition.are_promising(points)
        return ["improve" if is_good else "explore" for is_good in are_good]

    def propose(self, count: int, pending: list[Point]) -> Points:
        """Claim `count` points, or fewer if it finds no more. The `pending` ones are still out."""
        self._pending = np.array(pending) if pending else self._layout.space.empty()
        if self._problem.is_raced:
            self._refresh()
        data = self.observations
        if self.is_designing:
            taken = np.concatenate([data.points[-_MOST_PENDING:], self._pending])
            points = self._design(taken, count)
        else:
            region = self._next_region()
            points = self._seen.claim_all(self._best_batch(region, count))
            region.idle += count - len(points)  # A region that is used up would else never close.
            self.centre = region.centre
            self._chosen_in |= dict.fromkeys(keys_of(points), region)
        if self._parameters.spacing and 0 < len(points) < count:  # The shortlist was too crowded.
            return np.concatenate([points, self.propose(count - len(points), [*pending, *points])])
        return points

    @property
    def _design_size(self) -> float:
        tuned = self._parameters
        return min(
            tuned.warm_design_size if self._related else tuned.design_size,
            tuned.design_share * min(self.budget, _MOST_ROWS),
        )

    def _design(self, taken: Points, count: int) -> Points:
        points = self._layout.space.empty()
        if self._related:
            points = warm_start(self._context, self._related, taken, count)
        taken = np.concatenate([taken, points])
        return np.concatenate(
            [points, space_filling_points(self._context, taken, count - len(points))]
        )

    def _next_region(self) -> TrustRegion:
        left = self.budget - self._evaluations - len(self._pending)
        return self.regions.choose(self.budget, left)

    def _best_batch(self, region: TrustRegion, count: int) -> Points:
        data = self.observations
        acquisition = self._acquisition
        acquisition.choose_warp(self._descent_if_on_a_plateau())
        pending = self._pending
        nearest = self.regions.square_distances(pending, region.centre).argsort(kind="stable")
        pending = pending[nearest[:_MOST_PENDING]]
        acquisition.fit(data, self._window(region), region.incumbent, pending)
        starts = np.concatenate([region.centre[None], data.points[self._starts(region)]])
        confine = partial(self._confined, region)
        size = _SHORTLIST + _SHORTLIST_PER_POINT * count
        shortlist = self._optimiser(acquisition, starts, confine, size)
        if spacing := self._parameters.spacing:
            shortlist = thinned(shortlist, self._layout, spacing)
        if len(shortlist) <= count or count == 1 or not self._parameters.joint_batches:
            return shortlist[:count]
        return acquisition.batch(shortlist, count)

    def _confined(self, region: TrustRegion, points: Points) -> Points:
        points = region.confine(points, self._layout)
        if spacing := self._parameters.spacing:
            points = self._layout.space.canonical(points)
            points = points[apart_from(points, self._pending, self._layout, spacing)]
        return points

    @property
    def is_on_a_plateau(self) -> bool:
        return self._descent_if_on_a_plateau() is not None

    def _descent_if_on_a_plateau(self) -> float | None:
        """Return how far the values have fallen in all, if the search now only sifts noise.

        With limits, a new trust region is the way off a plateau.
        """
        tuned = self._parameters
        if self.observations.limits_bind or self._acquisition.sorts_the_best:
            return None
        values = self.observations.values
        earlier = values[: -tuned.plateau_patience]
        earlier = earlier[~np.isnan(earlier)]
        if len(values) < tuned.plateau_patience + _FIRST_VALUES or not len(earlier):
            return None
        best = np.nanmin(values)
        descent = float(np.median(earlier[:_FIRST_VALUES]) - best)
        has_stopped = earlier.min() - best <= tuned.plateau_gain * descent
        return descent if 0 < descent < np.inf and has_stopped else None

    def _starts(self, region: TrustRegion) -> Indices:
        return self.observations.best_first(np.array(region.rows, np.int64))[:_STARTS]

    @property
    def _window_size(self) -> int:
        tuned, goal = self._parameters, self._problem
        wanted = tuned.window_per_variable * self._layout.space.n
        is_plain = not (self.observations.limits_bind or goal.is_trade_off or goal.is_raced)
        least = tuned.window_for_one_surrogate if is_plain else tuned.smallest_window
        return min(max(wanted, least), tuned.largest_window)

    def _window(self, region: TrustRegion) -> Indices:
        size = self._window_size
        points = self.observations.points
        if len(points) <= size:
            return np.arange(len(points))
        # Distance is mostly as the surrogates see it, so that equivalent designs are near.
        plain = self.regions.square_distances(points, region.centre)
        distances = self._acquisition.square_distances(points, region.centre)
        distances += _WEIGHT_OF_PLAIN_DISTANCE * plain / plain.mean()
        distances[region.rows[-self._parameters.recent_in_window :]] = 0
        distances[[] if region.incumbent is None else region.incumbent] = -1
        return np.sort(distances.argsort(kind="stable")[:size])

    def read(self, arrival: Arrival) -> None:
        """Learn from new points, and let each trust region judge those that it chose."""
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
        if len(scores) <= _MOST_OF_A_HEAP:
            return np.arange(len(scores))
        order = scores.ranking()
        half = _MOST_OF_A_HEAP // 2
        return np.sort(np.concatenate([order[:half], self._rng.permutation(order[half:])[:half]]))
