"""An expression, checked when it is made, and computed by walking its tree."""

import ast
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise, permutations
from math import isfinite, isnan
from typing import Any, NamedTuple, cast

import numpy as np

from bpbopt._util import size_limits
from bpbopt._util.averages import kept_finite
from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.columns import Column, catalogues_among
from bpbopt.problem.expressions import margins, operations, rounding
from bpbopt.problem.expressions.lookups import Lookup, lookups_in, with_lookups
from bpbopt.problem.expressions.margins import Margins
from bpbopt.problem.expressions.operations import (
    ARITHMETIC,
    FUNCTIONS,
    Lacking,
    Off,
    Undefined,
    UnequalLengths,
    as_value,
    calculate,
)
from bpbopt.problem.expressions.syntax import depth_of, parse, substituted
from bpbopt.records.ranking import violation_of
from bpbopt.spaces.arrays import Floats

#: The values of the names, as JSON holds them. A variable that is off is absent, and an
#: output that has no value is None.
Names = Mapping[str, Any]

_ALLOWED = (
    *(ast.Constant, ast.Name, ast.List, ast.Tuple, ast.Subscript, ast.Slice, ast.Call, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Attribute),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop),
)


class Room(NamedTuple):
    """The room between a value and its bound, which is below 0 for a miss."""

    room: float
    value: float
    bound: float
    #: The value's index, if it is an entry of a vector.
    entry: int | None


