"""The times of a run: the paper's timing fields, the wall clock and its limit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from math import inf
from time import perf_counter
from typing import NamedTuple


@dataclass(frozen=True, eq=False)
class Timing(Mapping[str, float | None]):
    """The paper's timing fields, by attribute or key. S1, A1 and C1 are in milliseconds."""

    N: float
    T_S: float
    S: float
    A: float
    S1: float | None
    A1: float | None
    T_P: float | None
    C: float | None
    C1: float | None

    def __getitem__(self, name: str) -> float | None:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(TIMING_FIELDS)

    def __len__(self) -> int:
        return len(TIMING_FIELDS)


TIMING_FIELDS = tuple(each.name for each in fields(Timing))


def mean_timing(timings: Sequence[Mapping[str, float | None]]) -> dict[str, float | None]:
    means: dict[str, float | None] = {}
    for name in TIMING_FIELDS:
        known = [each for each in (timing[name] for timing in timings) if each is not None]
        if len(known) > 1:
            means[name] = sum(known) / len(known)
        else:
            means[name] = known[0] if known else None
    return means


class Clock:
    def __init__(self, slaves: int, max_seconds: float | None) -> None:
        self.slaves = slaves
        self._limit = max_seconds or inf
        self._started = perf_counter()
        self._ended = inf
        self.startup = self.sampling = self.algorithm = 0.0
        #: This is the part of `sampling` that was spent before a resume.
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
        """Return the wall time. Replayed evaluations count as if the slaves had shared them."""
        return self._elapsed + self.replayed / max(self.slaves, 1)

    @property
    def is_up(self) -> bool:
        return self._elapsed >= self._limit

    def forecast(self, made: int) -> int | None:
        """Estimate how many evaluations safely fit in the time limit, once the pace shows."""
        used = self._elapsed / self._limit
        return int(0.9 * made / used) if made > 0 and used > 0.05 else None

    def seconds_left(self, made: int, to_make: int | None) -> float | None:
        """Estimate the time until the budget or the time limit runs out, at the pace so far."""
        at_this_pace = self._elapsed / made * to_make if made > 0 and to_make is not None else inf
        left = min(at_this_pace, self._limit - self._elapsed)
        return max(left, 0) if left < inf else None

    def timing(self, count: int) -> Timing:
        def per_point(seconds: float | None) -> float | None:
            return None if seconds is None or not count else 1000 * seconds / count

        sampling, algorithm, wall, slaves = self.sampling, self.algorithm, self.seconds, self.slaves
        # Equation (7), T_P = S/p + A + C, defines C. Where A overlaps S, that may leave nothing.
        communication = max(wall - sampling / slaves - algorithm, 0.0) if slaves else None
        return Timing(
            N=count,
            T_S=sampling + algorithm,  # Equation (6)
            S=sampling,
            A=algorithm,
            S1=per_point(sampling),
            A1=per_point(algorithm),
            T_P=wall if slaves else None,
            C=communication,
            C1=per_point(communication),
        )


class Iteration(NamedTuple):
    """A row of the history."""

    evaluations: int
    seconds: float
    best: float | None
    radius: int
    balls: int
