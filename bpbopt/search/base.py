"""The seam between the driver and a method. Searches minimise; a failed point's value is NaN."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from bpbopt.averages import kept_finite
from bpbopt.spaces.arrays import Floats, Point
from bpbopt.spaces.samples import Request, Sample

Ending = Literal["local_minimum", "exhausted", "stalled", "max_evals", "max_seconds", "target"]


class Estimate(NamedTuple):
    """The point that a noisy search recommends, and its mean over some replications."""

    point: Point
    mean: float
    stderr: float | None
    replications: int

    def interval(self, sign: float) -> tuple[float, float] | None:
        """Student's 95% interval for sign · mean."""
        if self.stderr is None:
            return None
        from scipy.special import stdtrit

        half = float(stdtrit(self.replications - 1, 0.975)) * self.stderr
        return kept_finite(sign * self.mean - half), kept_finite(sign * self.mean + half)


class Search(ABC):
    #: Why the last `ask` came back empty.
    ending: Ending = "stalled"
    #: Whether the time in `ask` is sampling time S, as opposed to algorithm time A.
    asking_is_drawing: bool = False
    radius: int = 0
    ball_count: int = 1

    @abstractmethod
    def ask(self) -> Request:
        """The next sample, of points never asked for before. Earlier ones may still be out."""

    @abstractmethod
    def tell(self, sample: Sample, values: Floats) -> None:
        """Take the values of points that were asked for."""

    @abstractmethod
    def absorb(self, sample: Sample, values: Floats) -> None:
        """Take evaluations made elsewhere, and never ask for them."""

    def expect(self, evaluations: int) -> None:  # noqa: B027
        """Hear how many evaluations the time limit will probably allow in all."""

    def estimate(self) -> Estimate | None:
        """The answer, where it is not simply the best value seen."""
        return None
