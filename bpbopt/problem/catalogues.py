"""A catalogue: a table with a row for each item that a variable may choose."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from xxhash import xxh3_64

from bpbopt._util import size_limits
from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.labels import TextLabels
from bpbopt.spaces.arrays import Floats
from bpbopt.spaces.attributes import Attributes

#: The key of an item's label in its row.
LABEL = "name"
#: The kind of a column that holds no numbers.
TEXT = "text"
#: Each kind of a column of numbers, with the type that its cells have in an item's row.
_TYPES = {"float": float, "int": int, "bool": bool}
#: An attribute of text becomes at most this many columns of 0 and 1, for its commonest texts.
MOST_TEXTS = 30


class SheetFile(NamedTuple):
    """The file that a catalogue was read from."""

    path: Path
    #: The worksheet that the user has named, as in book.xlsx:Name.
    worksheet: str | None
    #: A digest of the file's bytes, by which a later edit is noticed.
    digest: str


@dataclass(frozen=True, eq=False, repr=False)
class Items:
    """The checked contents of a catalogue. An item's code is its index in `labels`."""

    labels: tuple[str, ...]
    #: Each column's kind, in the catalogue's order: "float", "int", "bool" or "text".
    kinds: dict[str, str]
    #: A matrix with a row for each item and a column for each column of numbers. A cell that holds
    #: no finite number is NaN.
    numbers: Floats
    #: The cells of each column of text, with None for an empty cell.
    texts: dict[str, list[str | None]]
    #: The cells in columns of numbers that `numbers` cannot hold, such as "on request", by the
    #: column's name and the item's label. An item's row has them as they were given.
    strays: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: The unit of each column that has one.
    units: dict[str, str] = field(default_factory=dict)
    #: The columns that the user has named as attributes, or None for all columns of numbers.
    chosen: tuple[str, ...] | None = None
    file: SheetFile | None = None
    #: Notes for the user on what in the source was skipped, or may have been misread.
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.numbers.flags.writeable = False

    def __repr__(self) -> str:
        return f"<{len(self.labels):,} items with {len(self.kinds):,} columns>"

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached properties are left out, since pickling would copy the numbers behind them.
        return Items, tuple(getattr(self, each.name) for each in fields(self))

    @cached_property
    def columns(self) -> dict[str, Any]:
        """The cells of each column, by the column's name.

        A column of numbers is a NumPy array, and a column of text is a list.
        """
        numbers = iter(self.numbers.T)
        return {
            name: self.texts[name] if name in self.texts else next(numbers) for name in self.kinds
        }

    @cached_property
    def lookup(self) -> TextLabels:
        """The index that finds an item's code by its label. Variables with these items share it."""
        return TextLabels(self.labels)

    @property
    def words(self) -> dict[str, Any]:
        """All contents but the matrix of numbers, by the names of their fields."""
        names = ("labels", "kinds", "texts", "strays", "units")
        return {name: getattr(self, name) for name in names}

    @cached_property
    def digest(self) -> str:
        """A digest of the labels and the cells, whichever source they came from."""
        digest = xxh3_64(json.dumps(list(self.words.values())).encode())
        for column in self.numbers.T:
            digest.update(column.astype("<f8").tobytes())
        return digest.hexdigest()

    @property
    def modelled(self) -> tuple[str, ...]:
        """The names of the columns that the surrogates use."""
        return self._of_numbers if self.chosen is None else self.chosen

    @property
    def _of_numbers(self) -> tuple[str, ...]:
        return tuple(name for name in self.kinds if name not in self.texts)

    def with_attributes(self, names: Sequence[str] | None) -> "Items":
        """Return the same items, of which the surrogates use the columns `names`."""
        if names is None:
            return self
        items = replace(self, chosen=tuple(dict.fromkeys(map(self._column_called, names))))
        width = sum(
            len(_commonest(self.texts[n])) if n in self.texts else 1 for n in items.modelled
        )
        size_limits.CATALOGUE_CELLS.check(width * len(self.labels), "attributes")
        return items

    def _column_called(self, name: str) -> str:
        """Find a column by its name, or by its heading with the unit, as in "area (mm²)"."""
        if name in self.kinds:
            return name
        for column, unit in self.units.items():
            if name.removeprefix(column).strip() in (f"({unit})", f"[{unit}]"):
                return column
        if name == LABEL:
            raise InputError(f'attributes: "{LABEL}" is the label, so leave it out', "attributes")
        listed = ", ".join(list(self.kinds)[:30]) or "only labels"
        hint = did_you_mean(name, self.kinds) or f". It has {listed}"
        raise InputError(f'attributes: the catalogue has no column "{name}"{hint}', "attributes")

    def cell(self, code: int, column: str) -> Any:
        """Return one cell as a plain Python value, or None if it is empty."""
        if column == LABEL:
            return self.labels[code]
        if column in self.texts:
            return self.texts[column][code]
        if column in self.strays and self.labels[code] in self.strays[column]:
            return self.strays[column][self.labels[code]]
        number = self.columns[column].item(code)
        return _TYPES[self.kinds[column]](number) if number == number else None

    def row(self, code: int) -> dict[str, Any]:
        """Return a new dict with an item's label and all its cells."""
        return {column: self.cell(code, column) for column in (LABEL, *self.kinds)}

    @cached_property
    def attributes(self) -> Attributes | None:
        """The numbers that the surrogates use. Variables with these items share the one object."""
        if self.modelled == self._of_numbers:
            return Attributes(self.modelled, self.numbers) if self.modelled else None
        parts = [
            (name, part)
            for name in self.modelled
            for part in (_one_hot(self.texts[name]) if name in self.texts else [self.columns[name]])
        ]
        if not parts:
            return None
        names, columns = zip(*parts, strict=True)
        return Attributes(names, np.column_stack(columns))


def _commonest(cells: list[str | None]) -> list[str]:
    counts = Counter(cell for cell in cells if cell is not None)
    return sorted(counts, key=lambda text: (-counts[text], text))[:MOST_TEXTS]


def _one_hot(cells: list[str | None]) -> list[Floats]:
    """Turn a column of text into one column of numbers for each of its commonest texts.

    An item gets 1 if it has the text, 0 if it has another text, and NaN if its cell is empty.
    """
    array = np.array(cells, object)
    is_empty = np.array([cell is None for cell in cells])
    return [np.where(is_empty, np.nan, array == text) for text in _commonest(cells)]
