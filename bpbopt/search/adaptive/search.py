"""The adaptive method: a shrinking cloud, then regions around its best points, then again."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from bpbopt import blas
from bpbopt.scores import Scores
from bpbopt.search.adaptive.attempt import Attempt
from bpbopt.search.adaptive.cloud import Cloud
from bpbopt.search.adaptive.proposer import Proposer
from bpbopt.search.adaptive.region import MOST_REGIONS, Region, cover, survivors
from bpbopt.search.base import Search
from bpbopt.search.criterion import estimate_alpha
from bpbopt.search.moves.layout import Layout
from bpbopt.search.seen import Seen
from bpbopt.spaces.arrays import Floats, Point, Points, copies
from bpbopt.spaces.keys import keys_of
from bpbopt.spaces.samples import Sample

#: A larger batch is made in slices, because the model's cost grows with the square of one.
_SLICE = 16
#: The first temperature, as a share of a small worsening.
_TEMPERATURE = 0.3
_MOVES_IN_A_KICK = 3


class _Origin(NamedTuple):
    region: Region
    operator: int | None
    centre: Point
    value: float


class AdaptiveSearch(Search):
    def __init__(
        self,
        seen: Seen,
        rng: np.random.Generator,
        *,
        sample_size: int,
        budget: int | None,
        delta: float,
        start: Point | None = None,
    ) -> None:
        blas.notice_new_libraries()
        self._seen = seen
        self._rng = rng
        self._start = start
        self._sample_size = sample_size
        self._budget = budget or inf
        self._delta = delta
        self._layout = Layout(seen.space)
        self._proposer = Proposer(self._layout, seen, rng)
        self._origins: dict[int, _Origin] = {}
        self._evaluations = 0
        self._best: tuple[Point, float] | None = None
        self._alpha = 1.0
        self._has_met_limits = False
        self._restart()

    def _horizon(self) -> int:
        """The evaluations that one attempt plans for. A vast budget makes several attempts."""
        longest = max(1000, 200 * self._layout.space.n, self._evaluations)
        return max(int(min(self._budget - self._evaluations, longest)), 1)

    def _restart(self) -> None:
        self._cloud = Cloud(self._layout, self._rng, self._horizon())
        self._regions: list[Region] = []
        self._attempt = Attempt(self._layout.space)

    def _open_regions(self, centres: list[tuple[Point, float]]) -> None:
        reach = np.maximum(self._cloud.spread, 1.0)
        self._regions = [Region(centre, value, reach) for centre, value in centres]
        self._attempt.end_idling()
        self._cooling = range(self._evaluations, self._evaluations + self._horizon())

    def ask(self) -> Sample:
        seen = self._seen
        count = self._sample_size
        with blas.one_thread(), np.errstate(all="ignore"):
            parts = [seen.space.empty(), *(() if seen.is_everything else self._proposals())]
        points = np.concatenate(parts)
        if not len(points) and self._best and not seen.is_everything:
            points = seen.claim_from(seen.everywhere(self._best[0]), count)
        # Under a constraint, a short batch is better than a long hunt through the whole space.
        if len(points) < count and (seen.feasible is None or not len(points)):
            points = np.concatenate(
                [points, seen.first_sample(count - len(points), None, self._rng)]
            )
        self.ending = "exhausted" if seen.is_everything else "stalled"
        return Sample(points)

    def _proposals(self) -> Iterator[Points]:
        left = self._sample_size
        if self._start is not None:
            start = self._seen.claim_all(self._start[None])
            yield start
            self._start = None
            left -= len(start)
        for count in (min(_SLICE, left - done) for done in range(0, left, _SLICE)):
            if not self._regions:
                points = self._proposer.from_cloud(self._cloud, count)
                yield points
                self._describe(points, self._attempt.points, 1)
                if len(points) or self._best is None:
                    continue
                self._open_regions([self._best])  # The cloud is used up, or infeasible.
            yield self._from_a_region(count)

    def _from_a_region(self, count: int) -> Points:
        self._regions, shares = survivors(self._regions, self._alpha, self._delta)
        region = self._regions[int(self._rng.multinomial(1, shares).argmax())]
        made = self._proposer.from_region(region, count)
        for operator, points in made:
            origin = _Origin(region, operator, region.centre, region.value)
            self._origins |= dict.fromkeys(keys_of(points), origin)
        points = np.concatenate([points for _, points in made])
        self._describe(points, region.centre[None], len(self._regions))
        return points

    def _describe(self, points: Points, centres: Points, balls: int) -> None:
        """The radius in the history is the median Hamming distance from the centre."""
        distances = sorted((points != centres[0]).sum(axis=1).tolist()) if len(centres) else []
        self.radius = distances[len(distances) // 2] if distances else self._layout.space.n
        self.ball_count = balls

    def absorb(self, sample: Sample, scores: Scores) -> None:
        self._seen.add(sample.points)
        self.tell(sample, scores)

    @np.errstate(all="ignore")  # Differences of huge values may overflow; they are then left out.
    def tell(self, sample: Sample, scores: Scores) -> None:
        values = self._merits(scores)
        points = sample.points
        attempt = self._attempt
        keys = list(keys_of(points))
        origins = {row: self._origins.pop(k) for row, k in enumerate(keys) if k in self._origins}
        self._evaluations += len(values)
        self._proposer.model.learn(points, values)
        improved = attempt.learn(points, values)
        if attempt.best_value < (self._best[1] if self._best else inf):
            self._best = attempt.points[0], attempt.best_value
        if not self._regions:
            self._cloud.learn(points, values)
            if self._cloud.progress == 1 and len(attempt.values):
                self._alpha = estimate_alpha(attempt.values)
                self._open_regions(cover(attempt, self._layout, self._alpha, self._delta))
            return
        for region in self._regions:
            if rows := [row for row, origin in origins.items() if origin.region is region]:
                self._advance(region, [origins[row] for row in rows], points[rows], values[rows])
        if improved and attempt.best_value < min(region.best[1] for region in self._regions):
            reach = self._regions[0].reach  # The point came from outside all regions.
            self._regions.append(Region(attempt.points[0], attempt.best_value, reach))
        self._move_on_if_stuck()

    def _merits(self, scores: Scores) -> Floats:
        """Violations until a point is feasible. Then values, with a miss the worse the farther."""
        if scores.margins is None:
            return scores.values
        violations = scores.violations()
        if not self._has_met_limits:
            if not (violations == 0).any():
                return violations
            self._has_met_limits = True
            self._best = None
            self._origins = {}
            self._proposer = Proposer(self._layout, self._seen, self._rng)
            self._restart()
        best = self._best[1] if self._best else scores.values[violations == 0].min()
        floor = np.maximum(scores.values, best)
        return np.where(
            violations == 0, scores.values, floor + (abs(best) or 1) * (0.01 + violations)
        )

    def _advance(
        self, region: Region, origins: list[_Origin], points: Points, values: Floats
    ) -> None:
        centres = np.array([origin.centre for origin in origins])
        rises = values - [origin.value for origin in origins]
        for origin, rise in zip(origins, rises.tolist(), strict=True):
            if origin.operator is not None and origin.value < inf:
                self._proposer.portfolio.note(origin.operator, rise)
        telling = np.isfinite(rises)
        worked = ~np.isnan(values)
        self._proposer.memory.note(centres[telling], points[telling], rises[telling])
        if worked.any():
            region.observe(points[worked], values[worked], self._tolerance())
        spare = telling & (rises < 0)
        spare[np.where(worked, values, inf).argmin()] = False
        region.spare_moves.extend(zip(centres[spare], points[spare], strict=True))

    def _tolerance(self) -> float:
        """Annealed acceptance. Integers go without: their long steps leave a trap by themselves."""
        unordered = 1 - len(self._layout.numeric) / self._layout.space.n
        cooled = (self._evaluations - self._cooling.start) / (0.9 * len(self._cooling))
        heat = _TEMPERATURE * unordered * max(1 - cooled, 0) * self._proposer.memory.small_rise
        return heat * self._rng.exponential()

    def _move_on_if_stuck(self) -> None:
        """Start afresh if the budget allows as long a descent again; else widen around the best."""
        descent = self._attempt.descent
        idle = self._attempt.idle
        if idle <= max(self._layout.neighbours, descent / 2) or self._best is None:
            return
        if self._budget - self._evaluations > descent:
            self._restart()
            return
        centres = copies(self._best[0], MOST_REGIONS)
        for _ in range(_MOVES_IN_A_KICK):
            self._proposer.moves.any_kind(centres, 2 * np.maximum(self._cloud.spread, 1.0))
        self._open_regions([(centre, inf) for centre in centres])
        self._attempt = Attempt(self._layout.space)
