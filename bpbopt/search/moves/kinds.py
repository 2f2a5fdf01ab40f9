"""Mutation operators that move a point to a neighbour, and the memory that biases them."""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from bpbopt.spaces.arrays import Floats, Indices, Point, Points, below
from bpbopt.spaces.attributes import NEIGHBOURS
from bpbopt.spaces.layout import Layout

#: A mutation operator. It changes an array of m points with n variables in place, given an array of
#: n step sizes, one for each variable.
Move = Callable[[Points, Floats], None]

#: The number of slots in the hash table of the tabu list.
_SLOTS = 1 << 17
#: A variable's selection weight never falls below this value, so that it is still moved sometimes.
_LEAST_WEIGHT = 0.01
#: This share of a catalogue variable's moves go to a similar item, and the rest to any item.
_SHARE_OF_SIMILAR_ITEMS = 0.7


class MoveMemory:
    """Learns from evaluated moves which variables to change, by what lengths, and what to avoid.

    It keeps a selection weight for each variable, the lengths of recent improving steps, and a soft
    tabu list of assignments of one value to one variable. Its constants are heuristics that were
    tuned together on the synthetic problems.
    """

    def __init__(self, n: int) -> None:
        #: Each variable's weight when a variable to mutate is drawn. The weight is reset to 1 when
        #: changing the variable leaves the objective unchanged, and falls towards 0 each time a
        #: change makes the objective worse.
        self.weights = np.ones(n)
        #: The lengths of the latest steps that improved the value, in any variable.
        self.improving_steps: Indices = np.ones(0, np.int64)
        self._worsenings: deque[float] = deque(maxlen=100)
        # The tabu list is a hash table. For each pair of a variable and a value, it holds a penalty
        # for assigning that value, and the count of moves at which the penalty was set.
        self._penalties = np.zeros(_SLOTS)
        self._times = np.zeros(_SLOTS)
        self._now = 0

    @property
    def _small_worsening(self) -> float:
        """The typical size of a small worsening of the objective: the recent lower quartile.

        A mean would be dominated by the large penalties for violated constraints.
        """
        return sorted(self._worsenings)[len(self._worsenings) // 4] if self._worsenings else 0.0

    def note(self, origins: Points, points: Points, deltas: Floats) -> None:
        """Learn from the moves from `origins` to `points`, which changed the value by `deltas`.

        A positive delta is a worsening.
        """
        changed = points != origins
        counts = changed.sum(axis=1)
        self._now += len(points)
        self._worsenings.extend(deltas[deltas > 0].tolist())
        # A move that worsens the objective lowers the weights of the variables that it changed.
        # Variables whose weight is already low are the likeliest cause of the worsening, so they
        # take the largest share of the reduction.
        unnormalised = changed[deltas > 0] * (1.02 - self.weights)
        shares = unnormalised / np.maximum(unnormalised.sum(axis=1, keepdims=True), 1e-9)
        self.weights = np.maximum(self.weights * (1 - 0.9 * shares).prod(axis=0), _LEAST_WEIGHT)
        self.weights[changed[deltas == 0].any(axis=0)] = 1.0
        steps = np.abs(points - origins)[(deltas < 0) & (counts <= 3)]
        self.improving_steps = np.concatenate([self.improving_steps, steps[steps > 0]])[-30:]
        # After a move that changed a single variable, restoring the old value becomes tabu.
        # Assigning the new value again becomes tabu too, unless the move improved the objective.
        if (single := (counts == 1).nonzero()[0]).size:
            columns = changed[single].argmax(axis=1)
            deltas = deltas[single]
            forward = _slots(points[single], columns)
            backward = _slots(origins[single], columns)
            base_penalty = 0.1 * (self._small_worsening or 1.0)
            self._penalties[forward] = np.where(deltas < 0, 0, deltas + base_penalty)
            self._penalties[backward] = np.abs(deltas) + base_penalty
            self._times[forward] = self._times[backward] = self._now

    def least_tabu(self, origin: Point, steps: Points, count: int) -> Points:
        """Return the `count` points of `steps` that have the lowest tabu penalties.

        Each point of `steps` differs from `origin` in one variable. Penalties decay with age, so
        points without a penalty come first, and then points whose penalty is small or old.
        """
        slots = _slots(steps, (steps != origin).argmax(axis=1))
        decayed = self._penalties[slots] / (1 + self._now - self._times[slots]) ** 2
        return steps[decayed.argsort(kind="stable")[:count]]


def _slots(points: Points, columns: Indices) -> Indices:
    """Return the tabu list's slot for the value that each point has in its given column."""
    return (points[np.arange(len(points)), columns] + 257 * columns) % _SLOTS


class Moves:
    """The mutation operators that apply to a space, listed in `kinds`.

    Each operator changes `rows`, m points with n variables, in place, given one step size for each
    variable. The operators choose variables uniformly until the caller reports results to `memory`.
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
        """Move each row once, dividing the rows among up to three operators chosen at random."""
        kinds = self._rng.permutation(len(self.kinds))[: min(3, len(rows))]
        for offset, kind in enumerate(kinds):
            self.kinds[kind](rows[offset :: len(kinds)], step_sizes)

    def step(self, rows: Points, step_sizes: Floats) -> None:
        """Move one variable of each row.

        The step is drawn in one of three equally likely ways: from a normal distribution scaled by
        the variable's step size, with the length of a recent improving step of any variable, or
        with a log-uniform length up to the whole range.
        """
        count = len(rows)
        improving = self.memory.improving_steps
        columns = self._layout.free[self._weighted_columns(count)]
        variant = self._below(3, count)
        grain = self._layout.grain[columns]
        lengths = grain * self._log_uniform(self._layout.top[columns] // grain, count)
        if len(improving):
            lengths = np.where(variant == 1, improving[self._below(len(improving), count)], lengths)
        normal = self._normal_steps(step_sizes[columns])
        steps = np.where(variant == 0, normal, self._signs(count) * lengths)
        self._apply_steps(rows, np.arange(count), columns, steps)

    def scatter(self, rows: Points, step_sizes: Floats) -> None:
        """Move several variables of each row, usually only a few, by independent normal steps."""
        free = self._layout.free
        (size, scale) = self._rng.random((2, len(rows)))
        row = np.arange(len(rows)).repeat(1 + np.minimum(1 / (1 - size), len(free)).astype(int))
        columns = free[self._weighted_columns(len(row))]
        steps = self._normal_steps(step_sizes[columns] * 0.3 * 6 ** scale[row])
        self._apply_steps(rows, row, columns, steps)

    def stretch(self, rows: Points, step_sizes: Floats) -> None:
        """Move a run of consecutive variables by one common step, as such variables often interact.

        There are four equally likely variants: a short run with some variables skipped, a whole
        short run, a run of log-uniform length, and the run between two variables drawn by weight.
        """
        count = len(rows)
        free = self._layout.free
        first, last = self._weighted_columns(2 * count).reshape(2, count)
        short = 1 + self._below(4, count)
        any_length = self._log_uniform(len(free) // 2, count)
        variant = self._below(4, count)
        gaps = np.choose(variant, (short, short, any_length, (last - first) % len(free)))
        first = np.where(variant < 3, self._below(len(free), count), first)
        lengths = np.minimum(gaps + 1, len(free))
        row = np.arange(count).repeat(lengths)
        offsets = np.arange(len(row)) - (lengths.cumsum() - lengths)[row]
        columns = free[(first[row] + offsets) % len(free)]
        steps = self._normal_steps(0.7 * step_sizes[free[first]])[row]
        kept = (variant > 0)[row] | (self._rng.random(len(row)) < 0.6)
        self._apply_steps(rows, row[kept], columns[kept], steps[kept])

    def reorder(
        self, rearrange: Callable[..., Indices], columns: slice, rows: Points, step_sizes: Floats
    ) -> None:
        """Apply `rearrange` to a random segment of the permutation in `columns` of each row.

        A third of the segments have a log-uniform length, which favours short ones.
        """
        size = columns.stop - columns.start
        count = len(rows)
        short = self._log_uniform(size - 1, count)
        any_gap = 1 + self._below(size - 1, count)
        one = self._below(size, count)
        other = (one + np.where(self._below(3, count), any_gap, short)) % size
        items = np.minimum((1 - self._rng.random(count)) ** -0.7, size).astype(int)
        first = np.minimum(one, other)
        last = np.maximum(one, other)
        rotation = self._signs(count) * items
        sources = rearrange(np.arange(size), first[:, None], last[:, None], rotation[:, None])
        rows[:, columns] = np.take_along_axis(rows[:, columns], sources, axis=1)

    def _apply_steps(self, rows: Points, row: Indices, columns: Indices, steps: Indices) -> None:
        """Change the entries `rows[row, columns]` in place, and then restore any fixed totals.

        An ordered variable moves by its step, or in the opposite direction if it is at the bound
        that the step would cross. An unordered variable takes any other value at random. A fixed
        total is the sum that a group of variables is required to have.
        """
        current = rows[row, columns].astype(np.int64)
        top = self._layout.top[columns]
        blocked = np.where(steps < 0, current == 0, current == top)
        moved = np.minimum(np.maximum(current + np.where(blocked, -steps, steps), 0), top)
        if self._layout.logs:
            moved = self._on_log_scales(rows, row, columns, moved)
        other = self._below(top, len(row))
        is_numeric = self._layout.is_numeric[columns]
        other += other >= current
        if self._layout.catalogues:
            self._go_to_similar_items(columns, current, other)
        rows[row, columns] = np.where(is_numeric, moved, other)
        if self._layout.totals:
            touched = np.zeros(rows.shape, bool)
            touched[row, columns] = True
            self._layout.keep_totals(rows, self._rng, touched)

    def _go_to_similar_items(self, columns: Indices, current: Indices, new: Indices) -> None:
        """Replace most `new` items of catalogues, in place, by items like the `current` ones.

        The new item's rank among the neighbours is log-uniform, which favours the nearest.
        """
        catalogues = self._layout.catalogues
        count = len(columns)
        ranks = self._log_uniform(np.minimum(self._layout.top[columns], NEIGHBOURS), count) - 1
        for index in np.flatnonzero(self._rng.random(count) < _SHARE_OF_SIMILAR_ITEMS).tolist():
            if attributes := catalogues.get(columns.item(index)):
                new[index] = attributes.neighbours(current.item(index))[ranks[index]]

    def _on_log_scales(
        self, rows: Points, row: Indices, columns: Indices, moved: Indices
    ) -> Indices:
        """Return the new values `moved`, after redoing 70% of the steps on the variables' scales.

        A redone step of a log-scaled variable is taken in its logarithm. The other steps stay
        linear, so that every integer can still be reached.
        """
        current = rows[row, columns]
        positions = self._layout.positions(rows)
        positions[row, columns] += moved - current
        on_log = self._layout.codes_at(positions)[row, columns]
        on_log = np.where(on_log == current, current + np.sign(moved - current), on_log)
        return np.where(self._rng.random(len(row)) < 0.7, on_log, moved)

    def _weighted_columns(self, count: int) -> Indices:
        """Draw indices into `layout.free`, the movable variables, by their learned weights."""
        totals = self.memory.weights[self._layout.free].cumsum()
        return totals.searchsorted(self._rng.random(count) * totals[-1])

    def _below(self, bound: int | Indices, count: int) -> Indices:
        return below(bound, self._rng.random(count))

    def _signs(self, count: int) -> Indices:
        return 2 * self._below(2, count) - 1

    def _log_uniform(self, most: int | Indices, count: int) -> Indices:
        """Draw integers from 1 to `most`, with every order of magnitude equally likely."""
        return ((most + 1.0) ** self._rng.random(count)).astype(np.int64)

    def _normal_steps(self, lengths: Floats) -> Indices:
        """Draw normal steps with standard deviations `lengths`, rounded away from zero."""
        steps = lengths * self._rng.standard_normal(len(lengths))
        return np.copysign(np.ceil(np.abs(steps)), steps).astype(np.int64)


def _swap(place: Indices, first: Indices, last: Indices, rotation: Indices) -> Indices:
    """Return the index permutation that exchanges the items at `first` and `last`."""
    return np.where((place == first) | (place == last), first + last - place, place)


def _shift(place: Indices, first: Indices, last: Indices, rotation: Indices) -> Indices:
    """Return the index permutation that rotates the segment from `first` to `last`.

    The rotation moves one item, or a few, from one end of the segment to the other.
    """
    inside = (first <= place) & (place <= last)
    return np.where(inside, first + (place - first + rotation) % (last - first + 1), place)


def _reverse(place: Indices, first: Indices, last: Indices, rotation: Indices) -> Indices:
    """Return the index permutation that reverses the segment from `first` to `last`."""
    return np.where((first <= place) & (place <= last), first + last - place, place)
