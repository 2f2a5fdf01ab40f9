"""Means and errors that stay finite for any finite values, up to the largest float."""

import statistics
import sys
from collections.abc import Sequence

LARGEST = sys.float_info.max


def mean(values: Sequence[float]) -> float:
    try:
        return statistics.fmean(values)
    except OverflowError:
        return statistics.mean(values)  # In exact fractions, which is slower.


def standard_error(values: Sequence[float]) -> float:
    return kept_finite(statistics.stdev([value / 2 for value in values]) / len(values) ** 0.5 * 2)


def kept_finite(number: float) -> float:
    return min(max(number, -LARGEST), LARGEST)
