"""When a run has improved, and the chance that as many evaluations again would improve it."""

from bisect import bisect_left
from collections.abc import Sequence
from math import exp, inf, log, log1p, log2

from bpbopt._util.averages import kept_finite
from bpbopt.spaces.arrays import Floats

#: The coefficients of a logistic regression on `features`, as benchmarks/chance.py prints them.
#: There is a set for each built-in search, and one for a trade-off.
COEFFICIENTS: dict[str, tuple[float, ...]] = {
    "adaptive": (1.417, -0.343, 1.011, 0.921, -0.951, 0.517),
    "paper": (2.327, -0.37, 0.002, 0.389, -0.191, 0.289),
    "front": (9.527, -1.698, -0.216),
}
#: The fit has seen runs of these lengths, and spaces up to about this logarithm of their size.
_SHORTEST, _LONGEST, _MOST_ROOM = 10, 3200, 400
#: A chance is kept this far from 0 and from 1, since the regression was fitted to too few runs to
#: be any surer.
_LEAST_CHANCE = 0.02


class Improvements:
    """The evaluations that beat all that were asked for before them, in any order of arrival."""

    def __init__(self) -> None:
        self.serials: list[int] = []
        self._values: list[float] = []

    def _best_before(self, serial: int) -> tuple[int, float]:
        place = bisect_left(self.serials, serial)
        return place, self._values[place - 1] if place else inf

    def gain_since(self, serial: int) -> float | None:
        """Return by how much the evaluations from `serial` on have improved the best value.

        Return None if no earlier evaluation was feasible.
        """
        place, before = self._best_before(serial)
        return kept_finite(before - self._values[-1]) if place else None

    def offer(self, serials: Sequence[int], values: Floats) -> None:
        """Note which of these evaluations are improvements.

        `serials` must be in increasing order. `values` are signed so that less is better, and are
        NaN for evaluations that are not feasible.
        """
        for row in (values < self._best_before(serials[0])[1]).nonzero()[0].tolist():
            value = values.item(row)
            start, best = self._best_before(serials[row])
            if value < best:
                stop = start + sum(later >= value for later in self._values[start:])
                self.serials[start:stop], self._values[start:stop] = [serials[row]], [value]


def features(kind: str, improved_at: Sequence[int], count: int, log_size: float) -> list[float]:
    """Return the inputs of the logistic regression, for a run of `count` evaluations.

    `improved_at` lists the evaluations that improved the answer, counted from 1. `log_size` is the
    logarithm of the number of points in the space.
    """
    basic = [1.0, log(min(max(count, _SHORTEST), _LONGEST)), log(improved_at[-1] / count)]
    if kind == "front":  # How many points have entered a front depends on their order of arrival.
        return basic
    room = min(max(log_size - log(count), 0), _MOST_ROOM)
    recent = sum(at > count / 2 for at in improved_at)
    return [*basic, log1p(room), log(len(improved_at)), log1p(recent)]


def chance_to_improve(
    kind: str, improved_at: Sequence[int], count: int, imported: int, log_size: float
) -> float:
    """Return the chance that the answer improves if the run doubles its own evaluations.

    The first `imported` of the `count` evaluations are past results, which the run did not make.
    """
    terms = zip(COEFFICIENTS[kind], features(kind, improved_at, count, log_size), strict=True)
    of_doubling = 1 / (1 + exp(-sum(weight * feature for weight, feature in terms)))
    # Improvements come at about an even rate in the logarithm of the count.
    chance = 1 - (1 - of_doubling) ** log2(2 - imported / count)
    return round(min(max(chance, _LEAST_CHANCE), 1 - _LEAST_CHANCE), 3)
