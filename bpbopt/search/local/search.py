"""The loop of the local search: an evolution strategy, a descent from its best, and a restart."""

from math import inf
from typing import NamedTuple

import numpy as np

from bpbopt._util.averages import LARGEST
from bpbopt.history.history import Arrival, History
from bpbopt.records.scores import FeasibleFirst, Scores
from bpbopt.search.local.operators import (
    EvolutionStrategy,
    LocalParameters,
    Neighbourhood,
    Operators,
)
from bpbopt.search.parameters import Context
from bpbopt.spaces.arrays import Floats, Point, Points, copies
from bpbopt.spaces.keys import keys_of

#: The number of random moves in the perturbation between two descents of iterated local search.
_MOVES_IN_A_PERTURBATION = 3
#: A point that breaks an output constraint is penalised by at least this share of the best value.
_LEAST_PENALTY = 0.01


class Progress:
    """The best point since the last restart, and how long it took to find."""

    def __init__(self) -> None:
        self.best_point: Point | None = None
        self.best_value = inf
        #: The numbers of evaluations up to the last improvement, and since then.
        self.until_best = self.since_best = 0

    def update(self, points: Points, values: Floats) -> None:
        self.since_best += len(values)
        row = int(np.where(np.isnan(values), inf, values).argmin())
        if values[row] < self.best_value:
            self.best_point, self.best_value = points[row], values.item(row)
            self.reset_patience()

    def reset_patience(self) -> None:
        self.until_best += self.since_best
        self.since_best = 0


class _Origin(NamedTuple):
    """The neighbourhood and operator that made a pending point, and the centre at that time."""

    neighbourhood: Neighbourhood
    operator: int | None
    centre: Point
    value: float


