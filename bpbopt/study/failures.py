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
    def __init__(self, stored: int) -> None:
        """The `stored` evaluations do not count against the objective: it may have been mended."""
        self.by_cause: Counter[str] = Counter()
        self._last_chance = stored + FAILURES_TO_GIVE_UP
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
        if places[0] < self._first_success:
            worked = [place for row, place in enumerate(places) if row not in failures]
            self._first_success = min([self._first_success, *worked])

    @property
    def objective_is_broken(self) -> bool:
        return self._new >= FAILURES_TO_GIVE_UP and self._first_success >= self._last_chance

    def error(self, codec: Codec) -> GaveUp:
        assert self._first is not None
        _, point, failure = self._first
        count = min(self.by_cause.total(), self._last_chance)
        where = str(codec.plain(point))
        error = GaveUp(
            f"the first {count} evaluations all failed. The first failure ({failure.cause}) "
            f"was at {where if len(where) < 300 else where[:300] + ' …'}:\n{failure.detail}"
        )
        error.__cause__ = exception_of(failure)
        return error
