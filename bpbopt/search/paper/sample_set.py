"""The sample points that Algorithm 1 still holds (the paper's Θ), ranked by objective value.

A subset of the sample, such as the points in a ball, is a Python int whose bit i stands for the
point of rank i, where rank 0 is the best. Covering the sample with balls then takes a few integer
operations per ball. This is faster than NumPy, where every call costs a microsecond.
"""

import numpy as np

from bpbopt.spaces.arrays import Floats, Indices, Point, Points
from bpbopt.spaces.metric import Metric

BitSet = int


def lowest_rank(subset: BitSet) -> int:
    """Return the rank of the best point of a non-empty subset, which is its lowest set bit."""
    return (subset & -subset).bit_length() - 1


class SampleSet:
    """The retained sample points (the paper's Θ), with their ranks and distances to the best."""

    def __init__(self, metric: Metric) -> None:
        self._metric = metric
        self._buffer = metric.space.empty()
        #: The points' values in increasing order. Of equal values, the one added earlier comes
        #: first.
        self.values: Floats = np.empty(0)
        #: For each rank, the row of `_buffer` that holds the point.
        self._row_of_rank: Indices = np.empty(0, np.intp)
        self.best: Point = np.empty(0, metric.space.dtype)
        self._distances_to_best: Indices = np.empty(0, np.intp)
        #: A cache of the balls of radius `_radius`, keyed by the rank of their centre.
        self._balls: dict[int, BitSet] = {}
        self._radius = 0
        self._improved = False
        self._is_in_rank_order = True
        #: The rows of `_buffer` that were the centres of the last partition.
        self._former_centres: Indices = np.empty(0, np.intp)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def everything(self) -> BitSet:
        return (1 << len(self.values)) - 1

    def points(self, ranks: list[int]) -> Points:
        return self._buffer.take(self._row_of_rank.take(ranks), axis=0)

    def extend(self, points: Points, values: Floats) -> bool:
        """Add points with their values, and return whether one of them is the new best."""
        old, new = len(self.values), len(self.values) + len(values)
        if new == old:
            return False
        if new > len(self._buffer):
            grown = np.empty((2 * new, points.shape[1]), points.dtype)
            grown[:old] = self._buffer[:old]
            self._buffer = grown
        self._buffer[old:new] = points
        values = np.concatenate((self.values, values))
        # The stable sort is a merge sort, which is fast here since the old values are in order.
        order = values.argsort(kind="stable")
        self.values = values[order]
        if self._is_in_rank_order:
            self._row_of_rank = order
            self._is_in_rank_order = False
        else:
            self._row_of_rank = np.concatenate((self._row_of_rank, np.arange(old, new)))[order]
        self._balls = {}
        improved = self._improved = order.item(0) >= old
        if improved:
            self.best = points[order.item(0) - old].copy()
            self._distances_to_best = self._metric.distances(self._buffer[:new], self.best)
        else:
            added = self._metric.distances(points, self.best)
            self._distances_to_best = np.concatenate((self._distances_to_best, added))
        return improved

    def ball(self, centre: int, radius: int, uncovered: BitSet) -> BitSet:
        """Return the sample points within `radius` of the point whose rank is `centre`.

        The centre must be the best point of `uncovered`, the points that no ball covers yet. For
        speed, a ball of the smallest radius is computed in one batch with the balls that are likely
        to be requested next.
        """
        distances = self._distances_to_best
        if radius != self._radius:
            self._radius = radius
            self._balls = {}
        if centre > 0 and radius == self._metric.smallest_radius:
            if centre not in self._balls:
                self._measure_balls(self._likely_centres(uncovered))
            return self._balls[centre]
        if centre > 0:
            point = self._buffer[self._row_of_rank.item(centre)]
            distances = self._metric.distances(self._buffer[: len(self.values)], point)
        inside = (distances <= radius).take(self._row_of_rank)
        return int.from_bytes(np.packbits(inside, bitorder="little").tobytes(), "little")

    def _likely_centres(self, uncovered: BitSet) -> list[int]:
        """Return the ranks of the points that are likely to be the partition's next centres.

        The likely centres are the best points that no ball covers yet. If the best point has not
        changed, the first call for a partition also returns the previous partition's centres,
        provided that there were more than two.
        """
        ranks = []
        wanted = len(self._former_centres) + 3
        if wanted > 5 and not self._balls and not self._improved:
            was_centre = np.zeros(len(self.values), bool)
            was_centre[self._former_centres[1:]] = True
            ranks = was_centre[self._row_of_rank].nonzero()[0].tolist()
            wanted = 3 + wanted // 3
        while uncovered and wanted:
            ranks.append((uncovered & -uncovered).bit_length() - 1)
            uncovered = uncovered & (uncovered - 1)
            wanted = wanted - 1
        return ranks

    def _measure_balls(self, ranks: list[int]) -> None:
        """Compute the balls around the points of these ranks in one batch, and cache them."""
        points = self._buffer[: len(self.values)]
        distances = self._metric.distances_near(
            points, self.points(ranks), self.best, self._distances_to_best
        )
        inside = (distances <= self._radius).take(self._row_of_rank, axis=1)
        packed = np.packbits(inside, axis=1, bitorder="little")
        rows = packed.view(f"V{packed.shape[1]}").ravel().tolist()
        self._balls.update(zip(ranks, [int.from_bytes(r, "little") for r in rows], strict=True))

    def reduce(self, kept: BitSet, centres: list[int]) -> None:
        """Drop all points but `kept`, the union of the balls around `centres` (Step 13)."""
        if kept == self.everything:
            self._former_centres = self._row_of_rank.take(centres)
            return
        bits = np.frombuffer(kept.to_bytes(len(self.values) // 8 + 1, "little"), np.uint8)
        ranks = np.unpackbits(bits, bitorder="little").view(bool).nonzero()[0]
        rows = self._row_of_rank[ranks]
        self._buffer[: len(rows)] = self._buffer.take(rows, axis=0)
        self.values = self.values[ranks]
        self._distances_to_best = self._distances_to_best[rows]
        self._row_of_rank = np.arange(len(rows))
        self._is_in_rank_order = True
        self._former_centres = ranks.searchsorted(centres)
        self._balls = {}
