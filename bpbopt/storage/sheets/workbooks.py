"""Reading xlsx workbooks, so that a cell means what it would in a CSV. They are never written."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from bpbopt._util import size_limits
from bpbopt._util.checks import is_number
from bpbopt.errors import InputError, did_you_mean
from bpbopt.storage.sheets.grid import Cell, CellGrid, Fit, is_a_summary_word, is_blank, tidy
from bpbopt.storage.sheets.numbers import looks_like_a_number, written
from bpbopt.storage.sheets.worksheet_xml import WorksheetScan, percent_styles, worksheet_members

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_DAMAGE = (zipfile.BadZipFile, zlib.error, ParseError, ExpatError)
_ODDITIES = (EOFError, RuntimeError, KeyError, ValueError)


def read_workbook(path: Path, content: bytes, worksheet: str | None, fit: Fit) -> CellGrid:
    """Read the named worksheet, or else the first of those that fit best."""
    import python_calamine as calamine

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # A small file may unpack to gigabytes. Each worksheet is checked when it is needed.
            shared = [each for each in archive.infolist() if "/worksheets/" not in each.filename]
            size_limits.WORKBOOK_BYTES.check(sum(each.file_size for each in shared))
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
            names = [
                each.name
                for each in book.sheets_metadata
                if each.typ == calamine.SheetTypeEnum.WorkSheet
                and (worksheet or each.visible == calamine.SheetVisibleEnum.Visible)
            ]
            if worksheet is not None and worksheet not in names:
                hint = did_you_mean(worksheet, names) or f". It has {', '.join(names)}"
                raise InputError(f"{path} has no worksheet {worksheet}{hint}")
            return _best_grid(path, archive, book, [worksheet] if worksheet else names, fit)
    except InputError:
        raise
    except (calamine.CalamineError, *_DAMAGE, *_ODDITIES) as error:
        raise InputError(
            f"cannot read the workbook {path}: {error}. Save it as xlsx or CSV"
        ) from error


def _best_grid(
    path: Path, archive: zipfile.ZipFile, book: "CalamineWorkbook", names: list[str], fit: Fit
) -> CellGrid:
    members, percent = worksheet_members(archive), percent_styles(archive)
    grid = CellGrid(path.name, [])
    merits: dict[str, float] = {}
    too_large = []
    for name in names:
        try:
            scan = WorksheetScan(archive, members[name], percent)
        except InputError as error:
            too_large.append(f"the worksheet {name} is not read, since {error}")
            continue
        rows = _rows(book, name, scan)
        if not all(map(is_blank, rows)):
            merits[name] = fit(rows)
            if max(merits, key=merits.__getitem__) == name:
                grid.rows = rows
    most = max(merits.values(), default=0)
    if too_large and most <= 0:
        raise InputError(too_large[0])
    grid.notes += too_large
    best = [name for name, merit in merits.items() if merit == most]
    if len(merits) > 1:
        grid.worksheet = best[0]
        grid.rivals = best[1:] if most > 0 else []
    return grid


def _rows(book: "CalamineWorkbook", name: str, scan: WorksheetScan) -> list[list[Cell]]:
    stored = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    rows = [[*map(_cell, row), *[""] * (scan.width - len(row))] for row in stored]
    rows += [[""] * scan.width for _ in range(scan.height - len(rows))]
    for (row, column), error in scan.errors.items():
        rows[row][column] = error
    for row, column in scan.percentages:
        if is_number(rows[row][column]):
            rows[row][column] = _percentage(rows[row][column])
    _spread_merged_cells(rows, scan)
    return rows


def _cell(value: Cell) -> Cell:
    if isinstance(value, str):
        return tidy(value)
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value


def _percentage(fraction: Cell) -> str:
    digits = f"{100 * fraction:.15g}"
    return f"{digits}0%" if written(digits).is_ambiguous else f"{digits}%"


def _spread_merged_cells(rows: list[list[Cell]], scan: WorksheetScan) -> None:
    """Copy the value of each merged cell into all the cells of `rows` that it covers.

    A title, a heading or a total is not copied sideways, so it stays one cell wide.
    """
    covered = 0
    for (top, left), (bottom, right) in sorted(scan.merged):
        if top >= len(rows) or left >= scan.width:
            continue
        value = rows[top][left]
        is_data = any(map(looks_like_a_number, rows[top])) and not is_a_summary_word(value)
        end = min(right + 1, scan.width) if is_data else left + 1
        for row in rows[top : bottom + 1]:
            row[left:end] = [value] * (end - left)
            covered += end - left
        size_limits.SHEET_CELLS.check(covered)
