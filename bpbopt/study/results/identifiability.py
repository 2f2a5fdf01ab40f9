"""How well the data determine a fit's parameters: their intervals, and those that have none.

The method is the linearised confidence region of least squares (Seber and Wild, Nonlinear
Regression, 1989, section 5.2). The Jacobian is only estimated, so each statement allows for its
error in the way that keeps it true: a poor estimate names no parameter, and gives no interval.

Parameters are measured in shares of their ranges, and residuals in units of their scatter.
"""

from typing import Any

import numpy as np

from bpbopt._util import blas
from bpbopt.history.history import History
from bpbopt.problem.codec import Codec
from bpbopt.problem.fits import series_of
from bpbopt.spaces.arrays import Floats, Indices, Mask, Point, copies
from bpbopt.spaces.layout import Layout
from bpbopt.study.results.jacobian import (
    LEAST_SCATTER,
    Derivatives,
    estimate_jacobians,
    products_of,
)

#: A parameter is undetermined if its 95% interval reaches this share of its range to either side.
_WIDE = 0.2
#: A parameter is also named if it must move with undetermined ones: they must widen its interval by
#: this factor, and to a half-width above the share `_WIDE` of the parameter's own value.
_TIED = 10.0
#: The error of the Jacobian is allowed for up to this number of standard errors.
_CAUTION = 2.0
#: The information of a prior whose standard deviation is half of each range. It keeps the
#: covariance finite where the data say nothing of a parameter.
_PRIOR = 4.0
#: To limit the computing time, a fit with more than this number of parameters is not analysed.
_MOST_PARAMETERS = 50
#: Intervals need this number of measurements more than there are parameters.
_LEAST_FREEDOM = 5
#: A parameter gets no interval if the Jacobian's error could change the width by this factor.
_MOST_DOUBT = 1.15
#: No intervals are given if the correlation of neighbouring residuals exceeds this number of its
#: standard errors, which is a one-sided test at 5%. The model then lacks something, or the errors
#: are not independent, and either would make the intervals too narrow.
_MOST_CORRELATION = 1.64


def findings_on_parameters(history: History) -> dict[str, Any]:
    """Return the keys `undetermined` and, where there are any, `intervals` of a run's result."""
    problem, best = history.problem, history.best
    nothing: dict[str, Any] = {"undetermined": []}
    # Raced problems are left out, since a simulator's noise would pass for scatter in the data.
    is_one_fit = problem.data and not (problem.is_trade_off or problem.is_raced)
    if not is_one_fit or best is None or history.archive is None:
        return nothing
    codec, layout, series = problem.codec, Layout(problem.codec.space), series_of(problem)
    is_free = layout.is_numeric & layout.is_independent & layout.space.are_on(best.point[None])[0]
    columns = is_free.nonzero()[0]
    if not series or not 0 < len(columns) <= _MOST_PARAMETERS:
        return nothing
    with blas.one_thread(), np.errstate(all="ignore"):
        residuals, estimates = estimate_jacobians(history, series, layout, is_free, best)
        if not estimates:
            return nothing
        is_named = _undetermined(residuals, estimates, _sizes(codec, best.point, columns))
        offsets = np.full((2, layout.space.n), np.nan)
        offsets[:, columns] = np.where(is_named, np.nan, _interval_ends(residuals, estimates[0]))
    names = _column_names(codec)
    return {
        "undetermined": [names[column] for column in columns[is_named]],
        "intervals": _intervals_by_name(codec, layout, best.point, offsets),
    }


def _column_names(codec: Codec) -> dict[int, str]:
    return {
        column: heading
        for name, coder in codec.coders.items()
        for column, heading in enumerate(coder.columns(name), codec.columns[name].start)
    }


def _sizes(codec: Codec, point: Point, columns: Indices) -> Floats:
    """Return each parameter's value as a share of its range, but at most 1."""
    sizes = np.ones(codec.space.n)
    for name, coder in codec.coders.items():
        about, own = coder.description, codec.columns[name]
        if "low" in about and not about.get("log"):
            sizes[own] = np.abs(coder.values(point[own])) / np.subtract(about["high"], about["low"])
    return np.minimum(sizes[columns], 1)


def _is_exact(residuals: Floats) -> bool:
    """Tell whether a series fits so well that `LEAST_SCATTER` stands in for its scatter."""
    return bool(np.mean(residuals**2) < 0.999)


