"""Searching the models for the worthiest new points, by a small evolution."""

from collections.abc import Callable

import numpy as np

from bpbopt.search.adaptive.guided.grains import Grains
from bpbopt.search.moves.kinds import Moves
from bpbopt.search.moves.layout import Layout
from bpbopt.search.moves.memory import Memory
from bpbopt.search.seen import Seen
from bpbopt.spaces.arrays import Floats, Points
from bpbopt.spaces.keys import keys_of

_CHILDREN, _PARENTS = 150, 16
_GENERATIONS = 12
#: It ends early after so many generations without a worthier point.
_PATIENCE = 2
#: Bounds the checks of cheap constraints in a generation.
_MOST_CHECKED = 200
# Usual steps, as shares of a range.
_LONG_STEP, _SHORT_STEP = 0.15, 0.03


class Climb:
    def __init__(self, layout: Layout, seen: Seen, rng: np.random.Generator) -> None:
        self._layout = layout
        self._seen = seen
        self._rng = rng
        self._grains = Grains(layout)
        self._moves = Moves(layout, Memory(layout.space.n), rng)

    def __call__(
        self,
        worth: Callable[[Points], Floats],
        starts: Points,
        confine: Callable[[Points], Points],
        count: int,
    ) -> Points:
        """Up to `count` unclaimed points, from the worthiest on. `starts` are best first."""
        space = self._layout.space
        anywhere = space.uniform(self._rng.random((_CHILDREN, space.n)))
        rows = np.concatenate([self._children(starts[:1]), self._children(starts), anywhere])
        found = parents = space.empty()
        worths = np.empty(0)
        met: set[int] = set()
        idle = 0
        for _ in range(_GENERATIONS):
            rows = self._new(space.canonical(confine(rows)), met)
            found = np.concatenate([found, rows])
            worths = np.concatenate([worths, worth(rows) if len(rows) else []])
            order = np.argsort(-worths, kind="stable")
            before = parents[:1]
            parents = self._seen.available(found[order[:_MOST_CHECKED]], _PARENTS)
            idle = idle + 1 if np.array_equal(before, parents[:1]) else 0
            if idle == _PATIENCE:
                break
            rows = self._children(parents if len(parents) else starts)
        ranked = self._grains.spread_first(found[order], 2 * count // 3)
        return self._seen.available(ranked[: count + 4 * _MOST_CHECKED], count)

    def _new(self, rows: Points, met: set[int]) -> Points:
        row_of = dict(zip(keys_of(rows), range(len(rows)), strict=True)) if len(rows) else {}
        kept = [row for key, row in row_of.items() if key not in met and key not in self._seen]
        met.update(row_of)
        return rows[kept]

    def _children(self, parents: Points) -> Points:
        """A third each by the difference of two parents, by any move, and by a few short steps."""
        layout = self._layout
        uniforms = self._rng.random((3, _CHILDREN))
        uniforms[0] **= 2  # The better parents come up more often.
        rows, these, those = parents[(len(parents) * uniforms).astype(np.int64)]
        is_flat = len(layout.free) > 1
        third = _CHILDREN // 3 if is_flat and len(parents) > 2 else 0
        if third:
            self._add_differences(rows[:third], these[:third], those[:third])
        half = (third + _CHILDREN) // 2 if is_flat else _CHILDREN
        if self._moves.kinds:
            self._moves.any_kind(rows[third:half], np.maximum(_LONG_STEP * layout.top, 1))
        if is_flat:
            self._moves.scatter(rows[half:], np.maximum(_SHORT_STEP * layout.top, 1))
        return rows

    def _add_differences(self, rows: Points, these: Points, those: Points) -> None:
        """Differences between good points run along the limits, where single steps cross them."""
        layout = self._layout
        stepped = np.clip(rows.astype(np.int64) + these - those, 0, layout.top)
        moved = np.where(layout.is_numeric, stepped, np.where(these != those, these, rows))
        is_moved = self._rng.random(rows.shape) < self._rng.choice([0.3, 1.0], (len(rows), 1))
        rows[:, layout.free] = np.where(is_moved, moved, rows)[:, layout.free]
        layout.keep_totals(rows, self._rng)
