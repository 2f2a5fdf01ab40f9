"""Measurements, whose columns expressions name as vectors such as data.level."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from xxhash import xxh3_64_hexdigest

from bpbopt.spaces.arrays import Floats

PREFIX = "data."


@dataclass
class Data:
    #: The cells of each column, by its heading. A cell that holds a number is a float.
    cells: Mapping[str, list[float | str]]
    #: The heading of the column that each name stands for, as "Level (m)" for data.level.
    headings: Mapping[str, str]
    #: The file that it was read from, if any.
    path: Path | None = None
    #: These say what in the file was skipped, or may not have been read as it was meant.
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        #: The columns that hold only numbers, by heading. They cannot be changed.
        self.numeric: dict[str, Floats] = {}
        for heading, cells in self.cells.items():
            if all(type(cell) is float for cell in cells):
                self.numeric[heading] = np.array(cells, np.float64)
                self.numeric[heading].flags.writeable = False

    def __len__(self) -> int:
        return len(next(iter(self.cells.values())))

    def vectors(self) -> dict[str, Floats]:
        """Return the columns of numbers by the names that expressions and placeholders use."""
        exact = {PREFIX + heading: vector for heading, vector in self.numeric.items()}
        return exact | {name: self.numeric[heading] for name, heading in self.headings.items()}

    def digests(self) -> dict[str, str]:
        """Return a digest of each column that an expression names, by that name."""
        return {
            name: xxh3_64_hexdigest((self.numeric[heading] + 0.0).astype("<f8").tobytes())
            for name, heading in self.headings.items()
        }
