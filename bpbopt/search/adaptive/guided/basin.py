"""One descent: its leader, the evaluations that it has had, and where it may look next."""

import numpy as np

from bpbopt.search.adaptive.guided.history import History
from bpbopt.search.criterion import FEWEST_POINTS, prospectiveness, tail_length
from bpbopt.search.moves.layout import Layout
from bpbopt.spaces.arrays import Point, Points

# The reach grows with a batch that improves, and shrinks with each evaluation that does not.
_GROWTH, _SHRINKAGE, _LEAST_REACH = 1.5, 0.93, 0.1
#: A descent is slow to show its worth, so it is not judged on fewer values for each variable.
_GRACE = 1
#: The criterion's α. A descent's values are no random sample, so equation (2) does not apply.
_ALPHA = 3.0


class Basin:
    def __init__(
        self, centre: Point, leader: int | None = None, reach: float = 1.0, held: int | None = None
    ) -> None:
        self.centre = centre
        #: The row of its best evaluation, which is the centre from then on.
        self.leader = leader
        #: How far a point may lie from the centre, as a share of each range.
        self.reach = reach
        #: A column that keeps the centre's value, so that the descent cannot slide back.
        self.held = held
        self.rows: list[int] = []
        #: Evaluations since the leader changed.
        self.idle = 0

    def take(self, rows: list[int], history: History) -> None:
        self.rows += rows
        self.idle += len(rows)
        best = int(history.ranked(np.array(rows))[0])
        if history.standing(best) < history.standing(self.leader):
            self.leader = best
            self.centre = history.points[best]
            self.idle = 0
            self.reach = min(self.reach * _GROWTH, 1.0)
        elif history.width:
            self.reach = max(self.reach * _SHRINKAGE ** len(rows), _LEAST_REACH)

    def prospect(self, history: History) -> float:
        """The criterion φ. It is high while values fall fast, or lie near the best of all."""
        rows = np.array(self.rows, np.int64)
        values = np.sort(history.values[rows[history.violations[rows] == 0]]).tolist()
        if len(values) < max(FEWEST_POINTS, _GRACE * len(self.centre)):
            return 1.0
        k = tail_length(len(values))
        return prospectiveness(history.standing(history.best)[1], values[0], values[k], k, _ALPHA)

    def confine(self, points: Points, layout: Layout) -> Points:
        """Ordered variables are drawn into reach. Points that change many others are left out."""
        if self.held is not None:
            points[:, self.held] = self.centre[self.held]
        if self.reach == 1:
            return points
        steps = np.ceil(self.reach * layout.top) * [[-1], [1]]
        low, high = layout.codes_at(layout.positions(self.centre) + steps)
        ordered = layout.is_numeric & layout.is_independent
        points[:, ordered] = points[:, ordered].clip(low[ordered], high[ordered])
        changes = (points != self.centre)[:, ~ordered].sum(axis=1)
        return points[changes <= max(self.reach * np.count_nonzero(~ordered), 3)]
