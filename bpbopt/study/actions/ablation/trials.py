"""The trials of an ablation: their scenarios, their budget, and the results known already."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np

from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer
from bpbopt.records.evaluation import Evaluation, TrialKey
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.keys import key_of
from bpbopt.spaces.samples import Sample, Scenario

#: A trial has one of three purposes: to check that the answer beats the start, to choose the order
#: of the changes, or to measure the chosen path.
Purpose = Literal["check", "choose", "measure"]
#: An `Evaluate` function takes a sample, a serial number for each trial of the sample, and the most
#: calls of the objective that may be made. The function writes each trial to the journal with its
#: serial number, and returns every attempt, including retries.
Evaluate = Callable[[Sample, list[int], int], list[Evaluation]]


def expecting_a_value(scorer: Scorer) -> Scorer:
    """Make the scorer count a trial without an objective value as a failure, and return it.

    For a problem with constraints and no `objective`, a scorer would otherwise decide from the
    first trials whether there is a value. A run is ablated only if its answer has one.
    """
    scorer.has_objective = True
    return scorer


class Occasion(NamedTuple):
    """A scenario in which several points are run in turn, so that their values can be paired."""

    scenario: Scenario
    #: This number tells repetitions of the same trial apart in the journal, which is needed because
    #: a timed trial has no seed. The number is 0 if a repetition would give the same outputs.
    serial: int = 0


class Trials:
    """Evaluates each trial once, and counts the trials against a budget.

    A trial stored by an earlier ablation is not evaluated again, but is still charged to the
    budget, so that repeating the command leads to the same path. Evaluations that are reused from
    the run itself are not charged.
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
        self._scorer = expecting_a_value(Scorer(problem))

        def stands(trial: Evaluation) -> bool:
            return not (retries_failures and self._scorer.score(trial).failure)

        self._stored = {(each.key, each.serial or 0): each for each in filter(stands, stored)}
        self._paid_for = {(each.key, 0): each for each in filter(stands, of_the_run)}
        self.max_evals = self.left = max_evals
        #: The trials that have been asked for, by the key of their point.
        self.used: dict[int, dict[Occasion, Evaluation]] = {}

    def occasions(self, purpose: Purpose, count: int, path: Sequence[Point] = ()) -> list[Occasion]:
        """Return up to `count` occasions, which go through the instances in a shuffled order.

        For a noisy or timed problem, each purpose and each `path` gets different seeds and serial
        numbers. Trials are therefore not reused between them, so the trials that are compared were
        made at about the same time. The purpose "measure" goes through the instances in reverse
        order, to avoid the instances on which the order of the changes was chosen.
        """
        problem = self._problem
        order = np.random.default_rng(self._seed).permutation(problem.instance_count).tolist()
        instances: list[int | None] = order[:: -1 if purpose == "measure" else 1] or [None]
        if problem.is_repeatable:
            return [Occasion(Scenario(instance)) for instance in instances[:count]]
        # The spawn key keeps these seeds apart from those of the search.
        stream = (1 + get_args(Purpose).index(purpose), 0, *map(key_of, path))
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
        """Run every point on every occasion, and return a list of scored trials for each point.

        If the budget runs out, only the occasions on which all points have been run are returned.
        On each occasion the points run in a random order, so that neither a drift over time nor a
        slow slave favours any one point.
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
