"""The setting `data`: a sheet, a dict or a data frame, read as columns of numbers."""

import os
from collections.abc import Iterable, Mapping, Sequence, Set
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bpbopt._util import size_limits
from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.data import PREFIX, Data
from bpbopt.spaces.arrays import Floats
from bpbopt.storage.sheets.grid import (
    Cell,
    CellGrid,
    Rows,
    is_a_summary_word,
    is_blank,
    possible_headers,
    tidy,
    without_dittos,
)
from bpbopt.storage.sheets.header import Header
from bpbopt.storage.sheets.numbers import Numbers, looks_like_a_number
from bpbopt.storage.sheets.opening import open_grid, refuse_rival_worksheets
from bpbopt.storage.sheets.results import OutputReader
from bpbopt.storage.sheets.settings import is_nothing
from bpbopt.storage.sheets.sheet import Remarks, refuse_shifted_cells
from bpbopt.storage.sheets.table import header_of, width_of

_NOT_A_MEASUREMENT = "skipped as a note, a heading or a total rather than a measurement"

#: The data come from a path, or as the cells of each column by its heading.
DataSource = Path | dict[str, list[Cell]]


def data_source(key: str, value: Any) -> DataSource:
    if isinstance(value, str | os.PathLike):
        return Path(value).expanduser().absolute()
    if hasattr(value, "columns") and not isinstance(value, Mapping):
        value = {heading: value[heading] for heading in value.columns}
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"{key} takes a sheet, a dict of columns or a data frame", key)
    columns = {tidy(str(heading)): _cells(key, heading, cells) for heading, cells in value.items()}
    if len(columns) < len(value):
        raise InputError(f"{key} has two columns of one name", key)
    first, count = next((heading, len(cells)) for heading, cells in columns.items())
    for heading, cells in columns.items():
        if len(cells) != count:
            lengths = f'"{heading}" has {len(cells):,} entries, and "{first}" has {count:,}'
            raise InputError(f"{key} needs columns of one length, but {lengths}", key)
    return columns


def _cells(key: str, heading: Any, cells: Any) -> list[Cell]:
    is_a_list = isinstance(cells, Iterable) and not isinstance(cells, str | bytes | Mapping | Set)
    if not is_a_list or getattr(cells, "ndim", 1) != 1:
        raise InputError(f'{key}: the column "{heading}" must be one list of numbers', key)
    listed = size_limits.SHEET_ROWS.listed(cells, key)
    plain = (each.item() if isinstance(each, np.generic) else each for each in listed)
    return [tidy(each) if isinstance(each, str) else each for each in plain]


def read_data(source: DataSource, names: Sequence[str]) -> Data:
    """Read the data. Each of `names`, such as data.level, must match a column of numbers."""
    wanted = [name.removeprefix(PREFIX) for name in names]
    if isinstance(source, Path):
        grid = open_grid(source, partial(_fit, wanted))
        refuse_rival_worksheets(source, grid)
        top = _header_row(wanted, grid.rows)
    else:
        grid = CellGrid("data", [list(source), *zip(*source.values(), strict=True)], first_number=0)
        top = 0
    if top is None:
        raise InputError(f"{grid.name} is empty")
    header = Header(grid.rows[top], wanted)
    named = {PREFIX + name: _column_of(name, header, grid, top) for name in wanted}
    remarks = Remarks(grid.name, of_the_file=grid.notes)
    rows = dict(enumerate(grid.rows[1:], 1))
    if isinstance(source, Path):
        rows = _measured_rows(grid, top, remarks)
    columns = _columns(grid, header.headings, rows, set(named.values())) if rows else {}
    if not columns:
        raise InputError(f"{grid.name} has no column of numbers below its header")
    headings = {name: header.headings[column] for name, column in named.items()}
    return Data(columns, headings, source if isinstance(source, Path) else None, [*remarks.notes()])


def _found(wanted: Sequence[str], cells: Sequence[Cell]) -> int:
    return sum(map(bool, map(Header(cells, wanted).matches, wanted)))


