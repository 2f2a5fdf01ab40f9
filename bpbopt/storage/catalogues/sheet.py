"""Finding a catalogue's header, units and items among the rows of a sheet."""

import pickle
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

from bpbopt._util import size_limits
from bpbopt._util.headings import HEADING_AND_UNIT
from bpbopt.errors import InputError
from bpbopt.problem.catalogues import LABEL, Items
from bpbopt.problem.labels import label_text
from bpbopt.storage.catalogues.columns import RawColumn, RawTable, is_empty, items_of
from bpbopt.storage.sheets.grid import (
    Cell,
    CellGrid,
    Rows,
    is_a_summary_word,
    is_blank,
    without_dittos,
)
from bpbopt.storage.sheets.numbers import is_a_quantity
from bpbopt.storage.sheets.opening import open_in_parts, refuse_rival_worksheets
from bpbopt.storage.sheets.sheet import ABOVE_THE_HEADER, Remarks
from bpbopt.storage.sheets.table import header_of, lacks_a_header, table_fit, width_of

_LABELS_HEADING = re.compile(r"name|label|item|id", re.I)
_UNITS_LABEL = re.compile(r"[(\[]?(units?|einheit|unité|[-–—]?)[)\]:]?", re.I)
_FOOTNOTE = re.compile(
    r"(#|\*+|(?-i:\(?[a-z\d]\))) |//|[†‡¹²³⁴-⁹]|(sources?|notes?|quelle)\b.*:|.*:$", re.I
)
_NOT_AN_ITEM = "skipped as a note, a heading or a total rather than an item"
#: A sheet's rows are turned into columns in batches of about this many cells.
_CELLS_OF_A_BATCH = 100_000
#: A sheet with more bytes in its cells than this is read by way of a temporary file.
_BYTES_IN_MEMORY = 10_000_000


def items_in_sheet(path: Path) -> Items:
    """Read a CSV file or a workbook. Raises OSError as well as InputError."""
    with SpooledTemporaryFile(_BYTES_IN_MEMORY) as store:
        return items_of(_table_in(path, store))


def _table_in(path: Path, store: IO[bytes]) -> RawTable:
    grid, later_rows, lines = open_in_parts(path, _fit)
    refuse_rival_worksheets(path, grid)
    top = _header_row(grid.rows)
    if top is None:
        raise InputError(f"{grid.name} is empty")
    header = grid.rows[top]
    left = _column_of_labels(grid.rows[top : top + 300])
    if lacks_a_header(grid.rows, top) and not _LABELS_HEADING.fullmatch(str(header[left]) or LABEL):
        raise InputError(f"{grid.name} needs a header that names its columns, above row {top + 1}")
    # This early check of the size allows for spare lines, since titles and footnotes are not items.
    # The exact check follows when the rows have been read.
    size_limits.check_catalogue(lines, width_of(header[left + 1 :]), spare=top + 100)
    units_row = _row_of_units(grid.rows, top, left)
    units = () if units_row is None else grid.rows[units_row]
    start = (units_row or top) + 1
    body = _Body(grid, header, left, store)
    body.read(enumerate(without_dittos(chain(grid.rows[start:], later_rows)), start))
    size_limits.check_catalogue(len(body.labels), len(body.columns))
    names = _names_and_units([label_text(header[at]) for at in body.columns])
    columns = [
        RawColumn(name, cells.load, unit or (_unit_in(units[at]) if at < len(units) else ""))
        for (name, unit), (at, cells) in zip(names, body.columns.items(), strict=True)
    ]
    for index in range(top):
        if width_of(grid.rows[index]) >= width_of(header):
            body.remarks.add(index + 1, ABOVE_THE_HEADER)
    body.remarks.of_the_file += grid.notes
    notes = [*body.remarks.notes()]
    return RawTable(grid.name, body.labels, body.numbers, columns, False, grid.separator, notes)


