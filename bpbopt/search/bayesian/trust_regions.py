"""Trust regions, several at once and with restarts, after TuRBO (Eriksson and others, 2019)."""

import numpy as np

from bpbopt.search.bayesian.observations import Observations
from bpbopt.search.parameters import Context, Parameters
from bpbopt.search.surrogates.encoding import Encoding
from bpbopt.spaces.arrays import Floats, Point, Points
from bpbopt.spaces.layout import Layout

#: A new region starts from one of so many of the best evaluations or closed incumbents.
_FEW_BEST = 5


class TrustRegion:
    """One descent: a box around its incumbent, which is the best of its own evaluations."""

    def __init__(
        self,
        centre: Point,
        incumbent: int | None = None,
        radius: float = 1.0,
        fixed_column: int | None = None,
    ) -> None:
        self.centre = centre
        #: The incumbent's row among the observations. Once there is one, it is the centre.
        self.incumbent = incumbent
        #: How far a point may lie from the centre, as a share of each range.
        self.radius = radius
        #: A column that keeps the centre's value, so that the descent cannot slide back.
        self.fixed_column = fixed_column
        self.rows: list[int] = []
        #: The evaluations since the incumbent changed.
        self.idle = 0

    def update(self, rows: list[int], observations: Observations, tuned: Parameters) -> None:
        """Take the evaluations of some points that were chosen in this region."""
        self.rows += rows
        self.idle += len(rows)
        best = int(observations.best_first(np.array(rows))[0])
        if observations.rank(best) < observations.rank(self.incumbent):
            self.incumbent = best
            self.centre = observations.points[best]
            self.idle = 0
            self.radius = min(self.radius * tuned.radius_growth, 1.0)
        else:
            shrunk = self.radius * tuned.radius_shrinkage ** len(rows)
            self.radius = max(shrunk, tuned.least_radius)

    def confine(self, points: Points, layout: Layout) -> Points:
        """Clip ordered variables to the box, and leave out points that change many others."""
        if self.fixed_column is not None:
            points[:, self.fixed_column] = self.centre[self.fixed_column]
        if self.radius == 1:
            return points
        steps = np.ceil(self.radius * layout.top) * [[-1], [1]]
        low, high = layout.codes_at(layout.positions(self.centre) + steps)
        ordered = layout.is_numeric & layout.is_independent
        points[:, ordered] = points[:, ordered].clip(low[ordered], high[ordered])
        changes = (points != self.centre)[:, ~ordered].sum(axis=1)
        return points[changes <= max(self.radius * np.count_nonzero(~ordered), 3)]


class TrustRegions:
    """Opens and closes trust regions, and shares the batches among them equally.

    Unless limits bind, there is one region, which stays as large as the space: the surrogate
    then sees all of it well enough. Where they do, a region that is stuck closes, and from then on
    several are open at once.
    """

    #: The search replaces these whenever the estimates change.
    observations: Observations

    def __init__(self, context: Context) -> None:
        self._layout, _, self._rng, self._parameters = context
        self._encoding = Encoding(self._layout, "log", most_levels=0)
        self._patience = self._parameters.region_patience + self._layout.space.n
        self.open: list[TrustRegion] = []
        #: The incumbents of the regions that have been closed.
        self._closed: list[int] = []

    def square_distances(self, points: Points, centre: Point) -> Floats:
        gaps = self._encoding.positions(points) - self._encoding.positions(centre[None])
        choices = self._layout.choices
        return (gaps**2).sum(axis=1) + (points[:, choices] != centre[choices]).sum(axis=1)

    def update(self, region: TrustRegion, rows: list[int]) -> None:
        region.update(rows, self.observations, self._parameters)
        if not self.observations.limits_bind:
            region.radius = 1.0

    def find_incumbents(self) -> None:
        """Find each region's incumbent again, since the observations have changed."""
        for region in self.open:
            if region.rows:
                region.incumbent = int(self.observations.best_first(np.array(region.rows))[0])
                region.centre = self.observations.points[region.incumbent]

    def choose(self, budget: float, left: float) -> TrustRegion:
        """Return the region for the next batch, when `left` evaluations of `budget` remain."""
        tuned = self._parameters
        observations = self.observations
        best = observations.best
        assert best is not None
        leading = next((region for region in self.open if region.incumbent == best), None)
        is_ending = left <= min(tuned.final_share * budget, tuned.most_final)
        is_alone = is_ending or not (observations.limits_bind and tuned.region_restarts)
        if leading is None and (best not in self._closed or is_alone):  # It came from elsewhere.
            leading = TrustRegion(observations.points[best], best)
            ranked = observations.best_first(np.arange(len(observations)))
            leading.rows = ranked[:_FEW_BEST].tolist()
            self.open = [leading] if is_alone else [*self.open, leading]
        if leading and is_alone:
            return leading
        for region in list(self.open):
            if self._is_spent(region):
                self.open.remove(region)
                self._closed += [] if region.incumbent is None else [region.incumbent]
        while len(self.open) < (tuned.open_regions if self._closed else 1):
            self.open.append(self._new_region(best))
        return self.open[self._rng.integers(len(self.open))]

    def _is_spent(self, region: TrustRegion) -> bool:
        """A region is spent if it is stuck, or has run into a better one.

        One with a fixed column is never spent, but has that column set free.
        """
        is_best = region.incumbent == self.observations.best
        if region.fixed_column is not None:
            if is_best or region.idle > self._patience / 2:
                region.fixed_column = None
                region.idle = 0
            return False
        is_stuck = region.idle > self._patience * (1 + is_best)
        return is_stuck or (not is_best and self._has_merged(region))

    def _has_merged(self, region: TrustRegion) -> bool:
        observations = self.observations
        others = [*self._closed, *(other.incumbent for other in self.open if other is not region)]
        rank = observations.rank(region.incumbent)
        better = [row for row in others if row is not None and observations.rank(row) <= rank]
        if region.incumbent is None or not better:
            return False
        distances = self.square_distances(observations.points[better], region.centre)
        return bool(distances.min() <= self._parameters.same_basin * self._layout.space.n)

    def _new_region(self, best: int) -> TrustRegion:
        """Start at a random point, or at a good incumbent with one variable moved and fixed."""
        layout = self._layout
        rng = self._rng
        anywhere = layout.space.uniform(rng.random((1, layout.space.n)))[0]
        at_random = TrustRegion(anywhere, radius=self._parameters.first_radius)
        if rng.random() < self._parameters.random_start_share:
            return at_random
        good = self.observations.best_first(np.unique([*self._closed, best]))[:_FEW_BEST]
        centre = self.observations.points[good[int(len(good) * rng.random() ** 2)]].copy()
        movable = (layout.is_independent & layout.space.are_on(centre[None])[0]).nonzero()[0]
        if not len(movable):
            return at_random
        column = int(rng.choice(movable))
        # A value is the likelier, the farther it lies.
        values = layout.space.uniform(rng.random((64, layout.space.n)))[:, column]
        gaps = np.abs(values - float(centre[column]))
        gaps = (gaps if layout.is_numeric[column] else gaps > 0) + 1e-9
        centre[column] = rng.choice(values, p=gaps / gaps.sum())
        return TrustRegion(centre, fixed_column=column)
