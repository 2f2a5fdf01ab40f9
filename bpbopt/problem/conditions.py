"""The `when` of variables, as conditions on blocks of codes."""

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from bpbopt.errors import InputError, about, did_you_mean
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.expression_checks import checked_expression, quoting
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.operations import Off, Undefined
from bpbopt.records.ranking import violation_of
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.conditional import Condition
from bpbopt.spaces.space import Space


@dataclass
class _When:
    expression: Expression
    #: For each variable that the expression names: its name, its coder, its columns, and the index
    #: of its first block among the blocks that the condition reads.
    deciders: list[tuple[str, Coder, slice, int]]

    def __call__(self, point: Point, are_on: list[bool]) -> bool:
        names = {
            name: coder.plain(point[columns])
            for name, coder, columns, place in self.deciders
            if are_on[place]
        }
        with quoting(self.expression.text):
            try:
                return not violation_of(self.expression.margins(names))
            except (Off, Undefined):
                return False


def whens_of(coders: Mapping[str, Coder]) -> dict[str, Expression]:
    """Parse and check the `when` of each variable that has one."""
    whens = {}
    for name, coder in coders.items():
        if "when" in coder.description:
            with about(name, "when"):
                whens[name] = _read(coder.description["when"], coders)
    return whens


def conditions_of(
    whens: Mapping[str, Expression],
    coders: Mapping[str, Coder],
    blocks: Mapping[str, range],
    columns: Mapping[str, slice],
    space: Space,
) -> list[Condition]:
    """Return the conditions, each after those of the variables that it names."""
    conditions = {}
    for name, expression in whens.items():
        read = [index for n in expression.names for index in blocks[n]]
        deciders = [(n, coders[n], columns[n], read.index(blocks[n][0])) for n in expression.names]
        when = _When(expression, deciders)
        # Evaluate the condition once, so that an invalid one raises an error now.
        with about(name, "when"):
            when(space.middle(), [True] * len(read))
        conditions[name] = [Condition(index, read, when) for index in blocks[name]]
    graph = {name: expression.names for name, expression in whens.items()}
    try:
        order = list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"the conditions form a cycle: {' depends on '.join(cycle)}"
        raise InputError(message, cycle[0], "when") from None
    return [each for name in order for each in conditions.get(name, ())]


def _read(text: str, coders: Mapping[str, Coder]) -> Expression:
    expression = checked_expression(text, coders, is_a_test=True)
    for name in expression.names:
        if name not in coders:
            hint = did_you_mean(name, coders) or f". Text needs quotes, as in '{name}'"
            with quoting(text):
                raise InputError(f"`when` may name only variables, and {name} is none{hint}")
    return expression
