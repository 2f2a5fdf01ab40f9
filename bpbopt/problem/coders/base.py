"""What the coders of all kinds of variable share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from math import nan
from typing import Any

import numpy as np

from bpbopt._util import size_limits
from bpbopt._util.checks import finite
from bpbopt.errors import InputError
from bpbopt.problem.labels import Labels
from bpbopt.spaces.arrays import Point, Points
from bpbopt.spaces.blocks import Block


class Coder(ABC):
    #: The variable's block, which is its group of columns in the search space. A vector whose
    #: entries have their own ranges lacks this attribute: use `blocks` for it.
    block: Block
    is_vector: bool
    #: The variable as a config would write it.
    description: dict[str, Any]
    labels: Labels | None = None
    #: Whether a vector or a batch of its values is an array.
    is_numeric = True

    @property
    def blocks(self) -> Sequence[Block]:
        """The variable's blocks in the space, one for each of its `parts`."""
        return [self.block]

    @property
    def size(self) -> int:
        """The number of columns that the variable takes in the search space."""
        return self.block.size

    @property
    def parts(self) -> Sequence["Coder"]:
        """One coder per entry if the entries have their own ranges, or else just this coder."""
        return [self]

    def entry(self, index: int) -> "Coder":
        """Return the coder that holds the range of entry `index` of a vector variable.

        That is this coder itself, unless each entry has its own range and so its own coder.
        """
        return self

    def tops(self) -> Point:
        """Return the largest code of each column."""
        blocks = self.blocks
        return np.repeat([each.levels - 1 for each in blocks], [each.size for each in blocks])

    @abstractmethod
    def values(self, codes: Point, for_keeps: bool = False) -> Any:
        """Return the values of `codes` as an array or a list.

        A listed option is lent (see `Lender`), unless `for_keeps` says that it goes into a result.
        """

    @abstractmethod
    def plain_values(self, codes: Point) -> list[Any]:
        """Return the values in a form that JSON can hold."""

    @abstractmethod
    def codes(self, values: list[Any]) -> list[int]: ...

    def decode(self, codes: Point, for_keeps: bool = False) -> Any:
        values = self.values(codes, for_keeps)
        if self.is_vector:
            return values
        return values.item(0) if isinstance(values, np.ndarray) else values[0]

    def decode_many(self, codes: Points) -> Any:
        decoded = [self.decode(row) for row in codes]
        return np.array(decoded) if self.is_numeric else decoded

    def plain(self, codes: Point) -> Any:
        values = self.plain_values(codes)
        return values if self.is_vector else values[0]

    def encode(self, value: Any) -> list[int]:
        if not self.is_vector:
            return self.codes([value])
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise InputError(f"expected a list of {self.size} values, not {value!r}")
        if len(values := size_limits.ENTRIES.listed(value)) != self.size:
            raise InputError(f"expected {self.size} values, not {len(values)}")
        return self.codes(values)

    def places(self, value: Any) -> list[float]:
        """Return fractional codes for a value that `encode` refuses, with NaN where none fits."""
        values = value if self.is_vector else [value]
        if not isinstance(values, list) or len(values) != self.size:
            return [nan] * self.size
        return [self.entry(index).place(each) for index, each in enumerate(values)]

    @abstractmethod
    def place(self, value: Any) -> float: ...

    def rounded(self, plain: Any, digits: int | None = None) -> Any:
        """Round a value for display: to the digits that matter, or to `digits` of its range."""
        return plain

    def columns(self, name: str) -> list[str]:
        """Return the headings of the variable's columns in a table."""
        return [f"{name}[{index}]" for index in range(self.size)] if self.is_vector else [name]

    def cells(self, codes: Point) -> list[Any]:
        return self.plain_values(codes)


class FloatCoder(Coder):
    """A variable whose values are floats, each of which follows from its code alone."""

    @abstractmethod
    def _value(self, code: int) -> float: ...

    @abstractmethod
    def _code(self, value: float) -> int: ...

    def values(self, codes: Point, for_keeps: bool = False) -> Any:
        return np.array(self.plain_values(codes))

    def plain_values(self, codes: Point) -> list[Any]:
        return list(map(self._value, codes.tolist()))

    def codes(self, values: list[Any]) -> list[int]:
        return [self._code(finite("the value", value)) for value in values]
