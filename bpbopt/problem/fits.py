"""Finding where an objective compares computed values with a column of data."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.expressions.expression import Expression, names_in
from bpbopt.problem.expressions.operations import Off, Undefined, numeric
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import Outputs
from bpbopt.spaces.arrays import Floats


@dataclass
class Series:
    """One comparison of a vector that is computed with one that was measured."""

    goal: Expression
    #: The heading of the column of data. It is followed by a remark if the objective transforms it.
    label: str
    heading: str
    measured: Floats
    #: These are the parts of the goal's tree that give the fitted values, and the residuals as the
    #: objective weighs them.
    fitted_part: ast.expr
    residual_part: ast.expr

    def fitted(self, x: Mapping[str, Any], outputs: Outputs) -> Floats | None:
        return self._vector(self.fitted_part, x, outputs)

    def weighted_residuals(self, x: Mapping[str, Any], outputs: Outputs) -> Floats | None:
        return self._vector(self.residual_part, x, outputs)

    def _vector(self, part: ast.expr, x: Mapping[str, Any], outputs: Outputs) -> Floats | None:
        """Return the value of `part`, or None unless it is finite for each measurement."""
        with suppress(InputError, Undefined, Off, ValueError):
            value = numeric(self.goal.value_of(part, {**outputs, **x}))
            if np.isfinite(value).all():
                return np.broadcast_to(value, self.measured.shape)
        return None


def series_of(problem: Problem) -> list[Series]:
    """Return the comparisons with data that the objectives have inside a power or `abs`."""
    found: dict[tuple[str, tuple[str, ...]], Series] = {}
    for goal in problem.goals if problem.data else ():
        for residual, fitted, measured in _comparisons(goal.tree):
            with suppress(InputError, Undefined):
                values = goal.value_of(measured, {})
                if isinstance(values, np.ndarray) and len(values) > 1:
                    heading = _heading_of(problem, measured)
                    is_plain = isinstance(getattr(measured, "value", None), np.ndarray)
                    is_plain |= isinstance(measured, ast.Subscript)
                    label = heading if is_plain else f"{heading}, as the objective transforms it"
                    series = Series(goal, label, heading, numeric(values), fitted, residual)
                    found.setdefault((repr(values.tolist()), tuple(names_in(fitted))), series)
    return list(found.values())


def _comparisons(tree: ast.expr) -> Iterator[tuple[ast.expr, ast.expr, ast.expr]]:
    """Yield the residual, the fitted and the measured part of each outermost comparison."""
    waiting: list[tuple[ast.AST, ast.expr | None]] = [(tree, None)]
    while waiting:
        node, residual = waiting.pop()
        if residual and (sides := _sides(node)):
            yield residual, *sides
            continue
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "abs":
            residual = node.args[0]
        elif isinstance(node, ast.BinOp) and _is_a_square(node):
            residual = node.left
        waiting += [(child, residual) for child in ast.iter_child_nodes(node)][::-1]


def _is_a_square(node: ast.BinOp) -> bool:
    """Tell whether `node` counts as squaring a residual.

    A power with any exponent counts, and so does a product of two differences, as in error * error.
    """
    is_a_product = isinstance(node.op, ast.Mult) and _sides(node.left) and _sides(node.right)
    return bool(is_a_product) or isinstance(node.op, ast.Pow)


def _sides(node: ast.AST) -> tuple[ast.expr, ast.expr] | None:
    """Return the fitted and the measured side of a − b, a / b − 1 or log(a / b)."""
    match node:
        case (
            ast.BinOp(ast.BinOp(one, ast.Div(), other), ast.Sub(), ast.Constant(float(1.0)))
            | ast.BinOp(ast.Constant(float(1.0)), ast.Sub(), ast.BinOp(one, ast.Div(), other))
            | ast.Call(ast.Name("log"), [ast.BinOp(one, ast.Div(), other)])
            | ast.BinOp(one, ast.Sub(), other)
        ):
            for fitted, measured in ((one, other), (other, one)):
                if _columns_in(measured) and not names_in(measured) and names_in(fitted):
                    return fitted, measured
    return None


def _columns_in(part: ast.expr) -> list[Floats]:
    values = (getattr(node, "value", None) for node in ast.walk(part))
    return [value for value in values if isinstance(value, np.ndarray)]


def _heading_of(problem: Problem, measured: ast.expr) -> str:
    assert problem.data is not None
    first = _columns_in(measured)[0]
    return next(heading for heading, column in problem.data.columns.items() if column is first)
