"""The columns of a space, classified by how a search can change them."""

from typing import Any

import numpy as np

from bpbopt.spaces.allocation import Allocation
from bpbopt.spaces.arrays import Floats, Indices, Mask, Point, Points
from bpbopt.spaces.blocks import Grid, LogGrid, Ordering
from bpbopt.spaces.space import Space

#: In the estimated size of a neighbourhood, one variable counts for at most this number of moves.
_STEPS_WORTH_TRYING = 20
#: The shortest step in a continuous variable is its range divided by this number.
_RESOLUTION = 10_000
#: Two items of a catalogue are at least this far apart, even if all their attributes are equal.
_LEAST_ITEM_DISTANCE = 0.1


class Layout:
    """Tells which of a space's n columns are ordered, unordered, permuted or tied to a total."""

    def __init__(self, space: Space) -> None:
        self.space = space
        #: The largest code of each column. A point stores each value as a code, counted from 0.
        self.top = space.levels - 1
        is_free, self.is_numeric = np.zeros((2, space.n), bool)
        #: Each block of variables that must add up to a fixed total, with its columns.
        self.totals = [(b, columns) for b, columns in space.parts() if isinstance(b, Allocation)]
        for allocation, columns in self.totals:
            self.top[columns] = np.minimum(self.top[columns], max(allocation.total, 1))
        #: The columns of each permutation.
        self.orderings: list[slice] = []
        for block, columns in space.parts():
            if isinstance(block, Ordering) and block.size > 1:
                self.orderings.append(columns)
            elif block.levels > 1:
                is_free[columns] = True
                is_choice = block.levels == 2 or (isinstance(block, Grid) and not block.ordered)
                self.is_numeric[columns] = not is_choice
        #: Each block of variables that is searched on a log scale, with its columns.
        self.logs = [(b, columns) for b, columns in space.parts() if isinstance(b, LogGrid)]
        #: The columns that a move may change singly, if it then restores sums by `keep_totals`.
        self.free = is_free.nonzero()[0]
        #: For each column, whether it is free and not tied to a total.
        self.is_independent = is_free.copy()
        for _, columns in self.totals:
            self.is_independent[columns] = False
        #: The columns with more than two ordered values.
        self.numeric = self.is_numeric.nonzero()[0]
        #: The columns with unordered values, or with only two values.
        self.choices = (is_free & ~self.is_numeric).nonzero()[0]
        #: The attributes of the items in each column that chooses from a catalogue. Such a column
        #: is among the `choices` too. Attributes say nothing useful of only two items.
        self.catalogues = {
            column: block.attributes
            for block, columns in space.parts()
            if isinstance(block, Grid) and block.attributes and block.levels > 2
            if len(block.attributes.distinct)
            for column in range(columns.start, columns.stop)
        }
        #: The `choices` that have no attributes.
        self.plain_choices = np.setdiff1d(self.choices, np.array(list(self.catalogues), np.int64))
        #: The shortest step that a search without a smooth model should take in each column.
        self.grain = np.where(space.is_continuous, np.maximum(self.top // _RESOLUTION, 1), 1)
        sizes = [columns.stop - columns.start for columns in self.orderings]
        #: The number of items in all permutations.
        self.item_count = sum(sizes)
        #: An estimate of the number of points that are one move away from a given point.
        self.neighbours = int(np.minimum(self.top[self.free], _STEPS_WORTH_TRYING).sum())
        self.neighbours += sum(size**2 for size in sizes)
        self.neighbours += sum(block.size**2 for block, _ in self.totals)

    def positions(self, points: Points) -> Any:
        """Return the points' coordinates on the scale that the search uses, from 0 to `top`.

        They equal the codes, except that log-scaled variables are placed by their logarithm.
        """
        if not self.logs:
            return points
        positions = points.astype(np.float64)
        for block, columns in self.logs:
            positions[..., columns] = block.shares(points[..., columns]) * (block.levels - 1)
        return positions

    def codes_at(self, positions: Floats) -> Indices:
        """Return the nearest valid codes to the positions, which inverts `positions`."""
        codes = np.rint(positions).clip(0, self.top).astype(np.int64)
        for block, columns in self.logs:
            codes[..., columns] = block.codes_at(positions[..., columns] / (block.levels - 1))
        return codes

    def distances(self, points: Points, centre: Point) -> Floats:
        """Return each point's distance from `centre`, summed over the columns.

        An ordered column adds 1 for each third of its range. A catalogue's column adds 1 for two
        items that are as unlike as two random ones. Any other column adds 1 if it differs.
        """
        gaps = np.abs(self.positions(points) - self.positions(centre))
        gaps = np.where(self.is_numeric, 3 * (gaps / np.maximum(self.top, 1)), gaps > 0)
        for column in self.catalogues:
            gaps[:, column] = self._item_distances(column, points, centre[None])[:, 0]
        return gaps.sum(axis=1)

    def _item_distances(self, column: int, some: Points, others: Points) -> Floats:
        these, those = some[:, column], others[:, column]
        distances = self.catalogues[column].distances(these, those)
        return np.maximum(distances, _LEAST_ITEM_DISTANCE * (these[:, None] != those))

    def pairwise_distances(self, points: Points) -> Floats:
        """Return the matrix of the `distances` between all pairs of points."""
        from scipy.spatial.distance import cdist  # SciPy is slow to import.

        ordered = 3 * (self.positions(points) / np.maximum(self.top, 1))[:, self.is_numeric]
        is_other = ~self.is_numeric
        is_other[list(self.catalogues)] = False
        others = points[:, is_other]
        changes = cdist(others, others, "hamming") * others.shape[1] if others.size else 0
        of_items = sum(self._item_distances(column, points, points) for column in self.catalogues)
        return cdist(ordered, ordered, "cityblock") + changes + of_items

    def keep_totals(
        self, rows: Points, rng: np.random.Generator, moved: Mask | None = None
    ) -> None:
        """Change `rows` in place so that each block with a fixed total adds up to it again.

        If `moved` marks the entries that a move changed, one other entry, chosen at random, makes
        up for as much of the change as it can.
        """
        for block, columns in self.totals:
            part = rows[:, columns]
            if moved is not None:
                excess = block.excess(part)
                room = block.room(part, excess) * ~moved[:, columns]
                partner = np.arange(len(part)), (rng.random(room.shape) * (room > 0)).argmax(axis=1)
                part[partner] -= np.sign(excess) * np.minimum(room[partner], np.abs(excess))
            block.restore_sum(part, rng.random(len(part)))
