"""The Jacobian of a fit's residuals at the answer, estimated from the stored evaluations.

The estimate comes from a local polynomial regression on the evaluations near the answer, so it
costs no new evaluation. Parameters are measured in shares of their ranges, and residuals in units
of their scatter.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from bpbopt.history.history import History
from bpbopt.problem.fits import Series
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import Evaluation
from bpbopt.spaces.arrays import Floats, Mask
from bpbopt.spaces.layout import Layout

#: No measurement is taken to be more exact than this share of the measurements' spread.
LEAST_SCATTER = 1e-3
#: A regression needs this number of evaluations more than it has terms.
_SPARE = 4
#: To limit the computing time, a regression uses at most this number of evaluations.
_MOST_EVALUATIONS = 300


class Derivatives(NamedTuple):
    #: The derivatives of the m residuals with respect to the n parameters, with the shape (n, m).
    jacobian: Floats
    #: The covariance (n, n) of the errors in `jacobian`, summed over the residuals.
    error: Floats
    #: The coefficients of the products of two parameters, and the covariance of their errors. Both
    #: are empty for a linear regression.
    curvature: Floats
    curvature_error: Floats


def estimate_jacobians(
    history: History, series: list[Series], layout: Layout, is_free: Mask, best: Evaluation
) -> tuple[Floats, list[Derivatives]]:
    """Return the residuals at the answer, and estimates of their derivatives there.

    The first estimate is that with the least error, and the second is the best quadratic one. There
    are fewer if the evaluations are too few.
    """
    steps, residuals = _sample(history, series, layout, is_free, best)
    if len(steps) < is_free.sum() + 1 + _SPARE or not np.isfinite(residuals).all():
        return np.empty(0), []
    # The regressions are made on the residuals' coordinates in an orthonormal basis, which has no
    # more vectors than there are evaluations. That is quicker, and gives the same result.
    basis, coordinates = np.linalg.qr(residuals.T)
    found = _estimates(steps, coordinates.T, _rounding_variance(residuals))
    ranked = sorted(found, key=lambda each: each.error.trace())
    kept = ranked[:1] + [each for each in ranked if len(each.curvature)][:1]
    return residuals[0], [
        each._replace(jacobian=each.jacobian @ basis.T, curvature=each.curvature @ basis.T)
        for each in kept
    ]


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
    return max(np.sqrt(np.mean(residuals**2)), LEAST_SCATTER * weight * spread)


def _rounding_variance(residuals: Floats) -> float:
    """Estimate the variance that rounded outputs add, from each residual's smallest change.

    Without this, outputs with few digits would look as if nothing near the answer changed them.
    """
    gaps = np.diff(np.sort(residuals, axis=0), axis=0)
    least = np.where(gaps > 0, gaps, np.inf).min(axis=0)
    return float(np.sum(least[least < np.inf] ** 2) / 12) if np.isfinite(least).any() else np.inf


def products_of(steps: Floats) -> Floats:
    """Return the terms of second order: the product of each pair of columns, squares included."""
    first, second = np.transpose(list(combinations_with_replacement(range(steps.shape[1]), 2)))
    return steps[:, first] * steps[:, second]


def _estimates(steps: Floats, residuals: Floats, rounding: float) -> Iterator[Derivatives]:
    """Yield linear and quadratic regressions on ever more of the nearest evaluations.

    Each regression is made with equal weights, which suit noisy outputs, and with weights that are
    inverse to the Taylor remainder at each evaluation, which suit exact outputs.
    """
    n, distances = steps.shape[1], np.linalg.norm(steps, axis=1)
    for degree, is_exact in product((1, 2), (False, True)):
        terms = np.hstack([np.ones((len(steps), 1)), steps, *[products_of(steps)] * (degree - 1)])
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
                yield Derivatives(
                    found[linear], error[linear, linear], found[square], error[square, square]
                )
