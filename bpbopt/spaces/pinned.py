"""A space in which some variables are held at one value, as `suggest --fix` asks."""

from collections.abc import Iterator, Mapping
from math import inf

import numpy as np

from bpbopt.spaces.arrays import Floats, Mask, Point, Points
from bpbopt.spaces.hamming import with_every_setting
from bpbopt.spaces.space import Space


class PinnedSpace(Space):
    """Keeps all columns of the whole space, so that models still see points with other values."""

    def __init__(self, whole: Space, pins: Mapping[int, Point]) -> None:
        """Make the part of the space `whole` in which some blocks are held at fixed codes.

        `pins` maps the index of each block that is held to its codes.
        """
        super().__init__(whole.blocks)
        self._whole = whole
        self.is_conditional = whole.is_conditional
        # The points that a search has seen include some with other values of the pinned variables,
        # so their number cannot show that this space is used up.
        self.count = inf
        self.is_pinned = np.zeros(self.n, bool)
        self._pins = whole.middle()
        for index, codes in pins.items():
            self.is_pinned[self.columns[index]] = True
            self._pins[self.columns[index]] = codes

    def uniform(self, uniforms: Floats) -> Points:
        return np.where(self.is_pinned, self._pins, self._whole.uniform(uniforms))

    def are_on(self, points: Points) -> Mask:
        return self._whole.are_on(points)

    def canonical(self, points: Points) -> Points:
        np.copyto(points, self._pins, where=self.is_pinned)
        return self._whole.canonical(points)

    def has_its_pins_on(self, point: Point) -> bool:
        return bool(self.are_on(point[None])[0, self.is_pinned].all())

    def every_point(self) -> Iterator[Points]:
        """Yield every point in chunks. Under conditions, some come more than once."""
        free = [index for index, own in enumerate(self.columns) if not self.is_pinned[own.start]]
        return with_every_setting(self, self._pins, free)
