"""The variables as users describe them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bpbopt._util import size_limits
from bpbopt._util.checks import finite, positive, whole
from bpbopt.errors import InputError
from bpbopt.problem.catalogues import Items

#: A setting of a vector's range: one number for all entries, or a list with a number for each.
PerEntry = Any
#: The keys of a range that may have a number for each entry.
PER_ENTRY_KEYS = ("low", "high", "step", "count")


@dataclass(init=False)
class Integers:
    """Integers from `low` to `high`, both included, `step` apart.

    With `size` it is a vector, whose sum may be held at `total` or kept within `max_total`.
    With `log`, the search treats 1 to 10 as being as far as 10 to 100. A list for `low`, `high` or
    `step` makes a vector, and gives each entry its own.
    """

    low: PerEntry
    high: PerEntry
    size: int | None
    step: PerEntry
    total: int | None
    max_total: int | None
    log: bool
    when: str | None

    def __init__(
        self,
        low: int | Iterable[int],
        high: int | Iterable[int],
        size: int | None = None,
        *,
        step: int | Iterable[int] = 1,
        total: int | None = None,
        max_total: int | None = None,
        log: bool = False,
        when: str | None = None,
    ) -> None:
        self.low = _per_entry("low", low, whole)
        self.high = _per_entry("high", high, whole)
        self.size = _size(size)
        self.step = _per_entry("step", step, partial(whole, least=1))
        self.total = None if total is None else whole("total", total)
        self.max_total = None if max_total is None else whole("max_total", max_total)
        self.log = bool(log)
        self.when = _when(when)
        has_a_total = total is not None or max_total is not None
        if _has_own_ranges(self):
            if has_a_total:
                key, sign = ("max_total", "<=") if total is None else ("total", "==")
                cure = f"write a constraint instead, as in sum(name) {sign} {vars(self)[key]}"
                raise InputError(f"{key} needs the same range for all entries: {cure}", key)
            entries_of(self)
            return
        size_limits.BOUND.check(max(abs(self.low), abs(self.high), self.step))
        _check_range(self.low, self.high, self.log)
        if has_a_total:
            self._check_total()

    def _check_total(self) -> None:
        if self.total is not None and self.max_total is not None:
            raise InputError("give total or max_total, not both", "total")
        if self.log:
            raise InputError("log cannot be combined with a total", "log")
        if self.size is None:
            raise InputError("a total needs a vector: give size as well", "total")
        size_limits.TOTAL_RANGE.check(self.size * (self.high - self.low) // self.step, "size")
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
class Reals:
    """Floats on a grid from `low` to `high`: `step` apart, or `count` of them, by default 1,001.

    With `continuous` there is no grid, and any float between them will do. With `log` they have
    equal ratios. With `size` it is a vector. A list for `low`, `high`, `step` or `count` also makes
    a vector, and gives each entry its own.
    """

    low: PerEntry
    high: PerEntry
    size: int | None
    step: PerEntry
    count: PerEntry
    log: bool
    continuous: bool
    when: str | None

    def __init__(
        self,
        low: float | Iterable[float],
        high: float | Iterable[float],
        size: int | None = None,
        *,
        step: float | Iterable[float] | None = None,
        count: int | Iterable[int] | None = None,
        log: bool = False,
        continuous: bool = False,
        when: str | None = None,
    ) -> None:
        self.low = _per_entry("low", low, finite)
        self.high = _per_entry("high", high, finite)
        self.size = _size(size)
        self.step = None if step is None else _per_entry("step", step, positive)
        self.count = None if count is None else _per_entry("count", count, partial(whole, least=1))
        self.log = bool(log)
        self.when = _when(when)
        self.continuous = bool(continuous)
        if continuous and (step is not None or count is not None):
            key = "count" if step is None else "step"
            raise InputError(f"{key} cannot be combined with continuous, which has no grid", key)
        if step is not None and count is not None:
            raise InputError("give step or count, not both", "count")
        if step is not None and log:
            raise InputError("log cannot be combined with step: give count", "step")
        if _has_own_ranges(self):
            entries_of(self)
            return
        _check_range(self.low, self.high, self.log)
        if self.count is not None and (self.count == 1) != (self.low == self.high):
            raise InputError("count must be 1 if low equals high, and more otherwise", "count")


@dataclass(init=False)
class Levels:
    """One of `values`, which are ordered as listed, as sizes are. With `size`, a vector."""

    values: tuple[Any, ...]
    size: int | None
    when: str | None

    def __init__(
        self, values: Iterable[Any], size: int | None = None, *, when: str | None = None
    ) -> None:
        self.values = _distinct("levels", values, size_limits.OPTIONS)
        self.size = _size(size)
        self.when = _when(when)
        numbers = [value for value in self.values if type(value) in (int, float)]
        if len(set(numbers)) < len(numbers):
            twice = next(number for number in numbers if numbers.count(number) > 1)
            raise InputError(f"levels lists {twice!r} twice", "levels")


@dataclass(init=False)
class Choice:
    """One of `options`, which have no order. With `size` it is a vector of such choices."""

    options: tuple[Any, ...]
    size: int | None
    when: str | None

    def __init__(
        self, options: Iterable[Any], size: int | None = None, *, when: str | None = None
    ) -> None:
        self.options = _distinct("choices", options, size_limits.OPTIONS)
        self.size = _size(size)
        self.when = _when(when)


@dataclass(init=False)
class ItemChoice:
    """One of a catalogue's items, which have been read. With `size`, a vector of such items.

    Users make one through its subclass `Catalogue`, which reads the items from their source.
    """

    items: Items
    size: int | None
    when: str | None

    def __init__(self, items: Items, size: int | None = None, *, when: str | None = None) -> None:
        self.items = items
        self.size = _size(size)
        self.when = _when(when)


@dataclass(init=False)
class Subset:
    """Some of `items`, as a list in their order: any number, `size`, or up to `max_size`."""

    items: tuple[Any, ...]
    size: int | None
    max_size: int | None
    when: str | None

    def __init__(
        self,
        items: Iterable[Any],
        size: int | None = None,
        *,
        max_size: int | None = None,
        when: str | None = None,
    ) -> None:
        self.items = _distinct("subset", items, size_limits.ITEMS)
        self.size = None if size is None else whole("size", size, least=0, most=len(self.items))
        self.max_size = None if max_size is None else whole("max_size", max_size, least=0)
        self.when = _when(when)
        if size is not None and max_size is not None:
            raise InputError("give size or max_size, not both", "max_size")


@dataclass(init=False)
class Permutation:
    """An ordering of `items`. A count stands for the items 0 .. count − 1."""

    items: tuple[Any, ...]
    when: str | None

    def __init__(self, items: int | Iterable[Any], *, when: str | None = None) -> None:
        if not isinstance(items, Iterable):
            items = range(whole("permutation", items, least=1))
            size_limits.VARIABLES.check(items.stop, "permutation")
        self.items = _distinct("permutation", items, size_limits.ITEMS)
        self.when = _when(when)


Variable = Integers | Reals | Levels | Choice | ItemChoice | Subset | Permutation
Variables = Variable | Mapping[str, Variable]
#: A function that returns the items for the values of the keys `catalogue` and `attributes`.
ItemReader = Callable[[str, list[str] | None], Items]

#: The key that lists a variable's values, its class, and the other keys that it may have.
_LISTED: dict[str, tuple[Callable[..., Variable], set[str]]] = {
    "levels": (Levels, {"size", "when"}),
    "choices": (Choice, {"size", "when"}),
    "subset": (Subset, {"size", "max_size", "when"}),
    "permutation": (Permutation, {"when"}),
}
_RANGE_KEYS = {"low", "high", "step", "size", "log", "when"}


def variable_from(table: Mapping[str, Any], read_items: ItemReader | None = None) -> Variable:
    """Return the variable that an entry of [variables] describes. A catalogue needs a reader."""
    if read_items and "catalogue" in table:
        _refuse_other_keys(table, {"catalogue", "attributes", "size", "when"}, "catalogue")
        items = read_items(table["catalogue"], table.get("attributes"))
        return ItemChoice(items, table.get("size"), when=table.get("when"))
    for key, (kind, others) in _LISTED.items():
        if key in table:
            _refuse_other_keys(table, {key, *others}, key)
            return kind(table[key], **{name: table[name] for name in others & table.keys()})
    if not {"low", "high"} <= table.keys():
        raise InputError(
            "give low and high, or one of levels, choices, catalogue, subset and permutation. "
            f"This has {', '.join(table) or 'nothing'}"
        )
    if not table.get("continuous"):
        table = {key: value for key, value in table.items() if key != "continuous"}
    if table.keys() & {"count", "continuous"} or any(each % 1 for each in range_numbers(table)):
        _refuse_other_keys(table, _RANGE_KEYS | {"count", "continuous"}, "real values")
        return Reals(**table)
    _refuse_other_keys(table, _RANGE_KEYS | {"total", "max_total"}, "low and high")
    return Integers(**table)


def table_of(variable: Integers | Reals) -> dict[str, Any]:
    """Return the entry of [variables] for a range, without the keys that are unset or false."""
    return {k: v for k, v in vars(variable).items() if v is not None and v is not False}


def range_numbers(table: Mapping[str, Any]) -> list[float]:
    """Return all numbers that a table has for low, high and step."""
    given = (table[key] for key in ("low", "high", "step") if key in table)
    return [each for value in given for each in (value if isinstance(value, list) else [value])]


def entries_of(variable: Variable) -> list[Variable]:
    """Return a variable for each entry of a vector whose entries differ in range, or else none."""
    keys = vars(variable)
    lists = {key: keys[key] for key in PER_ENTRY_KEYS if isinstance(keys.get(key), list)}
    kind: Callable[..., Variable] = type(variable)
    entries = []
    for index, numbers in enumerate(zip(*lists.values(), strict=True)):
        own = dict(zip(lists, numbers, strict=True), size=None)
        with about_entry(index):
            entries.append(kind(**keys | own))
    return entries


@contextmanager
def about_entry(index: int) -> Iterator[None]:
    """Name the entry of a vector in any InputError that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"entry {index}: {error}", *error.keys) from None


