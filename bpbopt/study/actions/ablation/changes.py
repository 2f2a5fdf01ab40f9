"""The changes that lead from the start to the answer, and which of them may be made next."""

from itertools import chain, combinations, islice

import numpy as np

from bpbopt.problem.problem import Problem
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.blocks import Grid

#: A group is a tuple with the names of some changes.
Group = tuple[str, ...]
#: Some changes satisfy the constraints only when they are made together. The search for groups of
#: these changes tests at most this number of groups, since there are exponentially many.
_MOST_GROUPS = 5000


class Changes:
    """The changes from the start to the answer. Each sets one variable to its value in the answer.

    A conditional variable (one with `when`) that is active in only one of the two points does not
    count as a change, because it is switched on or off by the changes of the variables in its
    condition. If the points differ in only one vector, each differing entry is a separate change.
    """

    def __init__(self, problem: Problem, start: Point, answer: Point) -> None:
        self._problem, self.start, self.answer = problem, start, answer
        codec = problem.codec
        at_the_start, at_the_answer = (set(codec.names_on(each)) for each in (start, answer))
        self._have_values = at_the_start | at_the_answer
        self._base = start.copy()
        for name in at_the_answer - at_the_start:
            self._base[codec.columns[name]] = answer[codec.columns[name]]
        self._columns = {
            name: own
            for name, own in codec.columns.items()
            if name in at_the_start and name in at_the_answer and (start[own] != answer[own]).any()
        }
        if len(self._columns) == 1 and at_the_start == at_the_answer:
            self._split_into_entries(*self._columns)
        self.names: Group = tuple(self._columns)

    def _split_into_entries(self, name: str) -> None:
        """Treat each differing entry of the vector variable `name` as a separate change.

        An ordering, a subset or a vector with a fixed total remains a single change, because its
        entries cannot be changed independently.
        """
        coder, own = self._problem.codec.coders[name], self._columns[name]
        are_free = all(isinstance(block, Grid) for block in coder.blocks)
        if coder.is_vector and are_free and "subset" not in coder.description:
            self._columns = {
                f"{name}[{index}]": slice(own.start + index, own.start + index + 1)
                for index in np.flatnonzero(self.start[own] != self.answer[own]).tolist()
            }

    def point(self, made: Group) -> Point:
        """Return the start with these changes made."""
        point, space = self._base.copy(), self._problem.codec.space
        for name in made:
            point[self._columns[name]] = self.answer[self._columns[name]]
        return space.canonical(point[None])[0] if space.is_conditional else point

    def rest(self, made: Group) -> Group:
        done = set(made)
        return tuple(name for name in self.names if name not in done)

    def next_steps(self, made: Group) -> list[Group]:
        """Return the smallest groups of further changes that break no constraint on variables."""
        here, rest = self.point(made), self.rest(made)

        def is_allowed(group: Group) -> bool:
            point = self.point(made + group)
            # A variable that is off both at the start and in the answer has no value to take.
            has_values = self._have_values.issuperset(self._problem.codec.names_on(point))
            return has_values and bool((point != here).any()) and self._problem.accepts(point)

        steps: list[Group] = [(name,) for name in rest if is_allowed((name,))]
        blocked = [name for name in rest if (name,) not in steps]
        groups = chain.from_iterable(combinations(blocked, n) for n in range(2, len(blocked) + 1))
        joint: list[Group] = []
        for group in islice(groups, _MOST_GROUPS):
            if not any(map(set(group).issuperset, joint)) and is_allowed(group):
                joint.append(group)
        left_over = tuple(name for name in blocked if not any(name in each for each in joint))
        if left_over and is_allowed(left_over):
            joint.append(left_over)
        return steps + joint or [rest]
