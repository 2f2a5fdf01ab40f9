"""A variable's value, from the cells that hold it."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from bpbopt._util.checks import is_number
from bpbopt._util.headings import loose
from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.coders.catalogue import CatalogueCoder, label_in
from bpbopt.storage.sheets.grid import Cell
from bpbopt.storage.sheets.numbers import Numbers, is_a_quantity, looks_like_a_number
from bpbopt.storage.sheets.percentages import are_fractions, as_a_fraction

ENGLISH_TRUTHS = dict.fromkeys(("true", "yes", "y", "on", "1"), True)
ENGLISH_TRUTHS |= dict.fromkeys(("false", "no", "n", "off", "0"), False)
TRUTHS = ENGLISH_TRUTHS | {"wahr": True, "vrai": True, "falsch": False, "faux": False}
#: Optuna's export has an empty cell for this option.
NONE = "None"
#: Programs and people write these for "nothing".
_NOTHING = {"", "na", "n/a", "#n/a", "null", "none", "nil", "-", "–", "—", "?", "\\n", "<na>", "."}


def is_nothing(cell: Cell) -> bool:
    if isinstance(cell, str):
        return len(cell) < 6 and cell.lower() in _NOTHING
    return cell is None or (isinstance(cell, float) and cell != cell)


def holds_numbers(coder: Coder) -> bool:
    return coder.labels is None or all(map(is_number, coder.labels.plain))


class SettingReader:
    """Reads one variable, from a column for each entry or from one column for all."""

    def __init__(self, coder: Coder, columns: list[int], is_spread: bool, numbers: Numbers) -> None:
        self.coder = coder
        self.columns = columns
        self.is_spread = is_spread
        self._numbers = numbers
        self._is_subset = "subset" in coder.description
        self._holds_numbers = holds_numbers(coder)
        labels = coder.labels.plain if coder.labels else []
        self._exact = {text_of(label): label for label in labels}
        self._loose: dict[str, list[Any]] = {}
        for label in labels:
            self._loose.setdefault(loose(text_of(label)), []).append(label)
        self._known: dict[tuple[int, str], Any] = {}
        #: A vector's entry that has its own range gets its own reader, since a reader uses the
        #: range to decide how to read an ambiguous number.
        self._of_entries = [
            SettingReader(part, [columns[index]] if is_spread else columns, False, numbers)
            for index, part in enumerate(coder.parts)
            if part is not coder
        ]

    def is_empty(self, cell: Cell) -> bool:
        if isinstance(cell, str) and (self._is_subset or self.has_label(cell)):
            return False
        return is_nothing(cell)

    def is_known(self, value: Any) -> bool:
        """Tell whether a value that `read` gave is a number, or among the labels."""
        return not isinstance(value, str) or value in self._exact

    def has_label(self, text: str) -> bool:
        return loose(text) in self._loose

    def hint(self, value: str) -> str:
        if isinstance(self.coder, CatalogueCoder):
            return self.coder.labels.hint(value)
        return did_you_mean(value, self._exact)

    def read(self, column: int, cell: Cell) -> Any:
        """Return the cell's value. An unknown label stays as it is written."""
        if not isinstance(cell, str):
            return self._read(column, cell)
        if (column, cell) not in self._known:
            self._known[column, cell] = self._read(column, cell)
        return self._known[column, cell]

    def spelling_of(self, value: Any) -> str | None:
        """Return the word that the sheet has used for a value, such as "yes" for True."""
        if self.coder.is_vector and not self.is_spread:
            return None
        words = [
            cell
            for (_, cell), read in self._known.items()
            if type(read) is type(value) and read == value and not looks_like_a_number(cell)
        ]
        return text_of(value) if text_of(value) in words else next(iter(words), None)

    def as_a_percentage(self, column: int, number: float) -> float | None:
        """Return the number to write before a percent sign, or None if the column uses none."""
        if not self._holds_numbers or not self._numbers.percentages(column):
            return None
        is_of_an_entry = self._of_entries and self.is_spread
        reader = self._of_entries[self.columns.index(column)] if is_of_an_entry else self
        return float(f"{100 * number:.15g}") if reader._has_fractions else number

    def _read(self, column: int, cell: Cell) -> Any:
        if self.is_spread or not self.coder.is_vector:
            reader = self._of_entries[self.columns.index(column)] if self._of_entries else self
            return reader._entry(column, cell)
        cells = self._split(cell)
        readers = self._of_entries or [self] * len(cells)
        entries = [each._entry(column, entry) for each, entry in zip(readers, cells, strict=False)]
        if not self._is_subset and len(cells) != self.coder.size:
            raise InputError(f"expected {self.coder.size} values, not {len(cells)}")
        return entries

    def _split(self, cell: Cell) -> Sequence[Cell]:
        if not isinstance(cell, str):
            return list(cell) if isinstance(cell, list | tuple | np.ndarray) else [cell]
        if self.has_label(cell):
            return [cell]
        with suppress(ValueError, RecursionError):
            if isinstance(listed := json.loads(cell), list):
                return listed
        text = cell.removeprefix("'").strip("[]() ")
        if is_nothing(text):
            return []
        separator = next((each for each in (";", ", ", ",", "|") if each in text), " ")
        separator = "," if separator == ", " and not self._holds_numbers else separator
        entries = [each.strip().strip("'\"") for each in text.split(separator) if each.strip()]
        if self._holds_numbers:  # Within a list, a point is always a decimal mark.
            return [float(each) if re.fullmatch(r"-?\d+\.\d+", each) else each for each in entries]
        return entries

    def _entry(self, column: int, cell: Cell) -> Any:
        if isinstance(cell, np.generic):
            cell = cell.item()
        if isinstance(self.coder, CatalogueCoder):
            cell = label_in(cell)
        labels = self.coder.labels
        if self._holds_numbers:
            return self._number(column, cell)
        if labels and not isinstance(cell, str | bool):
            with suppress(InputError):
                return labels.plain[labels.code(cell)]
        text = text_of(cell)
        if text in self._exact:
            return self._exact[text]
        alike = self._loose.get(loose(text)) or self._loose.get(loose(text).removesuffix("."))
        alike = alike or self._by_meaning(column, cell)
        if len(alike) > 1:
            raise InputError(f'"{text}" could be {alike[0]!r} or {alike[1]!r}')
        return alike[0] if alike else text

    def _by_meaning(self, column: int, cell: Cell) -> list[Any]:
        """Match labels by truth or number, since a spreadsheet respells what it takes for one."""
        truth = TRUTHS.get(loose(text_of(cell)))
        if truth is not None and (alike := [e for e in self._exact.values() if _is_like(e, truth)]):
            return alike
        if not is_a_quantity(cell):
            return []
        return self._by_number.get(self._numbers.read(column, cell)[0], [])

    @cached_property
    def _by_number(self) -> dict[float, list[Any]]:
        """The labels that spell each number, as "007" and "7.0" both spell 7."""
        found: dict[float, list[Any]] = {}
        for text, label in self._exact.items():
            with suppress(ValueError):
                found.setdefault(float(text), []).append(label)
        return found

    def _number(self, column: int, cell: Cell) -> int | float:
        if self.coder.block.levels <= 2 and not looks_like_a_number(cell):
            truth = TRUTHS.get(loose(text_of(cell)))
            if truth is not None and self._ends()[1] == 1:
                return int(truth)
        number, is_percent = self._numbers.read(column, cell, self._ends())
        if is_percent and self._has_fractions:
            number = as_a_fraction(number)
        if isinstance(cell, int) and not isinstance(cell, bool):
            return cell
        return int(number) if number.is_integer() and abs(number) < 2**53 else number

    @cached_property
    def _has_fractions(self) -> bool:
        percents = set()
        for column in self.columns:
            for cell in self._numbers.percentages(column):
                with suppress(InputError):
                    percents.add(self._numbers.read(column, cell, self._ends())[0])
        if not percents:  # They stand in lists, which have not been looked through.
            return self._ends()[1] <= 1
        return are_fractions(percents, self.coder, self._ends())

    def _ends(self) -> tuple[float, float]:
        if labels := self.coder.labels:
            return min(labels.plain), max(labels.plain)
        return self.coder.description["low"], self.coder.description["high"]


def text_of(label: Any) -> str:
    return label if isinstance(label, str) else str(label)


def _is_like(label: Any, truth: bool) -> bool:
    return isinstance(label, str | bool) and TRUTHS.get(loose(text_of(label))) is truth
