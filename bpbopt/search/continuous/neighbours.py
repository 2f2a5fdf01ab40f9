"""The discrete settings next to a given one."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from bpbopt.spaces.arrays import Indices, Point, Points, copies
from bpbopt.spaces.layout import Layout

#: These bound the other options of one choice, and the neighbours with one change or two.
_MOST_OPTIONS, _MOST_NEIGHBOURS = 12, 60


def neighbours_of(
    layout: Layout, point: Point, fine: Indices, rng: np.random.Generator
) -> tuple[Points, Points]:
    """Return the points with one discrete change, and those with two, each in random order."""
    singles = np.concatenate([layout.space.empty(), *_with_one_change(layout, point, fine, rng)])
    singles = rng.permutation(singles)[:_MOST_NEIGHBOURS]
    changes = singles != point
    firsts, seconds = np.triu(~(changes[:, None] & changes).any(axis=2)).nonzero()
    doubles = np.where(changes[firsts], singles[firsts], singles[seconds])
    doubles = rng.permutation(doubles)[:_MOST_NEIGHBOURS]
    return layout.space.canonical(singles), layout.space.canonical(doubles)


def _with_one_change(
    layout: Layout, point: Point, fine: Indices, rng: np.random.Generator
) -> Iterator[Points]:
    is_on = layout.space.are_on(point[None])[0]
    for column in np.setdiff1d((layout.is_independent & is_on).nonzero()[0], fine):
        here, top = int(point[column]), int(layout.top[column])
        values = [here - 1, here + 1] if layout.is_numeric[column] else rng.permutation(top + 1)
        values = [value for value in values if value != here and 0 <= value <= top][:_MOST_OPTIONS]
        rows = copies(point, len(values))
        rows[:, column] = values
        yield rows
    # In an ordering or a vector with a total, the smallest change moves two entries.
    for block, columns in layout.space.parts():
        if is_on[columns.start] and not layout.is_independent[columns.start]:
            for settings in islice(block.neighbours(point[columns]), 1):
                rows = copies(point, len(settings))
                rows[:, columns] = settings
                yield rows
