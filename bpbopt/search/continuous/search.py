"""Sharing evaluations among trust-region descents, each with its own fixed discrete values.

A discrete setting can be judged only after the continuous variables have adapted to it. So the
descent from the best point, the *leader*, has *rivals*: a descent in each neighbouring setting,
which goes on while its progress would soon close its gap to the best point. Once all have ended,
descents restart from good points that the other searches have found far from any earlier descent.
"""

from bisect import insort
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from math import inf

import numpy as np

from bpbopt.problem.formula import Formula
from bpbopt.records.ranking import rank_of
from bpbopt.records.scores import Scores
from bpbopt.search.continuous.branch import Branch, Evaluated
from bpbopt.search.continuous.conditions import discrete_count, first_wait
from bpbopt.search.continuous.descent import Descent
from bpbopt.search.continuous.parameters import ContinuousParameters
from bpbopt.search.parameters import Context
from bpbopt.spaces.arrays import Floats, Indices, Mask, Point, Points, copies
from bpbopt.spaces.keys import key_of, keys_of
from bpbopt.spaces.space import with_columns

#: At most these numbers of discrete settings (branches) and of descents are kept, to bound memory.
_MOST_BRANCHES, _MOST_DESCENTS = 4000, 200
#: Restarts are chosen among this number of the best points of the other searches.
_MOST_STARTS = 100
#: If more past results than this are imported at once, the descents keep this number of the best.
_MOST_IMPORTED = 1000
#: The discrete neighbours of the best point are limited to the first number of other options for
#: each categorical variable, and to the second number of points with one change, or with two.
_MOST_OPTIONS, _MOST_NEIGHBOURS = 12, 60


