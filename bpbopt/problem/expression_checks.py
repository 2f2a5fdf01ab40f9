"""Checking an expression against the variables, with errors that quote it."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from bpbopt._util.texts import shortened
from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.catalogues import LABEL
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.columns import Column
from bpbopt.problem.expressions.expression import Definition, Expression
from bpbopt.problem.expressions.lookups import Lookup


@contextmanager
def quoting(text: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(quoted(text, str(error)), *error.keys) from None


def quoted(text: str, finding: str) -> str:
    return f'in "{shortened(text, 100)}": {finding}'


def checked_expression(
    text: str,
    coders: Mapping[str, Coder],
    is_a_test: bool,
    definitions: Mapping[str, Definition] = {},
) -> Expression:
    """Parse and check an objective or, if `is_a_test`, a constraint or a `when` condition."""
    expression = expanded_expression(text, coders, definitions)
    with quoting(text):
        if not expression.names:
            raise InputError("it names no variable and no output")
        if is_a_test and not expression.may_be_a_truth:
            raise InputError("it is neither true nor false: compare it, as in cost <= 100")
        if not is_a_test and expression.is_comparison:
            raise InputError("it is a comparison, which belongs under constraints")
        if column := _column_of_text(expression, expression.tree):
            raise _not_a_number(column)
    return expression


def expanded_expression(
    text: str, coders: Mapping[str, Coder], definitions: Mapping[str, Definition]
) -> Expression:
    with quoting(text):
        expression = Expression(text, definitions, coders)
        if expression.catalogues:
            _check_the_use_of_columns(expression)
        for name, label in expression.labels_tested():
            if name in coders and name not in expression.catalogues:
                _refuse_a_label_that_never_comes(name, label, coders[name])
    expression.on_grid = all(name in coders for name in expression.names)
    return expression


def _check_the_use_of_columns(expression: Expression) -> None:
    """Refuse what would be an error or always false, whichever items are chosen.

    A limit is first computed after an evaluation, which is too late to learn of such a mistake.
    """
    for node in ast.walk(expression.tree):
        for operand in _numbers_taken_by(node):
            if column := _column_of_text(expression, operand):
                raise _not_a_number(column)
        if isinstance(node, ast.Subscript) and (column := _column_of(expression, node.value)):
            _refuse_a_missing_entry(column, node.slice)
    tested: dict[ast.Name | Lookup, list[Any]] = {}
    for side, constant in expression.constants_tested():
        tested.setdefault(side, []).append(constant)
    for side, constants in tested.items():
        if column := _column_of(expression, side):
            _refuse_a_cell_that_never_comes(column, constants)


def _numbers_taken_by(node: ast.AST) -> list[ast.expr]:
    """Return the operands of `node` that cannot be texts."""
    match node:
        case ast.BinOp():
            return [node.left, node.right]
        case ast.UnaryOp():
            return [node.operand]
        case ast.BoolOp():
            return node.values
        case ast.Call(func=ast.Name(id=function)) if function != "len":
            return node.args
        case ast.Compare(ops=[ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE(), *_]):
            return [node.left, *node.comparators]
    return []


def _column_of(expression: Expression, node: ast.expr) -> Column | None:
    """Return the column that `node` reads. A catalogue's bare name reads its labels."""
    if isinstance(node, ast.Name) and node.id in expression.catalogues:
        return Column(node.id, expression.catalogues[node.id], LABEL)
    return node.column if isinstance(node, Lookup) else None


def _column_of_text(expression: Expression, node: ast.expr) -> Column | None:
    column = _column_of(expression, node.value if isinstance(node, ast.Subscript) else node)
    return column if column and column.is_text else None


def _not_a_number(column: Column) -> InputError:
    labels, name = column.coder.items.labels, column.variable
    if column.heading == LABEL:
        example = f", as in {name}['{each}']" if (each := _a_heading_of_numbers(column)) else ""
        return InputError(f"{name} is a label, and not a number: name a column{example}")
    # A column of text may have some numbers too, so a cell with a letter is the best example.
    filled = (~column.are_empty).nonzero()[0].tolist() or [0]
    code = max(filled, key=lambda code: any(map(str.isalpha, column.cells[code])))
    example = f"'{column.cells[code]}' for {labels[code]}"
    return InputError(f"{column} holds text, such as {example}, so only ==, != and in apply to it")


def _a_heading_of_numbers(column: Column) -> str | None:
    columns = column.coder.items.columns
    return next((name for name, cells in columns.items() if not isinstance(cells, list)), None)


def _refuse_a_missing_entry(column: Column, index: ast.expr) -> None:
    name, size = column.variable, column.coder.size
    if not column.coder.is_vector:
        raise InputError(
            f"{name} has no size, so it has no entries. Write a column as {name}.price"
        )
    if isinstance(index, ast.Constant) and isinstance(index.value, float) and index.value >= size:
        raise InputError(f"there is no {name}[{index.value:g}]: its entries are 0 to {size - 1}")


def _refuse_a_cell_that_never_comes(column: Column, constants: list[Any]) -> None:
    name = column.variable if column.heading == LABEL else str(column)
    texts = dict.fromkeys(column.cells if column.is_text else ())
    for constant in constants:
        if column.is_text and not isinstance(constant, str):
            raise InputError(f"{name} is text, so what it is compared with needs quotes")
        # The empty text is always allowed, since a test for empty cells may well find none.
        if isinstance(constant, str) and constant not in texts and (constant or not texts):
            hint = did_you_mean(constant, texts) if texts else ", since it holds numbers"
            raise InputError(f"{name} never has the value '{constant}'{hint}")


def _refuse_a_label_that_never_comes(name: str, label: str, coder: Coder) -> None:
    options = coder.labels.plain if coder.labels else []
    entries = [entry for each in options for entry in (each if isinstance(each, list) else [each])]
    if label not in entries:
        hint = did_you_mean(label, [entry for entry in entries if isinstance(entry, str)])
        raise InputError(f"{name} never has the value '{label}'{hint}")
