"""A space in which some blocks are on only while others have certain settings."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from math import exp, inf
from typing import NamedTuple

import numpy as np

from bpbopt.spaces.arrays import Mask, Point, Points
from bpbopt.spaces.blocks import Block
from bpbopt.spaces.hamming import with_every_setting
from bpbopt.spaces.space import Space

#: The points are counted exactly only if the blocks that conditions read have at most about this
#: number of settings, divided by the number of conditions. Otherwise the count is an upper bound.
_MOST_SETTINGS_COUNTED = 2000
#: A condition's cached answers are dropped once there are more than this number.
_MOST_REMEMBERED = 100_000


class Condition(NamedTuple):
    block: int
    #: The blocks that the condition reads. `holds` gets a point, and which of these are on.
    deciders: list[int]
    holds: Callable[[Point, list[bool]], bool]


class ConditionalSpace(Space):
    is_conditional = True

    def __init__(self, blocks: Sequence[Block], conditions: Sequence[Condition]) -> None:
        """Make a space of `blocks` in which `conditions` switch some blocks on and off.

        Each condition must be listed after the conditions of the blocks that it reads.
        """
        super().__init__(blocks)
        self._conditions = conditions
        self._answers: list[dict[bytes, bool]] = [{} for _ in conditions]
        every_column = np.arange(self.n)
        self._deciding_columns = [
            np.concatenate([every_column[self.columns[index]] for index in condition.deciders])
            for condition in conditions
        ]
        order = [index for condition in conditions for index in condition.deciders]
        conditional = [condition.block for condition in conditions]
        self._deciders = sorted(
            set(order), key=lambda i: conditional.index(i) if i in conditional else -1
        )
        self._count_points()

    def are_on(self, points: Points) -> Mask:
        is_on = np.ones(points.shape, bool)
        parts = zip(self._conditions, self._deciding_columns, self._answers, strict=True)
        for condition, columns, answers in parts:
            if len(answers) > _MOST_REMEMBERED:
                answers.clear()
            firsts = [self.columns[index].start for index in condition.deciders]
            holds = []
            for row, codes in enumerate(np.where(is_on[:, columns], points[:, columns], -1)):
                key = codes.tobytes()
                answer = answers.get(key)
                if answer is None:
                    answer = answers[key] = condition.holds(
                        points[row], is_on[row, firsts].tolist()
                    )
                holds.append(answer)
            is_on[:, self.columns[condition.block]] = np.array(holds, bool)[:, None]
        return is_on

    def canonical(self, points: Points) -> Points:
        np.copyto(points, self._middle, where=~self.are_on(points))
        return points

    def every_point(self) -> Iterator[Points]:
        """Yield every distinct point once, in chunks."""
        for point in self._settings_of_deciders():
            yield from with_every_setting(self, point, self._free_blocks(point))

    def _settings_of_deciders(self) -> Iterator[Point]:
        """Yield each setting of the deciding blocks, by a stack since recursion could overflow."""
        stack = [iter([self._middle])]
        while stack:
            found = next(stack[-1], None)
            if found is None:
                stack.pop()
            elif len(stack) > len(self._deciders):
                yield found
            else:
                stack.append(self._with_each_setting(found, self._deciders[len(stack) - 1]))

    def _with_each_setting(self, point: Point, block: int) -> Iterator[Point]:
        is_on = self.are_on(point[None])[0, self.columns[block].start]
        return chain.from_iterable(with_every_setting(self, point, [block] if is_on else []))

    def _free_blocks(self, point: Point) -> list[int]:
        is_on = self.are_on(point[None])[0]
        on = (index for index, columns in enumerate(self.columns) if is_on[columns.start])
        return [index for index in on if index not in self._deciders]

    def _count_points(self) -> None:
        most = _MOST_SETTINGS_COUNTED // len(self._conditions) + 50
        settings = list(islice(self._settings_of_deciders(), most))
        if len(settings) == most:
            self.count_is_exact = False
            return
        logs = [sum(self.blocks[i].log_count for i in self._free_blocks(x)) for x in settings]
        self.log_count = float(np.logaddexp.reduce(np.array(logs, float)))
        self.count = sum(round(exp(each)) for each in logs) if self.log_count < 25 else inf
