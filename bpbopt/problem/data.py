"""Measurements, whose columns expressions name as vectors such as data.level."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from xxhash import xxh3_64_hexdigest

from bpbopt.spaces.arrays import Floats

PREFIX = "data."


@dataclass
class Data:
    #: The columns that hold only numbers, by their headings.
    columns: Mapping[str, Floats]
    #: The heading of the column that each name stands for, as "Level (m)" for data.level.
    headings: Mapping[str, str]
    #: The file that the data were read from, if any.
    path: Path | None = None
    #: Notes for the user on what in the file was skipped, or may have been misread.
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def vectors(self) -> dict[str, Floats]:
        """Return the columns of numbers by the names that expressions and placeholders use."""
        exact = {PREFIX + heading: vector for heading, vector in self.columns.items()}
        return exact | {name: self.columns[heading] for name, heading in self.headings.items()}

    def digests(self) -> dict[str, str]:
        """Return a digest of each column that an expression names, by that name."""
        return {
            name: xxh3_64_hexdigest((self.columns[heading] + 0.0).astype("<f8").tobytes())
            for name, heading in self.headings.items()
        }
