"""The paper's timing fields."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields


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


def mean_timing(timings: Sequence[Mapping[str, float | None]]) -> dict[str, float | None]:
    means: dict[str, float | None] = {}
    for name in TIMING_FIELDS:
        known = [each for each in (timing[name] for timing in timings) if each is not None]
        if len(known) > 1:
            means[name] = sum(known) / len(known)
        else:
            means[name] = known[0] if known else None
    return means
