"""The local search's loop: run an evolution strategy, descend from its best point, and restart."""

from math import inf
from typing import NamedTuple

import numpy as np

from bpbopt._util.averages import LARGEST
from bpbopt.history.history import Arrival, History
from bpbopt.records.scores import FeasibleFirst, Scores
from bpbopt.search.known_cost import KnownCost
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
#: A point that violates an output constraint gets a penalty of at least this share of the magnitude
#: of the best feasible objective value.
_LEAST_PENALTY = 0.01
#: If the cost is known, a descent replaces points that are too dear in at most this many rounds.
_MOST_REDRAWS = 6


class Progress:
    """The best point since the last restart, and the number of evaluations needed to find it."""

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
    """Records a pending point's neighbourhood, move operator, parent point and parent's value."""

    neighbourhood: Neighbourhood
    operator: int | None
    centre: Point
    value: float


class LocalSearch:
    """A surrogate-assisted iterated local search, which minimises each point's merit.

    The merit is the objective value. A point that violates an output constraint is penalised, so
    that its merit is worse than that of the best feasible point.
    """

    def __init__(self, context: Context, history: History, budget: float) -> None:
        self._context, self._history = context, history
        self._layout, self._rng = context.layout, context.rng
        self._parameters = context.parameters.of(LocalParameters)
        problem = history.problem
        #: The objective, if it is known and the merits are exact values of it.
        self._cost: KnownCost | None = None
        if not (problem.is_trade_off or problem.is_raced):
            self._cost = KnownCost.of(problem, context.parameters)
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
        """Return the number of evaluations to plan the next evolution strategy and descent for.

        This is the remaining budget, capped so that a very large budget is spent in several runs.
        """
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
        """Reserve and return `count` new points to evaluate, or fewer if too few can be found."""
        near = self._near
        if near is None:
            points = self._operators.from_evolution(self._strategy, count)
            if len(points) or self.best_point is None:
                return points
            # The evolution strategy found no point that is both new and feasible, so start the
            # descent early.
            near = self._descend_from(self.best_point, self._best_value)
        points = self._neighbours(near, count)
        are_merits_costs = (
            self._feasible_first.has_found_one or not self._history.problem.constraints
        )
        if self._cost and are_merits_costs and len(points):
            return self._made_cheaper(points, near, self._cost)
        return points

    def _made_cheaper(self, points: Points, near: Neighbourhood, cost: KnownCost) -> Points:
        """Draw again for the points whose cost is too high for the descent to move to them.

        If too few are cheap enough, the cheapest others fill the batch. The rest are released.
        """
        count = len(points)
        for attempt in range(_MOST_REDRAWS):
            missing = count - int(np.count_nonzero(cost(points) < near.value))
            if missing <= 0:
                break
            points = np.concatenate([points, self._neighbours(near, missing << attempt // 2)])
        costs = cost(points)
        order = np.where(costs < near.value, -inf, costs).argsort(kind="stable")
        for key in keys_of(self._context.seen.release(points[order[count:]])):
            self._origins.pop(key, None)
        return points[order[:count]]

    def _neighbours(self, near: Neighbourhood, count: int) -> Points:
        made = self._operators.from_neighbourhood(near, count)
        for operator, points in made.items():
            origin = _Origin(near, operator, near.centre, near.value)
            self._origins |= dict.fromkeys(keys_of(points), origin)
        return np.concatenate(list(made.values()))

    def read(self, arrival: Arrival) -> None:
        """Learn from new results. Step sizes adapt only to points that the current descent made."""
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
            # Another search method or an earlier descent has found a point that is better than the
            # current point of this descent, so continue from the better point.
            self._near = Neighbourhood(progress.best_point, progress.best_value, near.step_sizes)
        if own and self._parameters.restarts:
            self._move_on_if_stuck()

    def _revalue(self) -> None:
        """Refresh all stored values, since repeated evaluations change a noisy point's estimate."""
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
        """If the descent has stalled, restart the search or else perturb the best point.

        A restart needs more evaluations left than this run took until its last improvement.
        """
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
