"""From a path to a grid, by what the file holds and not by its name."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from bpbopt._util import size_limits
from bpbopt._util.platforms import reason_of
from bpbopt.errors import InputError
from bpbopt.storage.sheets.grid import Cell, CellGrid, Fit, is_blank
from bpbopt.storage.sheets.text_files import (
    PART_BYTES,
    dialect_for_a_new_file,
    read_text_file,
    read_text_file_in_parts,
)
from bpbopt.storage.sheets.workbooks import read_workbook

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def file_and_worksheet(path: Path) -> tuple[Path, str | None]:
    """Split a path such as book.xlsx:Name. Any other names no worksheet."""
    file_name, _, worksheet = path.name.rpartition(":")
    if not path.exists() and file_name.lower().endswith(_WORKBOOKS):
        return path.with_name(file_name), worksheet
    return path, None


def refuse_rival_worksheets(path: Path, grid: CellGrid) -> None:
    if grid.rivals:
        listed = " and ".join([str(grid.worksheet), *grid.rivals])
        raise InputError(
            f"{path}: the worksheets {listed} both fit. Name one, as {path}:{grid.worksheet}"
        )


def open_grid(path: Path, fit: Fit, may_be_missing: bool = False) -> CellGrid:
    """Read a CSV file or a workbook. A path such as book.xlsx:Name picks a worksheet."""
    path, worksheet = file_and_worksheet(path)
    if may_be_missing and not path.exists():
        is_workbook = path.suffix.lower() in _WORKBOOKS
        return CellGrid(path.name, [], None if is_workbook else dialect_for_a_new_file(path))
    try:
        size_limits.SHEET_BYTES.check(path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(size_limits.SHEET_BYTES.most + 1)  # A pipe has no size.
        size_limits.SHEET_BYTES.check(len(content))
        if content.startswith(_OLD_OFFICE):
            raise InputError("it is an old or encrypted workbook: save it as xlsx or CSV")
        if content.startswith(_ZIP):
            if b"xl/workbook.xml" not in content:
                raise InputError("it is no xlsx workbook: save it as xlsx or CSV")
            return read_workbook(path, content, worksheet, fit)
        return read_text_file(path, content, fit)
    except OSError as error:
        raise InputError(f"cannot read the sheet {path}: {reason_of(error)}") from error
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from error


def open_in_parts(path: Path, fit: Fit) -> tuple[CellGrid, Iterable[Sequence[Cell]], int]:
    """Open a sheet that may be too long to hold at once. Raises OSError.

    Return a grid of its first rows, its later rows, and about how many of all rows are filled.
    The grid of a workbook or a short file has all the rows.
    """
    if path.is_file() and path.stat().st_size > PART_BYTES:
        with path.open("rb") as file:
            start = file.read(len(_ZIP))
        if start not in (_ZIP, _OLD_OFFICE):
            return read_text_file_in_parts(path, fit)
    grid = open_grid(path, fit)
    return grid, (), sum(not is_blank(row) for row in grid.rows)
