"""Formatting suggested points as new rows of a sheet, to append to the file or paste into it.

The new rows follow the sheet's column order, decimal mark and spelling of values.
"""

import csv
import io
import json
import locale
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from bpbopt.problem.problem import Problem
from bpbopt.spaces.arrays import Points
from bpbopt.storage import files
from bpbopt.storage.sheets.columns import Columns, result_names
from bpbopt.storage.sheets.numbers import written
from bpbopt.storage.sheets.settings import SettingReader
from bpbopt.storage.sheets.sheet import Sheet

#: A spreadsheet turns a pasted label such as "1-2" or "3:1" into a date or a time.
_LIKE_A_DATE = re.compile(r"\d{1,4}([-/:]\d{1,4}){1,2}")


def new_rows(sheet: Sheet, problem: Problem, points: Points, mark: str) -> list[list[str]]:
    """Return the cells of a row for each point. An empty sheet first gets a header."""
    if sheet.is_empty:
        header = [*problem.codec.column_names(), *result_names(problem)]
        columns, rows = Columns(problem, header, needs_all=True), [list(map(files.inert, header))]
    else:
        columns, rows = sheet.columns, []
    for point in points:
        row = [""] * len(columns.headings)
        for name, value in problem.codec.plain_by_name(point).items():
            places, is_spread = columns.variables[name]
            reader = None if sheet.is_empty else sheet.settings[name]
            for column, entry in zip(places, value if is_spread else [value], strict=True):
                row[column] = _cell(entry, mark, reader, column)
        rows.append(row)
    return rows


def as_text(rows: Sequence[Sequence[str]], separator: str, line_end: str) -> str:
    lines = []
    for row in rows:
        # Each row is written with CRLF, which is then replaced by `line_end`, because the csv
        # module quotes cells that contain CR or LF only if its line terminator has both.
        line = io.StringIO()
        csv.writer(line, delimiter=separator, lineterminator="\r\n").writerow(row)
        lines.append(line.getvalue().removesuffix("\r\n") + line_end)
    return "".join(lines)


def text_to_paste(sheet: Sheet, problem: Problem, points: Points, mark: str) -> str:
    """Return the new rows with tabs between their cells, as a spreadsheet's clipboard has them."""
    rows = new_rows(sheet, problem, points, mark) if len(points) else []
    rows = [["'" * bool(_LIKE_A_DATE.fullmatch(cell)) + cell for cell in row] for row in rows]
    return as_text(rows, "\t", "\n")


def mark_to_paste(sheet: Sheet) -> str:
    """Return the decimal mark that the user's spreadsheet program expects.

    The sheet does not always reveal the decimal mark: a workbook stores numbers rather than text,
    and an empty sheet has no numbers. The mark of the computer's regional settings is then used.
    """
    if not sheet.is_empty and (sheet.grid.dialect or sheet.decimal_mark == ","):
        return sheet.decimal_mark
    before = locale.setlocale(locale.LC_NUMERIC)
    with suppress(locale.Error):  # The environment may name a locale that is not installed.
        locale.setlocale(locale.LC_NUMERIC, "")
    mark = locale.localeconv()["decimal_point"]
    locale.setlocale(locale.LC_NUMERIC, before)
    return "," if mark == "," else "."


def _cell(entry: Any, mark: str, reader: SettingReader | None, column: int) -> str:
    if isinstance(entry, list):
        # A list is written with bare commas only if all its entries are plain words, and otherwise
        # as JSON. A spreadsheet would read the list 1,234 as one number, and a label may itself
        # contain a comma.
        are_words = all(
            isinstance(each, str) and each.replace("-", "_").isidentifier() for each in entry
        )
        as_json = json.dumps(entry, ensure_ascii=False)
        return files.inert(",".join(entry) if entry and are_words else as_json)
    if reader and (word := reader.spelling_of(entry)):
        return files.inert(word)
    if isinstance(entry, bool) or not isinstance(entry, int | float):
        return files.inert(str(entry))
    percent = reader.as_a_percentage(column, entry) if reader else None
    text = repr(entry if percent is None else percent).removesuffix(".0").replace(".", mark)
    return text + "0" * written(text).is_ambiguous + "%" * (percent is not None)
