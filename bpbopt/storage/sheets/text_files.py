"""Reading CSV and TSV files, whatever their encoding and separator."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

from bpbopt._util import size_limits
from bpbopt._util.decoding import decode, decode_blocks, doubtful_word, encoding_of
from bpbopt.errors import InputError
from bpbopt.storage.sheets.grid import CellGrid, Dialect, Fit, tidier_for, tidy
from bpbopt.storage.sheets.quotes import RowSplitter, cells_of_any_length

_SEPARATORS = ",;\t|"
_HEAD_CHARACTERS, _HEAD_ROWS = 1_000_000, 300
_MOST_NOTES = 30
#: A file that is read in parts has about this many bytes in each.
PART_BYTES = 2_000_000
_FILLED_LINE = re.compile(r'[^\s,;|"]()[^\r\n]*')


def dialect_for_a_new_file(path: Path) -> Dialect:
    return Dialect(separator="\t" if path.suffix.lower() in (".tsv", ".tab") else ",")


def read_text_file(path: Path, content: bytes, fit: Fit) -> CellGrid:
    try:
        text, encoding = decode(content)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not text in a known encoding: save it as UTF-8") from error
    if text.count("\0") > 1 + len(text) // 200:
        raise InputError(f"{path} is not a text file: save it as CSV or xlsx")
    text = text.replace("\0", "")
    line_end = re.search(r"\r*\n|\r", text)
    size_limits.SHEET_CELLS.check(max(map(text.count, _SEPARATORS + "\n\r")))
    with cells_of_any_length():
        separator = _separator(text[:_HEAD_CHARACTERS], fit, dialect_for_a_new_file(path).separator)
        rows, notes = _rows(path, text, separator)
    if word := doubtful_word(content, encoding):
        notes.append(
            f'it is not in UTF-8, and was read as Windows-1252. If "{word}" is garbled, '
            "save it as UTF-8"
        )
    dialect = Dialect(encoding, separator, line_end[0] if line_end else "\n", content)
    return CellGrid(path.name, rows, dialect, notes=notes)


def read_text_file_in_parts(path: Path, fit: Fit) -> tuple[CellGrid, Iterator[list[str]], int]:
    """Return a grid of a long file's first rows, its later rows, and its number of filled lines."""
    lines = sum(len(_FILLED_LINE.findall(part)) for part in _parts(path))
    parts = _parts(path)
    grid = read_text_file(path, next(parts, "").encode(), fit)
    assert grid.dialect
    separator = grid.dialect.separator

    def later_rows() -> Iterator[list[str]]:
        count = len(grid.rows)
        for part in parts:
            with cells_of_any_length():
                rows, notes = _rows(path, part.replace("\0", ""), separator, count)
            grid.notes += notes[: _MOST_NOTES - len(grid.notes)]
            count += len(rows)
            yield from rows

    return grid, later_rows(), lines


def _parts(path: Path) -> Iterator[str]:
    """Yield a file's text in parts of about `PART_BYTES`, each of which ends with a whole row."""
    with path.open("rb") as file:
        first = file.read(PART_BYTES)
        blocks = chain([first], iter(partial(file.read, PART_BYTES), b""))
        rest = ""
        try:
            for block in decode_blocks(blocks, encoding_of(first.rpartition(b"\n")[0] or first)):
                text = rest + block
                end = _end_of_a_row(text)
                rest = text[end:]
                if end:
                    yield text[:end]
        except UnicodeDecodeError as error:
            raise InputError(f"{path} is not text in a known encoding: save it as UTF-8") from error
        yield rest.rstrip("\x1a\0")


def _end_of_a_row(text: str) -> int:
    """Return the place after the last line end that is not within quotes, or 0 if there is none.

    A quote that stays open for a hundred lines is taken for a stray one, such as an inch mark.
    """
    mark = "\n" if "\n" in text else "\r"
    last = end = text.rfind(mark)
    quotes = text.count('"', 0, end + 1)
    for _ in range(100):
        if quotes % 2 == 0:
            return end + 1
        before = text.rfind(mark, 0, end)
        quotes -= text.count('"', before + 1, end)
        end = before
    return last + 1


def _separator(head: str, fit: Fit, usual: str) -> str:
    if declared := re.match(r'"?sep=(.)"?[,;]*[\r\n]', head):
        return declared[1] if declared[1] in _SEPARATORS else usual

    def merit(separator: str) -> float:
        try:
            rows = islice(RowSplitter(head, separator, strict=False), _HEAD_ROWS)
            return fit([list(map(tidy, row)) for row in rows])
        except csv.Error:
            return -1

    # The separators that do not occur all give the same rows, so one of them is enough to try.
    distinct: dict[str | None, str] = {}
    for each in usual + _SEPARATORS:
        distinct.setdefault(each if each in head else None, each)
    return max(distinct.values(), key=merit)


def _rows(
    path: Path, text: str, separator: str, rows_above: int = 0
) -> tuple[list[list[str]], list[str]]:
    """Split `text` into rows of cells. Return the rows, and notes on quotes that look mistaken.

    A stray quote is tolerated, unless it would make the rows that follow it part of one cell.
    """
    text = re.sub(r"\r\r+\n", "\r\n", text)
    tidier = tidier_for(text)
    for strict in (True, False):
        rows: list[list[str]] = []
        splitter = RowSplitter(text, separator, strict)
        try:
            for row in splitter:
                if not strict and any("\n" in cell or "\r" in cell for cell in row):
                    raise csv.Error
                rows.append(list(map(tidier, row)))
                size_limits.SHEET_ROWS.check(len(rows))
        except csv.Error:
            continue
        return rows, [
            f"a quote in row {rows_above + index + 1} makes the line {line[:80]} part of a cell. "
            "If that is a row of its own, remove the quotes"
            for index, line in islice(splitter.swallowed.items(), _MOST_NOTES)
        ]
    raise InputError(f"{path}, row {rows_above + len(rows) + 1}: a quote is never closed")
