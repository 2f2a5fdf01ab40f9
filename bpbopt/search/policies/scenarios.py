"""The order in which the points of a race are run on the problem instances and random seeds."""

from collections.abc import Iterable, Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from bpbopt.history.effects import InstanceEffects
from bpbopt.history.trials import Trials
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.samples import SEARCH, Role, Scenario


class Planned(NamedTuple):
    """A trial that is about to be handed out."""

    point: Point
    scenario: Scenario
    role: Role = SEARCH


class Scenarios:
    """Hands out scenarios (an instance and a seed). All points get the same seeds in order.

    Seeds are distinct and lie from 1 to 2³¹ − 2, which any language's generator accepts.
    """

    def __init__(self, trials: Trials, rng: np.random.Generator) -> None:
        self._trials, self._problem = trials, trials.problem
        self._rng, self._fresh_rng, self._seed_rng = rng.spawn(3)
        self._taken: set[int | None] = set()
        self._seeds: list[int] = []
        self._fresh_seeds: list[int] = []
        #: Problem instances come into use in this random order, so that the first few are an
        #: unbiased sample of all instances.
        self._shuffled = self._rng.permutation(self._problem.instance_count)
        self._order: list[int] = self._shuffled.tolist()
        self._failing_seeds: set[int] = set()

    def _stream(self, seeds: list[int], rng: np.random.Generator) -> Iterator[int]:
        """Yield the seeds of the list without end, and add new ones to it as they are needed."""
        for number in count():
            while len(seeds) <= number:
                if (seed := int(rng.integers(1, 2**31 - 1))) not in self._taken:
                    self._taken.add(seed)
                    seeds.append(seed)
            yield seeds[number]

    def reorder(self, greed: float) -> None:
        """Reorder the problem instances so that the most informative ones tend to be run first.

        An instance's weight grows with its influence on the aggregated objective, and with how
        often points fail or are infeasible on it. Its chance to come first is in proportion to
        weight ** `greed`. Each batch draws a new order, so that no one instance steers the search.
        """
        trials, fit = self._trials, self._trials.fit
        if not fit.effects:  # All trials have failed, so try another instance and seed first.
            if len(fit.values):
                self._order = self._order[1:] + self._order[:1]
                self._failing_seeds.update(self._seeds)
            return
        effects = fit.effects[0]
        if not isinstance(effects, InstanceEffects):
            columns = {seed: trials.column_of(Scenario(None, seed)) for seed in self._seeds}
            self._failing_seeds = {
                seed for seed, at in columns.items() if at is not None and fit.always_fails[at]
            }
            return
        width = len(self._order)
        tried, missed = (np.bincount(fit.columns, each, width) for each in (None, fit.has_missed))
        logs = np.log(effects.weights * effects.sensitivities + 1e-300)
        logs += np.log1p(3 * missed / (tried + 1))
        # Sorting by log weight plus Gumbel noise is the same as drawing the instances without
        # replacement, with chances in proportion to their weights (the Gumbel-max trick).
        priorities = (greed * logs + self._rng.gumbel(size=width))[self._shuffled]
        priorities[fit.rules_many_out[self._shuffled]] = np.inf
        priorities[fit.fails_lately[self._shuffled]] = -np.inf
        # Untried instances come after the tried ones, and those on which every trial failed last.
        tiers = np.where(effects.is_seen, 0, np.where(tried, 2, 1))[self._shuffled]
        self._order = self._shuffled[np.lexsort((np.where(tiers, 0, -priorities), tiers))].tolist()

    def for_racing(self) -> Iterator[Scenario]:
        """Yield the scenarios (instance and seed) in the order in which a point is run on them."""
        if not self._problem.noisy:
            return (Scenario(instance) for instance in self._order)
        seeds = self._stream(self._seeds, self._seed_rng)
        instances: list[int | None] = [*self._order] or [None]
        return (
            Scenario(i, seed)
            for seed in seeds
            if seed not in self._failing_seeds
            for i in instances
        )

    def more(
        self, point: Point, number: float, order: Iterable[Scenario] | None = None
    ) -> list[Planned]:
        """Plan this `number` of trials of a point, on the next scenarios that it has not had."""
        contender = self._trials.at(point)
        scenarios = self.for_racing() if order is None else order
        untried = (each for each in scenarios if not (contender and contender.has_met(each)))
        return [Planned(point, scenario) for scenario in islice(untried, int(number))]

    def each_instance(self) -> Iterator[Scenario]:
        """Yield every instance once, in a fixed random order, so that any prefix is unbiased."""
        seed = next(self._stream(self._seeds, self._seed_rng)) if self._problem.noisy else None
        return (Scenario(instance, seed) for instance in self._shuffled.tolist())

    def fresh(self, used: set[int | None]) -> Iterator[Scenario]:
        """Yield scenarios with seeds that the search never saw, and that are not in `used`."""
        seeds = self._stream(self._fresh_seeds, self._fresh_rng)
        instances: list[int | None] = self._shuffled.tolist() or [None]
        return (Scenario(i, seed) for seed in seeds if seed not in used for i in instances)
