"""Trust regions, several at once and with restarts, after TuRBO (Eriksson and others, 2019)."""

from dataclasses import dataclass, field

import numpy as np

from bpbopt.search.bayesian.observations import Observations
from bpbopt.search.parameters import Context
from bpbopt.search.surrogates.encoding import Encoding
from bpbopt.spaces.arrays import Floats, Point, Points
from bpbopt.spaces.layout import Layout

#: A trust region opened at the best point inherits this number of the best evaluations. A restart
#: near a good point picks that point from this number of the best incumbents.
_FEW_BEST = 5


@dataclass(frozen=True, kw_only=True)
class TrustRegionParameters:
    #: Whether a trust region that has stopped improving is closed and replaced by new regions.
    restarts: bool = True
    #: The number of regions that are open at once, after the first one has closed.
    open_regions: int = 2
    #: The radius is multiplied by this for each batch that improves on the incumbent.
    growth: float = 1.5
    #: After a batch without improvement, the radius is multiplied by this factor once for each
    #: point of the batch. The radius never falls below 0.1.
    shrinkage: float = 0.93
    #: A region is stuck after this number of evaluations without progress, plus one per variable.
    patience: int = 22
    #: Two incumbents are in one basin if their mean square distance per variable is at most this.
    same_basin: float = 0.01
    #: The share of new regions that start at a random point, and not near a good incumbent.
    random_start_share: float = 0.4
    #: The first radius of a region that starts at a random point.
    first_radius: float = 0.3
    #: This share of the budget, but at most 100 evaluations, is spent at the end of the run in the
    #: trust region that holds the best point.
    final_share: float = 0.08


@dataclass(eq=False)
class TrustRegion:
    """A box around an incumbent, which is the best of the region's own evaluations."""

    centre: Point
    #: The incumbent's row among the observations, or None while the region has no incumbent. The
    #: incumbent is also the region's centre.
    incumbent: int | None = None
    #: How far a point may lie from the centre, as a share of each range.
    radius: float = 1.0
    #: The index of a variable that is held at the centre's value, if any. Fixing it keeps a
    #: restarted region from returning to the basin of the incumbent from which it was derived.
    fixed_column: int | None = None
    rows: list[int] = field(default_factory=list)
    #: The number of evaluations since the incumbent changed.
    since_improvement: int = 0

    def confine(self, points: Points, layout: Layout) -> Points:
        """Restrict `points` to the trust region, by clipping their ordered variables to its box.

        Drop the points that differ from the centre in too many of the remaining variables.
        """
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

    Unless output constraints bind, the surrogate models the whole space well enough, so a single
    region covers the space. If they do bind, a region that has stopped improving is closed, and
    from then on several regions are open at once.
    """

    #: The evaluated points and their results. `BayesianSearch` replaces them whenever they change.
    observations: Observations

    def __init__(self, context: Context) -> None:
        self._layout, _, self._rng, parameters = context
        self._parameters = parameters.of(TrustRegionParameters)
        self._encoding = Encoding(self._layout, "log", most_levels=0)
        self._patience = self._parameters.patience + self._layout.space.n
        self.open: list[TrustRegion] = []
        #: The incumbents of the regions that have been closed.
        self._closed: list[int] = []

    def square_distances(self, points: Points, centre: Point) -> Floats:
        gaps = self._encoding.positions(points) - self._encoding.positions(centre[None])
        choices = self._layout.plain_choices
        squares = (gaps**2).sum(axis=1) + (points[:, choices] != centre[choices]).sum(axis=1)
        for column, attributes in self._layout.catalogues.items():
            squares += attributes.distances(points[:, column], centre[[column]])[:, 0] ** 2
        return squares

    def update(self, region: TrustRegion, rows: list[int]) -> None:
        """Move and resize `region`, given the `rows` of new results for points that it proposed."""
        data, tuned = self.observations, self._parameters
        region.rows += rows
        best = int(data.best_first(np.array(rows))[0])
        if data.rank(best) < data.rank(region.incumbent):
            region.incumbent, region.centre, region.since_improvement = best, data.points[best], 0
            radius = min(region.radius * tuned.growth, 1.0)
        else:
            region.since_improvement += len(rows)
            radius = max(region.radius * tuned.shrinkage ** len(rows), 0.1)
        region.radius = radius if data.limits_bind else 1.0

    def find_incumbents(self) -> None:
        """Find each region's incumbent again, since the observations have changed."""
        for region in self.open:
            if region.rows:
                region.incumbent = int(self.observations.best_first(np.array(region.rows))[0])
                region.centre = self.observations.points[region.incumbent]

    def choose(self, budget: float, left: float) -> TrustRegion:
        """Return the region for the next batch, when `left` evaluations of `budget` remain."""
        observations, tuned = self.observations, self._parameters
        best = observations.best
        assert best is not None
        leading = next((region for region in self.open if region.incumbent == best), None)
        is_ending = left <= min(tuned.final_share * budget, 100)
        is_alone = is_ending or not (observations.limits_bind and tuned.restarts)
        if leading is None and (best not in self._closed or is_alone):
            # No open region holds the best point, so open a new region centred on that point.
            leading = TrustRegion(observations.points[best], best)
            ranked = observations.best_first(np.arange(len(observations)))
            leading.rows = ranked[:_FEW_BEST].tolist()
            self.open = [leading] if is_alone else [*self.open, leading]
        if leading and is_alone:
            return leading
        for region in list(self.open):
            if self._should_close(region):
                self.open.remove(region)
                self._closed += [] if region.incumbent is None else [region.incumbent]
        while len(self.open) < (tuned.open_regions if self._closed else 1):
            self.open.append(self._new_region(best))
        return self.open[self._rng.integers(len(self.open))]

    def _should_close(self, region: TrustRegion) -> bool:
        """Tell whether a region has stopped improving, or has reached a better region's basin.

        A region that holds a variable fixed is never closed. Instead, this method releases the
        variable once the region stops improving or holds the best point of the run.
        """
        is_best = region.incumbent == self.observations.best
        if region.fixed_column is not None:
            if is_best or region.since_improvement > self._patience / 2:
                region.fixed_column = None
                region.since_improvement = 0
            return False
        is_stuck = region.since_improvement > self._patience * (1 + is_best)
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
        """Return a new region at a random point, or at a good incumbent with one variable changed.

        The changed variable is held fixed, so that the region cannot return to the old basin.
        """
        layout, rng = self._layout, self._rng
        anywhere = layout.space.uniform(rng.random((1, layout.space.n)))[0]
        at_random = TrustRegion(anywhere, radius=self._parameters.first_radius)
        if rng.random() < self._parameters.random_start_share:
            return at_random
        good = self.observations.best_first(np.unique([*self._closed, best]))[:_FEW_BEST]
        centre = self.observations.points[good[int(len(good) * rng.random() ** 2)]].copy()
        movable = (layout.is_independent & layout.space.are_on(centre[None])[0]).nonzero()[0]
        if not len(movable) or layout.space.n == 1:  # Holding the only variable leaves no point.
            return at_random
        column = int(rng.choice(movable))
        # Draw the new value with a probability in proportion to its distance from the old one.
        values = layout.space.uniform(rng.random((64, layout.space.n)))[:, column]
        gaps = np.abs(values - float(centre[column]))
        gaps = (gaps if layout.is_numeric[column] else gaps > 0) + 1e-9
        centre[column] = rng.choice(values, p=gaps / gaps.sum())
        return TrustRegion(centre, fixed_column=column)
