"""Algorithm 1 of Krivulin, Guster and Hall (2005). docs/algorithms.md lists the departures."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from bpbopt.history.history import History
from bpbopt.records.scores import FeasibleFirst, Scores
from bpbopt.search.base import Proposer
from bpbopt.search.paper.criterion import estimate_alpha
from bpbopt.search.paper.mixture import MixtureSampler
from bpbopt.search.paper.partition import ball_probabilities, partition
from bpbopt.search.paper.sample_set import SampleSet
from bpbopt.search.seen import Seen
from bpbopt.spaces.arrays import Floats, Points
from bpbopt.spaces.keys import key_of, keys_of
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.samples import Request, Sample

#: If too few sample points lie outside the balls to judge the rest of the space, an iteration draws
#: more points and tries again (Step 10), at most this number of times.
MOST_RETRIES = 5
#: The sample is covered with at most this number of balls. Without a limit, every point on a
#: plateau would get a ball of its own.
MOST_BALLS = 100


class PaperSearch(Proposer):
    """Branch and Probability Bound search. The comments give the numbers of the paper's steps.

    Θ is the set of sample points that are still held, and P the mixture of balls to draw from.
    """

    proposing_is_drawing = True

    def __init__(
        self,
        metric: Metric,
        seen: Seen,
        rng: np.random.Generator,
        *,
        radius: int,
        delta: float,
        starts: Points,
    ) -> None:
        self._metric = metric
        self._seen = seen
        self._rng = rng
        self._starts = starts
        self._sampler = MixtureSampler(metric, seen, rng)
        # Step 1. Until there are ball centres, points are drawn uniformly from the whole space.
        self._delta = delta
        self.radius = max(min(radius, metric.diameter), metric.smallest_radius)
        self._theta = SampleSet(metric)
        self._centres = metric.space.empty()
        self._weights = np.empty(0)
        self._alpha = 1.0
        self._feasible_first = FeasibleFirst()
        self._retries = 0
        self._is_down_to_one_ball = False
        self._unranked: list[tuple[Points, Floats]] = []
        self._improved = True
        self._neighbour_keys: Iterator[int] = iter(())
        self._untried_neighbour: int | None = None

    @property
    def _next_radius(self) -> int:
        return max(self.radius - 1, self._metric.smallest_radius)  # Step 5

    def propose(self, history: History, count: int) -> Request:
        """Draw `count` points, unless the best point is a local minimum (Steps 2, 5 and 6)."""
        while not self._seen.is_everything:
            at_smallest_radius = self._next_radius == self._metric.smallest_radius
            if at_smallest_radius and self._is_local_minimum():  # Step 6
                self.ending = "local_minimum"
                return Sample(self._metric.space.empty())
            sample = self._sample(count, at_smallest_radius)  # Step 2
            is_stuck = at_smallest_radius and not self._seen.can_list
            if len(sample) or not len(self._theta) or is_stuck:
                self.ending = "stalled"
                return sample
            self._reduce(may_retry=False)  # The balls hold no new point, so shrink them.
        self.ending = "exhausted"
        return Sample(self._metric.space.empty())

    def _sample(self, count: int, at_smallest_radius: bool) -> Request:
        metric = self._metric
        if not len(self._centres):
            return Sample(self._seen.first_sample(count, self._starts, self._rng))
        # The run ends only once all neighbours of the best point have been tried (Step 6). If the
        # smallest ball holds far more points than just these neighbours, sampling the ball would
        # rarely hit them, so the neighbours are drawn directly.
        ball_is_too_wide = self.radius == metric.smallest_radius and not (
            metric.smallest_ball_is_neighbourhood or self._improved or not self._seen.can_list
        )
        if not ball_is_too_wide:
            sample = self._sampler.sample(self._centres, self._weights, self.radius, count)
            if len(sample) or not at_smallest_radius or not self._seen.can_list:
                return sample
        return Sample(self._seen.claim_from(metric.neighbours(self._theta.best), count))

    def _is_local_minimum(self) -> bool:
        """Tell whether every neighbour of the best point x* has been tried.

        The scan of the neighbours pauses at the first untried one. A later call resumes the scan
        once that neighbour has been tried.
        """
        if self._untried_neighbour is None or self._untried_neighbour in self._seen:
            self._untried_neighbour = self._seen.first_unseen(self._neighbour_keys)
        return self._untried_neighbour is None and len(self._theta) > 0

    def read(self, history: History) -> None:
        """Add results to the sample (Step 3). If this search proposed them, update the balls."""
        for _, points, scores, origin in history.unread():
            if origin == "informing":
                continue
            if history.trials:
                self._revalue(history)
            values = self._merits(scores)
            # Mark as seen the points that were imported, or that the worker processes (slaves) drew
            # themselves.
            if origin != "proposed" or key_of(points[0]) not in self._seen:
                self._seen.add(points)
            if origin != "proposed":
                self._extend(points, values)
            elif self._is_down_to_one_ball and values.min() >= self._theta.values.item(0):
                # Only one ball is left and the best point is unchanged, so the new points cannot
                # change the ball. To save time, they are sorted into the sample later.
                self._unranked.append((points, values))
                self._improved = False
            else:
                self._extend(points, values)
                if len(self._theta):
                    self._reduce(may_retry=self._retries < MOST_RETRIES)

    def _revalue(self, history: History) -> None:
        """Update the sample's values to the latest estimates, which change as points are rerun."""
        if len(self._theta):
            points = self._theta.points(list(range(len(self._theta))))
            values = self._merits(history.estimates.scores.take(history.rows_of(points)))
            if not np.isnan(values).all():
                self._theta = SampleSet(self._metric)
                self._extend(points, values)

    def _merits(self, scores: Scores) -> Floats:
        """Return the values to rank by: violations until a point is feasible, then objectives."""
        merits, is_first_feasible = self._feasible_first.merits(scores)
        if is_first_feasible:
            self._theta = SampleSet(self._metric)
            self._unranked = []
            self._is_down_to_one_ball = False
        return merits

    def _extend(self, points: Points, values: Floats) -> None:
        """Add points to the sample (Step 3), leaving out those whose evaluation failed.

        Failures would distort the estimate of the lower tail of the values' distribution.
        """
        if self._unranked:
            waiting = zip(*self._unranked, (points, values), strict=True)
            points, values = map(np.concatenate, waiting)
            self._unranked = []
        self._is_down_to_one_ball = False
        if np.count_nonzero(failed := np.isnan(values)):
            points = points[~failed]
            values = values[~failed]
        self._improved = self._theta.extend(points, values)
        if self._improved:
            chunks = map(self._metric.space.canonical, self._metric.neighbours(self._theta.best))
            self._neighbour_keys = chain.from_iterable(map(keys_of, chunks))
            self._untried_neighbour = None

    def _reduce(self, may_retry: bool) -> None:
        """Cover the sample with smaller balls, to draw the next points from (Steps 4, 7–17)."""
        theta = self._theta
        radius = self._next_radius
        if not len(self._centres):  # Step 4
            self._alpha = estimate_alpha(theta.values)
        cover = partition(theta, radius, self._alpha, self._delta, MOST_BALLS)  # Steps 7 to 11
        if cover.verdict == "too_few_points" and may_retry:  # Step 10: back to Step 2.
            self._retries += 1
            return
        centres, balls, union, verdict = cover
        if verdict != "reduced" and radius == self._metric.smallest_radius:
            # No part of the sample could be ruled out, and the radius cannot shrink further. So
            # keep only the ball around the best point.
            centres, balls, union = centres[:1], balls[:1], balls[0]
        self._centres = theta.points(centres)  # Step 12
        self._weights = ball_probabilities(theta.values, balls, self._alpha, self._delta)  # 14–16
        theta.reduce(union, centres)  # Step 13
        self._is_down_to_one_ball = len(centres) == 1 and radius == self._metric.smallest_radius
        self.radius, self.ball_count, self._retries = radius, len(centres), 0  # Step 17
