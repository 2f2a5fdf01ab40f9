"""The loop of the local search: an evolution strategy, a descent from its best, and a restart."""

from math import inf
from typing import NamedTuple

import numpy as np

from bpbopt._util.averages import LARGEST
from bpbopt.history.history import Arrival, History
from bpbopt.records.scores import FeasibleFirst, Scores
from bpbopt.search.local.evolution_strategy import EvolutionStrategy
from bpbopt.search.local.operators import Neighbourhood, Proposer
from bpbopt.search.parameters import Context
from bpbopt.spaces.arrays import Floats, Point, Points, copies
from bpbopt.spaces.keys import keys_of

#: A perturbation, as iterated local search makes between descents, has so many random moves.
_MOVES_IN_A_PERTURBATION = 3


class Progress:
    """The best point since the last restart, and how long it took to find."""

    def __init__(self) -> None:
        self.best_point: Point | None = None
        self.best_value = inf
        #: The evaluations up to the last improvement, and those since.
        self.descent = self.idle = 0

    def update(self, points: Points, values: Floats) -> None:
        self.idle += len(values)
        row = int(np.where(np.isnan(values), inf, values).argmin())
        if values[row] < self.best_value:
            self.best_point = points[row]
            self.best_value = values.item(row)
            self.end_idling()

    def end_idling(self) -> None:
        self.descent += self.idle
        self.idle = 0


class _Origin(NamedTuple):
    """Where a pending point came from, and the centre as it was then."""

    neighbourhood: Neighbourhood
    operator: int | None
    centre: Point
    value: float


class LocalSearch:
    """A surrogate-assisted iterated local search on one number for each point.

    That number is the value or, for a point that breaks a limit, a penalty above the best value.
    """

    def __init__(self, context: Context, history: History, budget: float) -> None:
        self._context = context
        self._history = history
        self._layout, _, self._rng, self._parameters = context
        self.budget = budget
        self._evaluations = 0
        self._feasible_first = FeasibleFirst()
        self._forget_values()

    def _forget_values(self) -> None:
        self._proposer = Proposer(self._context)
        self._origins: dict[int, _Origin] = {}
        self.best_point: Point | None = None
        self._best_value = inf
        self._restart()

    def _horizon(self) -> int:
        """Return the evaluations that one descent plans for. A vast budget makes several."""
        longest = max(1000, 200 * self._layout.space.n, self._evaluations)
        return max(int(min(self.budget - self._evaluations, longest)), 1)

    def _restart(self) -> None:
        self._strategy = EvolutionStrategy(self._context, self._horizon())
        #: It is None while the evolution strategy runs.
        self._near: Neighbourhood | None = None
        self._progress = Progress()

    def _descend_from(self, centre: Point, value: float) -> Neighbourhood:
        self._near = Neighbourhood(centre, value, np.maximum(self._strategy.step_sizes, 1.0))
        self._progress.end_idling()
        return self._near

    @property
    def centre(self) -> Point | None:
        return self._near.centre if self._near else self._progress.best_point

    def propose(self, count: int) -> Points:
        """Claim so many points. Fewer come back if it finds no more."""
        near = self._near
        if near is None:
            points = self._proposer.from_evolution(self._strategy, count)
            if len(points) or self.best_point is None:
                return points
            # All that the evolution strategy draws is used up, or infeasible.
            near = self._descend_from(self.best_point, self._best_value)
        made = self._proposer.from_neighbourhood(near, count)
        for operator, points in made.items():
            origin = _Origin(near, operator, near.centre, near.value)
            self._origins |= dict.fromkeys(keys_of(points), origin)
        return np.concatenate(list(made.values()))

    def read(self, arrival: Arrival) -> None:
        """Learn from new points, and move on from those that it proposed itself."""
        if self._history.trials:
            self._revalue()
        points, values = arrival.points, self._merits(arrival.scores)
        progress = self._progress
        near = self._near
        origins = {row: self._origins.pop(key, None) for row, key in enumerate(keys_of(points))}
        self._evaluations += len(values)
        self._proposer.model.add(points, values)
        progress.update(points, values)
        if progress.best_value < self._best_value:
            self.best_point = progress.best_point
            self._best_value = progress.best_value
        if near is None:
            self._strategy.tell(points, values)
            if self._strategy.progress == 1 and progress.best_point is not None:
                self._descend_from(progress.best_point, progress.best_value)
            return
        own = {row: each for row, each in origins.items() if each and each.neighbourhood is near}
        if own:
            self._advance(near, list(own.values()), points[list(own)], values[list(own)])
        if progress.best_point is not None and progress.best_value < near.value:
            # A better point has come from elsewhere.
            self._near = Neighbourhood(progress.best_point, progress.best_value, near.step_sizes)
        if own and self._parameters.local_restarts:
            self._move_on_if_stuck()

    def _revalue(self) -> None:
        """Bring the values that new points are compared with up to a race's present estimates."""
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
        self._proposer.model.revalue(merits_at)

    def _merits(self, scores: Scores) -> Floats:
        merits, is_first_feasible = self._feasible_first.merits(scores)
        if is_first_feasible:
            self._forget_values()
        if not self._feasible_first.has_found_one:
            return merits
        violations = scores.violations()
        best = merits[violations == 0].min(initial=self._best_value)
        penalties = (abs(best) or 1) * (self._parameters.least_penalty + violations)
        values = np.where(scores.values == inf, best, scores.values)  # These gave no value.
        penalised = np.minimum(np.maximum(values, best) + penalties, LARGEST)
        return np.where(violations == 0, merits, penalised)

    def _advance(
        self, near: Neighbourhood, origins: list[_Origin], points: Points, values: Floats
    ) -> None:
        centres = np.array([origin.centre for origin in origins])
        rises = values - [origin.value for origin in origins]
        for origin, rise in zip(origins, rises.tolist(), strict=True):
            if origin.operator is not None and origin.value < inf:
                self._proposer.selection.note(origin.operator, rise)
        telling = np.isfinite(rises) & self._parameters.move_memory
        worked = ~np.isnan(values)
        self._proposer.moves.memory.note(centres[telling], points[telling], rises[telling])
        if worked.any():
            near.update(points[worked], values[worked], self._parameters.step_shrinkage)

    def _move_on_if_stuck(self) -> None:
        """Restart if the budget allows as long a descent again, and else perturb the best point."""
        descent = self._progress.descent
        is_stuck = self._progress.idle > max(self._layout.neighbours, descent / 2)
        if not is_stuck or self.best_point is None:
            return
        if self.budget - self._evaluations > descent:
            self._restart()
            return
        centres = copies(self.best_point, 1)
        for _ in range(_MOVES_IN_A_PERTURBATION):
            self._proposer.moves.any_kind(centres, 2 * np.maximum(self._strategy.step_sizes, 1.0))
        self._descend_from(centres[0], inf)
        self._progress = Progress()
