"""What a row says of its result: outputs, a failure, or nothing yet."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from math import inf, isfinite
from typing import Any

import numpy as np

from bpbopt._util.headings import loose
from bpbopt.errors import InputError
from bpbopt.problem.outputs import outputs_from
from bpbopt.records.evaluation import Failure
from bpbopt.storage.sheets.grid import Cell
from bpbopt.storage.sheets.numbers import Numbers, looks_like_a_number
from bpbopt.storage.sheets.settings import TRUTHS, is_nothing
from bpbopt.storage.sheets.status import status_of

#: This pattern matches NaN, infinity, and a spreadsheet's error in any language, such as #DIV/0!.
_NO_NUMBER = re.compile(r"(nan|[-+]?inf(inity)?|#[^\s!?]+[!?]|err:\d+)([\s:].*)?", re.I | re.S)
#: These words mean a failure or a pending result even in a column whose results are text. Other
#: words of status, such as "invalid" or "planned", may be real values in such a column.
_NO_TEXT = re.compile(
    r"(fail(ed|ure)?|error|crash(ed)?|timeout|aborted)([\s:].*)?|pending|running|todo|tbd",
    re.I | re.S,
)
CURE_FOR_TEXT = (
    "For a trace, write a bound, such as <0.5 for n.d., or the number that is nearest to the "
    "truth. Leave the cell empty if it was not measured, and write failed if no result came"
)
_BOUND = re.compile(r"'?(?:(?P<below><=?|=<|[≤≦⩽＜])|>=?|=>|[≥≧⩾＞])\s*(?P<number>.+)", re.S)
#: This pattern matches a tuple as Python writes it, as in Optuna's column of constraints. It does
#: not match (1,5), which is an accountant's −1.5.
_TUPLE = re.compile(r"\(([^,]+(?:,|(?:, [^,]+)+))\)")


class NotANumber(InputError):
    """A result's cell holds text."""


def failure_in(cell: Cell) -> Failure | None:
    """Return the failure that a result's cell reports, such as "error" or NaN, if any."""
    if cell is None or (isinstance(cell, float) and not isfinite(cell)):
        return Failure("marked as failed", f"the result is {cell}")
    if not isinstance(cell, str) or not cell or cell[0].isdigit():
        return None
    if _NO_NUMBER.fullmatch(cell) or status_of(cell) == "failed":
        return Failure("marked as failed", cell[:200])
    return None


def without_a_bound(cell: Cell) -> Cell:
    """Return "5" for "<5", and any other cell as it is."""
    bound = _BOUND.fullmatch(cell) if isinstance(cell, str) else None
    return bound["number"] if bound else cell


def is_pending(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return False
    return is_nothing(cell) or (cell[0].isalpha() and status_of(cell) == "pending")


class OutputReader:
    def __init__(self, numbers: Numbers, text_columns: Sequence[int]) -> None:
        """Prepare to read a sheet's result cells as outputs.

        The cells in `text_columns` stay text, because a constraint compares them to text.
        """
        self._numbers = numbers
        self._text_columns = text_columns

    def is_text(self, column: int, cell: Cell) -> bool:
        """Tell whether the cell is a value of a result that is text."""
        if column not in self._text_columns or is_nothing(cell) or not isinstance(cell, str):
            return False
        return not (_NO_TEXT.fullmatch(cell) or _NO_NUMBER.fullmatch(cell))

    def is_a_gap(self, column: int, cell: Cell) -> bool:
        return is_pending(cell) and not self.is_text(column, cell)

    def bounds(self, column: int, cell: Cell) -> tuple[float, float] | None:
        """Return the ends between which the result lies, if the cell is such as <5 or ≥90."""
        bound = _BOUND.fullmatch(cell) if isinstance(cell, str) else None
        if not bound or column in self._text_columns or not looks_like_a_number(bound["number"]):
            return None
        end = self.read(column, bound["number"])
        return (-inf, end) if bound["below"] else (end, inf)

    def read(self, column: int, cell: Cell) -> Any:
        if column in self._text_columns or isinstance(cell, bool):
            return cell if isinstance(cell, bool) else str(cell)
        if isinstance(cell, str) and (entries := _TUPLE.fullmatch(cell)):
            cell = f"[{entries[1].removesuffix(',')}]"
        if isinstance(cell, str) and cell.startswith("["):
            with suppress(ValueError, RecursionError):
                cell = json.loads(cell)
        if isinstance(cell, list | tuple | np.ndarray):
            outputs = outputs_from({"vector": cell})
            return None if isinstance(outputs, Failure) else outputs["vector"]
        if not looks_like_a_number(cell):
            if loose(str(cell)) in TRUTHS:
                return TRUTHS[loose(str(cell))]
            raise NotANumber(f'"{str(cell)[:80]}"')
        number, is_percent = self._numbers.read(column, cell)
        if not is_percent and 0 < abs(number) < 1 and self._numbers.percentages(column):
            meanings = f"{number:g}% or {100 * number:g}%"
            raise InputError(f'"{cell}" is ambiguous among percentages: write {meanings}')
        return number
