"""Keeps a search to the items of catalogues that the constraints allow.

A constraint such as `beam.price < 3` may allow only 20 of 100,000 items. Rejecting one random point
at a time would seldom find those.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from bpbopt.spaces.arrays import Indices, Mask, Point, Points
from bpbopt.spaces.blocks import Block, Grid
from bpbopt.spaces.hamming import Hamming
from bpbopt.spaces.space import Space


class ItemFilter:
    def __init__(
        self,
        space: Space,
        allowed: Mapping[int, Indices],
        may_accept: Callable[[Points], Mask] | None = None,
    ) -> None:
        """Set up a filter that keeps the points of `space` to the allowed items.

        `allowed` maps each restricted column of `space` to the sorted codes of its allowed items.
        `may_accept` is a fast test of many points, which rejects only infeasible ones.
        """
        self._space, self._may_accept = space, may_accept
        # A column with no allowed item belongs to a variable that is off at all feasible points.
        self._allowed = {column: codes for column, codes in allowed.items() if len(codes)}

    def allowed_in(self, column: int) -> Indices:
        if column in self._allowed:
            return self._allowed[column]
        return np.arange(self._space.levels[column])

    def restrict(self, points: Points, rng: np.random.Generator) -> Points:
        """Replace each item that is not allowed by a random allowed one, in place."""
        for column, codes in self._allowed.items():
            is_barred = ~np.isin(points[:, column], codes, kind="table")
            points[is_barred, column] = rng.choice(codes, np.count_nonzero(is_barred))
        return points

    def screened(self, points: Points) -> Points:
        """Drop points that are sure to be rejected, so that they crowd out no better candidates."""
        return points[self._may_accept(points)] if self._may_accept and len(points) else points

    def points_around(self, centre: Point) -> Iterator[Points]:
        """Yield every point whose items are all allowed, from `centre` outwards."""
        space = self._space
        # The points are listed in a smaller space, whose codes are indices into the allowed codes.
        blocks: list[Block] = []
        for block, columns in space.parts():
            own = range(columns.start, columns.stop)
            if self._allowed.keys().isdisjoint(own):
                blocks.append(block)
            else:
                blocks += [Grid(1, len(self.allowed_in(each)), ordered=False) for each in own]
        centre = centre.copy()
        for column, codes in self._allowed.items():
            centre[column] = min(codes.searchsorted(centre[column]), len(codes) - 1)
        for indices in Hamming(Space(blocks)).ball(centre, space.n):
            points = indices.astype(space.dtype)
            for column, codes in self._allowed.items():
                points[:, column] = codes[indices[:, column]]
            yield points
