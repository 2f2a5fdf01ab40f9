"""Points that switch the variables with a `when` on and off in every way, for `bpbopt check`."""

from collections.abc import Iterator

import numpy as np

from bpbopt.problem.problem import Problem
from bpbopt.spaces.arrays import Point

#: The combinations of variables that are on and off are looked for among this many random points,
#: so a very rare combination may be missed.
_DRAWS = 500
#: Fewer random points are drawn if they would hold more than this many values in all.
_MOST_CELLS = 2_000_000


def names_off(problem: Problem, point: Point) -> list[str]:
    on = set(problem.codec.names_on(point))
    return [name for name in problem.codec.coders if name not in on]


def other_ways(problem: Problem, first: Point) -> list[Point]:
    """Return a point for each combination of on and off variables, other than that of `first`.

    Where the constraints allow, a point differs from `first` only in the variables that a `when`
    names. The points are ordered so that the first few, together with `first`, show each variable
    both on and off.
    """
    if not problem.codec.space.is_conditional:
        return []
    seen = frozenset(names_off(problem, first))
    ways: dict[frozenset[str], Point] = {}
    for point in _candidates(problem, first):
        off = frozenset(names_off(problem, point))
        if off != seen and off not in ways and problem.accepts(point):
            ways[off] = point
    unswitched = set(problem.codec.coders)
    ordered = []
    while ways:
        off = max(ways, key=lambda off: len((off ^ seen) & unswitched))
        unswitched -= off ^ seen
        ordered.append(ways.pop(off))
    return ordered


def _candidates(problem: Problem, first: Point) -> Iterator[Point]:
    codec = problem.codec
    decides = np.zeros(codec.space.n, bool)
    for when in codec.whens.values():
        decides[codec.column_indices(when.names)] = True
    shape = min(_DRAWS, _MOST_CELLS // codec.space.n + 1), codec.space.n
    drawn = codec.space.uniform(np.random.default_rng(0).random(shape))
    # A condition such as "threads > 1" often changes its result only at an end of a variable's
    # range. Random points would miss the ends, so both ends are tried too.
    ends = []
    for name, columns in codec.columns.items():
        coder = codec.coders[name]
        for code in (0, coder.tops()) if decides[columns.start] and not coder.is_vector else ():
            ends.append(first.copy())
            ends[-1][columns] = code
    yield from codec.space.canonical(np.array([*ends, *np.where(decides, drawn, first), *drawn]))
