"""The adaptive method shares each batch among descents, Bayesian optimisation and local search.

Trust-region descents in the continuous variables, if there are any, come first. Bayesian
optimisation needs fewer evaluations than the local search, but takes several times as long to
choose each. So it chooses the early points, and then hands over to the local search.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from bpbopt._util import blas
from bpbopt.history.history import Arrival, History
from bpbopt.records.related import Standing
from bpbopt.search.base import Proposer, Reason
from bpbopt.search.bayesian.multi_objective import MultiObjectiveBayesianSearch
from bpbopt.search.bayesian.search import BayesianSearch
from bpbopt.search.continuous.conditions import fine_columns
from bpbopt.search.continuous.readings import Readings
from bpbopt.search.continuous.search import ContinuousSearch
from bpbopt.search.local.multi_objective import ScalarisedLocalSearch
from bpbopt.search.local.search import LocalSearch
from bpbopt.search.parameters import Context
from bpbopt.search.surrogates.related import RelatedStudies
from bpbopt.spaces.arrays import Indices, Point, Points
from bpbopt.spaces.samples import Sample

#: A batch is chosen in slices of this many points, since the time to choose a slice grows with the
#: square of its size.
_SLICE = 16
#: An imported result within this share of a grid step of a point counts as that point's result.
_NEAR_ENOUGH = 0.25


@dataclass(frozen=True, kw_only=True)
class HandOverParameters:
    """When Bayesian optimisation (BO) hands over to the local search, in points proposed."""

    #: On a small budget, Bayesian optimisation begins to hand over to the local search after this
    #: number of points.
    most_bayesian: int = 300
    #: On a large budget, whose evaluations are likely cheap, Bayesian optimisation begins to hand
    #: over to the local search after only this number of points.
    fewest_bayesian: int = 64
    #: From this budget on, the hand-over to local search begins after `fewest_bayesian` points.
    large_budget: int = 1000
    #: The hand-over to local search begins after this number of points if output constraints bind
    #: or there are several objectives, since the local search models neither.
    bayesian_with_limits: int = 2500
    #: With noise or problem instances, the hand-over to local search is put off until this number
    #: of points, since only Bayesian optimisation weighs estimates by their errors.
    bayesian_in_a_race: int = 400
    #: Bayesian optimisation chooses this number of first points without the local search.
    bayesian_alone: int = 40
    #: After the first `bayesian_alone` points, Bayesian optimisation gets at most this share of the
    #: batches. The rest go to the local search, which helps on rugged functions.
    shared_bayesian: float = 0.5
    #: If the variables form a permutation, Bayesian optimisation gets at most this share of the
    #: batches, because its kernel ignores which items are adjacent.
    share_for_orderings: float = 0.25
    #: Bayesian optimisation hands over sooner if it would get fewer than this number of points for
    #: each variable, which is too few to fit the length scales.
    points_per_variable: float = 2.0


class AdaptiveSearch(Proposer):
    def __init__(
        self, context: Context, history: History, budget: float, related: RelatedStudies | None
    ) -> None:
        """Set up Bayesian optimisation, the local search and, where they apply, the descents.

        `budget` is roughly the number of points that this search will be asked for.
        """
        blas.notice_new_libraries()
        self._layout, self._seen, self._rng, parameters = context
        self._parameters = parameters.of(HandOverParameters)
        self._problem = problem = history.problem
        self._starts = history.starts
        self.related = related
        self._budget = budget
        bayesian = MultiObjectiveBayesianSearch if problem.is_trade_off else BayesianSearch
        local = ScalarisedLocalSearch if problem.is_trade_off else LocalSearch
        #: Bayesian optimisation, or None once it has handed over to the local search.
        self._bayesian: BayesianSearch | None = bayesian(context, history, budget, related)
        self._local = local(context, history, budget)
        fine = fine_columns(self._layout, parameters)
        self._readings = Readings(history)
        self._descents: ContinuousSearch | None = None
        if len(fine) and not problem.is_trade_off:
            self._descents = ContinuousSearch(context, fine, budget, problem.formula)
        #: The number of points proposed, except by descents. It times the switch to local search.
        self._proposed = 0
        #: Each slice (part of a batch) adds Bayesian optimisation's share to this credit. Once the
        #: credit reaches 1, Bayesian optimisation spends 1 to choose the slice's points.
        self._credit = 0.5

    @np.errstate(all="ignore")  # Differences of huge values may overflow, and are then ignored.
    def read(self, history: History) -> None:
        for arrival in history.unread():
            if arrival.origin == "informing":
                self._read_informing(history, arrival)
            else:
                self._read(arrival)
        if self._descents and (completed := self._readings.completed()):
            self._descents.tell(*completed)

    def _read(self, arrival: Arrival) -> None:
        _, points, scores, origin = arrival
        self._seen.add(points)
        rows, shown = np.array(arrival.rows), np.arange(len(points))
        free = len(points) if origin == "past" else 0
        if self._descents:  # Descents' points cluster, so other searches see only some of them.
            self._descents.budget += free
            shown = self._descents.tell(points, self._readings.of(arrival)).nonzero()[0]
        searches: list[BayesianSearch | LocalSearch | None] = [self._bayesian, self._local]
        for search in filter(None, searches):
            search.budget += free + len(shown) - len(points)
            if len(shown):
                search.read(
                    Arrival(rows[shown].tolist(), points[shown], scores.take(shown), origin)
                )

    def _read_informing(self, history: History, arrival: Arrival) -> None:
        """Pass imported results that lie off the grid or lack a variable to the surrogates."""
        results = history.estimates.take(np.array(arrival.rows))
        assert results.places is not None
        is_near = (np.abs(results.places - results.points) <= _NEAR_ENOUGH).all(axis=1)
        self._seen.add(results.points[is_near & results.may_lead])
        if self._bayesian:
            self._bayesian.read(arrival)

    def propose(self, history: History, count: int) -> Sample:
        seen, nothing = self._seen, self._seen.space.empty()
        with blas.one_thread(), np.errstate(all="ignore"):
            parts = () if seen.is_everything else self._proposals(history, count)
            points = np.concatenate([nothing, *parts])
        best = self._local.best_point
        if not len(points) and best is not None and not seen.is_everything:
            points = seen.claim_from(seen.everywhere(best), count)
        # Fill the batch with random points. Finding feasible ones is slow under constraints on
        # variables, so with such constraints only an empty batch is filled.
        if len(points) < count and (seen.feasible is None or not len(points)):
            rest = seen.first_sample(count - len(points), nothing, self._rng)
            points = np.concatenate([points, rest])
        self.ending = "exhausted" if seen.is_everything else "stalled"
        return Sample(points)

    def _proposals(self, history: History, left: int) -> Iterator[Points]:
        # Bayesian optimisation must know all pending points, including those of this batch.
        pending = list(history.pending.values())

        def counted(points: Points, centre: Point | None) -> Points:
            pending.extend(points)
            self._proposed += len(points)
            distances = [] if centre is None else sorted((points != centre).sum(axis=1).tolist())
            self.radius = distances[len(distances) // 2] if distances else self._layout.space.n
            return points

        if len(self._starts):
            unseen = self._seen.unseen(self._starts)
            self._starts = unseen[left:]
            starts = unseen[self._seen.claim(unseen, left)] if len(unseen) else unseen
            left -= len(starts)
            yield counted(starts, None)
        for count in (min(_SLICE, left - done) for done in range(0, left, _SLICE)):
            self.ball_count = 1
            if self._descents:
                points = self._descents.propose(count, self._readings.work, self._readings.noise())
                count -= len(points)
                yield points
            if count and (bayesian := self._bayesian_if_its_turn()):
                points = bayesian.propose(count, pending)
                self.ball_count = max(len(bayesian.regions.open), 1)
                count -= len(points)
                yield counted(points, bayesian.centre)
            if count:
                points = self._local.propose(count)
                yield counted(points, self._local.centre)

    def fewest_trials(self, points: Points) -> Indices:
        """Ask for all instances at once for the descents' points, whose values must be exact."""
        counts = super().fewest_trials(points)
        if self._descents:
            counts[self._descents.awaits(points)] = self._readings.trials_for_a_point
        return counts

    def _bayesian_if_its_turn(self) -> BayesianSearch | None:
        """Return the Bayesian search if it chooses the next points, or else None.

        The Bayesian search is discarded here once it is full or has handed over to local search.
        """
        bayesian = self._bayesian
        if bayesian is None:
            return None
        share = self._bayesian_share(bayesian)
        # Keep Bayesian optimisation in reserve while an output constraint may yet come to bind.
        may_return = self._problem.limits and self._proposed < self._parameters.bayesian_with_limits
        is_done = not share and not may_return and bayesian.observations.best is not None
        if bayesian.is_full or is_done:
            self._bayesian = None
            return None
        self._credit += share
        if self._credit < 1:
            return None
        self._credit -= 1
        return bayesian

    def _bayesian_share(self, bayesian: BayesianSearch) -> float:
        """Return Bayesian optimisation's share of the points. It falls to 0 as the run goes on."""
        parameters, n = self._parameters, self._layout.space.n
        limits_bind = bayesian.observations.limits_bind
        points = parameters.fewest_bayesian * (parameters.large_budget / self._budget) ** 2
        points = max(points if self._budget < inf else inf, parameters.fewest_bayesian)
        points = min(points, parameters.most_bayesian)
        if self._problem.is_raced:
            points = parameters.bayesian_in_a_race
        if limits_bind or self._problem.is_trade_off:
            points = parameters.bayesian_with_limits
        elif len(bayesian.observations):
            points *= min(points / (parameters.points_per_variable * n), 1.0) ** 2
        share = max(min(3 - 2 * self._proposed / points, 1.0), 0.0) if points else 0.0
        most = 1 - (1 - parameters.share_for_orderings) * (self._layout.item_count / n)
        most = 1.0 if bayesian.is_designing else most
        # The local search gets no early share if output constraints bind or a formula's outputs are
        # in use, since it has no model of them, if Bayesian optimisation is on a plateau, or if
        # some values are only estimates.
        problem = self._problem
        is_plain = not (problem.is_trade_off or problem.is_raced or problem.steps)
        may_share = is_plain and self._proposed >= parameters.bayesian_alone
        if may_share and not (limits_bind or bayesian.uses_outputs or bayesian.is_on_a_plateau):
            most = min(most, parameters.shared_bayesian)
        return share * most

    def standings_of_related(self) -> list[Standing]:
        return self.related.standings() if self.related else []

    @property
    def is_designing(self) -> bool:
        """Tell whether there are still too few results for the surrogates to steer."""
        return self._bayesian is not None and self._bayesian.is_designing

    def reasons(self, points: Points) -> list[Reason]:
        """Say why each point was proposed. The answer is valid only until new results arrive."""
        if self._bayesian is None:
            return ["improve"] * len(points)
        with blas.one_thread(), np.errstate(all="ignore"):
            return self._bayesian.reasons(points)
