"""A block is a run of columns of one kind. Each kind knows its own Hamming spheres."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice, permutations
from math import lgamma, log, log1p

import numpy as np

from bpbopt.spaces.arrays import (
    CHUNK_ROWS,
    Floats,
    Indices,
    Mask,
    Point,
    Points,
    below,
    copies,
    count_through,
    log_binomials,
)
from bpbopt.spaces.attributes import Attributes


def random_subsets(keys: Floats, sizes: Indices) -> Mask:
    """Draw a uniform subset of the columns for each row, by marking its smallest random keys."""
    largest = int(sizes.max(initial=1))  # Nearly every point of a large ball lies on its rim.
    last_key = np.partition(keys, largest - 1, axis=1)[:, largest - 1]
    inner = (sizes < largest).nonzero()[0]
    last_key[inner] = np.sort(keys[inner], axis=1)[np.arange(len(inner)), sizes[inner] - 1]
    return keys <= np.where(sizes > 0, last_key, -1.0)[:, None]


@dataclass(frozen=True)
class Block(ABC):
    size: int
    levels: int

    @property
    def smallest_move(self) -> int:
        """The Hamming distance from a point to its nearest neighbours."""
        return 1

    @property
    def exactly_uniform(self) -> bool:
        return True

    @property
    @abstractmethod
    def log_count(self) -> float:
        """The logarithm of the number of settings."""

    @abstractmethod
    def log_spheres(self) -> Floats:
        """Return log N_i, where N_i settings lie at Hamming distance i = 0 .. size."""

    @abstractmethod
    def uniform(self, uniforms: Floats) -> Points:
        """Draw one setting for each row of `size` uniforms."""

    @abstractmethod
    def scatter(self, rows: Points, distances: Indices, uniforms: Floats) -> None:
        """Move each row, in place, to a random point of its sphere, using 2·size uniforms."""

    @abstractmethod
    def sphere(self, centre: Point, distance: int) -> Iterator[Points]:
        """Yield every setting at exactly this distance, in chunks."""

    def neighbours(self, centre: Point) -> Iterator[Points]:
        for distance in range(1, self.smallest_move + 1):
            yield from self.sphere(centre, distance)


@dataclass(frozen=True)
class Grid(Block):
    """Independent variables with the same number of values: integers if ordered, else choices."""

    ordered: bool = True
    #: The numbers that the codes stand for, if they are unevenly spaced. Surrogates use them.
    listed: tuple[float, ...] = ()
    #: For evenly spaced positive numbers, code + offset is in proportion to the number.
    offset: float = 0.0
    #: Whether the grid only stands in for a continuous range, so that single steps mean nothing.
    is_continuous: bool = False
    #: What is known of each option, if the options are the items of a catalogue.
    attributes: Attributes | None = None

    @property
    def log_count(self) -> float:
        return self.size * log(self.levels)

    def log_spheres(self) -> Floats:
        if self.levels == 1:
            return np.zeros(1)
        # Algorithm 2, Step 2: N_i = (m − 1)^i C(n, i).
        return np.arange(self.size + 1) * log(self.levels - 1) + log_binomials(self.size)

    def uniform(self, uniforms: Floats) -> Points:
        return below(self.levels, uniforms)

    def scatter(self, rows: Points, distances: Indices, uniforms: Floats) -> None:
        """Run Algorithm 3 for all rows at once."""
        # Steps 2 and 3 of the paper's Algorithm 3 choose the variables to change.
        chosen = random_subsets(uniforms[:, : self.size], distances)
        # Steps 4 and 5 of Algorithm 3 give each chosen variable any value but the centre's.
        values = np.empty(rows.shape, rows.dtype)
        np.multiply(uniforms[:, self.size :], self.levels - 1, out=values, casting="unsafe")
        rows += chosen * (values + (values >= rows) - rows)

    def neighbours(self, centre: Point) -> Iterator[Points]:
        if self.levels > 1:  # The first neighbour comes alone, since callers often need no more.
            first = centre[None].copy()
            first[0, 0] = centre.item(0) == 0
            yield first
        count = self.size * (self.levels - 1)
        rows_at_once = min(CHUNK_ROWS, 2**14 // self.size + 16)
        for start in range(1, count, rows_at_once):
            moves = np.arange(start, min(start + rows_at_once, count))
            columns, values = np.divmod(moves, self.levels - 1)
            rows = copies(centre, len(moves))
            rows[np.arange(len(moves)), columns] = values + (values >= centre[columns])
            yield rows

    def sphere(self, centre: Point, distance: int) -> Iterator[Points]:
        if self.levels == 1:
            return
        for subset in combinations(range(self.size), distance):
            columns = list(subset)
            for values in count_through([self.levels - 1] * distance):
                rows = copies(centre, len(values))
                rows[:, columns] = values + (values >= centre[columns])
                yield rows


@dataclass(frozen=True)
class LogGrid(Grid):
    """Integers that are drawn, and moved, by their logarithm."""

    @property
    def exactly_uniform(self) -> bool:
        return False

    def shares(self, codes: Points) -> Floats:
        """Return how far along the logarithmic range each code lies, from 0 to 1."""
        return np.log1p(codes / self.offset) / log1p((self.levels - 1) / self.offset)

    def codes_at(self, shares: Floats) -> Points:
        exact = self.offset * np.expm1(shares.clip(0, 1) * log1p((self.levels - 1) / self.offset))
        return np.rint(exact).astype(np.int64)

    def uniform(self, uniforms: Floats) -> Points:
        return self.codes_at(uniforms)

    def scatter(self, rows: Points, distances: Indices, uniforms: Floats) -> None:
        chosen = random_subsets(uniforms[:, : self.size], distances)
        values = np.minimum(self.codes_at(uniforms[:, self.size :]), self.levels - 2)
        rows[chosen] = (values + (values >= rows))[chosen]


@dataclass(frozen=True)
class Ordering(Block):
    """A permutation: column j holds the item in place j."""

    @property
    def smallest_move(self) -> int:
        return 2

    @property
    def log_count(self) -> float:
        return lgamma(self.size + 1)

    @cached_property
    def _log_derangements(self) -> Floats:
        logs = np.full(self.size + 1, -np.inf)
        logs[0] = 0.0
        for i in range(2, self.size + 1):
            logs[i] = log(i - 1) + np.logaddexp(logs[i - 1], logs[i - 2])
        return logs

    def log_spheres(self) -> Floats:
        return log_binomials(self.size) + self._log_derangements

    def uniform(self, uniforms: Floats) -> Points:
        return uniforms.argsort(axis=1)

    def scatter(self, rows: Points, distances: Indices, uniforms: Floats) -> None:
        """Shuffle the places, then cut the first `distance` of them into cycles of 2 or more.

        By D(u) = (u − 1)(D(u − 1) + D(u − 2)), closing a cycle with probability
        (u − 1) D(u − 2) / D(u) makes every derangement equally likely, without rejection.
        """
        places = uniforms[:, : self.size].argsort(axis=1)
        before = rows.copy()
        logs = self._log_derangements
        cycle_start = np.zeros(len(rows), np.int64)
        for step in range(int(distances.max(initial=0))):
            row = (distances > step).nonzero()[0]
            left = distances[row] - step + 1
            chance = (left - 1) * np.exp(logs[left - 2] - logs[np.minimum(left, self.size)])
            closes = (left == 2) | (uniforms[row, self.size + step] < chance)
            closes &= cycle_start[row] < step
            source = np.where(closes, cycle_start[row], step + 1)
            rows[row, places[row, step]] = before[row, places[row, source]]
            cycle_start[row[closes]] = step + 1

    def sphere(self, centre: Point, distance: int) -> Iterator[Points]:
        moves = (
            (places, sources)
            for places in combinations(range(self.size), distance)
            for sources in permutations(places)
            if all(map(int.__ne__, places, sources))
        )
        while chunk := list(islice(moves, CHUNK_ROWS)):
            places, sources = np.array(chunk).transpose(1, 0, 2)
            rows = copies(centre, len(chunk))
            np.put_along_axis(rows, places, centre[sources], axis=1)
            yield rows
