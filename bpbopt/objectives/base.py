"""The seam between a back end and whatever computes values."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bpbopt.spaces.arrays import Floats
from bpbopt.spaces.samples import Sample

#: How a sample is cut up. "single": one point at a time, so that each result is safe at once.
#: "even": one share a slave, for a vectorised function. "by_cost": by the time a point takes.
Chunking = Literal["single", "even", "by_cost"]


@dataclass(frozen=True, slots=True)
class Failure:
    #: A few words that group failures in the summary, such as "timeout" or "ValueError".
    cause: str
    #: The user's traceback, or the end of their program's output.
    detail: str = ""
    #: The exception, pickled, where that was possible. It never reaches the disk.
    exception: bytes | None = None


@dataclass(slots=True)
class Outcome:
    """What came of some points. A failed point has the value NaN and an entry in `failures`."""

    values: Floats
    failures: dict[int, Failure] = field(default_factory=dict)
    seconds: float = 0.0
    #: The points, where the slave drew them itself.
    drawn: Sample | None = None

    @classmethod
    def of(cls, results: list[float | Failure], seconds: float = 0.0) -> "Outcome":
        failures = {i: result for i, result in enumerate(results) if isinstance(result, Failure)}
        values = [np.nan if isinstance(result, Failure) else result for result in results]
        return cls(np.array(values, np.float64), failures, seconds)

    def results(self) -> list[float | Failure]:
        return [self.failures.get(i, value) for i, value in enumerate(self.values.tolist())]


class Objective(ABC):
    @property
    def chunking(self) -> Chunking:
        return "single"

    @abstractmethod
    def evaluate(self, sample: Sample) -> Outcome: ...

    def open(self) -> None:  # noqa: B027
        """Get ready, so that start-up is not timed as part of the first evaluation."""

    def close(self) -> None:  # noqa: B027
        """End any process that the objective started."""
