"""Sharing evaluations among descents, each in a branch with its own discrete setting.

A setting is judged only after its continuous variables have adapted to it. So the settings next to
the best one each get a descent, which goes on while its recent progress would soon close the gap
to the best point.
"""

from collections.abc import Callable
from functools import partial
from math import inf

import numpy as np

from bpbopt.records.scores import Scores
from bpbopt.search.continuous.branch import Known
from bpbopt.search.continuous.branching import NO_PROGRESS, Branching, distance
from bpbopt.search.continuous.descent import Descent
from bpbopt.search.continuous.neighbours import neighbours_of
from bpbopt.search.parameters import Context, Parameters
from bpbopt.spaces.arrays import Indices, Mask, Point, Points
from bpbopt.spaces.keys import keys_of
from bpbopt.spaces.layout import Layout

#: These bound the variables of a descent, and the results that are taken from one heap.
_MOST_VARIABLES, _MOST_OF_A_HEAP = 100, 1000
#: A rival gets so many points of a batch, or half as many as it has variables.
_POINTS_FOR_A_RIVAL = 4
#: The first descent waits for at most this share of the budget, and counts so many discrete
#: variables.
_LONGEST_WAIT, _MOST_DISCRETE = 0.7, 10


def fine_columns(layout: Layout, tuned: Parameters) -> Indices:
    """Return the columns that descents move. There are none if they would be too many."""
    is_fine = layout.is_numeric & layout.is_independent & (layout.top >= tuned.fewest_fine_steps)
    return is_fine.nonzero()[0][: None if is_fine.sum() <= _MOST_VARIABLES else 0]


