"""A sheet's columns as numbers or labels, when no problem says which they are."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bpbopt._util.headings import loose
from bpbopt.errors import InputError
from bpbopt.storage.sheets.grid import (
    Cell,
    CellGrid,
    Rows,
    is_a_summary_word,
    possible_headers,
    without_dittos,
)
from bpbopt.storage.sheets.numbers import Numbers, is_a_quantity, looks_like_a_number
from bpbopt.storage.sheets.results import failure_in, is_pending
from bpbopt.storage.sheets.status import status_kind, status_under

#: A column with more distinct values than this varies too much to be a few levels.
MOST_LEVELS = 12
_TRUE_AND_FALSE = {"true": True, "false": False}
#: People write these in a column of measurements: a bound, a trace, or a number with a remark.
_NEARLY_A_NUMBER = re.compile(
    r"([<>≤≥~≈]=?|ca\.?|about|approx\.?) ?([-−.\d]|lo[dq]).*"
    r"|-?[\d.,]+ ?%? ?([*†‡⁰¹²³⁴-⁹ᵃ-ᶻ]+|(±|\+/?-|[(\[]).*)"
    r"|n\.?[ /]?[dr]\.?|traces?|tr\.?|bdl|bql|quant\.?|not detected"
)


@dataclass
class Column:
    #: This maps the index of each row with a value to a float, or else to a label.
    values: dict[int, Any]
    is_numeric: bool
    #: `numbers` counts the cells that are numbers, and `words` counts the cells that are text.
    #: A cell that is nearly a number, such as <1 or n.d., counts as neither.
    numbers: int
    words: int


def width_of(cells: Sequence[Cell]) -> int:
    return sum(cell != "" for cell in cells)


def header_of(rows: Rows) -> int | None:
    """Return the first row with a full set of headings. A title or a row of numbers has fewer."""

    def headings(row: int) -> int:
        return sum(cell != "" and not looks_like_a_number(cell) for cell in rows[row])

    def is_full(row: int) -> bool:
        cells = rows[row]
        named = {str(cell) for cell in cells if cell != ""}
        # A data frame's index has no heading, though a row of units below may fill that cell.
        unnamed = next(place for place, cell in enumerate(cells) if cell != "") - margin
        if headings(row) < usual:
            return len(named) == headings(row) >= max(usual - unnamed, usual // 2 + 1)
        # Titles of groups, as in merged cells, repeat above the headings.
        is_above_more = row + 1 < len(rows) and headings(row + 1) >= usual
        return not (is_above_more and 2 * len(named) <= usual)

    widths = Counter(width for width in map(width_of, rows[:300]) if width > 1)
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    # This number of columns at the left are empty in all rows.
    margin = min((at for row in rows[:300] for at, cell in enumerate(row) if cell != ""), default=0)
    full = (row for row in possible_headers(rows) if usual and is_full(row))
    return next(full, max(possible_headers(rows), key=headings, default=None))


def table_fit(rows: Rows) -> float:
    """Score `rows` by the width of their header, and by how many rows are just as wide."""
    top = header_of(rows)
    if top is None:
        return 0
    width = len(rows[top])
    return (width_of(rows[top]) - 1) * sum(len(row) == width for row in rows[top : top + 300])


class Table:
    """Holds only the filled cells, so that a wide header over short rows costs nothing."""

    def __init__(self, grid: CellGrid, top: int) -> None:
        self._grid = grid
        headings = [str(cell) for cell in grid.rows[top]]
        for heading, count in Counter(filter(None, headings)).items():
            if count > 1:
                raise InputError(f'{grid.name}, row {top + 1}: two columns are called "{heading}"')
        self.places = {heading: place for place, heading in enumerate(headings) if heading}
        self.cells: dict[str, dict[int, Cell]] = {heading: {} for heading in self.places}
        self.rows: list[int] = []
        for index, row in enumerate(without_dittos(grid.rows[top + 1 :]), top + 1):
            if _is_an_experiment(row, len(self.places)):
                self.rows.append(index)
                for heading, cell in zip(headings, row, strict=False):
                    if heading and cell != "":
                        self.cells[heading][index] = cell

    def tells_a_status(self, name: str) -> bool:
        """Tell whether a column says which rows have failed or are pending.

        The heading alone may mislead: `state` may hold solid and liquid, and `success` a rate.
        """
        kind = status_kind(name)
        if kind is None or kind == "failure" or "status" in loose(name):
            return kind is not None
        told = [status_under(kind, cell) != "unknown" for cell in self.cells[name].values()]
        return all(told) or (kind == "status" and any(told))

    def unfinished_rows(self) -> set[int]:
        return {
            index
            for name, cells in self.cells.items()
            if self.tells_a_status(name)
            for index, cell in cells.items()
            if status_under(status_kind(name) or "", cell) in ("failed", "pending")
        }

    def columns(self, names: Sequence[str]) -> dict[str, Column]:
        measured = {name: _measured(self.cells[name]) for name in names}
        numeric = {
            self.places[name]: cells.values()
            for name, cells in measured.items()
            if all(map(is_a_quantity, cells.values()))
        }
        numbers = Numbers(numeric, self._grid.separator)
        columns = {}
        for name, cells in measured.items():
            if self.places[name] in numeric:
                values = {i: self._number(numbers, name, i, cell) for i, cell in cells.items()}
                columns[name] = Column(values, True, len(values), 0)
            else:
                texts = [str(cell).lower() for cell in cells.values() if not is_a_quantity(cell)]
                words = sum(not _NEARLY_A_NUMBER.fullmatch(text[:100]) for text in texts)
                labels = _labels(self.cells[name])
                columns[name] = Column(labels, False, len(cells) - len(texts), words)
        return columns

    def _number(self, numbers: Numbers, name: str, index: int, cell: Cell) -> float:
        try:
            return numbers.read(self.places[name], cell)[0]
        except InputError as error:
            raise self._grid.refusal(index, self.places[name], name, error) from None


def lacks_a_header(rows: Rows, top: int) -> bool:
    """Tell whether the row `top` holds data rather than headings.

    A row with numbers counts as a header only if it also has a word above a column of numbers.
    """
    above, below = rows[top], rows[top + 1 : top + 300]
    named = [
        place
        for place, cell in enumerate(above)
        if not looks_like_a_number(cell) and _measured({place: cell})
    ]
    columns = ([row[place] for row in below if place < len(row)] for place in named)
    has_a_name = any(any(map(looks_like_a_number, cells)) for cells in columns)
    return any(map(looks_like_a_number, above)) and not has_a_name


def _measured(cells: dict[int, Cell]) -> dict[int, Cell]:
    return {
        index: cell
        for index, cell in cells.items()
        if looks_like_a_number(cell) or not (is_pending(cell) or failure_in(cell))
    }


def _labels(cells: dict[int, Cell]) -> dict[int, Any]:
    """Give each label its commonest spelling, which does not depend on the order of the rows."""
    counts = Counter(map(str, cells.values()))
    keys = {text: loose(text) for text in counts}
    in_order = sorted(counts, key=lambda text: (counts[text], text))
    spelling: dict[str, Any] = {keys[text]: text.removeprefix("'") for text in in_order}
    if spelling.keys() <= _TRUE_AND_FALSE.keys():
        spelling = _TRUE_AND_FALSE
    return {index: spelling[keys[str(cell)]] for index, cell in cells.items()}


def _is_an_experiment(row: Sequence[Cell], width: int) -> bool:
    """Tell an experiment from a comment, a total or a row of units."""
    filled = [cell for cell in row if cell != ""]
    if len(filled) < min(width - 1, 2) or not filled:
        return False
    if is_a_summary_word(filled[0]) and len(filled) < width:
        return False
    return any(
        looks_like_a_number(cell) or failure_in(cell) or _NEARLY_A_NUMBER.fullmatch(str(cell)[:100])
        for cell in filled
    )