class Expression:
    """Raises InputError if it is invalid, and `Undefined` or `Off` where it has no value."""

    def __init__(
        self,
        text: str,
        definitions: Mapping[str, "Definition"] = {},
        coders: Mapping[str, Coder] = {},
    ) -> None:
        """Parse `text` into `tree`, replacing each name in `definitions` by its definition.

        The text may name the columns of the catalogues that are among the variables' `coders`.
        """
        self.text = text.strip()
        self.tree = parse(self.text)
        _refuse_what_is_not_allowed(self.tree)
        catalogues = catalogues_among(coders)
        self.tree = with_lookups(self.tree, catalogues, coders.keys() | definitions.keys())
        #: The variables and outputs that the expression needs, directly or through quantities.
        self.names = names_in(self.tree)
        #: The quantities and the columns of data that the text itself names.
        self.uses = {name: definitions[name] for name in self.names if name in definitions}
        #: The length of the text with all quantities written out, and the length of the longest
        #: chain of quantities that use one another.
        self.length, self._chain_length = len(self.text), 1
        if self.uses:
            self._write_out()
        #: The coders of the variables that the expression names, and of the catalogues among them.
        self._coders = {name: coders[name] for name in self.names if name in coders}
        self.catalogues = catalogues_among(self._coders)
        #: Whether all its names are variables, whose values lie on grids.
        self.on_grid = False
        self._units = dict(self._find_units())

    def _write_out(self) -> None:
        """Replace the names of quantities and data columns in `tree` by their definitions.

        The size limits are checked first, since substitution can grow the tree exponentially.
        """
        for node in ast.walk(self.tree):
            if isinstance(used := self.uses.get(getattr(node, "id", "")), Expression):
                self.length += used.length
                self._chain_length = max(self._chain_length, used._chain_length + 1)
        size_limits.WRITTEN_OUT_LENGTH.check(self.length)
        size_limits.QUANTITY_CHAIN.check(self._chain_length)
        trees = {
            name: used.tree if isinstance(used, Expression) else ast.Constant(cast(Any, used))
            for name, used in self.uses.items()
        }
        self.tree = substituted(self.tree, trees)
        size_limits.WRITTEN_OUT_NESTING.check(depth_of(self.tree))
        self.names = names_in(self.tree)

    def all_uses(self) -> dict[str, "Definition"]:
        """Return the quantities and data columns that are used, directly or through quantities."""
        found = dict(self.uses)
        for used in self.uses.values():
            found |= used.all_uses() if isinstance(used, Expression) else {}
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        # A deep tree would overflow pickle.
        coders = self._coders if self.catalogues else {}
        return Expression, (self.text, self.uses, coders), {"on_grid": self.on_grid}

    @property
    def columns(self) -> list[Column]:
        """The columns of catalogues that the expression reads, directly or through quantities."""
        return [node.column for node in lookups_in(self.tree)]

    @property
    def is_comparison(self) -> bool:
        return _is_comparison(self.tree)

    @property
    def may_be_a_truth(self) -> bool:
        return self.is_comparison or isinstance(self.tree, ast.Name | ast.Subscript | Lookup)

    def labels_tested(self) -> Iterator[tuple[str, str]]:
        """Yield each name with a text that it is compared to, as in kernel == 'poly'."""
        for side, constant in self.constants_tested():
            if isinstance(side, ast.Name) and isinstance(constant, str):
                yield side.id, constant

    def constants_tested(self) -> Iterator[tuple[ast.Name | Lookup, Any]]:
        """Yield each name or column with a constant that it is compared to, as in kind == 'dry'."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Compare) and len(node.ops) == 1:
                for one, other in permutations([node.left, node.comparators[0]]):
                    variable = one.value if isinstance(one, ast.Subscript) else one
                    for item in getattr(other, "elts", [other]):
                        is_named = isinstance(variable, ast.Name | Lookup)
                        if is_named and isinstance(item, ast.Constant):
                            yield cast(ast.Name | Lookup, variable), item.value

    def _find_units(self) -> Iterator[tuple[int, float]]:
        """Yield each comparison's unit: the number in it, which makes margins comparable.

        A comparison is known by its right side, since one node holds all those of a chain.
        """
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Compare):
                for left, right in pairwise([node.left, *node.comparators]):
                    yield id(right), max(_literal_size(left), _literal_size(right)) or 1.0

    def value(self, names: Names) -> Any:
        try:
            return self._value(self.tree, names)
        except UnequalLengths as error:
            raise self._with_columns_named(error, names) from None

    def value_of(self, part: ast.expr, names: Names) -> Any:
        """Return the value of one part of the `tree`."""
        return self._value(part, names)

    def margins(self, names: Names, part: ast.expr | None = None) -> Margins:
        try:
            return self._margins(part or self.tree, names)
        except UnequalLengths as error:
            raise self._with_columns_named(error, names) from None

    def _with_columns_named(self, error: UnequalLengths, names: Names) -> InputError:
        """Return `error` with the lengths of the expression's vectors added to its message.

        The message lists the data columns, and then up to ten other vectors. If the expression uses
        no data column, `error` is returned unchanged.
        """
        sizes = [
            f"the column {name} has {len(used):,} rows"
            for name, used in self.all_uses().items()
            if isinstance(used, np.ndarray)
        ]
        vectors = (name for name in self.names if isinstance(names.get(name), list))
        others = [f"{name} has {len(names[name]):,} entries" for name in vectors]
        return InputError(f"{error}: {', '.join(sizes + others[:10])}") if sizes else error

    def applies(self, names: Names) -> bool:
        """Tell whether any part of a constraint is left, once those that are off are dropped."""
        for part in conjuncts(self.tree):
            with suppress(Off):
                with suppress(Undefined):
                    self._margins(part, names)
                return True
        return False

    def tightest(self, names: Names) -> Room | None:
        """Return the place where a comparison of numbers is nearest to failing.

        Return None for any other kind of expression.
        """
        kinds = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
        found: list[Room] = []
        for part in conjuncts(self.tree):
            if not isinstance(part, ast.Compare) or not isinstance(part.ops[0], kinds):
                return None
            with suppress(Off, Undefined):
                found += self._rooms(part, names)
        return min(found, key=lambda each: each[:3], default=None)

    def _rooms(self, node: ast.Compare, names: Names) -> Iterator[Room]:
        sides = (node.left, node.comparators[0])
        numbers = [np.atleast_1d(operations.numeric(self._value(side, names))) for side in sides]
        sign = 1 if isinstance(node.ops[0], ast.Gt | ast.GtE) else -1
        is_bound_first = not names_in(node.left)
        pairs = np.transpose(np.broadcast_arrays(*numbers)).tolist()
        # After a slice, an index would not be that of the user's vector.
        has_entries = len(pairs) > 1 and not any(isinstance(n, ast.Slice) for n in ast.walk(node))
        for index, (one, other) in enumerate(pairs):
            room = sign * rounding.gap(one, other) + 0.0
            room = kept_finite(room) if isfinite(one) and isfinite(other) else room
            if not isnan(room):
                value, bound = (other, one) if is_bound_first else (one, other)
                yield Room(room, value, bound, index if has_entries else None)

    def _value(self, node: Any, names: Names) -> Any:
        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                if node.id not in names:
                    raise Off
                if names[node.id] is None:
                    raise Lacking(node.id)
                return as_value(names[node.id])
            case Lookup():
                return node.column.value(self._value(node.value, names))
            case ast.BinOp():
                return self._chain(node, names)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                number = operations.numeric(self._value(node.operand, names))
                return -number if isinstance(node.op, ast.USub) else number
            case ast.Call(func=ast.Name(id=function)):
                return FUNCTIONS[function](*(self._value(each, names) for each in node.args))
            case ast.Subscript():
                return operations.entry(
                    self._value(node.value, names), self._value(node.slice, names)
                )
            case ast.Slice():
                ends = (node.lower, node.upper, node.step)
                return slice(*(end and self._value(end, names) for end in ends))
            case ast.List() | ast.Tuple():
                items = [self._value(item, names) for item in node.elts]
                return as_value(
                    [i.tolist() if isinstance(i, np.ndarray | np.generic) else i for i in items]
                )
            case ast.Compare(ops=[only]):
                sides = [self._value(side, names) for side in (node.left, node.comparators[0])]
                return margins.each_holds(type(only), sides[0], sides[1], self.on_grid)
        return min(self._margins(node, names), default=0) >= 0

    def _chain(self, node: Any, names: Names) -> Any:
        """Compute a + b + c in a loop, since recursion would limit the length of such a chain."""
        steps = []
        while isinstance(node, ast.BinOp):
            steps.append(node)
            node = node.left
        result = self._value(node, names)
        for step in reversed(steps):
            result = calculate(ARITHMETIC[type(step.op)], result, self._value(step.right, names))
        return result

    def _margins(self, node: Any, names: Names, is_negated: bool = False) -> Margins:
        match node:
            case ast.Compare(ops=[only]):
                right = node.comparators[0]
                try:
                    values = self._value(node.left, names), self._value(right, names)
                except Undefined as error:
                    raise _why_unknown(error, names, node) from None
                return margins.compared(type(only), *values, self._units[id(right)], self.on_grid)
            case ast.Compare():
                return _joined(self._links(node, names), True, is_negated)
            case ast.BoolOp():
                parts = (partial(self._margins, part, names, is_negated) for part in node.values)
                return _joined(parts, isinstance(node.op, ast.And), is_negated)
            case ast.UnaryOp(op=ast.Not()):
                return margins.negated(self._margins(node.operand, names, not is_negated))
        truth = self._value(node, names)
        margins.refuse_holes(truth)
        if isinstance(truth, str | list) or not np.isin(truth, (0, 1)).all():
            raise InputError("it is neither true nor false: compare it, as in margin >= 0")
        return margins.yes_or_no(truth)

    def _links(self, node: ast.Compare, names: Names) -> Iterator[Callable[[], Margins]]:
        """Yield the comparisons of a chain. A side that two of them share is computed once."""
        sides = [node.left, *node.comparators]
        values = []
        for side in sides:
            try:
                values.append(self._value(side, names))
            except (Off, Undefined) as error:
                values.append(error)

        def link(index: int) -> Margins:
            left, right = values[index : index + 2]
            for value in (left, right):
                if isinstance(value, Exception):
                    raise _why_unknown(value, names, *sides[index : index + 2])
            unit = self._units[id(sides[index + 1])]
            return margins.compared(type(node.ops[index]), left, right, unit, self.on_grid)

        return (partial(link, index) for index in range(len(node.ops)))


#: A name stands for a quantity's expression, or for a column of data.
Definition = Expression | Floats


def _joined(parts: Iterable[Callable[[], Margins]], is_and: bool, is_negated: bool) -> Margins:
    """Return the margins of `and` or `or`, ignoring valueless parts if the others settle it."""
    known = []
    unknown: list[Exception] = []
    for part in parts:
        try:
            known.append(part())
        except (Off, Undefined) as error:
            unknown.append(error)
            if is_and:  # The margins after it keep their places.
                known.append([0.0])
    if is_and:
        found = [margin for part in known for margin in part]
    else:
        found = [max(map(margins.as_one, known), default=-1.0)]
    if unknown and (violation_of(found) > 0) != is_and:
        # A missing value matters only if it could still break the constraint.
        first = Undefined if is_and != is_negated else Off
        raise next((error for error in unknown if isinstance(error, first)), unknown[0])
    return found


def _why_unknown(error: Exception, names: Names, *nodes: ast.expr) -> Exception:
    """Return the exception to raise for a comparison whose value could not be computed.

    The exception is `Off` if `nodes` name a variable that is off, and otherwise `error`. A
    comparison with a variable that is off is thus dropped, even if another value is missing too.
    """
    is_off = any(name not in names for node in nodes for name in names_in(node))
    return Off() if is_off else error


def names_in(tree: ast.expr) -> list[str]:
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    nodes.sort(key=lambda node: node.col_offset)
    return list(dict.fromkeys(node.id for node in nodes if id(node) not in called))


def names_in_text(text: str) -> list[str]:
    """Return the names as the text spells them, with no quantity or column looked up."""
    return names_in(parse(text.strip()))


def conjuncts(node: ast.expr) -> Iterator[ast.expr]:
    """Yield the parts that must all hold, whether `and` or a chain joins them."""
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        for part in node.values:
            yield from conjuncts(part)
    elif isinstance(node, ast.Compare):
        sides = pairwise([node.left, *node.comparators])
        for op, (left, right) in zip(node.ops, sides, strict=True):
            yield ast.Compare(left, [op], [right])
    else:
        yield node


def _is_comparison(node: ast.expr) -> bool:
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return is_negation or isinstance(node, ast.Compare | ast.BoolOp)


def _literal_size(node: ast.expr) -> float:
    number = node.operand if isinstance(node, ast.UnaryOp) else node
    if isinstance(number, ast.Constant) and isinstance(number.value, float):
        return number.value
    return 0.0


def _refuse_what_is_not_allowed(tree: ast.expr) -> None:
    if isinstance(tree, ast.Tuple):
        raise InputError("it has a stray comma. Write 0.5 or 10000, and one limit in each text")
    for node in ast.walk(tree):
        if not isinstance(node, _ALLOWED):
            raise InputError("it is not a whole expression")
        if isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Tuple):
            raise InputError("a vector takes one index")
        if not isinstance(node, ast.Call):
            continue
        if not isinstance(node.func, ast.Name):
            raise InputError("an operator is missing before a bracket")
        name = node.func.id
        if name not in FUNCTIONS:
            hint = did_you_mean(name, FUNCTIONS) or f". The functions are {', '.join(FUNCTIONS)}"
            raise InputError(f"there is no function {name}{hint}")
        if len(node.args) != 1 and not (node.args and name in operations.TAKE_SEVERAL):
            raise InputError(f"{name} takes one argument, not {len(node.args)}")
