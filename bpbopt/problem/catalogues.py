"""A catalogue: a table with a row for each item that a variable may choose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpbopt.spaces.attributes import Attributes

#: The key of an item's label in its row.
LABEL = "name"


@dataclass(frozen=True, eq=False)
class Items:
    """The checked contents of a catalogue. An item's code is its index in `labels`."""

    labels: tuple[str, ...]
    #: Each column's cells, in the order of `labels`. A column of numbers is an array, with NaN for
    #: an empty cell. Any other column is a list of texts, with None for an empty cell.
    columns: dict[str, Any]
    #: The names of the columns that the surrogates use.
    modelled: tuple[str, ...]

    @classmethod
    def of(cls, rows: Mapping[str, Mapping[str, Any]], modelled: Sequence[str] | None) -> "Items":
        names = list(dict.fromkeys(name for row in rows.values() for name in row))
        columns: dict[str, Any] = {}
        for name in names:
            cells = [row.get(name) for row in rows.values()]
            is_text = any(isinstance(cell, str) for cell in cells)
            columns[name] = cells if is_text else np.array(cells, np.float64)
        numbers = [name for name in names if isinstance(columns[name], np.ndarray)]
        return cls(tuple(rows), columns, tuple(numbers if modelled is None else modelled))

    def cell(self, code: int, column: str) -> Any:
        """Return one cell as a plain Python value, or None if it is empty."""
        if column == LABEL:
            return self.labels[code]
        cells = self.columns[column]
        cell = cells.item(code) if isinstance(cells, np.ndarray) else cells[code]
        return cell if cell == cell else None

    def row(self, code: int) -> dict[str, Any]:
        """Return a new dict with an item's label and all its cells."""
        return {column: self.cell(code, column) for column in (LABEL, *self.columns)}

    def attributes(self) -> Attributes | None:
        if not self.modelled:
            return None
        values = np.column_stack([self.columns[name] for name in self.modelled])
        return Attributes(self.modelled, values.astype(np.float64, copy=False))
