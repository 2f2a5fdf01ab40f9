"""Telling near twins from distinct points, on ranges so fine that neighbours hardly differ."""

import numpy as np

from bpbopt.search.models.kernel import distances
from bpbopt.search.moves.layout import Layout
from bpbopt.spaces.arrays import Floats, Points

#: A range with more values than this is taken in as many grains.
_GRAINS = 50


class Grains:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        is_fine = layout.is_numeric & (layout.top > _GRAINS)
        #: Whether any range is fine.
        self.matter = bool(is_fine.any())
        # In any other column, one step is several grains.
        self._per_step = np.where(is_fine, _GRAINS / np.maximum(layout.top, 1), 3.0)

    def _coordinates(self, points: Points) -> Floats:
        return self._layout.positions(points) * self._per_step

    def likeness(self, some: Points, others: Points) -> Floats:
        """1 for the same point, and next to 0 a few grains away."""
        return np.exp(-(distances(self._coordinates(some), self._coordinates(others)) ** 2))

    def spread_first(self, points: Points, most: int) -> Points:
        """The same order, but the first of each grain goes ahead, for up to `most` grains."""
        if not self.matter or not len(points):
            return points
        cells = np.floor(self._coordinates(points) / 2)
        firsts = np.sort(np.unique(cells, axis=0, return_index=True)[1])[:most]
        return np.concatenate([points[firsts], np.delete(points, firsts, axis=0)])
