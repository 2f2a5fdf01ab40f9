"""Output warping: increasing maps that make an output easier to model with a Gaussian process.

Without a warp, one extreme result, such as a pressure head of −10⁶ m, would swamp the differences
among ordinary results of around 30 m. A warp takes an (n + 1, t) matrix, with one column for each
output and the outputs' thresholds in the last row, and returns a matrix of the same shape.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from bpbopt.search.surrogates.gaussian_process import GaussianProcess
from bpbopt.spaces.arrays import Floats

Warp = Callable[[Floats, GaussianProcess], Floats]

#: The candidates for the offset c in the warp log(y − min y + c) of an output y, as multiples of
#: the distance from y's minimum to its median. The marginal likelihood chooses among them.
_LOG_OFFSETS = np.array([0.03, 0.3, 3.0, 30.0])
#: The `coarse` warp lowers the threshold for an improvement (the best value so far) by this number
#: of standard deviations of the warped values, so that a smaller improvement does not count.
_LEAST_COARSE_IMPROVEMENT = 0.1


def ranks(values: Floats) -> Floats:
    """Return each value's rank, scaled to lie between 0 and 1. Ties get their average rank."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / len(values) / 2


def rank_correlation_of_best(values: Floats, predictions: Floats, share: float = 0.5) -> float:
    """Return the Spearman correlation of the lowest `share` of the values with predictions."""
    best = values.argsort(kind="stable")[: int(share * len(values)) + 1]
    actual, predicted = ranks(values[best]) - 0.5, ranks(predictions[best]) - 0.5
    norms = np.linalg.norm(actual) * np.linalg.norm(predicted)
    return float(actual @ predicted / (norms or 1.0))


def extrapolated(x: Floats, known_x: Floats, known_y: Floats) -> Floats:
    """Interpolate linearly between the known pairs at `x`, and extrapolate beyond their ends.

    The extrapolation at each end uses the slope over the tenth of the known pairs nearest that end.
    """
    xs, firsts = np.unique(known_x, return_index=True)
    ys = known_y[firsts]
    if len(xs) < 2:
        return ys[0] + (x - xs[0])
    inner = max(len(xs) // 10, 1)
    low_slope = (ys[inner] - ys[0]) / (xs[inner] - xs[0])
    high_slope = (ys[-1] - ys[-1 - inner]) / (xs[-1] - xs[-1 - inner])
    beyond = low_slope * np.minimum(x - xs[0], 0) + high_slope * np.maximum(x - xs[-1], 0)
    return np.nan_to_num(np.interp(x, xs, ys) + beyond)


def standardised(columns: Floats) -> Floats:
    """Standardise each column by the mean and deviation of all rows but the last (a threshold)."""
    deviations = columns[:-1].std(axis=0)
    return (columns - columns[:-1].mean(axis=0)) / np.where(deviations > 0, deviations, 1)


def likeliest_warp(columns: Floats, process: GaussianProcess, either_tail: bool) -> Floats:
    """Warp each column by the identity or a shifted logarithm, whichever is likeliest.

    The logarithms compress the high values. If `either_tail` is true, mirrored logarithms that
    compress the low values are candidates too. The likelihood includes the warp's Jacobian.
    """
    sizes = np.abs(columns).max(axis=0)
    columns = columns / np.where(sizes > 0, sizes, 1)
    low, middle, high = columns.min(axis=0), np.median(columns, axis=0), columns.max(axis=0)
    span = np.where(high > low, high - low, 1.0)
    count = len(columns) - 1
    warped = [columns / span]
    log_jacobians = [-count * np.log(span)]
    tails = [(1, columns - low, middle - low), (-1, high - columns, high - middle)]
    for sign, distances, typical in tails[: 1 + either_tail]:
        logs = np.log(
            distances + _LOG_OFFSETS[:, None, None] * np.where(typical > 1e-200, typical, span)
        )
        warped += list(sign * logs)
        log_jacobians += list(-logs[:, :-1].sum(axis=1))
    candidates = np.array(warped)
    candidates -= candidates[:, :-1].mean(axis=1, keepdims=True)
    losses = process.negative_log_likelihoods(
        candidates[:, :-1].transpose(1, 0, 2).reshape(count, -1)
    )
    best = (losses.reshape(len(candidates), -1) - log_jacobians).argmin(axis=0)
    return standardised(candidates[best, :, np.arange(columns.shape[1])].T)


def for_objective(column: Floats, process: GaussianProcess) -> Floats:
    """Warp a minimised objective. Only high values may be compressed, as the low values matter."""
    return likeliest_warp(column, process, either_tail=False)


def for_margins(columns: Floats, process: GaussianProcess) -> Floats:
    """Warp the margins of constraints, which may have a long tail on either side."""
    return likeliest_warp(columns, process, either_tail=True)


def unwarped(columns: Floats, process: GaussianProcess) -> Floats:
    return standardised(columns)


def coarse(column: Floats, process: GaussianProcess, span: float) -> Floats:
    """Warp an objective so that differences much smaller than `span` become negligible.

    A plateau then looks flat. The threshold for an improvement (the last row) is also lowered, so
    that only a clear improvement on the plateau counts.
    """
    warped = standardised(np.log1p(((column / 2 - column.min() / 2) / (span / 4)).clip(0, 1e100)))
    warped[-1] -= _LEAST_COARSE_IMPROVEMENT
    return warped


def normal_scores(column: Floats, process: GaussianProcess) -> Floats:
    """Replace the values by the normal quantiles of their ranks."""
    values = column[:-1, 0]
    order = values.argsort()
    scores = ndtri(ranks(values))
    threshold = np.interp(column[-1, 0], values[order], scores[order])
    return standardised(np.append(scores, threshold)[:, None])
