"""A branch: one setting of the discrete variables, and the evaluations that were made with it.

Within a branch, a point is described by x: each continuous variable, scaled to run from 0 to 1.
Each linear equality takes one variable out of x, since its value follows from the others.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from bpbopt.records.ranking import Rank
from bpbopt.search.parameters import Context
from bpbopt.search.repair import Repair
from bpbopt.spaces.arrays import Floats, Indices, Point, Points, copies

#: A branch forgets the older half of its evaluations when it has this number, to bound memory.
_MOST_EVALUATIONS = 3000
#: A constraint's slope is a direct term plus terms through the dependent variables. It is set to 0
#: if it is below this share of the terms' total size, which finite differences cannot resolve.
_CANCELLED = 1e-7


class Evaluated(NamedTuple):
    """A point whose evaluation gave finite outputs."""

    point: Point
    x: Floats
    #: The objective's value, followed by each output constraint's margin, which is ≥ 0 if met.
    outputs: Floats
    rank: Rank
    #: The inputs of the objective's formula. The array is empty if there is no formula, or if some
    #: inputs are not known.
    inputs: Floats

    def distance_to(self, other: "Evaluated") -> float:
        """Return the largest difference in any coordinate of x. Both must be in one branch."""
        return float(np.abs(self.x - other.x).max(initial=0))


class Branch:
    """The points with `point`'s discrete values. Only active continuous (`fine`) columns vary."""

    def __init__(self, context: Context, point: Point, fine: Indices) -> None:
        self._layout, self._repair = context.layout, context.seen.repair
        self._template = point
        #: `columns` are the columns of a point that make up x. `moved` lists all the active
        #: continuous columns, including those whose values follow from x by the equalities.
        self.moved = self.columns = fine[self._layout.space.are_on(point[None])[0, fine]]
        self._equalities, self._dependents = context.seen.equalities, fine[:0]
        if self._equalities:
            columns = self.moved[~self._equalities.held[self.moved]]
            follows = self._equalities.dependents(point, columns)
            self.columns, self._dependents = columns[~follows], columns[follows]
        self._top = self._layout.top[self.columns]
        self.is_on_a_grid = ~self._layout.space.is_continuous[self.columns]
        #: The grid step of each variable, as a share of its range.
        self.spacings = 1 / self._top
        self.has_had_a_descent = False
        self.evaluated: list[Evaluated] = []
        #: The scaled coordinates of the latest points whose evaluation gave no finite outputs.
        self.failures: deque[Floats] = deque(maxlen=_MOST_EVALUATIONS)
        #: Row i holds the scaled coordinates of evaluation i. Further rows are room to grow.
        self._xs = np.empty((4, len(self.columns)))

    def add(self, evaluated: Evaluated) -> None:
        if (
            len(self._dependents)
            and self._repair
            and self._repair.constraints.violation(evaluated.point)
        ):
            # Ignore a past result that breaks the constraints on variables, since x does not
            # tell how far the point is from the equalities.
            return
        if len(self.evaluated) == _MOST_EVALUATIONS:
            half = _MOST_EVALUATIONS // 2
            self.evaluated, self._xs = self.evaluated[half:], self._xs[half:]
        if len(self.evaluated) == len(self._xs):
            self._xs = np.vstack([self._xs, self._xs])
        self._xs[len(self.evaluated)] = evaluated.x
        self.evaluated.append(evaluated)

    @property
    def xs(self) -> Floats:
        return self._xs[: len(self.evaluated)]

    def x_of(self, points: Points) -> Floats:
        return self._layout.positions(points)[..., self.columns] / self._top

    def points_at(self, xs: Floats) -> Points:
        """Return the grid points nearest to `xs`, moved to meet the constraints on variables."""
        points = copies(self._template, len(xs))
        positions = np.zeros(points.shape)
        positions[:, self.columns] = xs * self._top
        points[:, self.columns] = self._layout.codes_at(positions)[:, self.columns]
        if self._equalities and len(self._dependents):
            self._equalities.complete(points, self._dependents)
        return np.array(list(map(self._repair.nudged, points))) if self._repair else points

    def linearised_constraints(self, centre: Evaluated) -> tuple[Floats, Floats]:
        """Linearise the bounds and constraints on variables: return margins and slopes in x."""
        identity = np.eye(len(self.columns))
        margins, slopes = np.concatenate([centre.x, 1 - centre.x]), np.vstack([identity, -identity])
        if self._repair:
            own, per_code = self._linearised(self._repair, centre.point)
            x_per_code = self.x_of(centre.point + 1) - centre.x
            margins, slopes = np.append(margins, own), np.vstack([slopes, per_code / x_per_code])
        return margins, slopes

    def _linearised(self, repair: Repair, point: Point) -> tuple[Floats, Floats]:
        """Return the margins of the constraints on variables, and their slopes per grid step.

        The slopes include the effect of the dependent variables, which move to keep the equalities.
        The bounds of the dependent variables are appended as further constraints.
        """
        if not self._equalities or not len(self._dependents):
            return repair.linearised(point, self.columns)
        margins, slopes = repair.linearised(point, np.append(self.columns, self._dependents))
        direct, indirect = np.hsplit(slopes, [len(self.columns)])
        rates = self._equalities.rates(point, self.columns, self._dependents)
        total = direct + indirect @ rates
        total[np.abs(total) < _CANCELLED * (np.abs(direct) + np.abs(indirect) @ np.abs(rates))] = 0
        room = self._equalities.scales.room(point, self._dependents)
        return np.concatenate([margins, *room]), np.vstack([total, rates, -rates])
