"""The kinds of move from a point to a neighbour."""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from bpbopt.search.moves.layout import Layout
from bpbopt.spaces.arrays import Floats, Indices, Point, Points, below

Move = Callable[[Points, Floats], None]

_SLOTS = 1 << 17
_LEAST_SLACK = 0.01


class MoveMemory:
    """A soft tabu list of single steps, and which variables can change without harm.

    Its constants are heuristics that were tuned together on the synthetic problems.
    """

    def __init__(self, n: int) -> None:
        #: It is near 1 for a variable that changed at no cost, and near 0 where changes do harm.
        self.slack = np.ones(n)
        #: The lengths of recent steps that paid, in any variable.
        self.good_steps: Indices = np.ones(0, np.int64)
        self._rises: deque[float] = deque(maxlen=100)
        # A hash table holds, for each variable and value, the harm that setting it did and when.
        self._harm = np.zeros(_SLOTS)
        self._when = np.zeros(_SLOTS)
        self._now = 0

    @property
    def _small_rise(self) -> float:
        """Return the lower quartile of recent worsenings. A mean would be swamped by penalties."""
        return sorted(self._rises)[len(self._rises) // 4] if self._rises else 0.0

    def note(self, origins: Points, points: Points, rises: Floats) -> None:
        changed = points != origins
        counts = changed.sum(axis=1)
        self._now += len(points)
        self._rises.extend(rises[rises > 0].tolist())
        # The variables that are suspect already take most of the blame.
        suspicion = changed[rises > 0] * (1.02 - self.slack)
        blame = suspicion / np.maximum(suspicion.sum(axis=1, keepdims=True), 1e-9)
        self.slack = np.maximum(self.slack * (1 - 0.9 * blame).prod(axis=0), _LEAST_SLACK)
        self.slack[changed[rises == 0].any(axis=0)] = 1.0
        steps = np.abs(points - origins)[(rises < 0) & (counts <= 3)]
        self.good_steps = np.concatenate([self.good_steps, steps[steps > 0]])[-30:]
        if (single := (counts == 1).nonzero()[0]).size:
            columns = changed[single].argmax(axis=1)
            rises = rises[single]
            there = _slots(points[single], columns)
            back = _slots(origins[single], columns)
            neutral = 0.1 * (self._small_rise or 1.0)
            self._harm[there] = np.where(rises < 0, 0, rises + neutral)
            self._harm[back] = np.abs(rises) + neutral
            self._when[there] = self._when[back] = self._now

    def least_tabu(self, origin: Point, steps: Points, count: int) -> Points:
        """Return untried steps first, and then those whose harm was small or long ago."""
        slots = _slots(steps, (steps != origin).argmax(axis=1))
        regret = self._harm[slots] / (1 + self._now - self._when[slots]) ** 2
        return steps[regret.argsort(kind="stable")[:count]]


def _slots(points: Points, columns: Indices) -> Indices:
    return (points[np.arange(len(points)), columns] + 257 * columns) % _SLOTS


class Moves:
    """The mutation operators that suit a space.

    Each changes `rows` (m, n) in place, given `step_sizes` (n,). They are unbiased until the
    caller reports results to `memory`.
    """

    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        self._layout = layout
        self.memory = MoveMemory(layout.space.n)
        self._rng = rng
        self.kinds: list[Move] = []
        if len(layout.free):
            self.kinds.append(self.step)
        if len(layout.free) > 1:
            self.kinds += [self.scatter, self.stretch]
        for columns in layout.orderings:
            self.kinds += [partial(self.reorder, how, columns) for how in (_swap, _shift, _reverse)]

    def any_kind(self, rows: Points, step_sizes: Floats) -> None:
        """Share the rows among a few random kinds."""
        kinds = self._rng.permutation(len(self.kinds))[: min(3, len(rows))]
        for offset, kind in enumerate(kinds):
            self.kinds[kind](rows[offset :: len(kinds)], step_sizes)

    def step(self, rows: Points, step_sizes: Floats) -> None:
        """Move one variable: by any length, by its step size, or by one that paid elsewhere."""
        count = len(rows)
        good = self.memory.good_steps
        columns = self._layout.free[self._by_slack(count)]
        how = self._below(3, count)
        grain = self._layout.grain[columns]
        lengths = grain * self._heavy_tailed(self._layout.top[columns] // grain, count)
        if len(good):
            lengths = np.where(how == 1, good[self._below(len(good), count)], lengths)
        steps = np.where(how == 0, self._about(step_sizes[columns]), self._signs(count) * lengths)
        self._change(rows, np.arange(count), columns, steps)

    def scatter(self, rows: Points, step_sizes: Floats) -> None:
        """Move several variables, mostly few, each by a short step."""
        free = self._layout.free
        (size, scale) = self._rng.random((2, len(rows)))
        row = np.arange(len(rows)).repeat(1 + np.minimum(1 / (1 - size), len(free)).astype(int))
        columns = free[self._by_slack(len(row))]
        self._change(rows, row, columns, self._about(step_sizes[columns] * 0.3 * 6 ** scale[row]))

    def stretch(self, rows: Points, step_sizes: Floats) -> None:
        """Move a run of adjacent variables, which tend to interact, by the same step."""
        count = len(rows)
        free = self._layout.free
        first, last = self._by_slack(2 * count).reshape(2, count)
        short = 1 + self._below(4, count)
        any_length = self._heavy_tailed(len(free) // 2, count)
        how = self._below(4, count)
        gaps = np.choose(how, (short, short, any_length, (last - first) % len(free)))
        first = np.where(how < 3, self._below(len(free), count), first)
        lengths = np.minimum(gaps + 1, len(free))
        row = np.arange(count).repeat(lengths)
        offsets = np.arange(len(row)) - (lengths.cumsum() - lengths)[row]
        columns = free[(first[row] + offsets) % len(free)]
        steps = self._about(0.7 * step_sizes[free[first]])[row]
        kept = (how > 0)[row] | (self._rng.random(len(row)) < 0.6)
        self._change(rows, row[kept], columns[kept], steps[kept])

    def reorder(
        self, how: Callable[..., Indices], columns: slice, rows: Points, step_sizes: Floats
    ) -> None:
        """Change a stretch of a permutation, which is short a third of the time."""
        size = columns.stop - columns.start
        count = len(rows)
        short = self._heavy_tailed(size - 1, count)
        any_gap = 1 + self._below(size - 1, count)
        one = self._below(size, count)
        other = (one + np.where(self._below(3, count), any_gap, short)) % size
        items = np.minimum((1 - self._rng.random(count)) ** -0.7, size).astype(int)
        first = np.minimum(one, other)
        last = np.maximum(one, other)
        turn = self._signs(count) * items
        sources = how(np.arange(size), first[:, None], last[:, None], turn[:, None])
        rows[:, columns] = np.take_along_axis(rows[:, columns], sources, axis=1)

    def _change(self, rows: Points, row: Indices, columns: Indices, steps: Indices) -> None:
        """Integers move by `steps`, turning back at a bound. Choices take any other value."""
        here = rows[row, columns].astype(np.int64)
        top = self._layout.top[columns]
        blocked = np.where(steps < 0, here == 0, here == top)
        moved = np.minimum(np.maximum(here + np.where(blocked, -steps, steps), 0), top)
        if self._layout.logs:
            moved = self._on_log_scales(rows, row, columns, moved)
        other = self._below(top, len(row))
        is_numeric = self._layout.is_numeric[columns]
        rows[row, columns] = np.where(is_numeric, moved, other + (other >= here))
        if self._layout.totals:
            touched = np.zeros(rows.shape, bool)
            touched[row, columns] = True
            self._layout.keep_totals(rows, self._rng, touched)

    def _on_log_scales(
        self, rows: Points, row: Indices, columns: Indices, moved: Indices
    ) -> Indices:
        """Apply most steps on the log scale. The rest stay linear, to reach every integer."""
        here = rows[row, columns]
        positions = self._layout.positions(rows)
        positions[row, columns] += moved - here
        stretched = self._layout.codes_at(positions)[row, columns]
        stretched = np.where(stretched == here, here + np.sign(moved - here), stretched)
        return np.where(self._rng.random(len(row)) < 0.7, stretched, moved)

    def _by_slack(self, count: int) -> Indices:
        """Draw indices into the free columns. Those that do harm when changed come up less."""
        totals = self.memory.slack[self._layout.free].cumsum()
        return totals.searchsorted(self._rng.random(count) * totals[-1])

    def _below(self, bound: int | Indices, count: int) -> Indices:
        return below(bound, self._rng.random(count))

    def _signs(self, count: int) -> Indices:
        return 2 * self._below(2, count) - 1

    def _heavy_tailed(self, most: int | Indices, count: int) -> Indices:
        """Draw from 1 to `most`, with every order of magnitude equally likely."""
        return ((most + 1.0) ** self._rng.random(count)).astype(np.int64)

    def _about(self, lengths: Floats) -> Indices:
        steps = lengths * self._rng.standard_normal(len(lengths))
        return np.copysign(np.ceil(np.abs(steps)), steps).astype(np.int64)


def _swap(place: Indices, first: Indices, last: Indices, turn: Indices) -> Indices:
    return np.where((place == first) | (place == last), first + last - place, place)


def _shift(place: Indices, first: Indices, last: Indices, turn: Indices) -> Indices:
    """Move an item, or a few, from one end of the stretch to the other."""
    inside = (first <= place) & (place <= last)
    return np.where(inside, first + (place - first + turn) % (last - first + 1), place)


def _reverse(place: Indices, first: Indices, last: Indices, turn: Indices) -> Indices:
    return np.where((first <= place) & (place <= last), first + last - place, place)
