"""The prospectiveness criterion φ, equation (1), and the tail index α, equation (2), of the paper.

    φ = (1 − ((y₍₁₎ − y*) / (y₍ₖ₊₁₎ − y*))^α)^k

The paper is Krivulin, Guster and Hall (2005). y₍₁₎ ≤ y₍₂₎ ≤ … are the sampled values in a subset,
of which the lowest k + 1 count. y* is the best value of all, and α is the tail index of the values'
distribution. The higher φ is, the likelier the subset is to hold a value below y*.
"""

from math import inf, log

import numpy as np

from bpbopt.spaces.arrays import Floats

#: A subset of the sample needs at least this number of points for its prospectiveness, which rates
#: its chance of holding a new best value, to be computed.
FEWEST_POINTS = 10
#: The prospectiveness criterion rates a subset by comparing its lowest value with its (k + 1)-th
#: lowest. This is the upper limit on k.
_LARGEST_K = 10
#: The tail index α describes the shape of the objective values' distribution near its minimum. It
#: takes this default if the sample has too few distinct values to estimate it.
_DEFAULT_ALPHA = 1.0


def tail_length(count: int) -> int:
    """Return how many order statistics, k, are used to rate a subset of `count` points.

    The prospectiveness criterion compares the subset's lowest value with its (k + 1)-th lowest.
    """
    return min(count // 10, _LARGEST_K)


def prospectiveness(best: float, lowest: float, cut: float, k: int, alpha: float) -> float:
    """Return a subset's prospectiveness (equation 1): a rating of its chance to beat `best`.

    `lowest` and `cut` are the subset's lowest and (k + 1)-th lowest values; `alpha` the tail index.
    """
    # A subset that ties with the best value is always kept. The formula could give 0/0 for it.
    if lowest <= best:
        return 1.0
    # If `cut - best` overflows, halve all three values, which leaves the result unchanged.
    if cut - best == inf and cut < inf:
        return prospectiveness(best / 2, lowest / 2, cut / 2, k, alpha)
    return (1.0 - ((lowest - best) / (cut - best)) ** alpha) ** k


def estimate_alpha(values: Floats) -> float:
    """Estimate the tail index α of the values' distribution, by equation (2) with k = 10, m = 2.

    The estimate uses the 11 lowest values. If ties leave it undefined, the 11 lowest distinct
    values are used instead. If that fails too, return `_DEFAULT_ALPHA`.
    """
    y = np.sort(values)
    distinct = np.unique(y)
    return _alpha_from(y[:11].tolist()) or _alpha_from(distinct[:11].tolist()) or _DEFAULT_ALPHA


def _alpha_from(y: list[float]) -> float | None:
    """Estimate the tail index from the sorted values `y`, or return None if it is undefined.

    The estimate is ln 5 / ln((y₍₁₁₎ − y₍₁₎) / (y₍₃₎ − y₍₁₎)), where y₍ᵢ₎ is the i-th lowest value.
    """
    if len(y) > 10 and y[0] < y[2] and (ratio := (y[10] - y[0]) / (y[2] - y[0])) > 1:
        return log(5) / log(ratio)
    return None
