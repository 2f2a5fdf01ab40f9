"""Telling near twins from distinct points, on ranges so fine that neighbours hardly differ."""

import numpy as np

from bpbopt.search.surrogates.gaussian_process import distances
from bpbopt.spaces.arrays import Floats, Mask, Points
from bpbopt.spaces.layout import Layout

#: A range with more values than this is taken in as many cells.
_CELLS = 50


class NoiseKernel:
    """A short squared-exponential kernel for what the surrogate takes for noise.

    The objective is exact, so its "noise" is roughness, which near twins have in common.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        is_fine = layout.is_numeric & (layout.top > _CELLS)
        self.has_fine_ranges = bool(is_fine.any())
        # In any other column, one step is several cells.
        self._per_step = np.where(is_fine, _CELLS / np.maximum(layout.top, 1), 3.0)

    def _coordinates(self, points: Points) -> Floats:
        return self._layout.positions(points) * self._per_step

    def correlation(self, some: Points, others: Points) -> Floats:
        """It is 1 for the same point, and next to 0 a few cells away."""
        return np.exp(-(distances(self._coordinates(some), self._coordinates(others)) ** 2))

    def spread_first(self, points: Points, most: int) -> Points:
        """Keep the order, but put the first point of each cell ahead, for up to `most` cells."""
        if not self.has_fine_ranges or not len(points):
            return points
        cells = np.floor(self._coordinates(points) / 2)
        firsts = np.sort(np.unique(cells, axis=0, return_index=True)[1])[:most]
        return np.concatenate([points[firsts], np.delete(points, firsts, axis=0)])


def apart_from(points: Points, others: Points, layout: Layout, spacing: float) -> Mask:
    """Mark the points that differ from all others by a choice, or by `spacing` of some range."""
    reach = np.where(layout.is_numeric, spacing * layout.top, 0.5)
    is_apart = np.ones(len(points), bool)
    positions = layout.positions(points).astype(np.float64)
    for other in layout.positions(others):
        is_apart &= (np.abs(positions - other) >= np.maximum(reach, 1e-9)).any(axis=1)
    return is_apart


def thinned(points: Points, layout: Layout, spacing: float) -> Points:
    """Leave out each point that is not apart from an earlier one which stays."""
    kept = [points[:0]]
    while len(points):
        kept.append(points[:1])
        points = points[apart_from(points, points[:1], layout, spacing)]
    return np.concatenate(kept)
