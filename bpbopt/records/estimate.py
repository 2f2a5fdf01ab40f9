"""The one estimate of a point from its evaluations, by which everything ranks it."""

from collections.abc import Sequence
from math import inf, isnan, nan
from typing import NamedTuple

import numpy as np

from bpbopt._util import averages
from bpbopt.records.aggregates import Interval, Pooling, aggregated, doubt_of
from bpbopt.records.ranking import LAST, Rank, violation_of
from bpbopt.spaces.arrays import Floats

#: One evaluation's signed value, and its margins. The value is NaN for a failure, and +inf for a
#: miss that gave none.
Measurement = tuple[float, Floats | None]
_MEANS = Pooling()


class Estimate(NamedTuple):
    """What a point's evaluations say of it. Failures are counted, and stay out of the value."""

    #: The aggregate value, signed so that less is better. It is NaN if all evaluations failed, and
    #: +inf if the others were all misses with no value.
    value: float
    #: The mean of each margin or, where limits hold everywhere, the least.
    margins: Floats | None
    #: How many evaluations worked, and how many failed.
    successes: int
    failures: int
    #: The standard error of `value`, if there are several values.
    stderr: float | None
    #: The 95% interval of `value`.
    bounds: Interval | None = None

    @property
    def rank(self) -> Rank:
        if not self.successes:
            return LAST
        share = self.failures / (self.failures + self.successes)
        return Rank(share, violation_of(self.margins), self.value)

    def interval(self, sign: float) -> Interval | None:
        """Return the 95% interval with the user's sign."""
        if self.bounds is None:
            return None
        low, high = sorted(sign * bound + 0.0 for bound in self.bounds)
        return low, high


def estimate_from(
    measurements: Sequence[Measurement], pooling: Pooling = _MEANS, population: float = inf
) -> Estimate:
    """Pool one point's measurements into its estimate.

    The measurements are a random sample of `population` instances, or of endless seeds.
    """
    worked = [(value, margins) for value, margins in measurements if not isnan(value)]
    failures = len(measurements) - len(worked)
    if len(worked) < 2:
        value, margins = worked[0] if worked else (nan, None)
        return Estimate(value, margins, len(worked), failures, None)
    values = np.array([value for value, _ in worked if value < inf])
    # A failure that counts as `failure_value` has no margins.
    rows = [margins for _, margins in worked if margins is not None and len(margins)]
    pooled = pooled_margins(rows, pooling) if rows else worked[0][1]
    if not len(values):
        pooled = pooled if violation_of(pooled) else max(rows, key=violation_of)
        return Estimate(inf, pooled, len(worked), failures, None)
    how = pooling.aggregate
    value = averages.mean(values.tolist()) if how == "mean" else float(aggregated(values, how))
    doubt = doubt_of(values, how, population - (len(measurements) - len(values)))
    return Estimate(value, pooled, len(worked), failures, *doubt)


@np.errstate(all="ignore")
def pooled_margins(rows: Sequence[Floats], pooling: Pooling) -> Floats:
    if len(set(map(len, rows))) > 1:  # A vector's entries cannot be paired if its length varies.
        rows = [row.min(initial=1.0, keepdims=True) for row in rows]
    if pooling.limits_everywhere:
        return np.min(rows, axis=0)
    return np.nan_to_num((np.array(rows) / len(rows)).sum(axis=0), nan=-1.0)
