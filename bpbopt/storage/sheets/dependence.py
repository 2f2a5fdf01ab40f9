"""Whether one column can be predicted from others, as a result can and a setting cannot."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bpbopt.storage.sheets.table import Column

#: An F statistic above this comes by chance about once in a hundred times, or more rarely.
_CLEAR = 8.0
_FEWEST_SPARE_ROWS, _MOST_ROWS, _MOST_COLUMNS = 4, 500, 30


def follows_from(target: Column, causes: Sequence[Column], beyond: Sequence[Column] = ()) -> bool:
    """Tell whether `causes` clearly explain much of what the columns `beyond` leave unexplained.

    The model is a sum of parabolas and of each label's own effect. With too few rows, it is false.
    """
    columns = [target, *beyond, *causes]
    if not target.is_numeric or not causes or len(columns) > _MOST_COLUMNS:
        return False
    shared = set.intersection(*(set(each.values) for each in columns))
    # The rows are sorted by their cells, so that their order in the sheet does not matter.
    rows = sorted(shared, key=lambda row: [str(each.values[row]) for each in columns])
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    if len(rows) <= _FEWEST_SPARE_ROWS:
        return False
    values = _terms(target, rows)[:, 0]
    before, used_before = _unexplained(values, beyond, rows)
    after, used = _unexplained(values, [*beyond, *causes], rows)
    spare = len(rows) - used
    if spare < _FEWEST_SPARE_ROWS or used == used_before or before < 1e-9:
        return False
    return (before - after) / (used - used_before) > _CLEAR * after / spare and after < 0.7 * before


def _unexplained(
    values: NDArray[np.float64], columns: Sequence[Column], rows: list[int]
) -> tuple[float, int]:
    """Return the sum of squares that a fit leaves, and the number of its coefficients."""
    terms = np.hstack([np.ones((len(rows), 1)), *(_terms(each, rows) for each in columns)])
    weights, _, rank, _ = np.linalg.lstsq(terms, values, rcond=1e-9)
    return float(np.square(values - terms @ weights).sum()), int(rank)


def _terms(column: Column, rows: list[int]) -> NDArray[np.float64]:
    cells = [column.values[row] for row in rows]
    if not column.is_numeric:
        codes = np.unique(list(map(str, cells)), return_inverse=True)[1]
        return np.eye(codes.max() + 1)[codes]
    numbers = np.array(cells) / (max(map(abs, cells)) or 1)
    numbers = (numbers - numbers.mean()) / (np.ptp(numbers) or 1)
    return np.column_stack([numbers, numbers**2])
