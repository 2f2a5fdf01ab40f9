"""What a run reports."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

StopReason = Literal[
    "local_minimum",
    "exhausted",
    "target",
    "max_evals",
    "max_seconds",
    "stalled",
    "callback",
    "interrupted",
    "failed",
]

MESSAGES: dict[StopReason | None, str] = {
    None: "still running",
    "local_minimum": "no neighbour of the best point is better",
    "exhausted": "every point of the space has been tried",
    "target": "the target was reached",
    "max_evals": "the budget of evaluations is spent",
    "max_seconds": "the time is up",
    "stalled": "no new feasible point could be found",
    "callback": "the callback asked to stop",
    "interrupted": "the run was interrupted",
    "failed": "the run failed",
}


class Iteration(NamedTuple):
    """A row of the history."""

    evaluations: int
    seconds: float
    best: float | None
    radius: int
    balls: int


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


def timing_from(count: int, sampling: float, algorithm: float, wall: float, slaves: int) -> Timing:
    def per_point(seconds: float | None) -> float | None:
        return None if seconds is None or not count else 1000 * seconds / count

    # Equation (7), T_P = S/p + A + C, defines C.
    communication = wall - sampling / slaves - algorithm if slaves else None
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


def mean_timing(timings: Sequence[Mapping[str, float | None]]) -> dict[str, float | None]:
    means: dict[str, float | None] = {}
    for name in TIMING_FIELDS:
        known = [value for timing in timings if (value := timing[name]) is not None]
        means[name] = known[0] if len(known) == 1 else sum(known) / len(known) if known else None
    return means


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The answer of a run. The first six fields mean what they do in SciPy."""

    #: The best point, as the objective gets it. None while no evaluation has succeeded.
    x: Any
    fun: float | None
    nfev: int
    nit: int
    success: bool
    message: str
    #: None while the run goes on.
    stop_reason: StopReason | None
    seed: int
    #: With noise, the standard error of `fun`, and its 95% interval.
    stderr: float | None
    interval: tuple[float, float] | None
    #: How many evaluations failed, by cause.
    failures: dict[str, int]
    timing: Timing = field(repr=False)
    history: Sequence[Iteration] = field(repr=False)
