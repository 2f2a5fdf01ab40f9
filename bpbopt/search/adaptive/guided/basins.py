"""Several descents at once. The paper's criterion shares the budget, and drops the poor ones."""

import numpy as np

from bpbopt.search.adaptive.guided.basin import Basin
from bpbopt.search.adaptive.guided.history import History
from bpbopt.search.models.encoding import Encoding
from bpbopt.search.moves.layout import Layout
from bpbopt.spaces.arrays import Floats, Point, Points

_OPEN_AT_ONCE = 2
#: Evaluations without progress that end a descent: so many, and one for each variable.
_PATIENCE = 22
#: Leaders within this mean square distance for each variable are in one basin.
_SAME_BASIN = 0.01
#: The other new basins branch off a good leader.
_SHARE_OF_FRESH_STARTS, _FIRST_REACH = 0.4, 0.3
#: A basin around a point from elsewhere starts with so many of the best evaluations.
_ADOPTED = 5
_LEADERS_TO_BRANCH_FROM = 5
#: The end of the budget goes to the best basin.
_LAST_SHARE, _MOST_LAST = 0.08, 100


class Basins:
    def __init__(
        self, layout: Layout, history: History, delta: float, rng: np.random.Generator
    ) -> None:
        self._layout = layout
        self._encoding = Encoding(layout, "log", marks_levels=False)
        self._history = history
        self._delta = delta
        self._rng = rng
        self._patience = _PATIENCE + layout.space.n
        self.open: list[Basin] = []
        #: The leaders of the basins that have been closed.
        self._closed: list[int] = []

    def square_distances(self, points: Points, centre: Point) -> Floats:
        gaps = self._encoding.positions(points) - self._encoding.positions(centre[None])
        choices = self._layout.choices
        return (gaps**2).sum(axis=1) + (points[:, choices] != centre[choices]).sum(axis=1)

    def choose(self, budget: float, left: float) -> Basin:
        """The basin for the next points, with a chance in proportion to its φ (Steps 14 and 15)."""
        best = self._history.best
        assert best is not None
        leading = next((basin for basin in self.open if basin.leader == best), None)
        # Without limits, the models see the whole space well enough, and a second basin only costs.
        is_alone = not self._history.width or left <= min(_LAST_SHARE * budget, _MOST_LAST)
        if leading is None and (best not in self._closed or is_alone):  # It came from elsewhere.
            leading = Basin(self._history.points[best], best)
            leading.rows = self._history.ranked(np.arange(len(self._history)))[:_ADOPTED].tolist()
            self.open.append(leading)
        if leading and is_alone:
            return leading
        prospects = {basin: basin.prospect(self._history) for basin in self.open}
        for basin, prospect in list(prospects.items()):
            if prospect < self._delta or self._is_spent(basin):
                del prospects[basin]
                self.open.remove(basin)
                self._closed += [] if basin.leader is None else [basin.leader]
        while len(self.open) < (_OPEN_AT_ONCE if self._closed else 1):
            self.open.append(self._new_basin(best))
            prospects[self.open[-1]] = 1.0
        shares = np.array(list(prospects.values()))
        return self.open[self._rng.choice(len(shares), p=shares / shares.sum())]

    def _is_spent(self, basin: Basin) -> bool:
        """Stuck for long, or run into a better basin. A held column is set free first."""
        is_best = basin.leader == self._history.best
        if basin.held is not None:
            if is_best or basin.idle > self._patience / 2:
                basin.held = None
                basin.idle = 0
            return False
        return basin.idle > self._patience * (1 + is_best) or (
            not is_best and self._has_merged(basin)
        )

    def _has_merged(self, basin: Basin) -> bool:
        history = self._history
        others = [*self._closed, *(other.leader for other in self.open if other is not basin)]
        standing = history.standing(basin.leader)
        better = [row for row in others if row is not None and history.standing(row) <= standing]
        if basin.leader is None or not better:
            return False
        distances = self.square_distances(history.points[better], basin.centre)
        return bool(distances.min() <= _SAME_BASIN * self._layout.space.n)

    def _new_basin(self, best: int) -> Basin:
        """At a random point, or at a good leader with one variable moved, and held there."""
        layout = self._layout
        rng = self._rng
        anywhere = layout.space.uniform(rng.random((1, layout.space.n)))[0]
        if rng.random() < _SHARE_OF_FRESH_STARTS:
            return Basin(anywhere, reach=_FIRST_REACH)
        leaders = self._history.ranked(np.unique([*self._closed, best]))[:_LEADERS_TO_BRANCH_FROM]
        centre = self._history.points[leaders[int(len(leaders) * rng.random() ** 2)]].copy()
        movable = (layout.is_independent & layout.space.are_on(centre[None])[0]).nonzero()[0]
        if not len(movable):
            return Basin(anywhere, reach=_FIRST_REACH)
        column = int(rng.choice(movable))
        # The farther a value, the likelier.
        values = layout.space.uniform(rng.random((64, layout.space.n)))[:, column]
        gaps = np.abs(values - float(centre[column]))
        gaps = (gaps if layout.is_numeric[column] else gaps > 0) + 1e-9
        centre[column] = rng.choice(values, p=gaps / gaps.sum())
        return Basin(centre, held=column)