def _header_row(wanted: Sequence[str], rows: Rows) -> int | None:
    """Return the index of the row that has the most of the wanted headings.

    The first row with a match would not do, since a title above the table may contain a heading.
    """
    usual = header_of(rows)
    candidates = possible_headers(rows)
    return max(candidates, key=lambda row: (_found(wanted, rows[row]), row == usual), default=None)


def _fit(wanted: Sequence[str], rows: Rows) -> float:
    """Score how well `rows` suit as the data's table. Higher is better.

    The score counts the wanted headings that are found. If none are wanted, it is the width of the
    table, or 0 if the table has no numbers.
    """
    top = _header_row(wanted, rows)
    if top is None:
        return 0
    width = len(rows[top])
    has_numbers = any(any(map(looks_like_a_number, row)) for row in rows[top + 1 : top + 20])
    return _found(wanted, rows[top]) if wanted else has_numbers * width


def _column_of(name: str, header: Header, grid: CellGrid, top: int) -> int:
    try:
        column = header.column(name)
    except InputError as error:
        raise InputError(f"{grid.name}, row {top + grid.first_number}: {error}") from None
    if column is None:
        listed = ", ".join(filter(None, header.headings[:30]))
        hint = did_you_mean(name, header.headings)
        raise InputError(f'{grid.name} has no column "{name}". The header has: {listed}{hint}')
    return column


def _measured_rows(grid: CellGrid, top: int, remarks: Remarks) -> dict[int, Sequence[Cell]]:
    """Return the rows that hold measurements, by their index.

    Text above and below the measurements, such as units or a footnote, is skipped. Between
    measurements, only comments, summary rows and repeated headers are skipped, since dropping a
    measurement's row would shift all later ones.
    """
    header = grid.rows[top]
    is_one_column = width_of(header) == 1
    rows: dict[int, Sequence[Cell]] = {}
    for index, cells in enumerate(without_dittos(grid.rows[top + 1 :]), top + 1):
        first = next((cell for cell in cells if cell != ""), "")
        is_a_comment = str(first).startswith(("# ", "//")) or cells == header
        if is_a_summary_word(first) or is_a_comment:
            remarks.add(index + grid.first_number, _NOT_A_MEASUREMENT)
        elif is_one_column or not is_blank(cells):
            rows[index] = cells
    numeric = [index for index, cells in rows.items() if any(map(looks_like_a_number, cells))]
    for index in [index for index in rows if not numeric or not numeric[0] <= index <= numeric[-1]]:
        if not is_blank(rows.pop(index)):
            remarks.add(index + grid.first_number, _NOT_A_MEASUREMENT)
    for index, cells in rows.items():
        refuse_shifted_cells(grid, index, cells, len(header))
    return rows


def _columns(
    grid: CellGrid, headings: list[str], rows: dict[int, Sequence[Cell]], needed: set[int]
) -> dict[str, Floats]:
    """Return the columns that hold only numbers. Any other column in `needed` is an error."""
    written = {
        column: [row[column] if column < len(row) else "" for row in rows.values()]
        for column, heading in enumerate(headings)
        if heading and headings.index(heading) == column
    }
    # The decimal mark is inferred only from numeric and needed columns, since the commas in a
    # column of labels are not decimal marks.
    numeric = {c: cells for c, cells in written.items() if all(map(looks_like_a_number, cells))}
    reader = OutputReader(Numbers(numeric | {c: written[c] for c in needed}, grid.separator), ())
    columns = {}
    for column, cells in written.items():
        found = []
        for index, cell in zip(rows, cells, strict=True):
            try:
                found.append(_number(reader, column, cell))
            except InputError as error:
                if column in needed:
                    raise grid.refusal(index, column, headings[column], error) from None
                break
        else:
            columns[headings[column]] = np.array(found)
            columns[headings[column]].flags.writeable = False
    return columns


def _number(reader: OutputReader, column: int, cell: Cell) -> float:
    if isinstance(cell, bool):
        return float(cell)
    if looks_like_a_number(cell):
        return float(reader.read(column, cell))
    if is_nothing(cell):
        raise InputError("the cell is empty. Fill it in, or delete the row")
    raise InputError(f'"{str(cell)[:80]}" is not a number')
