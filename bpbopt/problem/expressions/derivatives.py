"""Reverse-mode automatic differentiation of an expression's operations, on batches of values."""

import ast
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bpbopt.spaces.arrays import Floats, Indices

#: A tree is differentiated down to this depth, which keeps clear of Python's recursion limit.
DEEPEST = 200

#: Each operation maps to its function, followed by its partial derivative with respect to each
#: operand. A derivative takes the operands (a, b) and the operation's result (y).
_OPERATIONS: dict[Any, tuple[Callable[..., Any], ...]] = {
    ast.Add: (np.add, lambda a, b, y: 1.0, lambda a, b, y: 1.0),
    ast.Sub: (np.subtract, lambda a, b, y: 1.0, lambda a, b, y: -1.0),
    ast.Mult: (np.multiply, lambda a, b, y: b, lambda a, b, y: a),
    ast.Div: (np.divide, lambda a, b, y: 1 / b, lambda a, b, y: -y / b),
    ast.Pow: (np.power, lambda a, b, y: b * a ** (b - 1), lambda a, b, y: y * np.log(abs(a))),
    ast.USub: (np.negative, lambda a, y: -1.0),
    ast.UAdd: (np.positive, lambda a, y: 1.0),
    "sqrt": (np.sqrt, lambda a, y: 0.5 / y),
    "log": (np.log, lambda a, y: 1 / a),
    "exp": (np.exp, lambda a, y: y),
    "square": (np.square, lambda a, y: 2 * a),
}
_KINKS = ("abs", "min", "max")


class Node(NamedTuple):
    """A subexpression's value. Vector entries are on the last axis, and a scalar has one entry."""

    value: Floats
    #: This function takes the derivative of the whole expression with respect to `value`, and
    #: propagates it back to the expression's inputs. It is None for a constant.
    pass_on: Callable[[Floats], None] | None

    def backward(self, derivative: Floats) -> None:
        """Back-propagate a derivative, summed over its entries if the value was broadcast."""
        if self.pass_on:
            is_repeated = self.value.shape[-1] < derivative.shape[-1]
            self.pass_on(derivative.sum(axis=-1, keepdims=True) if is_repeated else derivative)


def _name(node: ast.expr) -> Any:
    if isinstance(node, ast.Call):
        return getattr(node.func, "id", None)
    return type(getattr(node, "op", None))


def operands_of(node: ast.expr) -> list[ast.expr] | None:
    """Return the operands of an operation that has a derivative, and otherwise None."""
    match node:
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=float(2.0))):
            return [node.left]
        case ast.BinOp() if _name(node) in _OPERATIONS:
            return [node.left, node.right]
        case ast.UnaryOp() if _name(node) in _OPERATIONS:
            return [node.operand]
        case ast.Call() if _name(node) in (*_OPERATIONS, *_KINKS, "sum", "mean", "len"):
            return node.args
        case ast.Subscript():
            return [node.value]
        case ast.List() | ast.Tuple():
            return node.elts
    return None


def has_a_kink(node: ast.expr) -> bool:
    return _name(node) in _KINKS


def of_inputs(inputs: Floats, place: slice, gradient: Floats | None) -> Node:
    """Return a leaf node for the slice `place` of the expression's input values.

    Back-propagation adds the node's derivatives to the same slice of `gradient`.
    """

    def pass_on(derivative: Floats) -> None:
        if gradient is not None:
            gradient[..., place] += derivative

    return Node(inputs[..., place], pass_on)


def entries(vector: Node, places: Indices) -> Node:
    def pass_on(derivative: Floats) -> None:
        whole = np.zeros(vector.value.shape)
        whole[..., places] = derivative
        vector.backward(whole)

    return Node(vector.value[..., places], pass_on)


def applied(node: ast.expr, operands: list[Node], smoothing: float) -> Node:
    """Apply the operation of `node` to `operands`, which are in the order of `operands_of`."""
    name, values = _name(node), [each.value for each in operands]
    first, count = values[0], values[0].shape[-1]
    if isinstance(node, ast.List | ast.Tuple):
        return _joined(operands)
    if name == "len":
        return Node(np.full((*first.shape[:-1], 1), float(count)), None)
    if name in ("sum", "mean"):
        weight = 1 / count if name == "mean" else 1.0
        total = weight * first.sum(axis=-1, keepdims=True)
        return _chained(total, operands, lambda _: np.full(count, weight))
    if name == "abs":
        width = smoothing * np.abs(first[0]).mean() if smoothing else 0.0
        size = np.hypot(first, width) if width else np.abs(first)
        return _chained(size, operands, lambda _: first / np.where(size > 0, size, 1))
    if name in _KINKS:
        return _extreme(operands, 1.0 if name == "max" else -1.0, smoothing)
    function, *slopes = _OPERATIONS["square" if name is ast.Pow and not values[1:] else name]
    value = function(*values)
    return _chained(value, operands, lambda index: slopes[index](*values, value))


def _chained(value: Floats, operands: list[Node], slope: Callable[[int], Any]) -> Node:
    """Return a node for `value` that back-propagates to `operands` by the chain rule.

    `slope(i)` gives the partial derivative of `value` with respect to operand i.
    """

    def pass_on(derivative: Floats) -> None:
        for index, operand in enumerate(operands):
            if operand.pass_on:
                operand.backward(derivative * slope(index))

    return Node(value, pass_on)


def _joined(operands: list[Node]) -> Node:
    def pass_on(derivative: Floats) -> None:
        for index, operand in enumerate(operands):
            operand.backward(derivative[..., index : index + 1])

    return Node(np.concatenate([each.value for each in operands], axis=-1), pass_on)


def _extreme(operands: list[Node], sign: float, smoothing: float) -> Node:
    """Return the maximum or, with a `sign` of −1, the minimum. It is smoothed by log-sum-exp."""
    is_of_one = len(operands) == 1
    rivals = sign * np.stack(np.broadcast_arrays(*(each.value for each in operands)), axis=-1)
    rivals = rivals.swapaxes(-1, -2) if is_of_one else rivals
    top = rivals.max(axis=-1, keepdims=True)
    width = smoothing * (top[0] - rivals[0]).mean() if smoothing else 0.0
    if width > 0:
        top = top + width * np.log(np.exp((rivals - top) / width).sum(axis=-1, keepdims=True))

    def slope(index: int) -> Floats:
        shares = np.exp((rivals - top) / width) if width > 0 else 1.0 * (rivals == top)
        shares /= shares.sum(axis=-1, keepdims=True)
        return shares[..., 0, :] if is_of_one else shares[..., index]

    return _chained(sign * top[..., 0], operands, slope)
