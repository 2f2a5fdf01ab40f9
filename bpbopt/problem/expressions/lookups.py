"""The nodes of an expression's tree that look a column of a catalogue up."""

import ast
from collections.abc import Collection, Iterator
from typing import Any

from bpbopt.errors import InputError
from bpbopt.problem.catalogues import LABEL
from bpbopt.problem.columns import Catalogues, Column, owner_of


class Lookup(ast.Attribute):
    """A column's cell for the item that a variable has chosen, or a vector of cells with `size`.

    The node's `value` is the variable's name, so the expression counts as naming the variable.
    """

    column: Column


def lookups_in(tree: ast.expr) -> Iterator[Lookup]:
    return (node for node in ast.walk(tree) if isinstance(node, Lookup))


def with_lookups(tree: ast.expr, catalogues: Catalogues, taken: Collection[str]) -> ast.expr:
    """Replace each spelling of a column in `tree` by a `Lookup`, and return the tree.

    The spellings are beam.area and beam['area']. An index is moved behind the column, so that
    pipes[0].price becomes pipes.price[0]. A name that is in `taken` is never read as a column, even
    if the name has a dot.
    """

    def lookup(owner: ast.expr, name: str) -> ast.expr | None:
        match owner:
            case ast.Name() if owner.id in catalogues:
                node = Lookup(owner, name, ast.Load())
                node.column = Column(owner.id, catalogues[owner.id], name)
                return owner if node.column.heading == LABEL else node
            case ast.Subscript() if vector := lookup(owner.value, name):
                return ast.Subscript(vector, owner.slice, ast.Load())
        return None

    def replaced(node: Any) -> Any:
        match node:
            case ast.Name() if node.id not in taken and (owner := owner_of(node.id, catalogues)):
                variable = ast.copy_location(ast.Name(owner, ast.Load()), node)
                return lookup(variable, node.id[len(owner) + 1 :])
            case ast.Subscript(slice=ast.Constant(value=str(name))):
                return lookup(node.value, name) or node
            case ast.Attribute():
                if found := lookup(node.value, node.attr):
                    return found
                raise InputError(f"only an item of a catalogue has a column such as {node.attr}")
        return node

    root = ast.Expression(tree)
    # The nodes are visited in reverse, so that each is replaced before its parent is. A loop is
    # used because a long sum makes a deep tree, on which recursion would exceed Python's limit.
    for parent in reversed(list(ast.walk(root))):
        for field, child in ast.iter_fields(parent):
            is_a_list = isinstance(child, list)
            setattr(parent, field, list(map(replaced, child)) if is_a_list else replaced(child))
    return root.body
