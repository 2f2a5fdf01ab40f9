"""Splitting text into rows, where a quote may also be a ditto mark or a slip."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager

from bpbopt._util import size_limits

_DITTO = "〃"


@contextmanager
def cells_of_any_length() -> Iterator[None]:
    """Raise the csv module's limit on a cell's length for a while. The limit is process-wide."""
    before = csv.field_size_limit(size_limits.SHEET_BYTES.most)
    try:
        yield
    finally:
        csv.field_size_limit(before)


class RowSplitter:
    """Raises csv.Error for a quote that is never closed."""

    def __init__(self, text: str, separator: str, strict: bool) -> None:
        self._lines = io.StringIO(text, newline="").readlines()
        self._separator = separator
        self._strict = strict
        other = f"[^{re.escape(separator)}\r\n]"
        self._lone_quote = re.compile(f'(?<!{other}) *" *(?!{other})')
        self._closes_a_cell = re.compile(f'(?:[^"]|"")*"(?!{other})')
        self._width = self._start = 0
        #: This maps the index of a row to a line within its quotes that looks like another row.
        self.swallowed: dict[int, str] = {}

    def __iter__(self) -> Iterator[list[str]]:
        reader = csv.reader(
            self._fed_lines(), delimiter=self._separator, skipinitialspace=True, strict=self._strict
        )
        for index, row in enumerate(reader):
            self._width = max(self._width, len(row))
            for line in self._lines[self._start + 1 : reader.line_num]:
                if self._is_like_a_row(line):
                    self.swallowed.setdefault(index, line.strip())
            self._start = reader.line_num
            yield row

    def _fed_lines(self) -> Iterator[str]:
        for index, line in enumerate(self._lines):
            yield self._with_dittos(index) if index == self._start and '"' in line else line

    def _is_like_a_row(self, line: str) -> bool:
        return line.count(self._separator) >= max(self._width - 1, 1)

    def _with_dittos(self, index: int) -> str:
        """Lone quotes are ditto marks if another row follows, and no later quote closes a cell."""
        line = self._lines[index]
        marked = self._as_a_row_with_dittos(line)
        if marked is None:
            return line
        later = range(index + 1, len(self._lines))
        after = next((self._lines[each] for each in later if self._lines[each].strip()), None)
        quoted = next((self._lines[each] for each in later if '"' in self._lines[each]), "")
        is_closed = self._closes_a_cell.match(quoted) and not self._as_a_row_with_dittos(quoted)
        return line if is_closed or (after and not self._is_like_a_row(after)) else marked

    def _as_a_row_with_dittos(self, line: str) -> str | None:
        marked, count = self._lone_quote.subn(_DITTO, line)
        if not count:
            return None
        reader = csv.reader([marked], delimiter=self._separator, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
        except csv.Error:
            return None
        return marked if len(cells) == self._width and cells.count(_DITTO) == count else None