class LocalSearch:
    """A surrogate-assisted iterated local search, which minimises each point's merit.

    The merit is the objective value, penalised to above the best if an output constraint is broken.
    """

    def __init__(self, context: Context, history: History, budget: float) -> None:
        self._context, self._history = context, history
        self._layout, self._rng = context.layout, context.rng
        self._parameters = context.parameters.of(LocalParameters)
        self.budget = budget
        self._evaluations = 0
        self._feasible_first = FeasibleFirst()
        self._forget_values()

    def _forget_values(self) -> None:
        self._operators = Operators(self._context)
        self._origins: dict[int, _Origin] = {}
        self.best_point: Point | None = None
        self._best_value = inf
        self._restart()

    def _horizon(self) -> int:
        """Return the evaluations planned until a restart. A vast budget is split into parts."""
        longest = max(1000, 200 * self._layout.space.n, self._evaluations)
        return max(int(min(self.budget - self._evaluations, longest)), 1)

    def _restart(self) -> None:
        self._strategy = EvolutionStrategy(self._context, self._horizon())
        #: The neighbourhood of the current descent, or None while the evolution strategy runs.
        self._near: Neighbourhood | None = None
        self._progress = Progress()

    def _descend_from(self, centre: Point, value: float) -> Neighbourhood:
        self._near = Neighbourhood(centre, value, np.maximum(self._strategy.step_sizes, 1.0))
        self._progress.reset_patience()
        return self._near

    @property
    def centre(self) -> Point | None:
        return self._near.centre if self._near else self._progress.best_point

    def propose(self, count: int) -> Points:
        """Claim `count` points, or fewer if it finds no more."""
        near = self._near
        if near is None:
            points = self._operators.from_evolution(self._strategy, count)
            if len(points) or self.best_point is None:
                return points
            # The evolution strategy draws only taken or infeasible points, so descend early.
            near = self._descend_from(self.best_point, self._best_value)
        made = self._operators.from_neighbourhood(near, count)
        for operator, points in made.items():
            origin = _Origin(near, operator, near.centre, near.value)
            self._origins |= dict.fromkeys(keys_of(points), origin)
        return np.concatenate(list(made.values()))

    def read(self, arrival: Arrival) -> None:
        """Learn from new points. Only those of the current descent adapt its step sizes."""
        if self._history.trials:
            self._revalue()
        points, values = arrival.points, self._merits(arrival.scores)
        near, progress = self._near, self._progress
        origins = {row: self._origins.pop(key, None) for row, key in enumerate(keys_of(points))}
        self._evaluations += len(values)
        self._operators.model.add(points, values)
        progress.update(points, values)
        if progress.best_value < self._best_value:
            self.best_point, self._best_value = progress.best_point, progress.best_value
        if near is None:
            self._strategy.tell(points, values)
            if self._strategy.progress == 1 and progress.best_point is not None:
                self._descend_from(progress.best_point, progress.best_value)
            return
        own = {row: each for row, each in origins.items() if each and each.neighbourhood is near}
        if own:
            self._advance(near, list(own.values()), points[list(own)], values[list(own)])
        if progress.best_point is not None and progress.best_value < near.value:
            # Another proposer, or an earlier descent, has found a better point.
            self._near = Neighbourhood(progress.best_point, progress.best_value, near.step_sizes)
        if own and self._parameters.restarts:
            self._move_on_if_stuck()

    def _revalue(self) -> None:
        """Update all stored values to the latest estimates, which repeated trials have changed."""
        history, near, progress = self._history, self._near, self._progress

        def merits_at(points: Points) -> Floats:
            return self._merits(history.estimates.scores.take(history.rows_of(points)))

        def merit_at(point: Point | None, value: float) -> float:
            if point is None or value == inf:
                return inf
            return float(np.fmin(merits_at(point[None]), LARGEST).item())

        self._best_value = merit_at(self.best_point, self._best_value)
        progress.best_value = merit_at(progress.best_point, progress.best_value)
        if near:
            near.value = merit_at(near.centre, near.value)
        for key, origin in self._origins.items():
            self._origins[key] = origin._replace(value=merit_at(origin.centre, origin.value))
        self._strategy.revalue(merits_at)
        self._operators.model.revalue(merits_at)

    def _merits(self, scores: Scores) -> Floats:
        merits, is_first_feasible = self._feasible_first.merits(scores)
        if is_first_feasible:
            self._forget_values()
        if not self._feasible_first.has_found_one:
            return merits
        violations = scores.violations()
        best = merits[violations == 0].min(initial=self._best_value)
        penalties = (abs(best) or 1) * (_LEAST_PENALTY + violations)
        values = np.where(scores.values == inf, best, scores.values)  # +∞: no value was given.
        penalised = np.minimum(np.maximum(values, best) + penalties, LARGEST)
        return np.where(violations == 0, merits, penalised)

    def _advance(
        self, near: Neighbourhood, origins: list[_Origin], points: Points, values: Floats
    ) -> None:
        centres = np.array([origin.centre for origin in origins])
        rises = values - [origin.value for origin in origins]
        for origin, rise in zip(origins, rises.tolist(), strict=True):
            if origin.operator is not None and origin.value < inf:
                self._operators.selection.note(origin.operator, rise)
        usable = np.isfinite(rises) & self._parameters.move_memory
        worked = ~np.isnan(values)
        self._operators.moves.memory.note(centres[usable], points[usable], rises[usable])
        if worked.any():
            near.update(points[worked], values[worked])

    def _move_on_if_stuck(self) -> None:
        """When stuck, restart if the budget allows as long a run again, else perturb the best."""
        until_best = self._progress.until_best
        is_stuck = self._progress.since_best > max(self._layout.neighbours, until_best / 2)
        if not is_stuck or self.best_point is None:
            return
        if self.budget - self._evaluations > until_best:
            self._restart()
            return
        centres = copies(self.best_point, 1)
        for _ in range(_MOVES_IN_A_PERTURBATION):
            self._operators.moves.any_kind(centres, 2 * np.maximum(self._strategy.step_sizes, 1.0))
        self._descend_from(centres[0], inf)
        self._progress = Progress()
