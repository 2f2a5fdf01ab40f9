"""The values of expressions, and the arithmetic and functions on them.

A value is a float, a boolean, a text, a vector of floats, or a list of labels. A float may be
infinite if an output was. Only a vector may hold NaN, where an output's entry has no value or a
catalogue's cell is empty.
"""

import ast
import reprlib
from collections.abc import Callable
from functools import partial, reduce
from math import isfinite, isnan
from typing import Any

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.expressions import rounding

NOT_FINITE = "a result that is not a finite number"


class Undefined(ArithmeticError):
    """The expression is sound, but has no value at this point, as for log(0)."""


class Lacking(Undefined):
    """The expression needs an output that did not come, or that is NaN."""

    def __init__(self, name: str) -> None:
        super().__init__(f"no value for {name}")
        self.name = name


class NoCell(Undefined):
    """The expression needs a number from a catalogue, and the item has none. The text says so."""


class UnequalLengths(InputError):
    """The expression combines vectors that differ in length."""


class Off(Exception):
    """The expression needs a variable that is off."""


ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: rounding.add,
    ast.Sub: rounding.subtract,
    ast.Mult: rounding.multiply,
    ast.Div: rounding.divide,
    ast.FloorDiv: rounding.floor_divide,
    ast.Mod: rounding.remainder,
    ast.Pow: rounding.power,
}


_NUMBER_OR_NONE = int | float | None


def as_value(plain: Any) -> Any:
    """Convert a variable's or an output's JSON value for use in an expression."""
    if isinstance(plain, list):
        is_numeric = all(issubclass(kind, _NUMBER_OR_NONE) for kind in set(map(type, plain)))
        return np.array(plain, np.float64) if is_numeric else plain
    return float(plain) if type(plain) is int else plain


def numeric(value: Any) -> Any:
    """Return the value as a float or a vector of floats. A boolean counts as 1 or 0."""
    if isinstance(value, np.ndarray):
        return value.astype(np.float64, copy=False)
    if isinstance(value, float | bool | np.bool_):
        return float(value)
    raise InputError(f"{reprlib.repr(value)} is not a number")


def check_lengths(*numbers: Any) -> None:
    lengths = {len(number) for number in numbers if isinstance(number, np.ndarray)}
    if len(lengths) > 1:
        raise UnequalLengths(f"it combines vectors of {min(lengths)} and {max(lengths)} entries")


def calculate(operation: Callable[..., Any], *operands: Any) -> Any:
    numbers = list(map(numeric, operands))
    check_lengths(*numbers)
    try:
        with np.errstate(all="ignore"):
            result = operation(*numbers)
    except ZeroDivisionError:
        raise Undefined("a division by zero") from None
    is_vector = isinstance(result, np.ndarray)
    is_finite = np.isfinite(result).all() if is_vector else isfinite(result)
    if not is_finite and not _is_inherited(result, numbers):
        raise Undefined(NOT_FINITE)
    return result if is_vector else float(result)


def _is_inherited(result: Any, operands: list[Any]) -> bool:
    """Tell whether all that is not finite in the result comes from an operand that was not."""
    if not isinstance(result, np.ndarray):
        return not isnan(result) and any(np.isinf(each).any() for each in operands)
    is_sound = reduce(np.logical_or, map(np.isnan, operands), np.isfinite(result))
    had_infinity = reduce(np.logical_or, map(np.isinf, operands))
    return bool((is_sound | (had_infinity & np.isinf(result))).all())


def entry(vector: Any, index: Any) -> Any:
    if not isinstance(vector, np.ndarray | list):
        raise InputError(f"{reprlib.repr(vector)} is no vector, so it has no entries")
    if isinstance(index, slice):
        ends = (index.start, index.stop, index.step)
        if index.step == 0:
            raise InputError("a slice cannot have the step 0")
        return vector[slice(*(None if end is None else _whole(end) for end in ends))]
    if not -len(vector) <= _whole(index) < len(vector):
        raise InputError(f"there is no entry {index:g} among {len(vector)}; the first is 0")
    found = vector[_whole(index)]
    if found is None or found != found:
        raise Undefined(NOT_FINITE)
    return found.item() if isinstance(found, np.generic) else as_value(found)


def selected(count: int, index: Any) -> Any:
    """Return the position, or for a slice the positions, that `index` picks of `count` entries."""
    return np.int64(entry(np.arange(float(count)), index))


def _whole(index: Any) -> int:
    if not isinstance(index, float) or not index.is_integer():
        raise InputError(f"an index must be a whole number, not {reprlib.repr(index)}")
    return int(index)


def _extreme(pairwise: np.ufunc, *arguments: Any) -> Any:
    """Compute min or max: over one vector's entries, or entry by entry over several arguments."""
    if len(arguments) > 1:
        return calculate(lambda *numbers: reduce(pairwise, numbers), *arguments)
    if not np.size(numeric(arguments[0])):
        raise Undefined("the extreme of an empty vector")
    return calculate(lambda number: pairwise.reduce(np.atleast_1d(number)), arguments[0])


def _mean(numbers: Any) -> float:
    if not np.size(numbers):
        raise Undefined("the mean of an empty vector")
    return rounding.divide(rounding.total(numbers), float(np.size(numbers)))


def _length(vector: Any) -> float:
    if not isinstance(vector, np.ndarray | list | str):
        raise InputError(f"{reprlib.repr(vector)} is no vector, so it has no length")
    return float(len(vector))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": partial(calculate, abs),
    "min": partial(_extreme, np.minimum),
    "max": partial(_extreme, np.maximum),
    "sum": partial(calculate, rounding.total),
    "mean": partial(calculate, _mean),
    "len": _length,
    "sqrt": partial(calculate, rounding.root),
    "log": partial(calculate, np.log),
    "exp": partial(calculate, np.exp),
}
TAKE_SEVERAL = ("min", "max")
