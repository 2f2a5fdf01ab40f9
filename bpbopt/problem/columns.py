"""A column of a catalogue, as expressions and placeholders name it: beam.area."""

from collections.abc import Callable, Mapping
from functools import cached_property
from math import isnan
from typing import Any

import numpy as np

from bpbopt._util.headings import loose_heading, without_unit
from bpbopt._util.texts import first_few
from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.catalogues import LABEL
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.coders.catalogue import CatalogueCoder
from bpbopt.problem.expressions.operations import NoCell
from bpbopt.problem.expressions.syntax import as_a_name
from bpbopt.spaces.arrays import Mask

#: The coder of each variable that is a catalogue, by the variable's name.
Catalogues = Mapping[str, CatalogueCoder]

#: These are the ways to match a column name that the user wrote with the catalogue's headings. Each
#: pair holds a function to apply to the name and one to apply to a heading, and the first pair that
#: gives a match is used. The pairs that ignore letter case come last, so that tube.d finds "d (mm)"
#: even if there is also a column "D (mm)".
_SPELLINGS: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
    (str, str),
    (str, without_unit),
    (loose_heading, loose_heading),
    (loose_heading, lambda heading: without_unit(loose_heading(heading))),
]


def catalogues_among(coders: Mapping[str, Coder]) -> Catalogues:
    return {name: coder for name, coder in coders.items() if isinstance(coder, CatalogueCoder)}


def owner_of(name: str, catalogues: Catalogues) -> str | None:
    """Return the catalogue variable that `name` starts with, as beam for beam.area, or None."""
    owners = [owner for owner in catalogues if name.startswith(f"{owner}.")]
    return max(owners, key=len, default=None)


class Column:
    """One column of the catalogue of `variable`. The items' labels count as a column, "name"."""

    def __init__(self, variable: str, coder: CatalogueCoder, name: str) -> None:
        """Find the heading that `name` stands for, or raise InputError if there is not just one."""
        self.variable, self.coder = variable, coder
        self.heading = _heading_for(name, variable, [LABEL, *coder.items.columns])
        items = coder.items
        self._stored = items.labels if self.heading == LABEL else items.columns[self.heading]
        self.is_text = not isinstance(self._stored, np.ndarray)

    def __str__(self) -> str:
        return f"{as_a_name(self.variable)}.{as_a_name(self.heading)}"

    @cached_property
    def cells(self) -> Any:
        """An array of each item's cell. An empty cell is NaN among numbers, and '' among texts."""
        if self.is_text:
            return np.array([cell or "" for cell in self._stored], object)
        return np.asarray(self._stored, np.float64)

    @cached_property
    def are_empty(self) -> Mask:
        return self.cells == "" if self.is_text else np.isnan(self.cells)

    def cell(self, label: Any) -> Any:
        """Return an item's cell as a plain value, or raise `NoCell` if its number is missing.

        A stored result may name an item that has since been removed, and so has no cells.
        """
        if isnan(code := self.coder.place(label)):
            raise NoCell(f"{self} is unknown for {label}, which is not in the catalogue")
        if self.is_text:
            return self.cells[int(code)]
        if self.are_empty[int(code)]:  # The cell may hold a stray text, such as "on request".
            raise NoCell(f"{self} has no number for {label}")
        return self.coder.items.cell(int(code), self.heading)

    def value(self, labels: Any) -> Any:
        """Return the column's value in an expression, for one label or for a list of labels."""
        if not isinstance(labels, list):
            return self.cell(labels) if self.is_text else float(self.cell(labels))
        if self.is_text:
            return list(map(self.cell, labels))
        codes = np.array(list(map(self.coder.place, labels)))
        is_known = ~np.isnan(codes)
        return np.where(is_known, self.cells[np.where(is_known, codes, 0).astype(np.int64)], np.nan)


def _heading_for(name: str, variable: str, headings: list[str]) -> str:
    for of_name, of_heading in _SPELLINGS:
        wanted = of_name(name)
        found = list(dict.fromkeys(each for each in headings if of_heading(each) == wanted))
        if len(found) > 1:
            both = f'"{found[0]}" and "{found[1]}"'
            cure = f"spell one out, as in {variable}['{found[0]}']"
            raise InputError(f"the columns {both} could both be {variable}.{name}: {cure}")
        if found:
            return found[0]
    listed = first_few(headings, 30)
    hint = did_you_mean(name, map(without_unit, headings)) or f". Its columns are {listed}"
    raise InputError(f'the catalogue {variable} has no column "{name}"{hint}')
