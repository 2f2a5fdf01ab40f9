"""Numbers as people type them. Whether 1,234 has a decimal mark follows from the other cells."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from math import inf, isfinite
from typing import NamedTuple

from bpbopt._util.checks import is_number
from bpbopt.errors import InputError
from bpbopt.storage.sheets.grid import Cell

_PARTS = re.compile(
    r"(?P<sign>[-+]?) ?[$€£¥]? ?(?P<late_sign>-?)(?P<digits>[0-9.,][0-9.,' ]{0,400}?)"
    r"(?:[eEdD](?P<power>[-+]?[0-9]{1,3}))?(?P<last_sign>-?) ?(?P<unit>[%$€£¥]?)"
)
_PLAIN = re.compile(r"-?[0-9]{1,40}(?:[.,][0-9]{1,300})?")
_AS_ASCII = str.maketrans("−–’", "--'")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_POWER_OF_TEN = re.compile(
    r"(?:(?P<factor>[-+−]?[0-9.,]+) ?[×xX*·⋅] ?|(?P<sign>[-+−]?))"
    r"10(?:\^(?P<typed>[-+−]?[0-9]{1,3})|(?P<raised>[⁺⁻]?[⁰¹²³⁴-⁹]{1,3}))"
)
_OTHER = {".": ",", ",": "."}
_WITH_MARK = {
    mark: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{2}})*(?:[{other}' ][0-9]{{3}})+)"
        rf"(?:[{mark}]([0-9]*))?"
    )
    for mark, other in _OTHER.items()
}


class Written(NamedTuple):
    #: This maps each decimal mark under which the text is a number to that number.
    readings: dict[str, float]
    is_percent: bool = False
    #: Whether it has points or commas between its thousands.
    is_grouped: bool = False

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.readings.values())) > 1


@lru_cache(maxsize=300_000)
def written(text: str) -> Written:
    text = text[:500]
    if power := _POWER_OF_TEN.fullmatch(" ".join(text.removeprefix("'").split())):
        exponent = power["typed"] or power["raised"].translate(_RAISED)
        text = f"{power['factor'] or power['sign'] + '1'}e{exponent}"
    # Normalising would turn a footnote's mark, as in 45¹, into one more digit.
    if not text.isascii() and any(unicodedata.category(each) == "No" for each in text):
        return Written({})
    text = unicodedata.normalize("NFKC", text).translate(_AS_ASCII).removeprefix("'")
    if text.startswith("(") and text.endswith(")"):  # Accountants write (5) for −5.
        text = f"-{text[1:-1]}"
    parts = _PARTS.fullmatch(text)
    signs = parts["sign"] + parts["late_sign"] + parts["last_sign"] if parts else ""
    if parts is None or len(signs) > 1:
        return Written({})
    readings = {}
    is_grouped = False
    for mark, pattern in _WITH_MARK.items():
        found = pattern.fullmatch(parts["digits"])
        if (
            found is None
            or not (found[1] or found[2])
            or (parts["power"] and _OTHER[mark] in found[1])
        ):
            continue
        whole = re.sub(r"\D", "", found[1])
        number = float(f"{signs}{whole}.{found[2] or 0}e{parts['power'] or 0}")
        if isfinite(number):
            readings[mark] = number
            is_grouped |= _OTHER[mark] in found[1]
    return Written(readings, parts["unit"] == "%", is_grouped)


def looks_like_a_number(cell: Cell) -> bool:
    return bool(written(cell).readings) if isinstance(cell, str) else is_number(cell)


def is_a_quantity(cell: Cell) -> bool:
    """Tell whether a cell is a number, and not a code such as 1D2 that only looks like one."""
    # Words and plain numbers skip the slow, full test, since a catalogue may have millions.
    if isinstance(cell, str) and (cell[:1].isalpha() or _PLAIN.fullmatch(cell)):
        return not cell[0].isalpha()
    return looks_like_a_number(cell) and not _is_a_code(cell)


def _is_a_code(cell: Cell) -> bool:
    """Fortran writes 100 as 1.0D+02, so 1D2 or 01E2 is a label unless a number is expected."""
    return isinstance(cell, str) and bool(re.fullmatch(r"(\d+[dD]|0\d+[eE])\d+", cell))


class _Habits:
    """How a column writes numbers, judging by the cells that can be read in only one way."""

    def __init__(self, cells: Iterable[Cell]) -> None:
        self.marks: set[str] = set()
        self.groups_thousands = self.has_whole_numbers = False
        self.percentages: set[str] = set()
        for cell in cells:
            number = written(cell) if isinstance(cell, str) else Written({})
            if number.is_percent:
                self.percentages.add(cell)
            if len(number.readings) == 1:
                self.marks.update(number.readings)
                self.groups_thousands |= number.is_grouped
            elif number.readings and not number.is_ambiguous:
                self.has_whole_numbers = True


class Numbers:
    def __init__(self, columns: Mapping[int, Iterable[Cell]], separator: str | None) -> None:
        self._habits = {column: _Habits(cells) for column, cells in columns.items()}
        self._marks = {mark for habits in self._habits.values() for mark in habits.marks}
        self._usual = "," if separator == ";" else "."
        self._marks_assumed: set[str] = set()

    @property
    def decimal_mark(self) -> str:
        """Return the mark that new rows should use."""
        marks = self._marks or self._marks_assumed
        return next(iter(marks)) if len(marks) == 1 else self._usual

    def percentages(self, column: int) -> set[str]:
        """Return the column's cells that have a percent sign."""
        return self._habits[column].percentages if column in self._habits else set()

    def read(
        self, column: int, cell: Cell, ends: tuple[float, float] = (-inf, inf)
    ) -> tuple[float, bool]:
        """Return the number and whether it is a percentage. A range's `ends` help to read 1,234."""
        if is_number(cell):
            return float(cell), False
        number = written(cell) if isinstance(cell, str) else Written({})
        if not number.readings:
            raise InputError(f'"{str(cell)[:80]}" is not a number')
        mark = next(iter(number.readings))
        if number.is_ambiguous:
            within = [each for each, read in number.readings.items() if ends[0] <= read <= ends[1]]
            if len(within) == 1 and self._marks != {_OTHER[within[0]]}:
                mark = within[0]
            else:
                mark = self._mark_in(cell, number, self._habits.get(column) or _Habits(()))
        return number.readings[mark], number.is_percent

    def _mark_in(self, text: str, number: Written, habits: _Habits) -> str:
        own = min(number.readings, key=lambda mark: abs(number.readings[mark]))
        marks = habits.marks or self._marks
        if marks == {own}:
            return own
        if habits.marks == {_OTHER[own]} and habits.groups_thousands:
            return _OTHER[own]
        is_likely = own == self._usual or (own == "." and not habits.has_whole_numbers)
        if not marks and is_likely:
            self._marks_assumed.add(own)
            return own
        fraction = f"{number.readings[own]:.4f}".replace(".", own)
        whole = f"{number.readings[_OTHER[own]]:.0f}"
        raise InputError(f'"{text}" is ambiguous: write {whole} or {fraction}')
