"""Rising maps of an output that make it easier to model. A pressure of −10⁶ m would swamp 30."""

import numpy as np
from scipy.special import ndtri

from bpbopt.search.models.posterior import Posterior
from bpbopt.spaces.arrays import Floats

#: How far beyond the extreme value a logarithm has its pole, in distances to the median.
_POLES = np.array([0.03, 0.3, 3.0, 30.0])


#: A warp's errors must be at most this share of those of the ranks, which are the safer.
_LEAD_OVER_RANKS = 0.8
#: In standard deviations of the values.
_CLEAR_GAIN = 0.1


def ranks(values: Floats) -> Floats:
    """Between 0 and 1. Ties share their rank."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / len(values) / 2


def extended(x: Floats, known_x: Floats, known_y: Floats) -> Floats:
    """A rising map through the known pairs. Beyond them, as steep as over their last tenth."""
    xs, firsts = np.unique(known_x, return_index=True)
    ys = known_y[firsts]
    if len(xs) < 2:
        return ys[0] + (x - xs[0])
    inner = max(len(xs) // 10, 1)
    below = (ys[inner] - ys[0]) / (xs[inner] - xs[0])
    above = (ys[-1] - ys[-1 - inner]) / (xs[-1] - xs[-1 - inner])
    beyond = below * np.minimum(x - xs[0], 0) + above * np.maximum(x - xs[-1], 0)
    return np.nan_to_num(np.interp(x, xs, ys) + beyond)


def standardised(columns: Floats) -> Floats:
    """By all rows but the last, which holds a threshold for each column."""
    spreads = columns[:-1].std(axis=0)
    return (columns - columns[:-1].mean(axis=0)) / np.where(spreads > 0, spreads, 1)


def likeliest_warp(columns: Floats, posterior: Posterior, either_tail: bool) -> Floats:
    """Each column as it is, or by a logarithm that draws in its upper tail, or else its lower."""
    sizes = np.abs(columns).max(axis=0)
    columns = columns / np.where(sizes > 0, sizes, 1)
    low, middle, high = columns.min(axis=0), np.median(columns, axis=0), columns.max(axis=0)
    span = np.where(high > low, high - low, 1.0)
    count = len(columns) - 1
    warped = [columns / span]
    log_slopes = [-count * np.log(span)]
    tails = [(1, columns - low, middle - low), (-1, high - columns, high - middle)]
    for sign, gaps, typical in tails[: 1 + either_tail]:
        logs = np.log(gaps + _POLES[:, None, None] * np.where(typical > 1e-200, typical, span))
        warped += list(sign * logs)
        log_slopes += list(-logs[:, :-1].sum(axis=1))
    options = np.array(warped)
    options -= options[:, :-1].mean(axis=1, keepdims=True)
    misfits = posterior.misfits(options[:, :-1].transpose(1, 0, 2).reshape(count, -1))
    best = (misfits.reshape(len(options), -1) - log_slopes).argmin(axis=0)
    return standardised(options[best, :, np.arange(columns.shape[1])].T)


def for_objective(column: Floats, posterior: Posterior) -> Floats:
    """The likeliest warp, or the normal scores of the ranks if those foretell the order better.

    Measured tables have cliffs and plateaus, which only ranks tame. A smooth cost needs its scale.
    """
    values = column[:-1, 0]
    truth = ranks(values)
    order = values.argsort()
    scores = ndtri(truth)
    threshold = np.interp(column[-1, 0], values[order], scores[order])
    options = [
        likeliest_warp(column, posterior, False),
        standardised(np.append(scores, threshold)[:, None]),
    ]
    guesses = posterior.left_out(np.hstack(options)[:-1])
    smooth, ranked = (((ranks(guess) - truth) ** 2 * (1 - truth)).sum() for guess in guesses.T)
    return options[0] if smooth < _LEAD_OVER_RANKS * ranked or smooth == 0 else options[1]


def for_margins(columns: Floats, posterior: Posterior) -> Floats:
    return likeliest_warp(columns, posterior, either_tail=True)


def unwarped(columns: Floats, posterior: Posterior) -> Floats:
    return standardised(columns)


def coarsely(column: Floats, posterior: Posterior, span: float) -> Floats:
    """On a scale where differences far below `span` vanish, and only a clear gain counts."""
    warped = standardised(np.log1p(((column / 2 - column.min() / 2) / (span / 4)).clip(0, 1e100)))
    warped[-1] -= _CLEAR_GAIN
    return warped
