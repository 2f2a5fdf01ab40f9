"""The times of a run: S, A, the wall clock and its limit."""

from math import inf
from time import perf_counter

from bpbopt.study.timing import Timing, timing_from


class Clock:
    def __init__(self, slaves: int, max_seconds: float | None) -> None:
        self.slaves = slaves
        self._limit = max_seconds or inf
        self._started = perf_counter()
        self._ended = inf
        self.startup = self.sampling = self.algorithm = 0.0
        #: The part of `sampling` that the journal holds from before a resume.
        self.replayed = 0.0

    def start(self, startup: float) -> None:
        self.startup = startup
        self._started = perf_counter()

    def stop(self) -> None:
        self._ended = perf_counter()

    @property
    def _elapsed(self) -> float:
        return min(self._ended, perf_counter()) - self._started

    @property
    def seconds(self) -> float:
        """Wall time of the search. Replayed evaluations count as if the slaves had shared them."""
        return self._elapsed + self.replayed / max(self.slaves, 1)

    @property
    def is_up(self) -> bool:
        return self._elapsed >= self._limit

    def forecast(self, made: int) -> int | None:
        """How many evaluations fit in the limit with some room to spare, once the pace shows."""
        used = self._elapsed / self._limit
        return int(0.9 * made / used) if made > 0 and used > 0.05 else None

    def seconds_left(self, made: int, to_make: int | None) -> float | None:
        """Until the budget or the time runs out, at the pace so far."""
        at_this_pace = self._elapsed / made * to_make if made > 0 and to_make is not None else inf
        left = min(at_this_pace, self._limit - self._elapsed)
        return max(left, 0) if left < inf else None

    def timing(self, count: int) -> Timing:
        return timing_from(count, self.sampling, self.algorithm, self.seconds, self.slaves)
