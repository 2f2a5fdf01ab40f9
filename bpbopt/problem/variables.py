"""The variables as users describe them."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpbopt import limits
from bpbopt.checks import whole
from bpbopt.errors import InputError


@dataclass(init=False)
class Integers:
    """Integers from `low` to `high`, both included, `step` apart.

    With `size` it is a vector, whose sum may be held at `total` or kept within `max_total`.
    """

    low: int
    high: int
    size: int | None
    step: int
    total: int | None
    max_total: int | None

    def __init__(
        self,
        low: int,
        high: int,
        size: int | None = None,
        *,
        step: int = 1,
        total: int | None = None,
        max_total: int | None = None,
    ) -> None:
        self.low = whole("low", low)
        self.high = whole("high", high)
        self.size = _size(size)
        self.step = whole("step", step, least=1)
        self.total = None if total is None else whole("total", total)
        self.max_total = None if max_total is None else whole("max_total", max_total)
        limits.BOUND.check(max(abs(self.low), abs(self.high), self.step))
        if self.low > self.high:
            raise InputError(f"low ({self.low}) is greater than high ({self.high})", "low")
        if total is not None or max_total is not None:
            self._check_total()

    def _check_total(self) -> None:
        if self.total is not None and self.max_total is not None:
            raise InputError("give total or max_total, not both", "total")
        if self.size is None:
            raise InputError("a total needs a vector: give size as well", "total")
        limits.TOTAL_RANGE.check(self.size * (self.high - self.low) // self.step, "size")
        least = self.size * self.low
        most = self.size * (self.high - (self.high - self.low) % self.step)
        if self.max_total is not None and self.max_total < least:
            message = f"max_total = {self.max_total} is impossible: the smallest sum is {least}"
            raise InputError(message, "max_total")
        if self.total is not None and self.total not in range(least, most + 1, self.step):
            steps = f" in steps of {self.step}" if self.step > 1 else ""
            message = f"total = {self.total} is impossible: sums run from {least} to {most}{steps}"
            raise InputError(message, "total")


@dataclass(init=False)
class Choice:
    """One of `options`, which have no order. With `size` it is a vector of such choices."""

    options: tuple[Any, ...]
    size: int | None

    def __init__(self, options: Iterable[Any], size: int | None = None) -> None:
        self.options = _distinct("choices", options)
        self.size = _size(size)


@dataclass(init=False)
class Permutation:
    """An ordering of `items`. A count stands for the items 0 .. count − 1."""

    items: tuple[Any, ...]

    def __init__(self, items: int | Iterable[Any]) -> None:
        if not isinstance(items, Iterable):
            items = range(whole("permutation", items, least=1))
            limits.VARIABLES.check(items.stop, "permutation")
        self.items = _distinct("permutation", items)


Variable = Integers | Choice | Permutation
Variables = Variable | Mapping[str, Variable]


def variable_from(table: Mapping[str, Any]) -> Variable:
    """The variable that an entry of [variables] describes."""
    if table.keys() == {"permutation"}:
        return Permutation(table["permutation"])
    if table.keys() - {"size"} == {"choices"}:
        return Choice(table["choices"], table.get("size"))
    if {"low", "high"} <= table.keys() and not table.keys() & {"choices", "permutation"}:
        return Integers(**table)
    raise InputError(
        "give low and high (and step, size, total or max_total), or choices (and size), or "
        f"permutation alone. This has {', '.join(table) or 'nothing'}"
    )


def _size(size: int | None) -> int | None:
    if size is not None:
        size = whole("size", size, least=1)
        limits.VARIABLES.check(size, "size")
    return size


def _distinct(name: str, items: Iterable[Any]) -> tuple[Any, ...]:
    # A set's order changes between processes, and with it would the points of a seed.
    if isinstance(items, str | bytes | Set) or not isinstance(items, Iterable):
        raise InputError(f"{name} must be a list, not {items!r}", name)
    listed = tuple(item.item() if isinstance(item, np.generic) else item for item in items)
    if not listed:
        raise InputError(f"{name} must not be empty", name)
    known = set()
    for item in listed:
        key = repr(item) if type(item) in (str, int, float, list, dict, tuple) else id(item)
        if key in known:
            raise InputError(f"{name} lists {item!r} twice", name)
        known.add(key)
    return listed
