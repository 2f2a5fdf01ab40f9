"""The paper's prospectiveness criterion φ, equation (1), and its estimate of α, equation (2).

    φ = (1 − ((y₍₁₎ − y*) / (y₍ₖ₊₁₎ − y*))^α)^k

y₍₁₎ ≤ y₍₂₎ ≤ … are the sampled values in a subset, y* is the best value of all, and α is the tail
index of the values' distribution. The higher φ is, the likelier the subset is to hold a value below
y*.
"""

from math import inf, log

import numpy as np

from bpbopt.spaces.arrays import Floats

#: The prospectiveness criterion φ is computed only for subsets with at least this number of points.
FEWEST_POINTS = 10
#: k, the number of lowest values that the prospectiveness criterion φ spans, is at most this.
_LARGEST_K = 10
#: The tail index α takes this value if the sample has too few distinct values to estimate it.
_DEFAULT_ALPHA = 1.0


def tail_length(count: int) -> int:
    """Return k, the number of lowest values that φ spans, for a subset of `count` points."""
    return min(count // 10, _LARGEST_K)


def prospectiveness(best: float, lowest: float, cut: float, k: int, alpha: float) -> float:
    """Return the prospectiveness φ of a subset: `best` is y*, `lowest` y₍₁₎ and `cut` y₍ₖ₊₁₎."""
    # A subset that ties with the best value is always kept. The formula could give 0/0 for it.
    if lowest <= best:
        return 1.0
    # If the difference overflows, halve all three values, which leaves φ unchanged.
    if cut - best == inf and cut < inf:
        return prospectiveness(best / 2, lowest / 2, cut / 2, k, alpha)
    return (1.0 - ((lowest - best) / (cut - best)) ** alpha) ** k


def estimate_alpha(values: Floats) -> float:
    """Estimate the tail index α from the lowest values, by the paper's (2) with k = 10, m = 2.

    If ties leave the estimate undefined, use the distinct values, and failing that the default.
    """
    y = np.sort(values)
    distinct = np.unique(y)
    return _alpha_from(y[:11].tolist()) or _alpha_from(distinct[:11].tolist()) or _DEFAULT_ALPHA


def _alpha_from(y: list[float]) -> float | None:
    """Return ln 5 / ln((y₍₁₁₎ − y₍₁₎) / (y₍₃₎ − y₍₁₎)) for sorted `y`, or None if undefined."""
    if len(y) > 10 and y[0] < y[2] and (ratio := (y[10] - y[0]) / (y[2] - y[0])) > 1:
        return log(5) / log(ratio)
    return None