def _header_row(rows: Rows) -> int | None:
    """Find the header, also where `header_of` takes an item or a title for it.

    `header_of` may choose an item's row if the headings are numbers, such as wavelengths, because
    the item's row then has more words. In a narrow table it may choose a title that fills as many
    cells as the header. A title is recognised by the blank row below it.
    """
    usual = header_of(rows)
    if usual is None:
        return None
    width = width_of(rows[usual])
    full = [row for row in range(min(usual + 3, len(rows))) if width_of(rows[row]) >= width]
    has_no_number = {row for row in full if not any(map(is_a_quantity, rows[row]))}
    for row in full:
        if (row <= usual or row in has_no_number) and _LABELS_HEADING.fullmatch(str(rows[row][0])):
            return row
    is_set_off = usual + 2 in has_no_number and is_blank(rows[usual + 1])
    is_a_title = is_set_off and width <= 2 and str(rows[usual][0]).count(" ") > 0
    return usual + 2 if is_a_title else usual


def _fit(rows: Rows) -> float:
    """Score how well `rows` suit as a catalogue, to choose a separator or a worksheet."""
    return table_fit(rows) + sum(map(is_a_quantity, chain.from_iterable(rows[:60])))


def _column_of_labels(rows: Rows) -> int:
    """Return the first column in use, unless it is the row numbers that a data frame exports."""
    header, *body = [row for row in rows if not is_blank(row)]
    left = min(next(at for at, cell in enumerate(row) if cell != "") for row in [header, *body[:3]])
    pairs = [row[left : left + 2] for row in body if len(row) > left + 1]
    is_numbered = all(str(first).isdigit() and not is_a_quantity(then) for first, then in pairs)
    is_unnamed = header[left] in ("", "Unnamed: 0")
    has_labels_next = len({str(then) for _, then in pairs}) == len(pairs) > 0
    return left + (is_unnamed and is_numbered and has_labels_next)


def _row_of_units(rows: Rows, top: int, left: int) -> int | None:
    """Return the index of the row below the header, if it has units and is no item."""
    filled = (index for index in range(top + 1, len(rows)) if not is_blank(rows[index]))
    first, *others = [*islice(filled, 20)] or [top]
    cells = rows[first]
    if not others or len(cells) <= left or any(map(is_a_quantity, cells)):
        return None
    if _UNITS_LABEL.fullmatch(str(cells[left])):
        return first
    above_numbers = [
        cell
        for at, cell in enumerate(cells)
        if at > left and all(at < len(rows[i]) and is_a_quantity(rows[i][at]) for i in others[:3])
    ]
    # The row counts as units if it has at least two different texts in columns of numbers. An item
    # is unlikely to have that, though it may have one text such as "on request" there.
    return first if len({cell for cell in above_numbers if not is_empty(cell)}) > 1 else None


def _unit_in(cell: Cell) -> str:
    unit = re.sub(r"^[(\[](.*)[)\]]$", r"\1", str(cell)).strip()
    return "" if unit in ("-", "–", "—") else unit


def _names_and_units(headings: list[str]) -> list[tuple[str, str]]:
    """Split each heading into a name and a unit, unless two columns would then share a name."""
    headings = [" ".join(heading.split()) for heading in headings]
    found = map(HEADING_AND_UNIT.fullmatch, (heading[:300] for heading in headings))
    split = [
        (match[1], (match[2] or match[3]).strip()) if match else (heading, "")
        for heading, match in zip(headings, found, strict=True)
    ]
    counts = Counter(name for name, _ in split)
    return [
        pair if counts[pair[0]] == 1 else (heading, "")
        for heading, pair in zip(headings, split, strict=True)
    ]


class _StoredCells:
    """A column's cells, which wait in a file that all columns share until the last row is read.

    Ten million cells would take 700 MB of memory as Python strings. Each batch of a column is one
    pickle in the file, and a batch of texts is first joined by NUL, which is much faster.
    """

    def __init__(self, file: IO[bytes], dropped: list[int]) -> None:
        self._file = file
        self._offsets: list[int] = []
        #: The indices of the rows that turn out not to be items, which `load` leaves out. `_Body`
        #: fills this list after it has read the last row.
        self._dropped = dropped

    def extend(self, cells: Sequence[Cell], are_texts: bool) -> None:
        self._offsets.append(self._file.tell())
        if are_texts:
            pickle.dump("\0".join(cells), self._file)
        else:
            pickle.dump([c if isinstance(c, int | float) else str(c) for c in cells], self._file)

    def load(self) -> list[Cell]:
        cells: list[Cell] = []
        for offset in self._offsets:
            self._file.seek(offset)
            batch = pickle.load(self._file)
            cells += batch.split("\0") if isinstance(batch, str) else batch
        for position in reversed(self._dropped):
            del cells[position]
        return cells


