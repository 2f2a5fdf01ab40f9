"""A panel is what one axis shows of the variables: a variable, an entry of a vector, or an item."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpbopt.problem.codec import Codec
from bpbopt.problem.coders.base import Coder
from bpbopt.records.evaluation import Outside
from bpbopt.spaces.arrays import Floats, Points


@dataclass(frozen=True, eq=False)
class Panel:
    name: str
    codec: Codec
    variable: str
    #: Which entry or item of the variable it shows.
    entry: int
    #: A listed variable has a label for each code, and lies there. Others lie at their values.
    labels: list[str] | None = None
    #: If the panel shows one attribute of a catalogue, this holds that of each item, by its code.
    attribute: Floats | None = None

    @property
    def coder(self) -> Coder:
        return self.codec.coders[self.variable].entry(self.entry)

    @property
    def column(self) -> int:
        return self.codec.columns[self.variable].start + self.entry

    @property
    def is_log(self) -> bool:
        return bool(self.coder.description.get("log"))

    @property
    def is_ordered(self) -> bool:
        return not self.coder.description.keys() & {"choices", "catalogue", "subset"}

    def positions(self, points: Points, outside: Mapping[int, Outside] = {}) -> Floats:
        """Return NaN where the variable is off. The rows in `outside` lie at their own places."""
        if self.attribute is not None:
            positions = self.attribute[points[:, self.column]]
            positions[list(outside)] = np.nan
        elif "permutation" in self.coder.description:
            positions = (points[:, self.codec.columns[self.variable]] == self.entry).argmax(
                axis=1
            ) + 1.0
        else:
            codes = points[:, self.column]
            positions = (codes if self.labels else self.coder.values(codes)).astype(np.float64)
            for row, each in outside.items():
                given = each.places[self.column] if self.labels else self.given(each)
                positions[row] = given if isinstance(given, int | float) else np.nan
        return np.where(self.codec.space.are_on(points)[:, self.column], positions, np.nan)

    def given(self, outside: Outside) -> Any:
        value = outside.x.get(self.variable)
        if not self.codec.coders[self.variable].is_vector:
            return value
        return value[self.entry] if isinstance(value, list) and self.entry < len(value) else None


def panels_of(codec: Codec) -> Iterator[Panel]:
    for name, coder in codec.coders.items():
        about = coder.description
        labels = coder.labels.plain if coder.labels else None
        if labels and name not in codec.catalogues:
            labels = list(map(_label, labels))
        headings = coder.columns(name)
        if "permutation" in about:
            headings, labels = [f"{name}: place of {item}" for item in about["permutation"]], None
        elif "subset" in about:
            headings, labels = [f"{name}: {item}" for item in about["subset"]], ["without", "with"]
        for entry, heading in enumerate(headings):
            yield Panel(heading, codec, name, entry, labels)


def attribute_panel(panel: Panel, column: str) -> Panel:
    """Return a panel that places the items of a catalogue's `panel` by one column of numbers."""
    items = panel.codec.catalogues[panel.variable]
    unit = f" ({items.units[column]})" if column in items.units else ""
    name = f"{panel.name}.{column}{unit}"
    return replace(panel, name=name, labels=None, attribute=items.columns[column])


def _label(label: Any) -> str:
    return f"{label:.10g}" if isinstance(label, float) else str(label) or '""'
