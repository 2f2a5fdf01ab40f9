"""The seeds of a noisy run, and the values that each point has had with them."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from math import isnan

import numpy as np

from bpbopt.averages import mean, standard_error
from bpbopt.search.base import Estimate
from bpbopt.spaces.arrays import Point


@dataclass(eq=False)
class Contender:
    point: Point
    #: By seed. NaN is a failure, and None a replication that is still out.
    values: dict[int, float | None] = field(default_factory=dict)

    def results(self, seeds: Iterable[int]) -> list[float]:
        return [v for seed in seeds if (v := self.values.get(seed)) is not None and not isnan(v)]

    def standing(self, seeds: list[int]) -> tuple[int, float]:
        """Lower is better. A point that fails with some seeds comes after those that do not."""
        results = self.results(seeds)
        return len(seeds) - len(results), mean(results) if results else 0.0

    def estimate(self, fresh_seeds: Container[int]) -> Estimate | None:
        """Only seeds that played no part in any choice can give an honest error."""
        fresh = self.results(seed for seed in self.values if seed in fresh_seeds)
        if not (results := fresh or self.results(self.values)):
            return None
        stderr = standard_error(fresh) if len(fresh) > 1 else None
        return Estimate(self.point, mean(results), stderr, len(results))


class Seeds:
    """Distinct, and from 1 to 2^31 − 2, which any language's generator takes."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._given = set[int]()

    def take(self, count: int) -> list[int]:
        seeds: list[int] = []
        while len(seeds) < count:
            if (seed := int(self._rng.integers(1, 2**31 - 1))) not in self._given:
                self._given.add(seed)
                seeds.append(seed)
        return seeds
