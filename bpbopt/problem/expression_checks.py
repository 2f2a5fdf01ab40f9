"""Checking an expression against the variables, with errors that quote it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from bpbopt._util.texts import shortened
from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.expressions.expression import Definition, Expression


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
    return expression


def expanded_expression(
    text: str, coders: Mapping[str, Coder], definitions: Mapping[str, Definition]
) -> Expression:
    with quoting(text):
        expression = Expression(text, definitions)
        for name, label in expression.labels_tested():
            if name in coders:
                _refuse_a_label_that_never_comes(name, label, coders[name])
    expression.on_grid = all(name in coders for name in expression.names)
    return expression


def _refuse_a_label_that_never_comes(name: str, label: str, coder: Coder) -> None:
    options = coder.labels.plain if coder.labels else []
    entries = [entry for each in options for entry in (each if isinstance(each, list) else [each])]
    if label not in entries:
        hint = did_you_mean(label, [entry for entry in entries if isinstance(entry, str)])
        raise InputError(f"{name} never has the value '{label}'{hint}")
