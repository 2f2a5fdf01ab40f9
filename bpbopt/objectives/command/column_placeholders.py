"""The placeholders that write a column of a catalogue, such as {beam.area}."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bpbopt.errors import InputError
from bpbopt.objectives.command.placeholders import plainly_spelt
from bpbopt.problem.columns import Catalogues, Column, owner_of
from bpbopt.problem.expressions.operations import NoCell

#: A format is tried on at most this number of a column's distinct values.
_MOST_TRIED = 2000


class NamesAndColumns(Collection[str]):
    """The names that a placeholder may have: the `listed` ones, and the columns of catalogues.

    A column has many spellings, so iteration gives only the listed names.
    """

    def __init__(self, listed: list[str], catalogues: Catalogues) -> None:
        self._listed, self._catalogues = dict.fromkeys(listed), catalogues

    def __iter__(self) -> Iterator[str]:
        return iter(self._listed)

    def __len__(self) -> int:
        return len(self._listed)

    def __contains__(self, name: object) -> bool:
        with suppress(InputError):
            return name in self._listed or self.column(str(name)) is not None
        return False

    def column(self, name: str) -> Column | None:
        """Return the column that `name` stands for, or None if it does not have the form of one.

        Raise InputError if the catalogue has no such column.
        """
        owner = None if name in self._listed else owner_of(name, self._catalogues)
        if owner is None:
            return None
        return Column(owner, self._catalogues[owner], name[len(owner) + 1 :])

    def refuse_an_unknown_column(self, foreign: str, where: str) -> None:
        """Raise InputError if `foreign` looks like a mistyped placeholder for a catalogue's column.

        `foreign` is a text between delimiters that was not recognised as a placeholder. If it
        starts with a catalogue's name and a dot, then either its column or its format is wrong.
        """
        name = re.sub(r"(\[-?\d+\])?(\.\.\.)?(:.*)?$", "", plainly_spelt(foreign), count=1)
        try:
            column = self.column(name)
        except InputError as error:
            raise InputError(f"{foreign} in {where}: {error}") from None
        if column:
            raise InputError(f"{foreign} in {where}: there is no such format")


def cells_at(column: Column, labels: Mapping[str, Any]) -> Any:
    """Return the cell of the chosen item, or a list of cells if the variable has a `size`.

    Where a number is missing, an InputError is returned in place of the cell. The error is not
    raised here, because a placeholder may write only the other entries of the list.
    """

    def cell(label: str) -> Any:
        try:
            return column.cell(label)
        except NoCell as error:
            return InputError(str(error))

    chosen = labels[column.variable]
    return list(map(cell, chosen)) if isinstance(chosen, list) else cell(chosen)


def some_cells(column: Column) -> list[Any]:
    """Return distinct cells to try a format on: all, or the smallest and the largest of many."""
    cells = np.unique(column.cells[~column.are_empty]).tolist()
    half = _MOST_TRIED // 2
    return cells if len(cells) <= _MOST_TRIED else cells[:half] + cells[-half:]
