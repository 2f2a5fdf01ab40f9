"""The units that a sheet states: in headings such as "Gloss (GU)", or in a row below the header."""

import re
from collections.abc import Collection, Sequence

from bpbopt._util.headings import name_and_unit
from bpbopt.storage.sheets.grid import Cell, Rows, is_blank
from bpbopt.storage.sheets.numbers import looks_like_a_number
from bpbopt.storage.sheets.results import failure_in, is_pending

_LONGEST_UNIT = 16
#: This pattern matches text in a heading's brackets that is a remark rather than a unit, such as
#: "isolated", "mean" or the scale "1-5".
_REMARK = re.compile(r"[a-z]{8,}|mean|avg|max|total|crude|[-–\d .,]+|[#<>≤≥].*|n ?= ?\d+", re.I)


def _as_a_unit(cell: Cell) -> str:
    """Return the unit that a cell holds, without any brackets around it, or "" if it holds none."""
    text = " ".join(cell.split()) if isinstance(cell, str) else ""
    text = re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$", r"\1\2", text).removeprefix("in ").strip()
    is_a_unit = 0 < len(text) <= _LONGEST_UNIT and text.isprintable()
    return text if is_a_unit and not _REMARK.fullmatch(text) else ""


def row_of_units(rows: Rows, top: int, numeric: Collection[int]) -> int | None:
    """Return the index of the first non-blank row below the header, if that row holds units.

    `top` is the index of the header. A row holds units if none of the `numeric` columns has a
    number or a failure in that row, and at least two of them have a unit. A single unit is enough
    unless it is in the first column, where the text is more likely to be a comment.
    """
    below = next((at for at in range(top + 1, len(rows)) if not is_blank(rows[at])), None)
    if below is None or list(rows[below]) == list(rows[top]):
        return None
    cells = rows[below]
    filled = [column for column in numeric if column < len(cells) and cells[column] != ""]
    if any(looks_like_a_number(cells[column]) or failure_in(cells[column]) for column in filled):
        return None
    units = [c for c in filled if _as_a_unit(cells[c]) and not is_pending(cells[c])]
    return below if len(units) > 1 or units not in ([], [0]) else None


def units_by_column(rows: Rows, top: int, numeric: Collection[int]) -> dict[int, str]:
    """Return the unit of each of the `numeric` columns that states one."""
    below = row_of_units(rows, top, numeric)
    cells: Sequence[Cell] = () if below is None else rows[below]
    units = {
        column: _as_a_unit(name_and_unit(str(rows[top][column]))[1])
        or (_as_a_unit(cells[column]) if column < len(cells) else "")
        for column in numeric
    }
    return {column: unit for column, unit in units.items() if unit and not is_pending(unit)}
