"""The items of catalogues that a search may choose, found before any point is drawn.

An item is left out if a constraint on that item alone rules it out, or if it has an empty cell
where an objective, a limit or a placeholder needs a number.
"""

import ast
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.codec import Codec
from bpbopt.problem.columns import Column
from bpbopt.problem.expressions import operations
from bpbopt.problem.expressions.batches import NotInBatches
from bpbopt.problem.expressions.expression import Expression, conjuncts, names_in
from bpbopt.problem.expressions.lookups import Lookup
from bpbopt.problem.expressions.operations import Undefined
from bpbopt.problem.point_batches import batch_of
from bpbopt.spaces.arrays import Indices, Mask, Point, Points


class AllowedItems:
    def __init__(self, codec: Codec, cheap: Sequence[Expression]) -> None:
        """Prepare to find the catalogue items that a search may choose.

        `cheap` holds the constraints that name only variables, and no outputs.
        """
        self._codec, self._cheap = codec, cheap
        #: The numbers that a chosen item must have. Each pair holds a column that has empty cells,
        #: and the indices of the variable's entries whose items must have a number in that column.
        #: A variable with no `size` has only the index 0.
        self.needs: list[tuple[Column, Indices]] = []

    def require(self, column: Column, entries: Indices | None = None) -> None:
        """Leave out the items whose number in `column` is missing, from all or some `entries`."""
        if not column.is_text and column.are_empty.any():
            self.needs.append(
                (column, np.arange(column.coder.size) if entries is None else entries)
            )
            self.__dict__.pop("codes", None)

    def require_for(self, expression: Expression, is_a_test: bool) -> None:
        """Leave out the items with which `expression` can have no value, whatever else is chosen.

        A column is not required by a part of the expression that also names another variable with a
        `when`, since that part may not apply while the other variable is off.
        """
        parts = conjuncts(expression.tree) if is_a_test else [expression.tree]
        for part in parts if expression.catalogues else ():
            conditional = self._codec.whens.keys() & names_in(part)
            for column, entries in _needed(expression, part):
                if conditional <= {column.variable}:
                    self.require(column, entries)

    def rule_against(self, point: Point) -> str | None:
        """Say why `point` is not allowed, if one of its items lacks a number that is required.

        The result is a phrase for a message, which names the column and the item. It is None if no
        required number is missing.
        """
        for column, entries in self.needs:
            codes = point[self._codec.columns[column.variable]][entries]
            lacking = codes[column.are_empty[codes]]
            if len(lacking) and self._codec.names_on(point, [column.variable]):
                label = column.coder.items.labels[lacking[0]]
                return f"the need for {column}, which {label} lacks,"
        return None

    def have_their_cells(self, points: Points) -> Mask:
        """Tell for each point whether its items have all the numbers that are required."""
        space, result = self._codec.space, np.ones(len(points), bool)
        are_on = space.are_on(points) if self.needs and space.is_conditional else None
        for column, entries in self.needs:
            places = self._codec.columns[column.variable].start + entries
            are_empty = column.are_empty[points[:, places]]
            result &= ~(are_empty if are_on is None else are_empty & are_on[:, places]).any(axis=1)
        return result

    @cached_property
    def codes(self) -> dict[int, Indices]:
        """The codes of the allowed items, by the index of a column of the search space.

        A column in which all items are allowed has no key. The restriction on a column applies only
        while the column's variable is on.
        """
        filled = ((each.variable, entries, ~each.are_empty) for each, entries in self.needs)
        masks: dict[int, Mask] = {}
        for variable, entries, mask in (*filled, *self._by_constraints()):
            for place in (self._codec.columns[variable].start + entries).tolist():
                masks[place] = masks[place] & mask if place in masks else mask
        return {place: mask.nonzero()[0] for place, mask in masks.items() if not mask.all()}

    def _by_constraints(self) -> Iterator[tuple[str, Indices, Mask]]:
        """Yield the items that each constraint on a single catalogue variable allows.

        Each result holds the variable's name, the indices of the entries that the constraint
        applies to, and a mask of the allowed items.
        """
        for expression in self._cheap:
            for part in conjuncts(expression.tree) if expression.catalogues else ():
                names = names_in(part)
                if len(names) != 1 or (coder := expression.catalogues.get(names[0])) is None:
                    continue
                entries = _tested_singly(expression, part, coder.size, coder.is_vector)
                if entries is None:
                    continue
                # Each item is tried at a point that has this item in all entries.
                count = len(coder.items.labels)
                codes = np.broadcast_to(np.arange(count)[:, None], (count, coder.size))
                with suppress(NotInBatches):
                    yield names[0], entries, _holds_for(expression, part, self._codec, codes)


