"""A search for a random objective, around either method.

The method explores with the same few seeds for every point (common random numbers). The close
contenders then race by Sequential Halving (Karnin, Koren and Somekh, 2013), and the winner is
measured with seeds that played no part in choosing it.
"""

from collections.abc import Callable, Generator, Iterable, Iterator
from math import ceil, inf, isnan, log2, nan

import numpy as np

from bpbopt import averages
from bpbopt.search.base import Estimate, Search
from bpbopt.search.noisy.replications import Contender, Seeds
from bpbopt.search.noisy.shortlist import shortlist
from bpbopt.search.seen import Seen
from bpbopt.spaces.arrays import Floats, Points
from bpbopt.spaces.keys import keys_of
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.samples import Sample

_RACE_SHARE = 0.3
_FINAL_SHARE = 0.1
_FEWEST_FINAL = 5
_MOST_FINAL = 400
#: Replications that test a point which seems to meet the target.
_TARGET_TRIAL = 20
#: Exploring takes a further seed for each so many evaluations a variable.
_EVALUATIONS_FOR_A_SEED = 15
_MOST_EXPLORING_SEEDS = 16
_MOST_CONTENDERS = 64


class NoisySearch(Search):
    def __init__(
        self,
        build: Callable[[int | None], Search],
        metric: Metric,
        seen: Seen,
        rng: np.random.Generator,
        *,
        budget: int | None,
        target: float | None,
    ) -> None:
        """`build` makes the method's search, given how many points it may try."""
        self._metric = metric
        self._seen = seen
        self._rng = rng
        self._budget = self._plan = budget or inf
        self._target = -inf if target is None else target
        self._seeds = Seeds(rng.spawn(1)[0])
        self._final_seeds = dict.fromkeys(self._seeds.take(_MOST_FINAL))
        exploring = int(self._exploring_budget()) if budget else 0
        count = exploring // (_EVALUATIONS_FOR_A_SEED * metric.space.n)
        self._exploring_seeds = self._seeds.take(min(max(count, 1), _MOST_EXPLORING_SEEDS))
        self._inner = build(exploring // len(self._exploring_seeds) or None)
        self._contenders: dict[int, Contender] = {}
        #: The mean that the method was told, and the points that it still waits for.
        self._explored: dict[Contender, float] = {}
        self._exploring: set[Contender] = set()
        self._leader: Contender | None = None
        #: The answer of an earlier, shorter part of this run.
        self._former_answer: Estimate | None = None
        self._spent = self._awaited = 0
        self._script = self._stages()

    def expect(self, evaluations: int) -> None:
        self._plan = min(self._budget, evaluations)

    def _final_count(self) -> float:
        return min(max(_FINAL_SHARE * self._plan, _FEWEST_FINAL), self._plan / 2, _MOST_FINAL) // 1

    def _exploring_budget(self) -> float:
        return max((1 - _RACE_SHARE) * self._plan - self._final_count(), 1)

    def ask(self) -> Sample:
        return next(self._script, self._nothing())

    def _nothing(self) -> Sample:
        return Sample(self._metric.space.empty(), np.empty(0, np.int64))

    def _stages(self) -> Iterator[Sample]:
        tested = None
        while (room := self._exploring_budget() - self._spent) >= 1 or not self._explored:
            leader = self._leader
            if leader and leader is not tested and self._explored[leader] <= self._target:
                tested = leader
                is_met = yield from self._meets_target(leader)
                if is_met:
                    self.ending = "target"
                    return
                continue
            points = self._inner.ask().sample(self._metric).points
            self.radius = self._inner.radius
            self.ball_count = self._inner.ball_count
            if len(points):
                most = ceil(min(max(room, 1) / len(self._exploring_seeds), len(points)))
                contenders = self._contenders_at(points[:most])
                self._exploring.update(contenders)
                yield from self._replicate(contenders, self._exploring_seeds)
            elif self._awaited:
                yield self._nothing()
            else:
                break
        yield from self._wait()
        if self._leader is None:
            return
        yield from self._race()
        unused = [seed for seed in self._final_seeds if seed not in self._leader.values]
        yield from self._replicate([self._leader], unused[: int(max(self._plan - self._spent, 0))])
        self.ending = "max_evals" if self._plan == self._budget else "max_seconds"

    def _meets_target(self, leader: Contender) -> Generator[Sample, None, bool]:
        """A lucky value must not end the run, so the leader has to show it with fresh seeds."""
        if self._spent + 2 * _TARGET_TRIAL > self._exploring_budget():
            return False
        seeds = self._seeds.take(_TARGET_TRIAL)
        yield from self._replicate([leader], seeds)
        yield from self._wait()
        failures, mean = leader.standing(seeds)
        if failures or mean > self._target:
            return False
        self._leader = leader
        yield from self._replicate([leader], list(self._final_seeds)[:_TARGET_TRIAL])
        return True

    def _race(self) -> Iterator[Sample]:
        """Each round has an equal share of the budget, and the worse half leaves after it."""
        count = 2
        while count < _MOST_CONTENDERS and 4 * count * log2(2 * count) <= self._race_budget():
            count *= 2  # Each still has two replications in the first round.
        points = np.array([contender.point for contender in self._explored])
        values = np.array(list(self._explored.values()))
        field = self._contenders_at(shortlist(points, values, count, self._seen, self._rng))
        seeds: list[int] = []
        while len(field) > 1:
            self.radius = 0
            self.ball_count = len(field)
            seeds += self._seeds.take(
                int(self._race_budget() / ceil(log2(len(field))) / len(field))
            )
            yield from self._replicate(field, seeds)
            yield from self._wait()
            field = sorted(field, key=lambda c: c.standing(seeds))[: ceil(len(field) / 2)]
            if field[0].results(seeds):
                self._leader = field[0]
        self.radius = 0
        self.ball_count = 1

    def _race_budget(self) -> float:
        # Without a budget or a clock's estimate, as when all was replayed: as much again.
        plan = self._plan = self._plan if self._plan < inf else 2 * self._spent + _FEWEST_FINAL
        return max(plan - self._final_count() - self._spent, 0)

    def _wait(self) -> Iterator[Sample]:
        while self._awaited:
            yield self._nothing()

    def _contenders_at(self, points: Points) -> list[Contender]:
        pairs = zip(keys_of(points), points, strict=True)
        return [self._contenders.setdefault(key, Contender(point)) for key, point in pairs]

    def _replicate(self, contenders: list[Contender], seeds: list[int]) -> Iterator[Sample]:
        """One batch of those replications that have not been made."""
        units = [(c, seed) for c in contenders for seed in seeds if seed not in c.values]
        for contender, seed in units:
            contender.values[seed] = None
        self._spent += len(units)
        self._awaited += len(units)
        if units:
            yield Sample(np.array([c.point for c, _ in units]), np.array([s for _, s in units]))

    def _store(self, sample: Sample, values: Floats) -> list[Contender]:
        assert sample.seeds is not None
        contenders = self._contenders_at(sample.points)
        for contender, seed, value in zip(
            contenders, sample.seeds.tolist(), values.tolist(), strict=True
        ):
            if contender.values.get(seed, nan) is None:
                self._awaited -= 1
            else:
                self._spent += 1
            contender.values[seed] = value
        return list(dict.fromkeys(contenders))

    def tell(self, sample: Sample, values: Floats) -> None:
        stored = self._store(sample, values)
        complete = [c for c in stored if c in self._exploring and None not in c.values.values()]
        self._exploring.difference_update(complete)
        self._pass_on(complete, self._inner.tell)

    def absorb(self, sample: Sample, values: Floats) -> None:
        stored = self._store(sample, values)
        new = [c for c in stored if c not in self._exploring and c not in self._explored]
        self._pass_on(new, self._inner.absorb)
        for contender in stored:
            if (answer := contender.estimate(self._final_seeds)) and answer.stderr is not None:
                self._former_answer = answer

    def _pass_on(self, contenders: list[Contender], tell: Callable[[Sample, Floats], None]) -> None:
        means = [self._exploring_mean(contender) for contender in contenders]
        for contender, mean in zip(contenders, means, strict=True):
            if not isnan(mean):
                self._explored[contender] = mean
                if self._leader is None or mean < self._explored.get(self._leader, -inf):
                    self._leader = contender
        if contenders:
            tell(Sample(np.array([c.point for c in contenders])), np.array(means))

    def _exploring_mean(self, contender: Contender) -> float:
        """Over the common seeds or, for a point from elsewhere, over those that it has."""
        others: Iterable[int] = (s for s in contender.values if s not in self._final_seeds)
        results = contender.results(self._exploring_seeds) or contender.results(others)
        return averages.mean(results) if results else nan

    def estimate(self) -> Estimate | None:
        answer = self._leader.estimate(self._final_seeds) if self._leader else None
        return answer if answer and answer.stderr is not None else self._former_answer or answer
