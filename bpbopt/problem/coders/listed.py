"""Levels, choices, subsets and permutations, whose values are listed."""

from bisect import bisect
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from math import isfinite, isnan, nan
from typing import Any

import numpy as np

from bpbopt._util import size_limits
from bpbopt._util.checks import is_number
from bpbopt.errors import InputError
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.labels import Labels
from bpbopt.problem.variables import Choice, Levels, Permutation, Subset
from bpbopt.spaces.allocation import Allocation
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.blocks import Grid, Ordering


class _ListCoder(Coder):
    labels: Labels

    def __init__(self, key: str, options: Sequence[Any], **details: Any) -> None:
        self.labels = Labels(options)
        self._plain = self.labels.plain
        self.description = {key: self._plain} | {k: v for k, v in details.items() if v is not None}
        self.is_numeric = all(type(label) is int and abs(label) < 2**63 for label in self._plain)
        self._numbers = np.array(self._plain, np.int64) if self.is_numeric else None

    def values(self, codes: Point, for_keeps: bool = False) -> Any:
        if self._numbers is not None:
            return self._numbers[codes]
        return list(map(self.labels.given if for_keeps else self.labels.lend, codes.tolist()))

    def plain_values(self, codes: Point) -> list[Any]:
        return [self._plain[code] for code in codes.tolist()]

    def codes(self, values: list[Any]) -> list[int]:
        return list(map(self.labels.code, values))

    def place(self, value: Any) -> float:
        try:
            return self.labels.code(value)
        except InputError:
            return nan

    def _known_codes(self, value: Any) -> list[int]:
        """Return the distinct codes of a list's items, skipping any that are no longer options."""
        places = map(self.place, value if isinstance(value, list) else ())
        return list(dict.fromkeys(int(place) for place in places if not isnan(place)))


class ChoiceCoder(_ListCoder):
    def __init__(self, variable: Choice) -> None:
        super().__init__("choices", variable.options, size=variable.size, when=variable.when)
        self.is_vector = variable.size is not None
        self.block = Grid(variable.size or 1, len(variable.options), ordered=False)


class LevelCoder(_ListCoder):
    def __init__(self, variable: Levels) -> None:
        super().__init__("levels", variable.values, size=variable.size, when=variable.when)
        self.is_vector = variable.size is not None
        if not self.is_numeric and all(type(value) in (int, float) for value in variable.values):
            self.is_numeric = True
            self._numbers = np.array(variable.values, np.float64)
        numbers = [] if self._numbers is None else self._numbers.astype(np.float64).tolist()
        are_in_order = (
            all(map(isfinite, numbers)) and len({a < b for a, b in pairwise(numbers)}) == 1
        )
        self._listed = tuple(numbers) if are_in_order else ()
        self.block = Grid(variable.size or 1, len(variable.values), listed=self._listed)

    def decode(self, codes: Point, for_keeps: bool = False) -> Any:
        if self.is_numeric and not self.is_vector:  # An int stays an int, even among floats.
            return self.labels.options[codes.item(0)]
        return super().decode(codes, for_keeps)

    def place(self, value: Any) -> float:
        if not self._listed or not is_number(value):
            return super().place(value)
        sign = 1 if self._listed[0] < self._listed[1] else -1
        rising = [sign * number for number in self._listed]
        below = min(max(bisect(rising, sign * value) - 1, 0), len(rising) - 2)
        return below + (sign * value - rising[below]) / (rising[below + 1] - rising[below])


class PermutationCoder(_ListCoder):
    is_vector = True

    def __init__(self, variable: Permutation) -> None:
        super().__init__("permutation", variable.items, when=variable.when)
        self.block = Ordering(len(variable.items), len(variable.items))

    def codes(self, values: list[Any]) -> list[int]:
        codes = super().codes(values)
        if len(set(codes)) < len(codes):
            raise InputError("a permutation must hold each item once")
        return codes

    def places(self, value: Any) -> list[float]:
        """Keep the order of the known items, and append those that are missing."""
        return list(dict.fromkeys([*self._known_codes(value), *range(self.block.size)]))


class SubsetCoder(_ListCoder):
    """Codes a subset with a column for each item, which is 1 where the item is chosen."""

    is_vector = True

    def __init__(self, variable: Subset) -> None:
        sizes = {"size": variable.size, "max_size": variable.max_size}
        super().__init__("subset", variable.items, **sizes, when=variable.when)
        self.is_numeric = False
        self._numbers = None
        count = len(variable.items)
        most = count if variable.max_size is None else min(variable.max_size, count)
        self._sizes = range(most + 1) if variable.size is None else [variable.size]
        self.block = Grid(count, 2, ordered=False)
        if len(self._sizes) <= count:
            self.block = Allocation(count, 2, self._sizes[-1], at_most=variable.size is None)

    def values(self, codes: Point, for_keeps: bool = False) -> Any:
        return super().values(codes.nonzero()[0], for_keeps)

    def plain_values(self, codes: Point) -> list[Any]:
        return super().plain_values(codes.nonzero()[0])

    def encode(self, value: Any) -> list[int]:
        if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
            raise InputError(f"expected a list of items, not {value!r}")
        items = value.tolist() if isinstance(value, np.ndarray) else value
        chosen = self.codes(size_limits.ENTRIES.listed(items))
        if len(set(chosen)) < len(chosen):
            raise InputError("a subset must hold each item once")
        if len(chosen) not in self._sizes:
            allowed = f"{'at most ' if len(self._sizes) > 1 else ''}{self._sizes[-1]}"
            raise InputError(f"expected {allowed} items, not {len(chosen)}")
        return np.bincount(np.array(chosen, np.int64), minlength=self.block.size).tolist()

    def places(self, value: Any) -> list[float]:
        chosen = self._known_codes(value)
        return [float(code in chosen) for code in range(self.block.size)]

    def columns(self, name: str) -> list[str]:
        return [name]

    def cells(self, codes: Point) -> list[Any]:
        return [",".join(map(str, self.plain_values(codes)))]