def _undetermined(residuals: Floats, estimates: list[Derivatives], sizes: Floats) -> Mask:
    """Mark the parameters whose intervals are wide even if the Jacobian has been underestimated."""
    (jacobian, error, _, _), n = estimates[0], len(sizes)
    # Estimate the data's variance without the part of the residuals that a Gauss-Newton step would
    # remove. That part comes from a search that has not converged, and not from the data.
    removable = jacobian.T @ np.linalg.lstsq(jacobian.T, residuals)[0]
    left = np.sum((residuals - removable) ** 2) / max(len(residuals) - n, 1)
    variance = 1.0 if _is_exact(residuals) else max(left, LEAST_SCATTER**2)
    information = (jacobian @ jacobian.T + _CAUTION**2 * error) / variance + _PRIOR * np.eye(n)
    covariance = np.linalg.inv(information)
    is_wide = 2 * np.sqrt(covariance.diagonal()) > _WIDE
    # Split each parameter's variance into the part along the long axes of the confidence region
    # (`loose`), and the part along its other axes (`firm`).
    variances, axes = np.linalg.eigh(covariance)
    parts, is_loose = axes**2 * np.abs(variances), variances > (_WIDE / 2) ** 2
    loose, firm = (2 * np.sqrt(parts[:, each].sum(axis=1)) for each in (is_loose, ~is_loose))
    is_tied = ~is_wide & (loose > np.maximum(_TIED * firm, _WIDE * sizes))
    if quadratic := next((each for each in estimates if len(each.curvature)), None):
        for index in is_wide.nonzero()[0]:
            step = _WIDE * covariance[index] / covariance[index, index]
            is_wide[index] = not _bends_away(quadratic, jacobian, step, variance)
    return is_wide | (is_tied & is_wide.any())


def _bends_away(quadratic: Derivatives, jacobian: Floats, step: Floats, variance: float) -> bool:
    """Tell whether moving the parameters by `step` clearly changes the residuals in second order.

    For example, a parameter p that enters as p² has no slope at 0, yet the data determine it.

    A change that other parameters can undo does not count, as when one factor of a product makes up
    for the other.
    """
    terms = products_of(step[None])[0]
    change = terms @ quadratic.curvature
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    undoable = directions[_WIDE * strengths > 2 * np.sqrt(variance)]
    size = np.linalg.norm(change - undoable.T @ (undoable @ change))
    doubt = np.sqrt(terms @ quadratic.curvature_error @ terms)
    return bool(size > 2 * np.sqrt(variance) + 2 * _CAUTION * doubt)


def _interval_ends(residuals: Floats, estimate: Derivatives) -> Floats:
    """Return (2, n): the ends of each parameter's 95% interval, as offsets from the answer.

    A parameter has NaN where its interval could not be trusted. The variances are those of the
    HC3 sandwich estimator, which allows some measurements to scatter more than others.
    """
    from scipy.special import stdtrit  # SciPy is slow to import.

    jacobian, (n, count) = estimate.jacobian, estimate.jacobian.shape
    information = jacobian @ jacobian.T + _PRIOR * np.eye(n)
    covariance = np.linalg.inv(information)
    gains = covariance @ jacobian
    # The intervals are centred on the least-squares solution, which is a Gauss-Newton step away.
    step = -gains @ residuals
    left = residuals + step @ jacobian
    has_converged = step @ information @ step <= 1  # The step is within one standard error.
    # Fitting n smooth terms to independent errors lowers their correlation by about n / count.
    correlation = left[1:] @ left[:-1] / (left @ left) + n / count
    has_a_pattern = correlation > _MOST_CORRELATION / count**0.5
    if count < n + _LEAST_FREEDOM or _is_exact(residuals) or has_a_pattern or not has_converged:
        return np.full((2, n), np.nan)
    leverages = (gains * jacobian).sum(axis=0)
    half = stdtrit(count - n, 0.975) * np.linalg.norm(gains * left / (1 - leverages), axis=1)
    least_variances = np.linalg.inv(information + _CAUTION**2 * estimate.error).diagonal()
    is_sound = covariance.diagonal() < np.minimum(_MOST_DOUBT**2 * least_variances, _WIDE**2 / 4)
    return np.where(is_sound, [np.minimum(step - half, 0), np.maximum(step + half, 0)], np.nan)


def _intervals_by_name(
    codec: Codec, layout: Layout, point: Point, offsets: Floats
) -> dict[str, Any]:
    """Convert the `offsets` to intervals of the continuous variables, in the user's units.

    An interval that would leave its variable's range is left out. A vector has a list of intervals,
    or none unless each of its entries has one.
    """
    positions = layout.positions(point[None]) + offsets * layout.top
    is_known = ((positions >= 0) & (positions <= layout.top)).all(axis=0)
    is_known &= layout.space.is_continuous
    ends = copies(point, 2)
    ends[:, is_known] = layout.codes_at(np.where(is_known, positions, 0))[:, is_known]
    intervals = {}
    for name, coder in codec.coders.items():
        if is_known[own := codec.columns[name]].all():
            pairs = list(zip(*(coder.plain_values(end[own]) for end in ends), strict=True))
            intervals[name] = pairs if coder.is_vector else pairs[0]
    return intervals
