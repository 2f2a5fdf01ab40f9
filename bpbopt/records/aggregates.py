"""How a point's values on many instances or seeds become one, and how sure that one is."""

from collections.abc import Callable
from math import inf, sqrt
from typing import Literal, NamedTuple

import numpy as np

from bpbopt._util import averages
from bpbopt.spaces.arrays import Floats

Aggregate = Literal["mean", "median", "geomean", "worst"]
Interval = tuple[float, float]

_RESAMPLES = 2000


class Pooling(NamedTuple):
    """How the trials of one point are put together."""

    aggregate: Aggregate = "mean"
    #: Whether a limit must hold in every trial. Otherwise it applies to the mean margin.
    limits_everywhere: bool = False


@np.errstate(all="ignore")
def aggregated(values: Floats, how: Aggregate) -> Floats:
    """Aggregate signed values along the last axis. For "geomean" they all have one sign."""
    if how == "median":
        return np.median(values / 2, axis=-1) * 2  # Halves can be added without overflow.
    if how == "worst":
        return values.max(axis=-1)
    if how == "geomean":
        return np.copysign(np.exp(np.log(np.abs(values)).mean(axis=-1)), values[..., 0])
    # Rounding could carry the mean of the largest floats over to infinity.
    means = (values / values.shape[-1]).sum(axis=-1)
    if np.isinf(means).any():
        return np.clip(means, values.min(axis=-1), values.max(axis=-1))
    return means


def doubt_of(
    values: Floats, how: Aggregate, population: float = inf
) -> tuple[float | None, Interval | None]:
    """Return the standard error and the 95% interval of the aggregate of a random sample.

    The aggregate "worst" gets neither, since a sample says nothing of cases that it has not met.
    """
    count = len(values)
    if count < 2 or how == "worst" or count >= population:
        return None, None
    correction = sqrt(1 - count / population)  # The finite population correction.
    if how == "median":
        medians = bootstrap(lambda rows: aggregated(values[rows], how), count)
        # The order statistics give an interval that holds for any distribution.
        inner = max(int(count / 2 - 0.98 * sqrt(count)), 0)
        ordered = np.sort(values).tolist()
        return float(medians.std()) * correction, (ordered[inner], ordered[-1 - inner])
    numbers = (np.log(np.abs(values)) if how == "geomean" else values).tolist()
    error = averages.standard_error(numbers) * correction
    low, high = averages.interval(averages.mean(numbers), error, count)
    if how == "mean":
        return error, (low, high)
    ends = np.sort(np.copysign(np.exp(np.clip([low, high], -700, 700)), values[0]))
    return error * abs(float(aggregated(values, how))), (ends.item(0), ends.item(1))


def paired_gain(ours: Floats, theirs: Floats, how: Aggregate) -> Interval | None:
    """Return a 95% interval for aggregate(theirs) − aggregate(ours), from trials in pairs."""
    if how == "mean":
        return doubt_of(theirs - ours, how)[1]
    if how == "geomean" and (ratios := doubt_of(ours / theirs, how)[1]):
        level = float(aggregated(theirs, how))
        low, high = sorted(level * (1 - ratio) for ratio in ratios)
        return low, high
    if how == "worst" or len(ours) < 6:  # Of fewer pairs, all may agree by chance.
        return None
    gains = bootstrap(
        lambda rows: aggregated(theirs[rows], how) - aggregated(ours[rows], how), len(ours)
    )
    low, high = np.quantile(gains, [0.025, 0.975]).tolist()
    return low, high


def bootstrap(statistic: Callable[..., Floats], count: int) -> Floats:
    """Apply `statistic` to a matrix whose rows are resamples of the indices below `count`.

    The resamples come from a fixed seed, so that the same trials always give the same interval.
    """
    return statistic(np.random.default_rng(0).integers(count, size=(_RESAMPLES, count)))
