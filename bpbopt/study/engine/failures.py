"""A run's failed evaluations and missing outputs, and when they show a broken objective."""

from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Sequence
from difflib import get_close_matches
from math import inf, log

import numpy as np

from bpbopt._util.texts import shortened
from bpbopt.errors import GaveUp, RunError
from bpbopt.objectives.returned import exception_of
from bpbopt.problem.codec import Codec
from bpbopt.problem.scoring import Scorer, missing_output
from bpbopt.records.evaluation import Evaluation, Failure, TrialKey, trial_keys
from bpbopt.spaces.arrays import Point, Points
from bpbopt.spaces.layout import Layout
from bpbopt.spaces.samples import Sample
from bpbopt.spaces.space import Space

#: This many failures and no success mean a broken objective, not an awkward region.
FAILURES_TO_GIVE_UP = 10
#: Later, a streak must be at least this long, and this unlikely at the run's rate of failures.
_SHORTEST_STREAK, _CHANCE_OF_A_STREAK = 30, 1e-9
#: A streak's points are compared with the earlier points of at most this number of outcomes.
_REMEMBERED = 1000
#: What failed points have in common is looked for among this number of a run's first trials.
MOST_TRIALS_EXPLAINED = 5000
#: What failed points have in common is not looked for in a space with more columns than this.
MOST_COLUMNS_EXPLAINED = 500

#: A trial's key, its point, and its failure if it has failed.
Trial = tuple[TrialKey, Point, Failure | None]


class Streak(GaveUp):
    """An objective that has worked now fails every time."""


class FailureLog:
    def __init__(
        self, stored: int, most_in_a_row: int | None, watched: float, space: Space
    ) -> None:
        """Start a log of failures, which also tells when a streak of them should end the run.

        `stored` is the number of evaluations made before a resume. Those evaluations do not count
        against the objective, since the objective may have been mended since then.

        Without `most_in_a_row`, only a streak within the first `watched` evaluations ends the run.
        """
        self.by_cause: Counter[str] = Counter()
        #: This counts the failures that happened before the run was resumed.
        self.old = 0
        self._most_at_first = most_in_a_row or FAILURES_TO_GIVE_UP
        self._most_in_a_row = most_in_a_row
        self._watched = watched
        self._space = space
        #: The points of the latest outcomes, with the rows that failed.
        self._recent: deque[tuple[Points, Collection[int]]] = deque(maxlen=_REMEMBERED)
        self._first_outcomes: list[tuple[Sequence[int], Sample, dict[int, Failure]]] = []
        #: The latest failure of each cause.
        self.latest: dict[str, Failure] = {}
        self._last_chance = stored + self._most_at_first
        self._count = self._new = self._streak = self._longest_streak = 0
        self._is_streak_too_long = False
        self._latest: tuple[Point, Failure] | None = None
        self._first_success: float = inf
        #: Errors quote this failure: the first new one, or else the first old one.
        self._first: tuple[tuple[bool, int], Point, Failure] | None = None

    def add(
        self, serials: Sequence[int], sample: Sample, failures: dict[int, Failure], are_new: bool
    ) -> None:
        points = sample.points
        if self._count < MOST_TRIALS_EXPLAINED and self._space.n <= MOST_COLUMNS_EXPLAINED:
            self._first_outcomes.append((serials, sample, failures))
        self._count += len(serials)
        if self._count <= self._watched:
            self._recent.append((points, failures.keys()))
        for row, failure in failures.items():
            self.by_cause[failure.cause] += 1
            self.latest[failure.cause] = failure
            self._new += are_new
            self.old += failure.is_old
            if self._first is None or (failure.is_old, serials[row]) < self._first[0]:
                self._first = (failure.is_old, serials[row]), points[row].copy(), failure
        if serials[0] < self._first_success:
            worked = [serial for row, serial in enumerate(serials) if row not in failures]
            self._first_success = min([self._first_success, *worked])
        if are_new and (failures or self._streak) and not self._is_streak_too_long:
            self._extend_streak(points, failures)

    def first_trials(self) -> list[Trial]:
        """Return the run's first trials, in the order of asking."""
        numbered = (
            (serial, (key, sample.points[row], failures.get(row)))
            for serials, sample, failures in self._first_outcomes
            for row, (serial, key) in enumerate(zip(serials, trial_keys(sample), strict=True))
        )
        return [trial for _, trial in sorted(numbered, key=lambda pair: pair[0])]

    def forget(self, failure: Failure) -> None:
        """Stop counting a failure whose point has been given a value after all."""
        self.by_cause -= Counter([failure.cause])
        self.old -= failure.is_old
        self._new -= not failure.is_old
        self._first_success = 0
        self._streak = 0

    def _extend_streak(self, points: Points, failures: dict[int, Failure]) -> None:
        row = len(points) - 1
        while row in failures:
            row -= 1
        if row >= 0:
            self._longest_streak = max(self._longest_streak, self._streak)
            self._streak = 0
        self._streak += len(points) - 1 - row
        if self._streak:
            self._latest = points[-1].copy(), failures[len(points) - 1]
            self._is_streak_too_long = self._streak >= (self._most_in_a_row or self._patience())
            if self._is_streak_too_long and not self._most_in_a_row and self._was_to_be_expected():
                self._longest_streak, self._streak = self._streak, 0
                self._is_streak_too_long = False

    def _was_to_be_expected(self) -> bool:
        """Tell whether most points of the streak lie where earlier points have failed too.

        A search ends up there once it has used up the region that works. A point counts so if an
        earlier failure is at most twice as far from it as the nearest success.
        """
        points = np.concatenate([points for points, _ in self._recent])
        failed = np.array([row in rows for each, rows in self._recent for row in range(len(each))])
        earlier, failed = points[: -self._streak], failed[: -self._streak]
        if failed.all() or not failed.any():
            return False
        layout = Layout(self._space)
        distances = (layout.distances(earlier, point) for point in points[-self._streak :][:100])
        return bool(np.mean([d[failed].min() <= 2 * d[~failed].min() for d in distances]) > 0.7)

    def _patience(self) -> float:
        if self._count > self._watched:
            return inf
        failed = self._new - self._streak
        worked = self._count - self.by_cause.total()
        by_chance = log(_CHANCE_OF_A_STREAK) / log((failed + 1) / (failed + worked + 2))
        return max(_SHORTEST_STREAK, 2 * self._longest_streak, by_chance)

    @property
    def objective_is_broken(self) -> bool:
        never_worked = self._new >= self._most_at_first and self._first_success >= self._last_chance
        return never_worked or self._is_streak_too_long

    def error(self, codec: Codec) -> GaveUp:
        assert self._first is not None
        _, point, failure = self._first
        kind = GaveUp
        count = min(self.by_cause.total(), self._last_chance)
        finding = f"the first {count} evaluations all failed. The first"
        if self.old and not failure.is_old:
            finding += " new"
        if self._latest and self._is_streak_too_long and self._first_success < self._last_chance:
            kind = Streak
            point, failure = self._latest
            finding = f"{self._streak} evaluations in a row failed, so the run stopped. The last"
        age = ", an old one from the journal," if failure.is_old else ""
        where = shortened(str(codec.plain(point)))
        error = kind(f"{finding} failure ({failure.cause}){age} was at {where}:\n{failure.detail}")
        error.__cause__ = exception_of(failure)
        return error


