"""Which parameters of a fit the data leave undetermined, judged from the stored evaluations.

The method is the linearised confidence region of least squares (Seber and Wild, Nonlinear
Regression, 1989, section 5.2). The Jacobian of the residuals is estimated by a local polynomial
regression on the evaluations near the answer. The uncertainty of that estimate is added to the
information matrix. This narrows the intervals, so a poor estimate names no parameter.

Parameters are measured in shares of their ranges, and residuals in units of their scatter.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from bpbopt._util import blas
from bpbopt.history.history import History
from bpbopt.problem.codec import Codec
from bpbopt.problem.fits import Series, series_of
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import Evaluation
from bpbopt.spaces.arrays import Floats, Indices, Mask, Point
from bpbopt.spaces.layout import Layout

#: A parameter is undetermined if its 95% interval reaches this share of its range to either side.
_WIDE = 0.2
#: A parameter is also named if it must move with undetermined ones: they must widen its interval by
#: this factor, and to a half-width above the share `_WIDE` of the parameter's own value.
_TIED = 10.0
#: No measurement is taken to be more exact than this share of the measurements' spread.
_LEAST_SCATTER = 1e-3
#: The error of the Jacobian is allowed for up to this number of standard errors.
_CAUTION = 2.0
#: A regression needs this number of evaluations more than it has terms.
_SPARE = 4
#: To limit the computing time, the regression uses at most `_MOST_EVALUATIONS` evaluations, and a
#: fit with more than `_MOST_PARAMETERS` parameters is not analysed.
_MOST_EVALUATIONS, _MOST_PARAMETERS = 300, 50


class _Estimate(NamedTuple):
    #: The derivatives of the m residuals with respect to the n parameters, with the shape (n, m).
    jacobian: Floats
    #: The covariance (n, n) of the errors in `jacobian`, summed over the residuals.
    error: Floats
    #: The coefficients of the products of two parameters, and the covariance of their errors. Both
    #: are empty for a linear regression.
    curvature: Floats
    curvature_error: Floats


def undetermined_parameters(history: History) -> list[str]:
    """Return the names of the parameters that are shown to be undetermined near the answer."""
    problem, best = history.problem, history.best
    # Raced problems are left out, since a simulator's noise would pass for scatter in the data.
    is_one_fit = problem.data and not (problem.is_trade_off or problem.is_raced)
    if not is_one_fit or best is None or history.archive is None:
        return []
    layout, series = Layout(problem.codec.space), series_of(problem)
    is_free = layout.is_numeric & layout.is_independent & layout.space.are_on(best.point[None])[0]
    if not series or not 0 < is_free.sum() <= _MOST_PARAMETERS:
        return []
    with blas.one_thread(), np.errstate(all="ignore"):
        steps, residuals = _sample(history, series, layout, is_free, best)
        if len(steps) < is_free.sum() + 1 + _SPARE or not np.isfinite(residuals).all():
            return []
        sizes = _sizes(problem.codec, best.point, is_free.nonzero()[0])
        found = _undetermined(steps, residuals, sizes)
    names = _column_names(problem.codec)
    return [names[column] for column in is_free.nonzero()[0][found]]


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


def _sample(
    history: History, series: list[Series], layout: Layout, is_free: Mask, best: Evaluation
) -> tuple[Floats, Floats]:
    """Return the offsets of stored evaluations from the answer, and their residuals.

    Both arrays have a row per evaluation, nearest first. The offsets have a column per parameter.

    An evaluation is used only if it agrees with the answer in all columns outside `is_free`.
    """
    assert history.archive is not None
    worked = [
        each
        for each in history.archive.evaluations()
        if not (each.failure or each.is_stopped or each.only_informs)
    ]
    points = np.array([best.point, *(each.point for each in worked)])
    is_on = layout.space.are_on(points)
    is_alike = ((points == best.point)[:, ~is_free].all(axis=1) & (is_on == is_on[0]).all(axis=1))[
        1:
    ]
    positions = layout.positions(points)[:, is_free].astype(np.float64)
    steps = (positions[1:] - positions[0]) / layout.top[is_free]
    order = np.linalg.norm(steps, axis=1).argsort(kind="stable")
    order = order[is_alike[order]]
    if len(order) > _MOST_EVALUATIONS:
        # Thin the evaluations evenly, since the nearest alone may be too close to show a slope.
        order = order[np.linspace(0, len(order) - 1, _MOST_EVALUATIONS).astype(np.int64)]
    found = {row: _residuals(history.problem, series, worked[row]) for row in order.tolist()}
    found = {row: parts for row, parts in found.items() if len(parts) == len(series)}
    if not found or steps[next(iter(found))].any():
        return steps[:0], steps[:0]
    by_series = map(np.array, zip(*found.values(), strict=True))
    x = history.problem.codec.plain_by_name(best.point)
    scaled = [
        residuals / _unit(each, residuals[0], x, best)
        for each, residuals in zip(series, by_series, strict=True)
    ]
    return steps[list(found)], np.hstack(scaled)


def _residuals(problem: Problem, series: list[Series], evaluation: Evaluation) -> list[Floats]:
    x, outputs = problem.codec.plain_by_name(evaluation.point), evaluation.result
    assert isinstance(outputs, dict)
    return [r for each in series if (r := each.weighted_residuals(x, outputs)) is not None]


def _unit(series: Series, residuals: Floats, x: dict[str, object], best: Evaluation) -> float:
    """Return the scatter of one series, which is at least a small share of its spread."""
    fitted = series.fitted(x, best.result) if isinstance(best.result, dict) else None
    misfit = 0.0 if fitted is None else np.linalg.norm(fitted - series.measured)
    weight = np.linalg.norm(residuals) / misfit if misfit else 1.0
    spread = series.measured.std() or np.abs(series.measured).max()
    return max(np.sqrt(np.mean(residuals**2)), _LEAST_SCATTER * weight * spread)


def _undetermined(steps: Floats, residuals: Floats, sizes: Floats) -> Mask:
    count, n = residuals.shape[1], steps.shape[1]
    rounding = _rounding_variance(residuals)
    if count > len(residuals):
        # Rotate the residuals by a QR decomposition, which leaves no more columns than there are
        # evaluations and does not change the result.
        residuals = np.transpose(np.linalg.qr(residuals.T, mode="r"))
    estimates = sorted(_estimates(steps, residuals, rounding), key=lambda each: each.error.trace())
    if not estimates:
        return np.zeros(n, bool)
    jacobian, error = estimates[0][:2]
    # Estimate the data's variance without the part of the residuals that a Gauss-Newton step would
    # remove. That part comes from a search that has not converged, and not from the data.
    removable = jacobian.T @ np.linalg.lstsq(jacobian.T, residuals[0])[0]
    left = np.sum((residuals[0] - removable) ** 2) / max(count - n, 1)
    has_a_floor = np.sum(residuals[0] ** 2) < 0.999 * count
    variance = 1.0 if has_a_floor else max(left, _LEAST_SCATTER**2)
    # A prior with a standard deviation of half of each range keeps the covariance finite.
    information = (jacobian @ jacobian.T + _CAUTION**2 * error) / variance + 4 * np.eye(n)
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


def _rounding_variance(residuals: Floats) -> float:
    """Estimate the variance that rounded outputs add, from each residual's smallest change.

    Without this, outputs with few digits would look as if nothing near the answer changed them.
    """
    gaps = np.diff(np.sort(residuals, axis=0), axis=0)
    least = np.where(gaps > 0, gaps, np.inf).min(axis=0)
    return float(np.sum(least[least < np.inf] ** 2) / 12) if np.isfinite(least).any() else np.inf


def _products(steps: Floats) -> Floats:
    first, second = np.transpose(list(combinations_with_replacement(range(steps.shape[1]), 2)))
    return steps[:, first] * steps[:, second]


def _estimates(steps: Floats, residuals: Floats, rounding: float) -> Iterator[_Estimate]:
    """Yield linear and quadratic regressions on ever more of the nearest evaluations.

    Each regression is made with equal weights, which suit noisy outputs, and with weights that are
    inverse to the Taylor remainder at each evaluation, which suit exact outputs.
    """
    n, distances = steps.shape[1], np.linalg.norm(steps, axis=1)
    for degree, is_exact in product((1, 2), (False, True)):
        terms = np.hstack([np.ones((len(steps), 1)), steps, *[_products(steps)] * (degree - 1)])
        fewest = terms.shape[1] + _SPARE
        if len(steps) < fewest:
            continue
        for count in np.unique(np.geomspace(fewest, len(steps), 10).round()).astype(np.int64):
            # The nearest evaluations, up to half of them, get equal weights, so that a few very
            # near ones cannot dominate the regression.
            reach = np.maximum(distances[:count], distances[(count + fewest) // 4] or 1.0)
            weights = (reach.min() / reach)[:, None] ** ((degree + 1) * is_exact)
            design = weights * terms[:count]
            norms = np.linalg.norm(design, axis=0)
            if not norms.all() or np.linalg.cond(design / norms) > 1e8:
                continue
            solver = np.linalg.pinv(design / norms) / norms[:, None]
            targets = weights * (residuals[:count] - residuals[0])
            found = solver @ targets
            variance = np.sum((targets - design @ found) ** 2) / (count - terms.shape[1])
            error = (solver * (variance + rounding * weights.T**2)) @ solver.T
            if np.isfinite(error).all():
                linear, square = slice(1, n + 1), slice(n + 1, None)
                yield _Estimate(
                    found[linear], error[linear, linear], found[square], error[square, square]
                )


def _bends_away(quadratic: _Estimate, jacobian: Floats, step: Floats, variance: float) -> bool:
    """Tell whether moving the parameters by `step` clearly changes the residuals in second order.

    For example, a parameter p that enters as p² has no slope at 0, yet the data determine it.

    A change that other parameters can undo does not count, as when one factor of a product makes up
    for the other.
    """
    terms = _products(step[None])[0]
    change = terms @ quadratic.curvature
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    undoable = directions[_WIDE * strengths > 2 * np.sqrt(variance)]
    size = np.linalg.norm(change - undoable.T @ (undoable @ change))
    doubt = np.sqrt(terms @ quadratic.curvature_error @ terms)
    return bool(size > 2 * np.sqrt(variance) + 2 * _CAUTION * doubt)
