"""Finding the place of a point from elsewhere, which may lie outside today's space."""

from collections.abc import Mapping
from math import nan
from typing import Any

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.codec import Codec
from bpbopt.records.evaluation import Misfit, Outside
from bpbopt.spaces.allocation import Allocation
from bpbopt.spaces.arrays import Places, Point

#: Places are clipped this many ranges beyond either end, where a model would learn nothing more.
_FARTHEST = 3


def place(codec: Codec, x: Mapping[str, Any]) -> tuple[Point, Outside]:
    """Return the point of the space that is nearest to `x`, and where `x` itself lies."""
    space = codec.space
    point = space.middle()
    places = point.astype(np.float64)
    misfits: dict[str, Misfit] = {}
    for name, coder in codec.coders.items():
        columns = codec.columns[name]
        try:
            point[columns] = places[columns] = coder.encode(x[name])
        except (InputError, KeyError):
            found = np.array(coder.places(x.get(name, nan)), np.float64)
            top = coder.tops()
            misfits[name] = _misfit(found, top) if name in x else "absent"
            reach = _FARTHEST * np.maximum(top, 1)
            places[columns] = found.clip(-reach, top + reach)
            if not isinstance(coder.blocks[0], Allocation):
                # A vector with a total is left out, since rounding would change its sum.
                point[columns] = np.where(
                    np.isnan(found), point[columns], found.clip(0, top).round()
                )
    if space.is_conditional:
        is_on = space.are_on(space.canonical(point[None]))[0]
        places = np.where(is_on, places, point)
        misfits = {name: kind for name, kind in misfits.items() if is_on[codec.columns[name].start]}
    for name in x:
        if name not in codec.coders:
            misfits[name] = "unknown"
    return point, Outside(dict(x), places, misfits)


def _misfit(places: Places, top: Point) -> Misfit:
    if np.isnan(places).any():
        return "not among the options"
    is_between = (places % 1).any() and places.min() >= 0 and (places <= top).all()
    return "off the grid" if is_between else "outside the range"
