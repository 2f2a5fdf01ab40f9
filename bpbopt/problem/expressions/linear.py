"""Finding the parts of a constraint that are linear in some of its variables, the unknowns.

A linear form is an array whose last axis holds a weight for each unknown, and then a constant. The
form of a vector has a row for each entry.
"""

import ast
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.expressions import operations, rounding
from bpbopt.problem.expressions.expression import Expression, Names, conjuncts, names_in
from bpbopt.problem.expressions.operations import Off, Undefined
from bpbopt.records.ranking import violation_of
from bpbopt.spaces.arrays import Floats

_SIGNS = {ast.Eq: 1, ast.Gt: 1, ast.GtE: 1, ast.Lt: -1, ast.LtE: -1}


class _NotLinear(Exception):
    pass


class Part(NamedTuple):
    """One of the parts of a constraint that must all hold."""

    node: ast.expr
    #: The part's linear forms, which must be 0 for an equality and at least 0 for an inequality.
    #: The field is None if the part is not linear.
    forms: Floats | None
    is_equality: bool


class LinearParts:
    """Splits a constraint into the parts that must all hold, and finds their linear forms.

    `unknowns` maps each unknown variable to the linear form that equals that variable. Every form
    has `width` entries.
    """

    def __init__(self, expression: Expression, unknowns: Mapping[str, Floats], width: int) -> None:
        self._expression, self._unknowns, self._width = expression, unknowns, width
        self._names: dict[ast.expr, list[str]] = {}
        self._conjuncts: dict[ast.expr, list[ast.expr]] = {}

    def __call__(self, names: Names, tries_every_case: bool = False) -> list[Part]:
        """Return the parts, given the values of the variables that are on.

        The values of the unknowns are ignored. In `kind == 'dry' or a + b == 1`, the equality is
        returned only if `kind == 'dry'` is false, or if `tries_every_case` is set.
        """
        nodes = self._required(self._expression.tree, names, tries_every_case)
        return [self._part(node, names) for node in nodes]

    def _names_in(self, node: ast.expr) -> list[str]:
        if node not in self._names:
            self._names[node] = names_in(node)
        return self._names[node]

    def _is_known(self, node: ast.expr) -> bool:
        return self._unknowns.keys().isdisjoint(self._names_in(node))

    def _required(self, tree: ast.expr, names: Names, always: bool) -> Iterator[ast.expr]:
        if tree not in self._conjuncts:
            self._conjuncts[tree] = list(conjuncts(tree))
        for node in self._conjuncts[tree]:
            cases = node.values if isinstance(node, ast.BoolOp) else []
            unknown = [case for case in cases if not self._is_known(case)]
            known = (case for case in cases if case not in unknown)
            if len(unknown) == 1 and (always or all(self._is_false(k, names) for k in known)):
                yield from self._required(unknown[0], names, always)
            else:
                yield node

    def _is_false(self, node: ast.expr, names: Names) -> bool:
        try:
            return violation_of(self._expression.margins(names, node)) > 0
        except (Off, Undefined, InputError):
            return False

    def _part(self, node: ast.expr, names: Names) -> Part:
        applies = not self._is_known(node) and all(name in names for name in self._names_in(node))
        if applies and isinstance(node, ast.Compare) and (sign := _SIGNS.get(type(node.ops[0]))):
            # Errors are ignored here, since evaluating the expression reports an invalid part.
            failures = _NotLinear, Undefined, InputError, RecursionError
            with suppress(*failures), np.errstate(all="ignore"):
                sides = self._form(node.left, names), self._form(node.comparators[0], names)
                forms = sign * np.atleast_2d(_combined(ast.Sub, *sides))
                if np.isfinite(forms).all():
                    return Part(node, forms, isinstance(node.ops[0], ast.Eq))
        return Part(node, None, False)

    def _form(self, node: ast.expr, names: Names) -> Floats:
        if self._is_known(node):
            return self._constant(operations.numeric(self._expression.value_of(node, names)))
        match node:
            case ast.Name():
                return self._unknowns[node.id]
            case ast.BinOp():
                return self._chain(node, names)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self._form(node.operand, names) * (-1 if type(node.op) is ast.USub else 1)
            case ast.Call(func=ast.Name(id="sum" | "mean" | "len" as function), args=[only]):
                rows = np.atleast_2d(self._form(only, names))
                if function == "len":
                    return self._constant(len(rows))
                total = _without_rounding(rows.sum(axis=0), np.abs(rows).sum(axis=0))
                return total / (len(rows) if function == "mean" else 1)
            case ast.Subscript() if self._is_known(node.slice):
                rows = self._form(node.value, names)
                if rows.ndim == 2:
                    index = self._expression.value_of(node.slice, names)
                    return rows[operations.selected(len(rows), index)]
            case ast.List() | ast.Tuple():
                entries = [self._form(each, names) for each in node.elts]
                if all(each.ndim == 1 for each in entries):
                    return np.array(entries)
        raise _NotLinear

    def _chain(self, node: ast.expr, names: Names) -> Floats:
        """Compute a + b + c in a loop, since recursion would limit the length of such a chain."""
        steps = []
        while isinstance(node, ast.BinOp) and not self._is_known(node):
            steps.append(node)
            node = node.left
        form = self._form(node, names)
        for step in reversed(steps):
            form = _combined(type(step.op), form, self._form(step.right, names))
        return form

    def _constant(self, value: Any) -> Floats:
        form = np.zeros((*np.shape(value), self._width))
        form[..., -1] = value
        return form


def _combined(operator: type, left: Floats, right: Floats) -> Floats:
    if left.ndim == right.ndim == 2 and len(left) != len(right):
        raise _NotLinear
    if operator in (ast.Add, ast.Sub):
        total = left + right if operator is ast.Add else left - right
        return _without_rounding(total, np.maximum(np.abs(left), np.abs(right)))
    if operator in (ast.Mult, ast.Div) and not right[..., :-1].any():
        return left * right[..., -1:] if operator is ast.Mult else left / right[..., -1:]
    if operator is ast.Mult and not left[..., :-1].any():
        return left[..., -1:] * right
    raise _NotLinear


def _without_rounding(total: Floats, scale: Floats) -> Floats:
    """Set to 0 each entry of `total` that is only a rounding error, relative to `scale`.

    Terms must cancel exactly, since a leftover weight of 10⁻¹⁷ would act as a real constraint.
    """
    return np.where(np.abs(total) < rounding.SHARE * scale, 0.0, total)