def _holds_for(expression: Expression, part: ast.expr, codec: Codec, codes: Points) -> Mask:
    """Test `part` on rows of one variable's codes, in chunks that bound the memory it takes."""
    chunks = np.array_split(codes, 1 + codes.size // 500_000)
    batches = (batch_of(expression, codec, lambda _, own=own: own) for own in chunks)  # type: ignore[misc]
    return np.concatenate([batch.holds(part) for batch in batches])


def _entries_of(expression: Expression, node: ast.Subscript, size: int) -> Indices | None:
    """Return the entries that a constant index or slice selects, or None for any other index."""
    if not names_in(node.slice):
        with suppress(InputError, Undefined):
            return np.atleast_1d(operations.selected(size, expression.value_of(node.slice, {})))
    return None


def _needed(expression: Expression, part: ast.expr) -> Iterator[tuple[Column, Indices | None]]:
    """Yield each catalogue column in which an empty cell would leave `part` with no value.

    Each column comes with the indices of the variable's entries that `part` reads, or with None if
    `part` reads them all. Columns inside `and`, `or` or `not` are skipped, since the result may not
    depend on them.
    """
    waiting = [part]
    while waiting:
        match node := waiting.pop():
            case Lookup():
                yield node.column, None
            case ast.Subscript(value=Lookup(column=column)):
                if (entries := _entries_of(expression, node, column.coder.size)) is not None:
                    yield column, entries
            case ast.BinOp():
                waiting += [node.left, node.right]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                waiting.append(node.operand)
            case ast.Call(func=ast.Name(id=function)) if function != "len":
                waiting += node.args
            case ast.Compare(ops=[_]):
                waiting += [node.left, *node.comparators]
            case ast.List() | ast.Tuple():
                waiting += node.elts


def _tested_singly(
    expression: Expression, part: ast.expr, size: int, is_vector: bool
) -> Indices | None:
    """Return the entries of a variable for which the test `part` judges each item by itself.

    That is the one entry in pipes[0].price < 3, and all entries in pipes.price < 3. The result is
    None if the test combines entries, as sum(pipes.price) < 3 does.
    """
    if not is_vector:
        return np.arange(1)
    nodes = list(ast.walk(part))
    indexed = [node for node in nodes if isinstance(node, ast.Subscript) and names_in(node)]
    if not indexed:
        return np.arange(size) if _is_entrywise(part) else None
    uses = sum(isinstance(node, ast.Name) and node.id in expression.catalogues for node in nodes)
    if len(indexed) != uses or not all(isinstance(n.value, ast.Name | Lookup) for n in indexed):
        return None
    selected = [_entries_of(expression, node, size) for node in indexed]
    entries = {entry for each in selected for entry in ([-1] if each is None else each.tolist())}
    return np.array([*entries]) if len(entries) == 1 and -1 not in entries else None


def _is_entrywise(node: ast.expr) -> bool:
    """Tell whether each entry of `node` is one and the same function of the item in that entry."""
    match node:
        case ast.Name() | Lookup():
            return True
        case ast.Constant():
            return not isinstance(node.value, np.ndarray)
        case ast.BinOp():
            return _is_entrywise(node.left) and _is_entrywise(node.right)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return _is_entrywise(node.operand)
        case ast.Call(func=ast.Name(id=function)):
            is_single = function in ("abs", "sqrt", "log", "exp") or len(node.args) > 1
            return is_single and all(map(_is_entrywise, node.args))
        case ast.Compare(ops=[ast.In() | ast.NotIn()]):
            return _is_entrywise(node.left) and not names_in(node.comparators[0])
        case ast.Compare(ops=[_]):
            return _is_entrywise(node.left) and _is_entrywise(node.comparators[0])
    return False