#: An output may be missing this often, unless a similar name suggests a typing error.
_CHANCES = 3


class OutputWatch:
    def __init__(
        self, scorer: Scorer, declared: Iterable[str], advice: Callable[[str], str] | None = None
    ) -> None:
        self._advice = advice
        self._scorer = scorer
        self._declared = list(declared)
        self._given: dict[str, None] = {}
        self._new_evaluations = 0
        #: How many new evaluations have failed for want of each output.
        self._missed: Counter[str] = Counter()
        self.error: RunError | None = None

    def note(self, evaluations: list[Evaluation], are_new: bool) -> None:
        """Stored evaluations use up no chance: the objective may have been mended since."""
        for evaluation in evaluations:
            if not isinstance(evaluation.result, Failure) and not evaluation.is_stopped:
                self._given |= dict.fromkeys(evaluation.result)
                self._new_evaluations += are_new
                if are_new and (clash := self._scorer.quantities.clash_with(evaluation.result)):
                    self.error = RunError(clash)
                failure = evaluation.score.failure if evaluation.score else None
                if failure and failure.missing:
                    self._missed[failure.missing] += are_new
        if not self._new_evaluations or self.error:
            return
        needed = self._scorer.needed
        named = [*needed, *self._declared]
        others = [name.lower() for name in self._given if name not in named]
        for name in named:
            # An output uses up no chance where the score is settled without it.
            missed = self._missed[name] if name in needed else self._new_evaluations
            if name in self._given or not missed:
                continue
            if missed >= _CHANCES or get_close_matches(name.lower(), others, 1, 0.8):
                advice = self._advice(name) if self._advice else ""
                self.error = RunError(missing_output(name, list(self._given)) + advice)
                return

    def never_given(self) -> list[str]:
        """Describe the named outputs that have not come so far, in case a name is mistyped."""
        absent = [name for name in self._scorer.needed if self._given and name not in self._given]
        return [missing_output(name, list(self._given)) for name in absent]
