"""An evaluation that reports its progress: the steps that it has, and the curve that it leaves."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from bpbopt.spaces.arrays import Floats

#: An evaluation may be stopped at the first step that has done each of these shares of the work.
#: Before a tenth, the order of real learning curves is too often wrong.
_RUNGS = (0.1, 0.17, 0.3, 0.5, 0.7)
#: With noise, no evaluation is stopped for trailing before it has done this share of its work.
#: Values extrapolated from earlier steps scatter so much more than final values that they mislead
#: the search.
_FIRST_WITH_NOISE = 0.3
#: A curve keeps its values at the rungs, and at no more than this number of evenly spaced steps.
_MOST_KEPT = 100

#: What an objective has done that the user should know of.
Oddity = Literal["buffered", "swallowed"]
#: The cause of failure of an evaluation that was stopped because its curve was no longer finite.
DIVERGED = "diverged"


class Steps:
    """`given` is the number of steps, or the work that is done by the end of each.

    No evaluation is stopped for trailing before it has done the work `least`. If `least` is not
    given, stops begin later for an objective that `is_noisy` than for an exact one.
    """

    def __init__(
        self, given: int | list[float], least: float | None = None, is_noisy: bool = False
    ) -> None:
        self.given, self.least = given, least
        self.work: Sequence[float] = range(1, given + 1) if isinstance(given, int) else given
        self.count = len(self.work)
        self.full = self.work[-1]
        firsts = {bisect_left(self.work, share * self.full * (1 - 1e-9)) for share in _RUNGS}
        if min(firsts) and self.work[min(firsts)] > self.full / 2:  # The first rung is too late.
            firsts.add(min(firsts) - 1)
        if least is None and is_noisy:
            last_rung = max(each for each in firsts if each < self.count - 1)
            least = min(_FIRST_WITH_NOISE * self.full * (1 - 1e-9), self.work[last_rung])
        #: The index of the first step at which an evaluation may be stopped for trailing.
        self.first_stop = max(bisect_left(self.work, least or 0), min(firsts))
        #: The indices of the steps at which curves are compared. Those before `first_stop` are
        #: kept, since a curve may have been stopped there before a resume raised `least`.
        self.rungs = sorted(each for each in {*firsts, self.first_stop} if each < self.count - 1)
        spread = np.linspace(0, self.count - 1, min(self.count, _MOST_KEPT)).round()
        self.kept = {*self.rungs, *map(int, spread)}

    @property
    def shares(self) -> Floats:
        """The share of the work that is done at each rung."""
        return np.array([self.work[index] / self.full for index in self.rungs])

    def at_the_rungs(self, curve: "Curve | None", finals: Sequence[float], width: int) -> Floats:
        """Return a table with a row per rung and a column for each of the `width` objectives.

        A cell holds the objective's value at that rung, or NaN if it has none.

        An evaluation that ended itself early has its `finals` at the rungs that it did not reach.
        """
        table = np.full((len(self.rungs), width), np.nan)
        if curve:
            values_at = {work: values for work, *values in curve.points}
            for row, work in enumerate(self.work[index] for index in self.rungs):
                if values := values_at.get(work) or (work > curve.work and finals):
                    table[row] = np.array(values, np.float64)
        return table


class Curve(NamedTuple):
    #: Each entry is the work done, and then each objective's value, or None if it had none.
    points: list[tuple[Any, ...]]
    #: How often the objective reported, and the work that it counts as having done.
    reports: int
    work: float
    oddity: Oddity | None = None
