"""Between a user's points, with their names and values, and rows of codes."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from bpbopt._util import size_limits
from bpbopt.errors import InputError, about
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.coders.catalogue import CatalogueCoder
from bpbopt.problem.coders.continuous import ContinuousCoder
from bpbopt.problem.coders.entries import EntriesCoder
from bpbopt.problem.coders.listed import ChoiceCoder, LevelCoder, PermutationCoder, SubsetCoder
from bpbopt.problem.coders.ranges import IntegerCoder, RealCoder
from bpbopt.problem.conditions import conditions_of, whens_of
from bpbopt.problem.variables import (
    Choice,
    Integers,
    ItemChoice,
    Levels,
    Permutation,
    Reals,
    Subset,
    Variable,
    Variables,
    entries_of,
)
from bpbopt.spaces.arrays import Indices, Point, Points
from bpbopt.spaces.blocks import Block
from bpbopt.spaces.conditional import ConditionalSpace
from bpbopt.spaces.space import Space

#: What files and expressions call the variable of a space that has no names.
UNNAMED = "x"

_CODERS: dict[type, Callable[[Any], Coder]] = {
    Integers: IntegerCoder,
    Reals: lambda each: ContinuousCoder(each) if each.continuous else RealCoder(each),
    Levels: LevelCoder,
    Choice: ChoiceCoder,
    ItemChoice: CatalogueCoder,
    Subset: SubsetCoder,
    Permutation: PermutationCoder,
}


def _coder_for(name: str, variable: Variable) -> Coder:
    for kind, coder in _CODERS.items():
        if isinstance(variable, kind):
            with about(name):
                entries = list(map(coder, entries_of(variable)))
                return EntriesCoder(entries) if entries else coder(variable)
    kinds = ", ".join(kind.__name__ for kind in _CODERS).replace("ItemChoice", "Catalogue")
    raise InputError(f"a variable must be {kinds}, or a dict of them, not {variable!r}")


class Codec:
    def __init__(self, variables: Variables) -> None:
        self.named = isinstance(variables, Mapping)
        by_name = variables if isinstance(variables, Mapping) else {UNNAMED: variables}
        if not by_name:
            raise InputError("the space has no variables")
        size_limits.NAMED_VARIABLES.check(len(by_name))
        if not all(isinstance(name, str) for name in by_name):
            raise InputError("the names of variables must be strings")
        self.coders = {name: _coder_for(name, variable) for name, variable in by_name.items()}
        size_limits.VARIABLES.check(sum(coder.size for coder in self.coders.values()))
        blocks: list[Block] = []
        #: The indices of each variable's blocks in the space.
        self.blocks: dict[str, range] = {}
        for name, coder in self.coders.items():
            self.blocks[name] = range(len(blocks), len(blocks) + len(coder.parts))
            blocks += coder.blocks
        size_limits.OWN_RANGES.check(len(blocks))
        self.space = Space(blocks)
        self.columns = {
            name: slice(self.space.columns[own[0]].start, self.space.columns[own[-1]].stop)
            for name, own in self.blocks.items()
        }
        #: The `when` condition of each variable that has one, and so may be off.
        self.whens = whens_of(self.coders)
        if self.whens:
            conditions = conditions_of(
                self.whens, self.coders, self.blocks, self.columns, self.space
            )
            self.space = ConditionalSpace(blocks, conditions)
        self.labels = {name: coder.labels for name, coder in self.coders.items() if coder.labels}
        #: The items of each variable that is a catalogue.
        self.catalogues = {
            name: coder.items
            for name, coder in self.coders.items()
            if isinstance(coder, CatalogueCoder)
        }

    def by_name(self, x: Any) -> Any:
        """Return a user's point as a dict, also where the space has no names."""
        return x if self.named else {UNNAMED: x}

    def as_given(self, by_name: Mapping[str, Any]) -> Any:
        """Undo `by_name`."""
        return by_name if self.named else by_name.get(UNNAMED)

    def by_block(self, codes: Mapping[str, Point]) -> dict[int, Point]:
        """Split the codes of some variables into those of their blocks, by each block's index."""
        return {
            index: part
            for name, own in codes.items()
            for index, part in zip(
                self.blocks[name], np.split(own, len(self.blocks[name])), strict=True
            )
        }

    def column_indices(self, names: Iterable[str]) -> Indices:
        """Return the indices of the columns of the named variables, in the order of `names`."""
        spans = (self.columns[name] for name in names)
        return np.concatenate([np.arange(0), *(np.arange(each.start, each.stop) for each in spans)])

    def names_on(self, point: Point, among: Iterable[str] | None = None) -> Iterable[str]:
        names = self.coders if among is None else among
        if not self.space.is_conditional:
            return names
        is_on = self.space.are_on(point[None])[0]
        return [name for name in names if is_on[self.columns[name].start]]

    def _each(self, point: Point, convert: Callable[[Coder, slice], Any]) -> Any:
        names = self.names_on(point)
        converted = {name: convert(self.coders[name], self.columns[name]) for name in names}
        return self.as_given(converted)

    def decode(self, point: Point) -> Any:
        """Return the point as an objective gets it. Call `restore_options` after its use."""
        return self._each(point, lambda coder, columns: coder.decode(point[columns]))

    def restore_options(self, all_ever_lent: bool = False) -> None:
        for labels in self.labels.values():
            labels.restore(all_ever_lent)

    def for_result(self, point: Point) -> Any:
        """Decode the point for a result, with the very objects that were given as options."""
        return self._each(
            point, lambda coder, columns: coder.decode(point[columns], for_keeps=True)
        )

    def decode_many(self, points: Points) -> Any:
        """Decode a batch for a vectorised objective. All points must have the same variables on."""
        return self._each(points[0], lambda coder, columns: coder.decode_many(points[:, columns]))

    def plain(self, point: Point) -> Any:
        """Return the point in values that JSON can hold."""
        return self.as_given(self.plain_by_name(point))

    def plain_by_name(self, point: Point, among: Iterable[str] | None = None) -> dict[str, Any]:
        """Return the plain value of each variable that is on, limited to the names in `among`."""
        return self.plain_as_if_on(point, self.names_on(point, among))

    def plain_as_if_on(self, point: Point, names: Iterable[str]) -> dict[str, Any]:
        """Return the plain value of each named variable, even if `when` switches it off."""
        return {name: self.coders[name].plain(point[self.columns[name]]) for name in names}

    def encode(self, x: Any, may_be_partial: bool = False) -> Point:
        """Return the codes of a point that `decode` or `plain` gave, or that a user wrote."""
        by_name = self.by_name(x)
        if not isinstance(by_name, Mapping):
            raise InputError(f"expected a dict with {', '.join(self.coders)}, not {x!r}")
        for name in by_name:
            if name not in self.coders:
                raise InputError(f"there is no variable {name!r}", str(name))
        point = self.space.middle()
        refusals = {}
        for name, value in by_name.items():
            try:
                point[self.columns[name]] = self.coders[name].encode(value)
            except InputError as error:
                refusals[name] = f"{name}: {error}" if self.named else str(error)
        # A variable that is off needs no value, and any that it has does not matter.
        needed = self.names_on(point)
        for name in needed if refusals else ():
            if name in refusals:
                raise InputError(refusals[name], name)
        missing = [name for name in needed if name not in by_name]
        if missing and not may_be_partial:
            raise InputError(f"no value for {', '.join(missing)}")
        return self.space.canonical(point[None])[0] if self.space.is_conditional else point

    def removed_items(self, by_name: Mapping[str, Any]) -> list[str]:
        """Return the labels in a stored point that their catalogues do not have."""
        return [
            str(label)
            for name, items in self.catalogues.items()
            if name in by_name
            for label in (by_name[name] if self.coders[name].is_vector else [by_name[name]])
            if items.lookup.find(label) is None
        ]

    def rounded(self, x: Any, digits: int | None = None) -> Any:
        """Return a plain point with its continuous values cut to the digits that matter."""
        if not isinstance(x, dict):
            return x if self.named else self.coders[UNNAMED].rounded(x, digits)
        return {
            name: self.coders[name].rounded(value, digits) if name in self.coders else value
            for name, value in x.items()
        }

    def description(self) -> dict[str, dict[str, Any]]:
        """Return the variables as a config's [variables] table would describe them."""
        return {name: coder.description for name, coder in self.coders.items()}

    def column_names(self) -> list[str]:
        return [column for name, coder in self.coders.items() for column in coder.columns(name)]

    def cells(self, point: Point) -> list[Any]:
        """Return one plain value for each of `column_names`, or None where a variable is off."""
        on = self.names_on(point)
        cells: list[Any] = []
        for name, coder in self.coders.items():
            values = coder.cells(point[self.columns[name]])
            cells += values if name in on else [None] * len(values)
        return cells
