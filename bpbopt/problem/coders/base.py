"""Between one variable's values and its codes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bpbopt.checks import whole
from bpbopt.errors import InputError
from bpbopt.problem.labels import Labels
from bpbopt.problem.variables import Choice, Integers, Permutation, Variable
from bpbopt.spaces.allocation import Allocation
from bpbopt.spaces.arrays import Point, Points
from bpbopt.spaces.blocks import Block, Grid, Ordering


class Coder(ABC):
    block: Block
    is_vector: bool
    #: The variable as a config would write it.
    description: dict[str, Any]
    labels: Labels | None = None

    @abstractmethod
    def values(self, codes: Point, for_keeps: bool = False) -> Any:
        """An int64 array or a list."""

    @abstractmethod
    def plain_values(self, codes: Point) -> list[Any]:
        """The values as JSON can hold them."""

    @abstractmethod
    def codes(self, values: list[Any]) -> list[int]: ...

    def decode(self, codes: Point, for_keeps: bool = False) -> Any:
        values = self.values(codes, for_keeps)
        if self.is_vector:
            return values
        return values.item(0) if isinstance(values, np.ndarray) else values[0]

    def decode_many(self, codes: Points) -> Any:
        decoded = [self.decode(row) for row in codes]
        is_numeric = isinstance(self.values(codes[0]), np.ndarray)
        return np.array(decoded, np.int64) if is_numeric else decoded

    def plain(self, codes: Point) -> Any:
        values = self.plain_values(codes)
        return values if self.is_vector else values[0]

    def encode(self, value: Any) -> list[int]:
        if not self.is_vector:
            return self.codes([value])
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise InputError(f"expected a list of {self.block.size} values, not {value!r}")
        if len(values := list(value)) != self.block.size:
            raise InputError(f"expected {self.block.size} values, not {len(values)}")
        return self.codes(values)


class _IntegerCoder(Coder):
    def __init__(self, variable: Integers) -> None:
        self._variable = variable
        self._range = range(variable.low, variable.high + 1, variable.step)
        self.is_vector = variable.size is not None
        self.description = {k: v for k, v in vars(variable).items() if v is not None}
        size = variable.size or 1
        levels = len(self._range)
        self.block = Grid(size, levels)
        if (total := variable.max_total if variable.total is None else variable.total) is not None:
            steps = min((total - size * variable.low) // variable.step, size * (levels - 1))
            self.block = Allocation(size, levels, steps, at_most=variable.total is None)

    def values(self, codes: Point, for_keeps: bool = False) -> Any:
        return codes.astype(np.int64) * self._range.step + self._range.start

    def decode_many(self, codes: Points) -> Any:
        return self.values(codes if self.is_vector else codes[:, 0])

    def plain_values(self, codes: Point) -> list[Any]:
        return self.values(codes).tolist()

    def codes(self, values: list[Any]) -> list[int]:
        numbers = values
        allowed = self._range
        variable = self._variable
        if set(map(type, values)) != {int}:
            numbers = [whole("the value", value) for value in values]
        if not all(map(allowed.__contains__, set(numbers))):
            stray = next(number for number in numbers if number not in allowed)
            steps = f" in steps of {allowed.step}" if allowed.step > 1 else ""
            raise InputError(f"{stray} is not among {allowed[0]} to {allowed[-1]}{steps}")
        if variable.total is not None and sum(numbers) != variable.total:
            raise InputError(f"the sum is {sum(numbers)}, but total is {variable.total}")
        if variable.max_total is not None and sum(numbers) > variable.max_total:
            raise InputError(f"the sum is {sum(numbers)}, but max_total is {variable.max_total}")
        return [(number - allowed.start) // allowed.step for number in numbers]


class _LabelCoder(Coder):
    def __init__(self, options: Sequence[Any]) -> None:
        self.labels = self._labels = Labels(options)
        self._plain = self._labels.plain
        integers = all(type(label) is int and abs(label) < 2**63 for label in self._plain)
        self._integers = np.array(self._plain, np.int64) if integers else None

    def values(self, codes: Point, for_keeps: bool = False) -> Any:
        if self._integers is not None:
            return self._integers[codes]
        return list(map(self._labels.given if for_keeps else self._labels.lend, codes.tolist()))

    def plain_values(self, codes: Point) -> list[Any]:
        return [self._plain[code] for code in codes.tolist()]

    def codes(self, values: list[Any]) -> list[int]:
        return list(map(self._labels.code, values))


class _ChoiceCoder(_LabelCoder):
    def __init__(self, variable: Choice) -> None:
        super().__init__(variable.options)
        self.is_vector = variable.size is not None
        self.block = Grid(variable.size or 1, len(variable.options), ordered=False)
        self.description = {"choices": self._plain}
        if self.is_vector:
            self.description["size"] = variable.size


class _PermutationCoder(_LabelCoder):
    is_vector = True

    def __init__(self, variable: Permutation) -> None:
        super().__init__(variable.items)
        self.block = Ordering(len(variable.items), len(variable.items))
        self.description = {"permutation": self._plain}

    def codes(self, values: list[Any]) -> list[int]:
        if len(set(codes := super().codes(values))) < len(codes):
            raise InputError("a permutation must hold each item once")
        return codes


def coder_for(variable: Variable) -> Coder:
    match variable:
        case Integers():
            return _IntegerCoder(variable)
        case Choice():
            return _ChoiceCoder(variable)
        case Permutation():
            return _PermutationCoder(variable)
    raise InputError(f"a variable must be Integers, Choice or Permutation, not {variable!r}")
