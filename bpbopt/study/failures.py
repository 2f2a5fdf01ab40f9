"""A run's failed evaluations, and when they show that the objective is broken."""

from collections import Counter
from collections.abc import Sequence
from math import inf

from bpbopt.errors import GaveUp
from bpbopt.objectives.returned import exception_of
from bpbopt.problem.codec import Codec
from bpbopt.problem.evaluation import Failure
from bpbopt.spaces.arrays import Point, Points

#: So many failures and no success mean a broken objective, not an awkward region.
FAILURES_TO_GIVE_UP = 10


class FailureLog:
    def __init__(self, stored: int, most_in_a_row: int | None) -> None:
        """The `stored` evaluations do not count against the objective: it may have been mended."""
        self.by_cause: Counter[str] = Counter()
        self._most_at_first = most_in_a_row or FAILURES_TO_GIVE_UP
        self._most_in_a_row = most_in_a_row or inf
        self._last_chance = stored + self._most_at_first
        self._streak = 0
        self._latest: tuple[Point, Failure] | None = None
        self._new = 0
        self._first_success: float = inf
        self._first: tuple[int, Point, Failure] | None = None

    def add(
        self, places: Sequence[int], points: Points, failures: dict[int, Failure], are_new: bool
    ) -> None:
        for row, failure in failures.items():
            self.by_cause[failure.cause] += 1
            self._new += are_new
            if self._first is None or places[row] < self._first[0]:
                self._first = places[row], points[row].copy(), failure
        if are_new and self._streak < self._most_in_a_row:
            self._extend_streak(points, failures)
        if places[0] < self._first_success:
            worked = [place for row, place in enumerate(places) if row not in failures]
            self._first_success = min([self._first_success, *worked])

    def _extend_streak(self, points: Points, failures: dict[int, Failure]) -> None:
        row = len(points) - 1
        while row in failures:
            row -= 1
        self._streak = (self._streak if row < 0 else 0) + len(points) - 1 - row
        if self._streak:
            self._latest = points[-1].copy(), failures[len(points) - 1]

    @property
    def objective_is_broken(self) -> bool:
        never_worked = self._new >= self._most_at_first and self._first_success >= self._last_chance
        return never_worked or self._streak >= self._most_in_a_row

    def error(self, codec: Codec) -> GaveUp:
        assert self._first is not None
        _, point, failure = self._first
        count = min(self.by_cause.total(), self._last_chance)
        finding = f"the first {count} evaluations all failed. The first"
        has_worked = self._first_success < self._last_chance
        if self._latest and self._streak >= self._most_in_a_row and has_worked:
            point, failure = self._latest
            finding = (
                f"{self._streak} evaluations in a row failed; mend that, then resume. The last"
            )
        where = str(codec.plain(point))
        error = GaveUp(
            f"{finding} failure ({failure.cause}) was at "
            f"{where if len(where) < 300 else where[:300] + ' …'}:\n{failure.detail}"
        )
        error.__cause__ = exception_of(failure)
        return error
