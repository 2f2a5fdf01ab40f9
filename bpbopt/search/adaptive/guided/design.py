"""The first points, spread so that they share few values with each other."""

import numpy as np

from bpbopt.search.moves.layout import Layout
from bpbopt.search.seen import Seen
from bpbopt.spaces.arrays import Points

_DRAWS_FOR_EACH_POINT = 40
#: Values in the same part of a long range count as shared.
_PARTS_OF_A_RANGE = 8
_MOST_COMPARED = 64


def spread_points(
    layout: Layout, seen: Seen, taken: Points, count: int, rng: np.random.Generator
) -> Points:
    """New points, each the one of a few random draws that is least like all before it."""
    space = layout.space
    sizes = layout.top + 1
    coarseness = np.where(layout.is_numeric, np.minimum(sizes, _PARTS_OF_A_RANGE) / sizes, 1)

    def coarse(points: Points) -> Points:
        return (layout.positions(points) * coarseness).astype(np.int64)

    chosen = space.empty()
    for _ in range(count):
        draws = space.uniform(rng.random((_DRAWS_FOR_EACH_POINT, space.n)))
        pool = seen.available(draws, len(draws))
        if len(pool):
            earlier = coarse(np.concatenate([taken, chosen])[-_MOST_COMPARED:])
            shared = (coarse(pool)[:, None] == earlier).sum(axis=2)
            point = seen.claim_all(pool[[(shared**2).sum(axis=1).argmin()]])
        else:
            point = seen.claim_from(seen.repaired(draws), 1)
        if not len(point):
            break
        chosen = np.concatenate([chosen, point])
    return chosen
