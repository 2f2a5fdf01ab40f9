"""The cells of a sheet, before any has a meaning."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from bpbopt.errors import InputError

#: Text, or whatever a workbook or a dict holds. An empty cell is "".
Cell = Any
Rows = Sequence[Sequence[Cell]]
#: How well the first rows of a reading suit its purpose. It picks a separator or a worksheet.
Fit = Callable[[Rows], float]

#: So many rows that are not empty may stand above the header.
_MOST_TITLE_ROWS = 50
_SUMMARIES = {
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sum",
    "summe",
    "average",
    "mean",
    "median",
}


@dataclass(frozen=True)
class Dialect:
    """What new rows must have in common with a text file's own."""

    encoding: str = "utf-8"
    separator: str = ","
    line_end: str = "\n"
    #: The file as it was read, or None if there is none.
    content: bytes | None = None


@dataclass
class Grid:
    name: str
    rows: Rows
    #: None for a workbook or dicts.
    dialect: Dialect | None = None

    #: What messages call the first row. The keys of dicts come before the first dict.
    first_number: int = 1

    def refusal(self, row: int, column: int, heading: Cell, problem: object) -> InputError:
        """`row` and `column` count from 0."""
        place = f'row {row + self.first_number}, column {letters(column)} ("{heading}")'
        return InputError(f"{self.name}, {place}: {problem}")


def letters(column: int) -> str:
    """As a spreadsheet names a column."""
    higher, last = divmod(column, 26)
    return (letters(higher - 1) if higher else "") + chr(ord("A") + last)


def is_blank(row: Sequence[Cell]) -> bool:
    return all(isinstance(cell, str) and not cell for cell in row)


def is_a_summary_word(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower().rstrip(":") in _SUMMARIES


def possible_headers(rows: Rows) -> Iterator[int]:
    filled = (index for index, row in enumerate(rows) if not is_blank(row))
    return islice(filled, _MOST_TITLE_ROWS + 1)


def tidy(text: str) -> str:
    """Without the spaces, invisible marks and guards that spreadsheets put around a value."""
    text = text.strip().strip("\ufeff\u200b\u200e\u200f\x1a").strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text
