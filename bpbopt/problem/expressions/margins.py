"""By how much a comparison holds. It holds if each of its margins is 0 or more."""

import ast
from math import isnan
from typing import Any

import numpy as np

from bpbopt._util.averages import LARGEST, kept_finite
from bpbopt.errors import InputError
from bpbopt.problem.expressions import rounding
from bpbopt.problem.expressions.operations import (
    NOT_FINITE,
    Undefined,
    as_value,
    check_lengths,
    numeric,
)
from bpbopt.records.ranking import violation_of

Margins = list[float]

# A strict comparison of equal values fails by this tiny margin.
_HAIR = 1e-300


def yes_or_no(holds: Any) -> Margins:
    """Return margins of ±1, for a test that has no measure of how nearly it holds."""
    return [1.0 if each else -1.0 for each in np.atleast_1d(holds).tolist()]


def as_one(margins: Margins) -> float:
    return -violation_of(margins) or min(margins, default=1.0)


def negated(margins: Margins) -> Margins:
    return [-as_one(margins) or -_HAIR]


def compared(kind: type, left: Any, right: Any, unit: float, on_grid: bool) -> Margins:
    """Return a margin for each entry, in multiples of `unit`. An equality has two for each."""
    if kind in (ast.In, ast.NotIn) or not (_is_numeric(left) and _is_numeric(right)):
        return yes_or_no(_labels_compared(kind, left, right))
    if kind in (ast.Lt, ast.LtE):
        left, right = right, left
    gaps, has_holes = _gaps(numeric(left), numeric(right))
    found = _from_gaps(kind, gaps, unit, on_grid)
    if not has_holes:
        return found
    # Entries with no value do not matter if another one breaks the comparison.
    holes = list(map(isnan, gaps)) * (2 if kind is ast.Eq else 1)
    found = [0.0 if is_hole else margin for margin, is_hole in zip(found, holes, strict=True)]
    if not violation_of(found):
        raise Undefined(NOT_FINITE)
    return found


def _from_gaps(kind: type, gaps: list[float], unit: float, on_grid: bool) -> Margins:
    if kind is ast.NotEq:
        return yes_or_no([gap != 0 for gap in gaps])
    if kind is ast.Eq:
        gaps = gaps + [-gap for gap in gaps]
    elif kind in (ast.Lt, ast.Gt):
        # Counting a tie as one whole step short shows a repair which way to go.
        gaps = [gap - 1 if on_grid and gap <= 0 else gap or -_HAIR for gap in gaps]
    if len(gaps) <= rounding.SHORT:
        return [_in_units(gap, unit) for gap in gaps]
    with np.errstate(all="ignore"):
        every = np.array(gaps)
        found = (every / unit).clip(-LARGEST, LARGEST)
    return np.where((found == 0) & (every < 0), -_HAIR, found).tolist()


def each_holds(kind: type, left: Any, right: Any, on_grid: bool) -> Any:
    """Compute a comparison as a value: a boolean, or one for each entry, as in sum(x > 3)."""
    if kind in (ast.In, ast.NotIn) or not (_is_numeric(left) and _is_numeric(right)):
        return _labels_compared(kind, left, right)
    refuse_holes(left, right)
    holds = np.array(compared(ast.NotEq if kind is ast.Eq else kind, left, right, 1, on_grid)) >= 0
    holds = ~holds if kind is ast.Eq else holds
    return holds if np.ndim(left) or np.ndim(right) else holds.item()


def refuse_holes(*values: Any) -> None:
    """Raise `Undefined` if a vector has an entry with no value."""
    for value in values:
        if np.isnan(value).any() if isinstance(value, np.ndarray) else _holds_none(value):
            raise Undefined(NOT_FINITE)


def _holds_none(value: Any) -> bool:
    return isinstance(value, list) and None in value


def _in_units(gap: float, unit: float) -> float:
    margin = kept_finite(gap / unit)
    return margin if margin or gap >= 0 else -_HAIR


def _is_numeric(value: Any) -> bool:
    return isinstance(value, float | bool | np.bool_ | np.ndarray)


def _gaps(larger: Any, smaller: Any) -> tuple[list[float], bool]:
    """Return the difference for each entry, and whether any of them is NaN."""
    if isinstance(larger, float) and isinstance(smaller, float):
        return [rounding.gap(larger, smaller)], False
    check_lengths(larger, smaller)
    gaps = rounding.gaps(larger, smaller)
    return gaps, any(map(isnan, gaps))


def _is_among(item: Any, items: list[Any]) -> bool:
    if item in items or not isinstance(item, float):
        return item in items
    return any(type(each) in (int, float) and not rounding.gap(item, each) for each in items)


def _entries(value: Any) -> list[Any] | None:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value if isinstance(value, list) else None


def _labels_compared(kind: type, left: Any, right: Any) -> Any:
    refuse_holes(left, right)
    lefts = _entries(left)
    rights = _entries(right)
    if kind in (ast.In, ast.NotIn):
        if rights is None:
            raise InputError("`in` needs a list or a vector on its right")
        holds = (
            _is_among(left, rights)
            if lefts is None
            else np.array([_is_among(each, rights) for each in lefts], bool)
        )
    elif kind not in (ast.Eq, ast.NotEq):
        text = right if _is_numeric(left) else left
        raise InputError(f"{text!r} is not a number, so only ==, != and in apply to it")
    elif (lefts is None) == (rights is None):
        holds = left == right if lefts is None else lefts == rights
    else:
        vector, single = (rights, left) if lefts is None else (lefts, right)
        holds = np.array([np.array_equal(as_value(each), single) for each in vector or ()], bool)
    return holds if kind in (ast.In, ast.Eq) else np.logical_not(holds)
