"""The cells of a sheet, before any has a meaning."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from bpbopt.errors import InputError
from bpbopt.records.evaluation import VALUE

#: A cell is text, or whatever a workbook or a dict holds. An empty cell is "".
Cell = Any
Rows = Sequence[Sequence[Cell]]
#: This rates how well some rows suit their purpose, to pick a separator or a worksheet.
Fit = Callable[[Rows], float]

NAME_OF_DICTS = "past"
#: At most this many non-empty rows may stand above the header.
_MOST_TITLE_ROWS = 50
_DITTOS = {'"', "〃", "”", "“", "''", '-"-'}
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"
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
    "sd",
    "stdev",
    "std dev",
    "standard deviation",
}


@dataclass(frozen=True)
class Dialect:
    """What new rows must have in common with a text file's own."""

    encoding: str = "utf-8"
    separator: str = ","
    line_end: str = "\n"
    #: This is the file as it was read, or None if it does not exist yet.
    content: bytes | None = None


@dataclass
class CellGrid:
    name: str
    rows: Rows
    #: Workbooks and dicts have no dialect.
    dialect: Dialect | None = None

    #: Messages give the first row this number. For dicts it is 0, since their keys form a header.
    first_number: int = 1
    #: These say what in the file may not have been read as it was meant.
    notes: list[str] = field(default_factory=list)
    #: `worksheet` names the worksheet that was read, if the workbook has several. `rivals` names
    #: the other worksheets that fit equally well.
    worksheet: str | None = None
    rivals: list[str] = field(default_factory=list)

    @property
    def separator(self) -> str | None:
        return self.dialect.separator if self.dialect else None

    def refusal(self, row: int, column: int, heading: Cell, problem: object) -> InputError:
        """Return an error that names a cell's place in the sheet, and the `problem` with that cell.

        The arguments `row` and `column` count from 0.
        """
        place = f'row {row + self.first_number}, column {letters(column)} ("{heading}")'
        return InputError(f"{self.name}, {place}: {problem}")

    def refusal_of_a_shifted_number(self, row: int, column: int) -> InputError:
        """Refuse a number that stands beyond the last cell of the header.

        Only a text file can have such a number, since all rows of a workbook are equally long.
        """
        cure = "Does a cell hold the separator, as in 1,5? Put it in quotes"
        return self.refusal(row, column, "", f"a number has no heading. {cure}")


def letters(column: int) -> str:
    """Return a column's name in a spreadsheet, such as A or AB."""
    higher, last = divmod(column, 26)
    return (letters(higher - 1) if higher else "") + chr(ord("A") + last)


def is_blank(row: Sequence[Cell]) -> bool:
    return all(isinstance(cell, str) and not cell for cell in row)


def is_a_summary_word(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower().rstrip(":") in _SUMMARIES


def possible_headers(rows: Rows) -> Iterator[int]:
    filled = (index for index, row in enumerate(rows) if not is_blank(row))
    return islice(filled, _MOST_TITLE_ROWS + 1)


def without_dittos(
    rows: Iterable[Sequence[Cell]], spared: Container[int] = ()
) -> Iterator[Sequence[Cell]]:
    """Replace each ditto mark by the cell above it, except in the `spared` columns."""
    above: Sequence[Cell] = ()
    for row in rows:
        if marks := _dittos_in(row):
            row = list(row)
            for column in marks:
                if column < len(above) and column not in spared:
                    row[column] = above[column]
        above = above if is_blank(row) else row
        yield row


def _dittos_in(row: Sequence[Cell]) -> list[int]:
    with suppress(TypeError):  # A cell from a dict may be a list, which a set cannot look up.
        if _DITTOS.isdisjoint(row):
            return []
    return [at for at, cell in enumerate(row) if isinstance(cell, str) and cell in _DITTOS]


def tidier_for(text: str) -> Callable[[str], str]:
    """Return `tidy`, or a faster function that does the same to all cells of this text."""
    return tidy if any(mark in text for mark in (*_INVISIBLE, '="')) else str.strip


def tidy(text: str) -> str:
    """Strip the spaces, invisible marks and ="…" that spreadsheets put around a value."""
    text = text.strip().strip(_INVISIBLE).strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text


def grid_of_dicts(dicts: Sequence[Mapping[str, Any]], has_names: bool) -> CellGrid:
    flat = [_flat(each, has_names) for each in dicts]
    names = list({name: None for each in flat for name in each})
    rows = [[each.get(name, "") for name in names] for each in flat]
    return CellGrid(NAME_OF_DICTS, [names, *rows], first_number=0)


def _flat(given: Mapping[str, Any], has_names: bool) -> dict[str, Any]:
    """Flatten a dict that is nested like a journal's line, a front's entry or a result."""
    flat = dict(given)
    if "fun" in flat and VALUE not in flat:
        flat[VALUE] = flat["fun"]
    for nested in ("outputs", "x") if has_names else ("outputs",):
        if isinstance(flat.get(nested), Mapping):
            flat |= flat.pop(nested)
    return flat