class ContinuousSearch:
    def __init__(self, context: Context, fine: Indices, budget: float) -> None:
        self._layout, self._seen, self._rng, tuned = context
        self._tuned = tuned
        self._fine = fine
        self.budget = budget
        self._discrete = len(self._layout.free) + self._layout.item_count - len(fine)
        wait = tuned.first_descent_after + tuned.wait_per_variable * len(fine)
        wait += tuned.wait_for_discrete * min(self._discrete, _MOST_DISCRETE) ** 2
        self._wait = min(wait, _LONGEST_WAIT * budget)
        self._evaluations = 0
        self._branching = Branching(context, fine)
        #: For each point that is out, the descent that asked for it or whose neighbour it is.
        self._owners: dict[int, Descent] = {}
        self._parents: dict[int, Descent] = {}
        #: The leader, and its untried neighbours: with one change, and with two.
        self._neighbours: dict[Descent, tuple[list[Point], ...]] = {}
        self._rough_ends = 0
        self._credit = 0.0

    def propose(self, count: int) -> Points:
        """Claim up to so many points, or none if it is the turn of the other searches."""
        points = self._layout.space.empty()
        if self._branching.best is None or self._evaluations < self._wait:
            return points
        leader = self._branching.leader()
        self._credit += self._share(leader)
        if self._credit >= 1:
            self._credit -= 1
            for source in self._sources(leader):
                if len(points) < count:
                    points = np.concatenate([points, source(count - len(points))])
        return points

    def _share(self, leader: Descent) -> float:
        tuned = self._tuned
        if self._is_pressing(leader):
            share = tuned.descent_share
        elif any(self._neighbours_of(leader)) or self._branching.rivals(tuned.promising_need):
            share = tuned.share_for_rivals
        else:
            share = tuned.share_for_restarts / (1 + self._branching.restarts / 2)
        share *= (
            tuned.share_among_discrete if self._discrete > 2 and not self._is_ending(leader) else 1
        )
        return share * tuned.share_after_rough**self._rough_ends

    def _is_ending(self, leader: Descent) -> bool:
        return self.budget - self._evaluations <= self._tuned.final_polish * (leader.size + 2)

    def _is_pressing(self, leader: Descent) -> bool:
        """The last digits can wait for the end of the budget, when the best point is known."""
        may_wait = leader.has_settled and self.budget < inf and not self._is_ending(leader)
        return not leader.is_over and not may_wait

    def _sources(self, leader: Descent) -> list[Callable[[int], Points]]:
        """Return what may fill a batch, in order of precedence."""
        tuned = self._tuned
        is_pressing = self._is_pressing(leader)
        share = tuned.share_for_the_leader if is_pressing else tuned.share_for_digits
        is_first = (
            leader.age < tuned.lead_alone and not leader.has_settled
        ) or self._rng.random() < share
        most_need = tuned.most_need if self._rng.random() < tuned.restart_odds else NO_PROGRESS
        singles, doubles = self._neighbours_of(leader)
        return [
            *[partial(self._from, leader)] * is_first,
            partial(self._first_tries, leader, singles),
            partial(self._from_rivals, tuned.promising_need),
            partial(self._first_tries, leader, doubles),
            partial(self._from_rivals, most_need),
            partial(self._from, leader) if is_pressing else self._from_a_restart,
        ]

    def _from(self, descent: Descent, count: int) -> Points:
        if descent.is_over:
            return self._layout.space.empty()
        points = descent.propose(count)
        self._owners |= dict.fromkeys(keys_of(points), descent)
        if descent.is_over:
            self._rough_ends = max(self._rough_ends + (1 if descent.is_rough else -1), 0)
        return points

    def _from_rivals(self, most_need: float, count: int) -> Points:
        points = self._layout.space.empty()
        for rival in self._branching.rivals(most_need):
            if left := min(count - len(points), max(_POINTS_FOR_A_RIVAL, rival.size // 2)):
                points = np.concatenate([points, self._from(rival, left)])
        return points

    def _from_a_restart(self, count: int) -> Points:
        descent = self._branching.restart()
        return self._from(descent, count) if descent else self._layout.space.empty()

    def _neighbours_of(self, leader: Descent) -> tuple[list[Point], ...]:
        if leader not in self._neighbours:
            found = neighbours_of(self._layout, leader.centre.point, self._fine, self._rng)
            self._neighbours = {leader: tuple(map(list, found))}
        return self._neighbours[leader]

    def _first_tries(self, leader: Descent, untried: list[Point], count: int) -> Points:
        """Claim the leader's centre in settings that have had no descent."""
        chosen = self._layout.space.empty()
        while untried and len(chosen) < count:
            point = untried.pop()
            if not self._branching.branch_of(point).has_had_a_descent:
                point[leader.branch.columns] = leader.centre.point[leader.branch.columns]
                point = self._seen.repair.nudged(point) if self._seen.repair else point
                chosen = np.concatenate([chosen, self._seen.claim_all(point[None])])
        self._parents |= dict.fromkeys(keys_of(chosen), leader)
        return chosen

    def tell(self, points: Points, scores: Scores) -> Mask:
        """Return which of the results the other searches should hear of.

        A descent's points crowd together, and would fill the windows of their surrogates.
        """
        self._evaluations += len(points)
        is_news = np.ones(len(points), bool)
        violations = scores.violations()
        keys = list(keys_of(points))
        is_a_heap = len(points) > _MOST_OF_A_HEAP and not self._owners
        for row in scores.ranking()[:_MOST_OF_A_HEAP].tolist() if is_a_heap else range(len(points)):
            known = self._branching.store(points[row], scores, row, violations.item(row))
            if descent := self._owners.pop(keys[row], None):
                descent.tell(keys[row], known)
                is_news[row] = known is None or self._is_news(descent, known)
            elif (parent := self._parents.pop(keys[row], None)) and known:
                self._branching.begin(known, parent)
            elif known:
                self._branching.offer_as_a_start(known)
        return is_news

    def _is_news(self, descent: Descent, known: Known) -> bool:
        """The best point of all is news after a tenth of the usual distance."""
        far = self._tuned.news_distance / (10 if known is self._branching.best else 1)
        is_news = distance(descent.last_shown, known) > far
        if is_news:
            descent.last_shown = known
        return is_news