class _Body:
    """The rows below the header, without blank rows, headings of sections, totals and footnotes."""

    def __init__(self, grid: CellGrid, header: Sequence[Cell], left: int, store: IO[bytes]) -> None:
        self._grid, self._header, self._left = grid, header, left
        self._dropped: list[int] = []
        named = [at for at, heading in enumerate(header) if at > left and heading != ""]
        self.columns = {at: _StoredCells(store, self._dropped) for at in named}
        self._unnamed = [at for at in range(left + 1, len(header)) if at not in self.columns]
        self.labels: list[str] = []
        #: The number of each item's row in the sheet.
        self.numbers: list[int] = []
        #: `_numberless` holds the indices in `labels` of the rows that have no number, and `_bare`
        #: holds the indices of the rows that have only a label.
        self._numberless: set[int] = set()
        self._bare: set[int] = set()
        self.remarks = Remarks(grid.name)

    def read(self, rows: Iterator[tuple[int, Sequence[Cell]]]) -> None:
        width = len(self._header)
        while batch := list(islice(rows, _CELLS_OF_A_BATCH // width + 1)):
            padded = ((index, [*row, *[""] * (width - len(row))]) for index, row in batch)
            kept = [row[:width] for index, row in padded if self._admit(index, row)]
            for at, cells in enumerate(zip(*kept, strict=True)):
                if at in self.columns:
                    self.columns[at].extend(cells, self._grid.dialect is not None)
        self._dropped += self._no_items()
        for position in reversed(self._dropped):
            self.remarks.add(self.numbers.pop(position), _NOT_AN_ITEM)
            del self.labels[position]

    def _admit(self, index: int, row: list[Cell]) -> bool:
        """Tell whether a row may be an item. If so, note its label."""
        header = self._header
        if is_blank(row) or row[: len(header)] == header:
            return False
        label, cells = label_text(row[self._left]), row[self._left + 1 :]
        is_half_empty = 2 * (len(cells) - cells.count("")) < max(len(self.columns), 1)
        has_a_number = any(map(is_a_quantity, cells))
        if _FOOTNOTE.match(label) and (is_half_empty or not has_a_number or ": " in label):
            self.remarks.add(index + 1, _NOT_AN_ITEM)
            return False
        for at in chain(self._unnamed, range(len(header), len(row))):
            if at >= len(header) and has_a_number and is_a_quantity(row[at]):
                raise self._grid.refusal_of_a_shifted_number(index, at)
            if row[at] != "" and has_a_number:
                self.remarks.add(index + 1, "a cell is ignored, because its column has no heading")
        if not has_a_number:
            self._numberless.add(len(self.labels))
        if self.columns and is_blank(cells):
            self._bare.add(len(self.labels))
        self.labels.append(label)
        self.numbers.append(index + 1)
        return True

    def _no_items(self) -> list[int]:
        """Return the indices in `labels` of the rows that turn out not to be items.

        The rows are subtotals, totals at the end, and rows with no number whose label is unlike the
        other labels. They are found after the last row is read, since that takes all the labels.
        """
        labels = self.labels
        has_numbers = 2 * len(self._numberless) < len(labels)
        doubtful = self._numberless if has_numbers else self._bare
        sure = [label for at, label in enumerate(labels) if at not in doubtful]
        longest = max(map(len, sure), default=0)
        most_spaces = max((label.count(" ") for label in sure), default=0)
        dropped = {at for at, label in enumerate(labels) if label.lower() == "subtotal"}
        for at in sorted(doubtful) if sure else ():
            is_unlike = len(labels[at]) > 2 * longest + 5 or labels[at].count(" ") > most_spaces
            if is_unlike or not any(map(str.isalnum, labels[at])):
                dropped.add(at)
            elif at in self._bare:
                self.remarks.add(
                    self.numbers[at], "taken as an item, though only a label is filled in"
                )
        end = len(labels)
        while end and (
            end - 1 in dropped or not labels[end - 1] or is_a_summary_word(labels[end - 1])
        ):
            end -= 1
        # Final rows with a label such as "total" or "mean" are dropped as summaries only if they
        # are less than a third of all rows, because a short catalogue may really have items called
        # max, mean and median. If all the final rows lack a label, they are dropped in any case.
        if end > 2 * (len(labels) - end) or not any(labels[end:]):
            dropped.update(range(end, len(labels)))
        return sorted(dropped)
