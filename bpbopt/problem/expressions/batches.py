"""Computing an expression for many points at once, so that a search can scan a whole catalogue.

A value here is an array whose last axis runs over the points. A vector has its entries on an axis
before that one. Numbers are floats, with NaN where there is no value, and texts are objects.

Wherever `Expression` gives a value for one point, this module gives the same. Where `Expression`
has no value because one entry of a vector has none, this module may still give one.
"""

import ast
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.expressions import operations, rounding
from bpbopt.problem.expressions.expression import Expression, conjuncts, names_in
from bpbopt.problem.expressions.lookups import Lookup
from bpbopt.problem.expressions.operations import Undefined
from bpbopt.spaces.arrays import Floats, Mask

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sqrt": rounding.root,
    "log": np.log,
    "exp": np.exp,
}
_EXTREMES = {"min": np.minimum, "max": np.maximum}
_TESTS: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


class NotInBatches(Exception):
    """The expression has a part that must be computed point by point."""


class Batch:
    """Computes parts of `expression`. `leaf` gives the values of a variable or of a `Lookup`."""

    def __init__(self, expression: Expression, leaf: Callable[[ast.Name | Lookup], Any]) -> None:
        self._expression, self._leaf = expression, leaf

    def numbers(self, part: ast.expr) -> Floats:
        """Return the value of `part` at each point. A truth counts as 1 or 0."""
        return self._guarded(self._numbers, part)

    def holds(self, part: ast.expr) -> Mask:
        """Tell for each point whether the test `part` holds. A test with no value does not."""
        return self._guarded(self._truth, part) == 1

    @staticmethod
    def _guarded(compute: Callable[[ast.expr], Floats], part: ast.expr) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return compute(part)
        except (InputError, Undefined, RecursionError):
            raise NotInBatches from None

    def _numbers(self, node: ast.expr) -> Floats:
        value = self._value(node)
        if value.dtype == object or np.isinf(value).any():
            raise NotInBatches
        return value

    def _value(self, node: ast.expr) -> Any:
        if not names_in(node):
            return _constant(self._expression.value_of(node, {}))
        match node:
            case ast.Name() | Lookup():
                return self._leaf(node)
            case ast.BinOp():
                operands = self._numbers(node.left), self._numbers(node.right)
                return _calculated(operations.ARITHMETIC[type(node.op)], *operands)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self._numbers(node.operand) * (-1 if type(node.op) is ast.USub else 1)
            case ast.Call(func=ast.Name(id=function)):
                return _called(function, list(map(self._numbers, node.args)))
            case ast.Subscript() if not names_in(node.slice):
                if (vector := self._value(node.value)).ndim == 2:
                    index = self._expression.value_of(node.slice, {})
                    return vector[operations.selected(len(vector), index)]
            case ast.List() | ast.Tuple():
                entries = list(map(self._numbers, node.elts))
                if all(each.ndim == 1 for each in entries):
                    return np.array(np.broadcast_arrays(*entries))
            case ast.Compare(ops=[only]):
                return _compared(type(only), *map(self._value, (node.left, *node.comparators)))
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                return self._truth(node)
        raise NotInBatches

    def _truth(self, node: ast.expr) -> Floats:
        """Return 1 where a test holds for all entries, 0 where it is broken, and otherwise NaN."""
        match node:
            case ast.UnaryOp(op=ast.Not()):
                return 1 - self._truth(node.operand)
            case ast.BoolOp(op=ast.Or()):
                return 1 - _all([1 - self._truth(each) for each in node.values])
            case ast.BoolOp() | ast.Compare(ops=[_, _, *_]):
                return _all(list(map(self._truth, conjuncts(node))))
        truths = self._numbers(node)
        if not (np.isin(truths, (0, 1)) | np.isnan(truths)).all():
            raise NotInBatches
        return truths if truths.ndim == 1 else _all(list(truths))


def _constant(value: Any) -> Any:
    if isinstance(value, list | str):
        if not all(isinstance(each, str) for each in value):
            raise NotInBatches
        return np.array(value, object)[..., None]
    return np.asarray(value, np.float64)[..., None]


def _all(truths: list[Floats]) -> Floats:
    """Join truths by `and`. One that is false settles the result, even if others have no value."""
    if not truths:
        raise NotInBatches
    stacked = np.array(np.broadcast_arrays(*truths))
    return np.where((stacked == 0).any(axis=0), 0.0, stacked.min(axis=0))


def _aligned(*values: Any) -> tuple[Any, ...]:
    if len({len(each) for each in values if each.ndim == 2}) > 1:
        raise NotInBatches
    return tuple(np.broadcast_arrays(*values))


def _calculated(operation: Callable[..., Any], *operands: Floats) -> Floats:
    """Apply an operation entry by entry. The arrays are flattened, as `rounding` needs them."""
    aligned = _aligned(*operands)
    result = operation(*(each.ravel() for each in aligned)).reshape(aligned[0].shape)
    return np.where(np.isfinite(result), result, np.nan)


def _called(function: str, arguments: list[Floats]) -> Floats:
    first = arguments[0]
    if function in _FUNCTIONS:
        return _calculated(_FUNCTIONS[function], first)
    if len(arguments) > 1:
        return reduce(_EXTREMES[function], _aligned(*arguments))
    if function == "len" or not first.size:
        raise NotInBatches
    entries = np.atleast_2d(first)
    if function in _EXTREMES:
        return _EXTREMES[function].reduce(entries, axis=0)
    total = _calculated(rounding.tidied, entries.sum(axis=0), np.abs(entries).sum(axis=0))
    count = np.array([float(len(entries))])
    return total if function == "sum" else _calculated(rounding.divide, total, count)


def _compared(kind: type, left: Any, right: Any) -> Floats:
    """Return the truth of a comparison for each entry, or NaN where a side has no value."""
    if kind in (ast.In, ast.NotIn):
        if right.ndim != 2:
            raise NotInBatches
        is_among = _among(left, right)
        return is_among if kind is ast.In else 1 - is_among
    if left.dtype == right.dtype == np.float64:
        left, right = _aligned(left, right)
        gaps = np.array(rounding.gaps(left.ravel(), right.ravel())).reshape(left.shape)
        return np.where(np.isnan(gaps), np.nan, _TESTS[kind](gaps, 0))
    # `Expression` compares two lists of texts as wholes, and not entry by entry, so that comparison
    # is not done in batches.
    are_texts = left.dtype == right.dtype and min(left.ndim, right.ndim) == 1
    if not are_texts or kind not in (ast.Eq, ast.NotEq):
        raise NotInBatches
    return np.asarray(_TESTS[kind](left, right), np.float64)


def _among(items: Any, options: Any) -> Floats:
    if items.dtype == options.dtype == object and options.shape[1] == 1:
        # The options are put in a set, so that the items are scanned once, and not once for each
        # option.
        is_listed = np.frompyfunc(set(options[:, 0]).__contains__, 1, 1)
        return is_listed(items).astype(np.float64)
    return 1 - _all([_compared(ast.NotEq, items, option) for option in options])
