"""The coder of a catalogue variable.

An objective gets a chosen item as a dict of the item's cells, whereas files hold only its label.
"""

from collections.abc import Mapping
from math import nan
from typing import Any

from bpbopt.errors import InputError
from bpbopt.problem.catalogues import LABEL
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.labels import TextLabels
from bpbopt.problem.variables import ItemChoice
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.blocks import Grid


class CatalogueCoder(Coder):
    labels: TextLabels
    is_numeric = False

    def __init__(self, variable: ItemChoice) -> None:
        self.items = items = variable.items
        self.labels = items.lookup
        self.is_vector = variable.size is not None
        details = {
            "attributes": None if items.chosen is None else list(items.chosen),
            "size": variable.size,
            "when": variable.when,
        }
        self.description = {"catalogue": items.file.path.name if items.file else ""}
        self.description |= {key: value for key, value in details.items() if value is not None}
        self.block = Grid(
            variable.size or 1, len(items.labels), ordered=False, attributes=items.attributes
        )

    def values(self, codes: Point, for_keeps: bool = False) -> Any:
        return list(map(self.items.row, codes.tolist()))

    def plain_values(self, codes: Point) -> list[Any]:
        return [self.items.labels[code] for code in codes.tolist()]

    def encode(self, value: Any) -> list[int]:
        if self.is_vector and isinstance(value, Mapping):
            raise InputError(f"expected a list of {self.size} items, not one item")
        return super().encode(value)

    def codes(self, values: list[Any]) -> list[int]:
        return [self.labels.code(label_in(value)) for value in values]

    def place(self, value: Any) -> float:
        code = self.labels.find(label_in(value))
        return nan if code is None else code


def label_in(value: Any) -> Any:
    """Return the label of an item that is given as its row. Return any other value as it is."""
    return value[LABEL] if isinstance(value, Mapping) and LABEL in value else value
