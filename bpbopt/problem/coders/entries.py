"""A vector whose entries have ranges of their own."""

from collections.abc import Sequence
from math import nan
from typing import Any

import numpy as np

from bpbopt.problem.coders.base import Coder
from bpbopt.problem.coders.ranges import RealCoder
from bpbopt.problem.variables import about_entry
from bpbopt.spaces.arrays import Point, Points
from bpbopt.spaces.blocks import Block


class EntriesCoder(Coder):
    """Each entry is coded like a variable of its own, and so has its own block in the space."""

    is_vector = True

    def __init__(self, entries: Sequence[Coder]) -> None:
        self._entries = entries
        tables = [each.description for each in entries]
        if any("count" in table for table in tables):
            # If one entry's grid is given by `count`, describe all the grids by `count`, since the
            # vector's description cannot mix `count` and `step`.
            tables = [
                each.description_by_count() for each in entries if isinstance(each, RealCoder)
            ]
        listed = {key: [table[key] for table in tables] for key in tables[0]}
        self.description = {
            key: values if len(set(values)) > 1 else values[0] for key, values in listed.items()
        } | {"size": len(entries)}

    @property
    def blocks(self) -> Sequence[Block]:
        return [each.block for each in self._entries]

    @property
    def size(self) -> int:
        return len(self._entries)

    @property
    def parts(self) -> Sequence[Coder]:
        return self._entries

    def entry(self, index: int) -> Coder:
        return self._entries[index]

    def values(self, codes: Point, for_keeps: bool = False) -> Any:
        return np.array(self.plain_values(codes))

    def decode_many(self, codes: Points) -> Any:
        return np.column_stack([each.values(codes[:, at]) for at, each in enumerate(self._entries)])

    def plain_values(self, codes: Point) -> list[Any]:
        return [each.plain(codes[at : at + 1]) for at, each in enumerate(self._entries)]

    def codes(self, values: list[Any]) -> list[int]:
        codes = []
        for index, (each, value) in enumerate(zip(self._entries, values, strict=True)):
            with about_entry(index):
                codes += each.codes([value])
        return codes

    def place(self, value: Any) -> float:
        # The entries' grids differ, so a number has no position on the vector as a whole. Callers
        # must ask the coder that `entry` returns.
        return nan

    def rounded(self, plain: Any, digits: int | None = None) -> Any:
        if not isinstance(plain, list) or len(plain) != self.size:
            return plain
        return [each.rounded(plain[at], digits) for at, each in enumerate(self._entries)]
