"""Repair of points that break the constraints on variables, for when feasible points are rare."""

from typing import Protocol

import numpy as np

from bpbopt.search.equalities import Equalities
from bpbopt.search.moves.kinds import Moves
from bpbopt.spaces.arrays import Floats, Indices, Point, copies
from bpbopt.spaces.layout import Layout
from bpbopt.spaces.space import Space

#: Each round of a repair tries this number of random moves.
_MOVES_PER_ROUND = 12
#: A repair gives up after this number of rounds without progress, times the number of variables.
_PATIENCE_PER_VARIABLE = 10
#: However few the variables, a repair allows at least this number of rounds without progress.
_LEAST_PATIENCE = 40
#: However many the variables, a repair allows at most this number of rounds without progress.
_MOST_PATIENCE = 400
#: One call of `nudged` takes at most this number of Newton steps.
_NEWTON_STEPS = 12
#: The step of a finite difference, as a share of the variable's range.
_DIFFERENCE_STEP = 1e-6


class Constraints(Protocol):
    """The constraints that depend only on the variables, and so need no evaluation to check."""

    def violation(self, point: Point) -> float: ...

    def margins(self, point: Point) -> Floats: ...


class Repair:
    """A local search that minimises the violation of the constraints on variables."""

    def __init__(
        self,
        space: Space,
        constraints: Constraints,
        rng: np.random.Generator,
        equalities: Equalities | None = None,
    ) -> None:
        self.equalities = equalities
        self._layout = Layout(space)
        self._moves = Moves(self._layout, rng)
        self.constraints = constraints
        self._violation = constraints.violation
        self._rng = rng
        self._patience = min(max(_PATIENCE_PER_VARIABLE * space.n, _LEAST_PATIENCE), _MOST_PATIENCE)

    def __call__(self, point: Point) -> Point | None:
        """Return a feasible point reached from `point`, or None if the search gets stuck.

        Each round takes the best of a few random moves, unless it raises the violation. Ties are
        accepted, so that the search can cross plateaus.
        """
        point = self.nudged(point)
        if self.equalities and self._violation(point):
            point = self.nudged(self.equalities.solved(point))
        violation = self._violation(point)
        idle_rounds = 0
        while violation and idle_rounds < self._patience and self._moves.kinds:
            rows = copies(point, _MOVES_PER_ROUND)
            # The step sizes are log-uniform, since the distance to a feasible point is unknown.
            self._moves.any_kind(rows, np.maximum(self._layout.top / 3, 1) ** self._rng.random())
            if self.equalities:
                self.equalities.meet(rows)
            violations = [self._violation(row) for row in self._layout.space.canonical(rows)]
            least = min(violations)
            idle_rounds = 0 if least < violation else idle_rounds + 1
            if least <= violation:
                ties = [row for row, each in enumerate(violations) if each == least]
                point = rows[ties[self._rng.integers(len(ties))]]
                if least < violation:
                    point = self.nudged(point)
                violation = self._violation(point)
        return None if violation else point

    def linearised(
        self, point: Point, columns: Indices, on_equalities: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the c constraints' margins (≥ 0 if met) at `point`, and their Jacobian.

        The Jacobian (c, columns) is found by finite differences, per grid step of each variable.
        With `on_equalities`, the other variables follow each step so that the equalities hold.
        """
        margins = self.constraints.margins(point)
        slopes = np.zeros((len(margins), len(columns)))
        for index, column in enumerate(columns):
            top = self._layout.top[column]
            step = max(int(_DIFFERENCE_STEP * top), 1) * (1 if point[column] < top / 2 else -1)
            moved = point.copy()
            moved[column] += step
            moved = self._on_equalities(moved) if on_equalities else moved
            if len(moved_margins := self.constraints.margins(moved)) == len(margins):
                slopes[:, index] = (moved_margins - margins) / step
        return margins, slopes

    def nudged(self, point: Point) -> Point:
        """Reduce the violation by Newton steps, each in one continuous variable chosen at random.

        Random moves alone would never meet a narrow band. Linear equalities are met throughout.
        """
        space = self._layout.space
        if self.equalities and self._violation(point):
            point = self._on_equalities(point.copy())
        columns = (space.is_continuous & space.are_on(point[None])[0]).nonzero()[0]
        violation = self._violation(point) if len(columns) else 0
        for column in self._rng.choice(columns, _NEWTON_STEPS) if violation else ():
            margins, slopes = self.linearised(point, np.array([column]), on_equalities=True)
            broken = ((margins < 0) & (slopes[:, 0] != 0)).nonzero()[0]
            if len(broken):
                step = -margins[broken[0]] / slopes[broken[0], 0]
                moved = point.copy()
                # Round the move up to whole grid steps, but ignore an excess below 0.01 of a step.
                # Rounding that up would add a whole grid step, and overshoot an equality.
                wanted = point[column] + np.sign(step) * np.ceil(abs(step) - 0.01)
                moved[column] = np.clip(wanted, 0, self._layout.top[column])
                moved = self._on_equalities(space.canonical(moved[None])[0])
                if (moved_violation := self._violation(moved)) < violation:
                    point, violation = moved, moved_violation
            if not violation:
                break
        return point

    def _on_equalities(self, point: Point) -> Point:
        if self.equalities:
            self.equalities.meet(point[None])
        return point
