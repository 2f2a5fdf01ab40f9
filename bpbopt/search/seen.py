"""Every point that a run has handed out or ruled out, so that none comes up twice."""

from collections.abc import Callable, Iterable, Iterator
from itertools import filterfalse

import numpy as np

from bpbopt.errors import GaveUp
from bpbopt.search.item_filter import ItemFilter
from bpbopt.search.repair import Repair
from bpbopt.spaces.arrays import Point, Points
from bpbopt.spaces.conditional import ConditionalSpace
from bpbopt.spaces.keys import keys_of
from bpbopt.spaces.pinned import PinnedSpace
from bpbopt.spaces.space import Space

Feasible = Callable[[Point], bool]

#: A search gives up on a region after this many infeasible points in a row.
FEASIBLE_TRIES = 20_000
#: The run stops repairing infeasible points once this number of repairs in a row have given no new,
#: feasible point.
_REPAIRS_TO_GIVE_UP = 20


class Seen:
    """The hashes of the points already used. A search claims (adds) a point before proposing it.

    A point that `feasible` rejects is added too, so that it is checked only once.
    """

    def __init__(
        self,
        space: Space,
        feasible: Feasible | None = None,
        repair: Repair | None = None,
        items: ItemFilter | None = None,
    ) -> None:
        self.items = items or ItemFilter(space, {})
        self.space = space
        self.feasible = feasible
        self.repair = repair
        self.equalities = repair.equalities if repair else None
        #: Whether listing points, or a point's neighbours, can be expected to find feasible ones.
        self.can_list = not (self.equalities and self.equalities.are_continuous)
        self._has_enumerated_all = False
        self._claimed = self._failed_repairs = 0
        self._keys: set[int] = set()
        self.rejections_in_a_row = self._rejected = 0

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, key: int) -> bool:
        return key in self._keys

    @property
    def is_everything(self) -> bool:
        return len(self._keys) >= self.space.count or self._has_enumerated_all

    def add(self, points: Points) -> None:
        self._keys.update(keys_of(points))

    def solutions_near(self, points: Points) -> Points:
        """Move copies of the points onto any linear equalities, and drop those that cannot be."""
        if not self.equalities:
            return points
        points = points.copy()
        return points[self.equalities.meet(points)]

    def draws(self, count: int, rng: np.random.Generator) -> tuple[Points, Points]:
        """Return `count` uniform points, and nearly uniform solutions of any linear equalities.

        The solutions are made from the points, and may be fewer. With no equalities, they are the
        points themselves.
        """
        points = self.items.restrict(self.space.uniform(rng.random((count, self.space.n))), rng)
        return points, self.equalities.spread(points) if self.equalities else points

    def first_unseen(self, keys: Iterator[int]) -> int | None:
        return next(filterfalse(self._keys.__contains__, keys), None)

    def unseen(self, points: Points) -> Points:
        points = self.space.canonical(points.copy())
        return points[[key not in self._keys for key in keys_of(points)]]

    def claim_all(self, points: Points) -> Points:
        """Claim and return the new, feasible points. This is fast if nearly all points are new."""
        keys = list(keys_of(self.space.canonical(points)))
        fresh = set(keys)
        known = fresh & self._keys
        if self.feasible is not None or len(fresh) < len(keys) or len(known) > 20:
            return points[self.claim(points, len(points))]
        self._keys.update(keys)
        if not known:
            return points
        is_new = np.ones(len(keys), bool)
        for key in known:
            is_new[keys.index(key)] = False
        return points.compress(is_new, axis=0)

    def claim(self, points: Points, most: int) -> list[int]:
        """Claim up to `most` of the first new, feasible points, and return their indices.

        All of `points` are made canonical, in place.
        """
        keys, feasible = self._keys, self.feasible
        claimed: list[int] = []
        for index, key in enumerate(keys_of(self.space.canonical(points))):
            if key in keys:
                continue
            if len(claimed) == most:
                break
            keys.add(key)
            if feasible is None or self._accepts(feasible, points[index]):
                claimed.append(index)
        self._claimed += len(claimed)
        return claimed

    def available(self, points: Points, most: int) -> Points:
        """Return the first distinct points that could be claimed, but leave them unclaimed."""
        return self.release(points[self.claim(points, most)])

    def release(self, points: Points) -> Points:
        """Mark these points as unseen, so that they can be proposed again, and return them."""
        self._keys.difference_update(keys_of(points))
        self._has_enumerated_all &= not len(points)
        return points

    def _accepts(self, feasible: Feasible, point: Point) -> bool:
        accepted = feasible(point)
        self.rejections_in_a_row = 0 if accepted else self.rejections_in_a_row + 1
        self._rejected += not accepted
        return accepted

    def claim_from(self, chunks: Iterable[Points], most: int) -> Points:
        """Claim up to `most` points from `chunks`. Give up after many infeasible ones in a row."""
        found = [self.space.empty()]
        self.rejections_in_a_row = 0
        for chunk in chunks if most else ():
            found.append(chunk[self.claim(chunk, most)])
            most -= len(found[-1])
            if most == 0 or self.rejections_in_a_row >= FEASIBLE_TRIES:
                break
        return np.concatenate(found)

    def claim_anywhere(self, count: int, rng: np.random.Generator) -> Points:
        """Claim uniform points of the whole space. Fewer come back only if no more can be found."""
        return self.claim_from(self._anywhere(count, rng), count)

    def _anywhere(self, count: int, rng: np.random.Generator) -> Iterator[Points]:
        known, claimed = -1, -1
        while self.equalities and self._claimed > claimed:
            claimed = self._claimed
            points, solutions = self.draws(max(count, 16), rng)
            yield solutions
            if self._claimed == claimed:
                yield from self.repaired(points)
        if not self.can_list and self._claimed:
            return
        while len(self) > known:  # A round with nothing new means the space is nearly used up.
            known = len(self)
            points = self.space.uniform(rng.random((max(count, 64), self.space.n)))
            yield self.items.restrict(points, rng)
            if self.rejections_in_a_row >= len(points):
                yield from self.repaired(points[:count])
        if not self.is_everything:
            yield from self.everywhere(points[0])

    def everywhere(self, centre: Point) -> Iterator[Points]:
        """Yield every point, from `centre` outwards unless a variable is conditional or fixed."""
        if not self.can_list:
            return
        if isinstance(self.space, ConditionalSpace | PinnedSpace):
            yield from self.space.every_point()
        else:
            yield from self.items.points_around(centre)
        self._has_enumerated_all = True

    def repaired(self, points: Points) -> Iterator[Points]:
        """Repair each of `points` to meet the constraints on variables, and yield the successes."""
        for point in points:
            if self.repair is None or self._failed_repairs >= _REPAIRS_TO_GIVE_UP:
                return
            found = self.repair(point)
            claimed = self._claimed
            if found is not None:
                yield found[None]
            self._failed_repairs = 0 if self._claimed > claimed else self._failed_repairs + 1

    def first_sample(self, count: int, starts: Points, rng: np.random.Generator) -> Points:
        """Claim all of the user's starting points, and fill up to `count` with uniform points."""
        sample = starts[self.claim(starts, len(starts))] if len(starts) else starts
        if len(sample) < count:
            sample = np.concatenate([sample, self.claim_anywhere(count - len(sample), rng)])
        if not len(sample) and self._rejected == len(self):
            rules = "the constraints on variables" if self.repair else "`feasible`"
            raise GaveUp(
                f"{rules} accepted none of "
                f"the {len(self):,} points tried. Give one feasible point under [start] (x0 in "
                "Python), or loosen the constraint"
            )
        return sample