class ContinuousSearch:
    """Runs all descents in the continuous (`fine`) columns. Other free columns are discrete."""

    def __init__(
        self, context: Context, fine: Indices, budget: float, formula: Formula | None
    ) -> None:
        self._context, self._fine, self.budget = context, fine, budget
        self._layout, self._seen, self._rng, parameters = context
        self._tuned = parameters.of(ContinuousParameters)
        self._formula = formula if self._tuned.uses_formulas else None
        self._discrete_count = discrete_count(self._layout, fine)
        #: Evidence that the objective is non-smooth, which lowers the descents' share of the
        #: batches. It rises by 1 when a descent ends on non-smoothness, and falls by 1, but not
        #: below 0, when a descent ends for another reason.
        self._rough_ends = 0
        #: The standard deviation that repeated evaluations showed at the last batch.
        self._noise = 0.0
        #: The objective's first values in the run. Noise counts as heavy by comparison with the gap
        #: between their median and the best value.
        self._first_values: list[float] = []
        self._best: Evaluated | None = None
        self._branches: dict[int, Branch] = {}
        self._descents: list[Descent] = []
        self._leader: Descent | None = None
        #: The other searches' points from which a descent may restart, best first.
        self._starts: list[Evaluated] = []
        self._restarts = 0
        #: The untried points that differ from the best descent's centre by one discrete change
        #: (`_singles`) and by two (`_doubles`).
        self._singles: list[Point] = []
        self._doubles: list[Point] = []
        #: Maps the key of each pending point to the descent that proposed the point.
        self._owners: dict[int, Descent] = {}
        #: Maps the key of each pending discrete neighbour to the descent whose centre it was made
        #: from. The descent that begins at the neighbour inherits that descent's model.
        self._parents: dict[int, Descent] = {}

    def propose(self, count: int, work: float, noise: float) -> Points:
        """Claim and return up to `count` points, or none if it is the other searches' turn.

        `work` is what the run has spent so far, in evaluations that give an exact value. `noise`
        is the standard deviation that repeated evaluations show.
        """
        self._noise = noise
        tuned, points = self._tuned, self._layout.space.empty()
        if self._best is None or work < self._wait:
            return points
        if 0 < noise < inf:
            gain = np.median(self._first_values) - self._best.outputs[0]
            if noise > tuned.heavy_noise * abs(gain):
                return points
        leader = self._update_leader(self._best)
        if self._rng.random() >= self._share(leader):
            return points
        leader_is_first = not leader.has_settled and (
            leader.age < tuned.head_start or self._rng.random() < tuned.share_for_the_leader
        )
        most_rounds = tuned.remote_rounds if self._rng.random() < tuned.skipping_share else inf
        sources: list[Callable[[int], Points]] = [
            *[partial(self._from, leader)] * leader_is_first,
            partial(self._from_neighbours, leader, self._singles),
            partial(self._from_rivals, tuned.promising_rounds),
            partial(self._from_neighbours, leader, self._doubles),
            partial(self._from_rivals, most_rounds),
            self._from_a_restart if leader.is_over else partial(self._from, leader),
        ]
        for source in sources:
            if len(points) < count:
                points = np.concatenate([points, source(count - len(points))])
        return points

    def propose_afresh(self, count: int, work: float, pending: Points) -> Points:
        """Claim up to `count` points of a descent from the best point, for a search with no past.

        Such a search is rebuilt from the results for each batch, as `suggest` does.
        """
        if self._best is None or work < self._wait:
            return self._layout.space.empty()
        descent = self._begin(self._best)
        is_alike = [self._branch_of(point) is descent.branch for point in pending]
        return descent.propose_afresh(count, descent.branch.x_of(pending[is_alike]))

    @property
    def _is_a_fit(self) -> bool:
        """Tell whether the objective is a formula of many outputs, as in fitting data.

        The formula needs at least two inputs, and as many as there are variables in x, so that a
        Gauss–Newton model can give the objective's curvature in all directions.
        """
        best, formula = self._best, self._formula
        return bool(
            formula and formula.outputs and best and len(best.inputs) >= max(len(best.x), 2)
        )

    @property
    def _wait(self) -> float:
        wait = first_wait(self._discrete_count, self._tuned)
        if self._is_a_fit:
            wait += self._tuned.wait_in_a_fit - self._tuned.wait
        return min(wait, self._tuned.longest_wait * self.budget)

    def awaits(self, points: Points) -> Mask:
        """Mark the pending points that were proposed here."""
        keys = keys_of(points)
        return np.array([key in self._owners or key in self._parents for key in keys], bool)

    def _update_leader(self, best: Evaluated) -> Descent:
        """Return the descent that holds the best point, after moving or beginning one if needed."""
        leader = next((each for each in self._descents if each.best is best), None)
        if leader is None:
            branch, most = self._branch_of(best.point), self._tuned.same_basin
            going = (each for each in self._descents if each.branch is branch and not each.is_over)
            leader = next((each for each in going if best.distance_to(each.centre) < most), None)
            leader = leader or self._begin(best)
            leader.move_to(best)
        if leader is not self._leader:
            self._leader = leader
            self._singles, self._doubles = map(list, self._neighbours_of(leader.centre))
        return leader

    def _neighbours_of(self, centre: Evaluated) -> tuple[Points, Points]:
        """Return the points with one discrete change, and those with two, each in random order."""
        space = self._layout.space
        singles = np.concatenate([space.empty(), *self._changes_of(centre)])
        singles = self._rng.permutation(singles)[:_MOST_NEIGHBOURS]
        changes = singles != centre.point
        firsts, seconds = np.triu(~(changes[:, None] & changes).any(axis=2)).nonzero()
        doubles = np.where(changes[firsts], singles[firsts], singles[seconds])
        doubles = self._rng.permutation(doubles)[:_MOST_NEIGHBOURS]
        return space.canonical(singles), space.canonical(doubles)

    def _changes_of(self, centre: Evaluated) -> Iterator[Points]:
        """Yield the points that differ from `centre` by one smallest discrete change."""
        layout, point = self._layout, centre.point
        is_on = layout.space.are_on(point[None])[0]
        for column in np.setdiff1d((layout.is_independent & is_on).nonzero()[0], self._fine):
            here, top = int(point[column]), int(layout.top[column])
            is_ordered = layout.is_numeric[column]
            values = [here - 1, here + 1] if is_ordered else self._rng.permutation(top + 1)
            values = [each for each in values if each != here and 0 <= each <= top][:_MOST_OPTIONS]
            rows = copies(point, len(values))
            rows[:, column] = values
            yield rows
        # In a permutation or a vector with a fixed sum, the smallest change moves two entries.
        for block, columns in layout.space.parts():
            if is_on[columns.start] and not layout.is_independent[columns.start]:
                for settings in islice(block.neighbours(point[columns]), 1):
                    yield with_columns(point, columns, settings)

    def _share(self, leader: Descent) -> float:
        """Return the probability that the descents get the next batch."""
        tuned = self._tuned
        share = tuned.share_in_a_fit if self._is_a_fit else tuned.share
        has_neighbours = self._singles or self._doubles
        if leader.is_over and not has_neighbours and not self._rivals(tuned.promising_rounds):
            share = tuned.late_share / (1 + self._restarts / 2)
        if self._discrete_count > 2:
            share *= tuned.factor_among_discrete
        return share * tuned.factor_after_rough**self._rough_ends

    def _rivals(self, most_rounds: float) -> list[Descent]:
        """Return the idle descents, other than the best, that may catch up, the quickest first.

        A descent may catch up if `most_rounds` times its recent progress reaches the best value.
        """
        assert self._best is not None
        rounds = {}
        for each in self._descents:
            if not (each.is_over or each.is_waiting or each is self._leader):
                each.is_over = self._follows_a_better_one(each)
                if not each.is_over and not (each.has_settled and most_rounds == inf):
                    rounds[each] = each.rounds_to_reach(self._best.rank.value)
        rivals = sorted((d for d in rounds if rounds[d] <= most_rounds), key=rounds.__getitem__)
        if self._is_a_fit:
            # Every rival of a fit predicts a large gain at first, so its prediction says little.
            # The laws that differ from the best one in the fewest choices go first instead.
            best = np.delete(self._best.point, self._fine)
            rivals.sort(key=lambda d: (np.delete(d.centre.point, self._fine) != best).sum())
        return rivals

    def _follows_a_better_one(self, descent: Descent) -> bool:
        """Tell whether a better descent is in the same basin, which makes this one redundant."""
        return any(
            other.branch is descent.branch
            and other.best.rank < descent.best.rank
            and other.centre.distance_to(descent.centre) < self._tuned.same_basin
            for other in self._descents
        )

    def _from(self, descent: Descent, count: int) -> Points:
        if descent.is_over:
            return self._layout.space.empty()
        points = descent.propose(count, self._noise)
        self._owners |= dict.fromkeys(keys_of(points), descent)
        if descent.is_over:
            self._rough_ends = max(self._rough_ends + (1 if descent.is_rough else -1), 0)
        return points

    def _from_neighbours(self, leader: Descent, untried: list[Point], count: int) -> Points:
        """Claim the best descent's centre with nearby discrete values that no descent has had."""
        points, columns = self._layout.space.empty(), leader.branch.moved
        while untried and len(points) < count:
            point = untried.pop()
            branch = self._branch_of(point)
            has_settled = any(each.has_settled for each in self._descents if each.branch is branch)
            if not (branch.has_had_a_descent or has_settled):
                point[columns] = leader.centre.point[columns]
                point = self._seen.repair.nudged(point) if self._seen.repair else point
                points = np.concatenate([points, self._seen.claim_all(point[None])])
        self._parents |= dict.fromkeys(keys_of(points), leader)
        return points

    def _from_rivals(self, most_rounds: float, count: int) -> Points:
        points = self._layout.space.empty()
        for rival in self._rivals(most_rounds):
            if len(points) < count:
                points = np.concatenate([points, self._from(rival, count - len(points))])
        return points

    def _from_a_restart(self, count: int) -> Points:
        """Begin a descent at the best of the other searches' points that lies in a new region."""
        while self._starts:
            start = self._starts.pop(0)
            branch = self._branch_of(start.point)
            ends = (e for d in self._descents if d.branch is branch for e in (d.start, d.centre))
            if all(start.distance_to(end) > self._tuned.restart_distance for end in ends):
                self._restarts += 1
                return self._from(self._begin(start), count)
        return self._layout.space.empty()

    def _begin(self, start: Evaluated, parent: Descent | None = None) -> Descent:
        branch = self._branch_of(start.point)
        # Mark the branch as tried, so that it is not proposed again as a discrete neighbour. In a
        # fit, a descent with no parent does not count, since the first descents begin at poor
        # points and say little about their branches.
        branch.has_had_a_descent |= parent is not None or not self._is_a_fit
        if len(self._descents) == _MOST_DESCENTS:
            self._descents.remove(max(self._descents, key=lambda descent: descent.best.rank))
        self._descents.append(Descent(self._context, branch, start, self._formula, parent))
        return self._descents[-1]

    def _branch_of(self, point: Point) -> Branch:
        """Return the branch with the point's discrete values and its set of active variables."""
        setting = point.copy()
        setting[self._fine] = self._layout.space.are_on(point[None])[0, self._fine]
        if (key := key_of(setting)) not in self._branches:
            if len(self._branches) >= _MOST_BRANCHES:
                kept = {descent.branch for descent in self._descents}
                self._branches = {k: each for k, each in self._branches.items() if each in kept}
            self._branches[key] = Branch(self._context, point, self._fine)
        return self._branches[key]

    def tell(self, points: Points, scores: Scores) -> Mask:
        """Take in results from any source, and mark those that the other searches should see.

        Few of a descent's points are marked, since they cluster and would crowd other surrogates.
        The value of a stopped evaluation is not exact, and is ignored.
        """
        is_shared = np.ones(len(points), bool)
        violations, keys = scores.violations(), list(keys_of(points))
        are_exact = ~scores.stopped()
        is_large = len(points) > _MOST_IMPORTED and not self._owners
        for row in scores.ranking()[:_MOST_IMPORTED].tolist() if is_large else range(len(points)):
            result = (
                *scores.measurement(row),
                violations.item(row),
                self._inputs(points[row], scores, row),
            )
            evaluated = self._store(points[row], *result) if are_exact[row] else None
            if descent := self._owners.pop(keys[row], None):
                descent.tell(keys[row], evaluated)
                if evaluated:
                    distance = evaluated.distance_to(descent.last_shared)
                    # Share a new best point more readily, or other searches would find it again.
                    distance *= 10 if evaluated is self._best else 1
                    is_shared[row] = distance > self._tuned.sharing_distance
                    descent.last_shared = evaluated if is_shared[row] else descent.last_shared
            elif (parent := self._parents.pop(keys[row], None)) and evaluated:
                self._begin(evaluated, parent)
            elif evaluated:
                insort(self._starts, evaluated, key=lambda each: each.rank)
                del self._starts[_MOST_STARTS:]
        return is_shared

    def _inputs(self, point: Point, scores: Scores, row: int) -> Floats:
        """Return the inputs of the objective's formula, or none if they are not all known."""
        formula, nothing = self._formula, np.empty(0)
        outputs = scores.outputs[row] if scores.outputs else nothing
        if formula is None or (formula.outputs and not len(outputs)):
            return nothing
        inputs = np.append(outputs, formula.known(point[None]))
        return inputs if np.isfinite(inputs).all() else nothing

    def _store(
        self, point: Point, value: float, margins: Floats | None, violation: float, inputs: Floats
    ) -> Evaluated | None:
        """Add an evaluation to its branch and return it, or None if an output is not finite."""
        outputs = np.append(value, () if margins is None else margins)
        branch = self._branch_of(point)
        if not np.isfinite(outputs).all():
            branch.failures.append(branch.x_of(point))
            return None
        evaluated = Evaluated(point, branch.x_of(point), outputs, rank_of(violation, value), inputs)
        branch.add(evaluated)
        if len(self._first_values) < self._tuned.wait:
            self._first_values.append(value)
        if self._best is None or evaluated.rank < self._best.rank:
            self._best = evaluated
        return evaluated
