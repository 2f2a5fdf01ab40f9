"""The coder of a catalogue, whose items are rows for an objective and labels in files."""

from collections.abc import Mapping
from typing import Any

from bpbopt.problem.catalogues import LABEL
from bpbopt.problem.coders.listed import ListCoder
from bpbopt.problem.variables import Catalogue
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.blocks import Grid


class CatalogueCoder(ListCoder):
    def __init__(self, variable: Catalogue) -> None:
        self.items = items = variable.items
        super().__init__("choices", items.labels, size=variable.size, when=variable.when)
        self.is_numeric = False
        self.is_vector = variable.size is not None
        self.block = Grid(
            variable.size or 1, len(items.labels), ordered=False, attributes=items.attributes()
        )

    def values(self, codes: Point, for_keeps: bool = False) -> Any:
        return list(map(self.items.row, codes.tolist()))

    def codes(self, values: list[Any]) -> list[int]:
        return super().codes(
            [each[LABEL] if isinstance(each, Mapping) else each for each in values]
        )