def _per_entry(name: str, value: Any, check: Callable[[str, Any], Any]) -> PerEntry:
    is_a_list = isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0
    if not is_a_list or isinstance(value, str | bytes | Mapping | Set):
        return check(name, value)
    if not (numbers := size_limits.OWN_RANGES.listed(value, name)):
        raise InputError(f"{name} must not be empty", name)
    return [check(name, each) for each in numbers]


def _has_own_ranges(variable: Integers | Reals) -> bool:
    """Tell whether the entries of a vector differ in low, high, step or count.

    This also changes `variable`: its size becomes the length of those lists, and a list that
    repeats one number is replaced by that number.
    """
    keys = vars(variable)
    listed = [key for key in PER_ENTRY_KEYS if isinstance(keys.get(key), list)]
    for key in listed:
        count = len(keys[key])
        if variable.size not in (None, count):
            other = "size is" if key == listed[0] else f"{listed[0]} has"
            raise InputError(f"{key} has {count} entries, but {other} {variable.size}", key)
        variable.size = count
        if len(set(keys[key])) == 1:
            keys[key] = keys[key][0]
    return any(isinstance(keys[key], list) for key in listed)


def _refuse_other_keys(table: Mapping[str, Any], allowed: set[str], kind: str) -> None:
    for key in table:
        if key not in allowed:
            raise InputError(f"{key} cannot be combined with {kind}", key)


def _check_range(low: float, high: float, log: bool) -> None:
    if low > high:
        raise InputError(f"low ({low}) is greater than high ({high})", "low")
    if log and low <= 0:
        raise InputError(f"log needs a low above 0, not {low}", "low")


def _when(when: str | None) -> str | None:
    if when is not None and not isinstance(when, str):
        raise InputError(f"""when must be text, as in "kernel == 'poly'", not {when!r}""", "when")
    return when


def _size(size: int | None) -> int | None:
    if size is not None:
        size = whole("size", size, least=1)
        size_limits.VARIABLES.check(size, "size")
    return size


def _distinct(name: str, items: Iterable[Any], limit: size_limits.SizeLimit) -> tuple[Any, ...]:
    # A set's order changes between processes, and with it would the points of a seed.
    if isinstance(items, str | bytes | Set) or not isinstance(items, Iterable):
        raise InputError(f"{name} must be a list, not {items!r}", name)
    items = limit.listed(items, name)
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
