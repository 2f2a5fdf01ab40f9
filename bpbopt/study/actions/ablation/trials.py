"""The trials of an ablation: their scenarios, their budget, and the results known already."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer
from bpbopt.records.evaluation import Evaluation, TrialKey
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.keys import key_of
from bpbopt.spaces.samples import Sample, Scenario

#: Trials check that there is a gain, choose the order of the changes, or measure the chosen path.
Purpose = Literal["check", "choose", "measure"]
_PURPOSES = ("check", "choose", "measure")
#: A function that evaluates a sample with at most the given number of calls of the objective. It
#: journals each trial under the given serial, and returns every try.
Evaluate = Callable[[Sample, list[int], int], list[Evaluation]]


class Occasion(NamedTuple):
    """A scenario in which several points are run in turn, so that their values can be paired."""

    scenario: Scenario
    #: A timed trial has no seed, so this number tells its repetitions apart in the journal. It is
    #: 0 if a repetition would give the same outputs.
    serial: int = 0


class Trials:
    """Evaluates each trial once, and counts the trials against a budget.

    Trials of an earlier ablation count as if they were made now, so that the same command always
    takes the same path. The run's own evaluations cost nothing.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        evaluate: Evaluate,
        max_evals: int,
        of_the_run: Iterable[Evaluation] = (),
        stored: Iterable[Evaluation] = (),
        retries_failures: bool = False,
    ) -> None:
        self._problem, self._seed, self._evaluate = problem, seed, evaluate
        self._scorer = Scorer(problem)
        self._scorer.has_objective = True  # A trial that gives no value has then failed.

        def stands(trial: Evaluation) -> bool:
            return not (retries_failures and self._scorer.score(trial).failure)

        self._stored = {(each.key, each.serial or 0): each for each in filter(stands, stored)}
        self._paid_for = {(each.key, 0): each for each in filter(stands, of_the_run)}
        self.max_evals = self.left = max_evals
        #: The trials that have been asked for, by the key of their point.
        self.used: dict[int, dict[Occasion, Evaluation]] = {}

    def occasions(self, purpose: Purpose, count: int, path: Sequence[Point] = ()) -> list[Occasion]:
        """Return scenarios that pass through the instances in a random order.

        With noise or timings, each purpose and each `path` has trials of its own, so that trials
        which are compared were also made at the same time. Otherwise measuring takes the instances
        from the other end of the order than choosing does.
        """
        problem = self._problem
        order = np.random.default_rng(self._seed).permutation(problem.instance_count).tolist()
        instances: list[int | None] = order[:: -1 if purpose == "measure" else 1] or [None]
        if problem.is_repeatable:
            return [Occasion(Scenario(instance)) for instance in instances[:count]]
        # The spawn key keeps these seeds apart from those of the search.
        stream = (1 + _PURPOSES.index(purpose), 0, *map(key_of, path))
        rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=stream))
        return [
            Occasion(
                Scenario(instances[index % len(instances)], number if problem.noisy else None),
                number,
            )
            for index, number in enumerate(rng.integers(1, 2**31 - 1, count).tolist())
        ]

    def cost(self, points: Sequence[Point], occasions: Sequence[Occasion]) -> int:
        """Return how much of the budget `run` would need, if no trial were tried again."""
        return sum(
            _key(point, each) not in self._paid_for for point in points for each in occasions
        )

    def run(self, points: Sequence[Point], occasions: Sequence[Occasion]) -> list[list[Evaluation]]:
        """Return each point's scored trials, on the occasions for which the budget has sufficed.

        The points take turns in a random order, so that no drift or slow slave favours one.
        """
        rng = np.random.default_rng([self._seed, len(points)])
        turns = (rng.permutation(len(points)).tolist() for _ in occasions)
        due = [(points[i], each) for each, turn in zip(occasions, turns, strict=True) for i in turn]
        due = [trial for trial in due if _key(*trial) not in self._paid_for]
        self._pay_for([self._stored[key] for t in due if (key := _key(*t)) in self._stored])
        while self.left > 0 and (due := [t for t in due if _key(*t) not in self._paid_for]):
            sample = Sample.of(np.array([point for point, _ in due]), [e.scenario for _, e in due])
            tries = self._evaluate(sample, [each.serial for _, each in due], self.left)
            self._pay_for({(each.key, each.serial): each for each in tries}.values())
        whole = [e for e in occasions if all(_key(point, e) in self._paid_for for point in points)]
        return [[self._use(point, each) for each in whole] for point in points]

    def _pay_for(self, last_tries: Iterable[Evaluation]) -> None:
        for evaluation in last_tries:
            self._paid_for[evaluation.key, evaluation.serial or 0] = evaluation
            self.left -= evaluation.attempt

    def _use(self, point: Point, occasion: Occasion) -> Evaluation:
        evaluation = self._paid_for[_key(point, occasion)]
        self._scorer.score(evaluation)
        self.used.setdefault(key_of(point), {})[occasion] = evaluation
        return evaluation


def _key(point: Point, occasion: Occasion) -> tuple[TrialKey, int]:
    return TrialKey(key_of(point), occasion.scenario), occasion.serial
