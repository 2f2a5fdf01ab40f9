"""A quadratic response surface, for noise that hides the differences between good points.

Where a quadratic fits within the noise, it averages over hundreds of trials. The Gaussian process
cannot do as well, because it sees only some of them and has to allow for any shape. The estimate y
of a point is shrunk towards the surface q by the model of Fay and Herriot (1979):

    y = q(x) + u + e,   u ~ N(0, σ²),   e ~ N(0, v)

v is the known variance of the estimate. σ² is the model variance, which measures the lack of fit.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bpbopt.spaces.arrays import Floats, Indices, Points
from bpbopt.spaces.layout import Layout

#: A surface has at most this number of terms, which bounds the time of a fit.
_MOST_TERMS = 70
#: A surface is fitted to at most this number of points, which bounds the time of a fit.
_MOST_POINTS = 1500
#: A fit needs at least this number of points for each term.
_POINTS_PER_TERM = 4
#: A surface is rejected if its reduced chi-squared exceeds 1 by this number of standard errors.
_LACK_OF_FIT_LIMIT = 2.0
#: The variance σ² of the true values around the surface is at least this share of the largest
#: variance of an estimate, because the test for lack of fit could not detect a smaller one.
_LEAST_MODEL_VARIANCE = 0.003


@dataclass
class Surface:
    """A quadratic that has passed the test for lack of fit."""

    layout: Layout
    has_interactions: bool
    coefficients: Floats
    #: The row numbers of the points that the surface was fitted to.
    rows: Indices
    #: The posterior means and standard deviations of the true values at the fitted points.
    means: Floats
    deviations: Floats
    #: The lower and the upper corner of the bounding box of the fitted points.
    box: tuple[Points, Points]

    def __call__(self, points: Points) -> Floats:
        """Return the predicted values. They are +∞ outside the box, so as not to extrapolate."""
        is_inside = ((self.box[0] <= points) & (points <= self.box[1])).all(axis=1)
        values = _design_matrix(self.layout, points, self.has_interactions) @ self.coefficients
        return np.where(is_inside, values, np.inf)


def fitted_surface(
    layout: Layout, points: Points, values: Floats, variances: Floats, centre: int
) -> Surface | None:
    """Return the first surface that fits within the noise, or None if none does.

    A function may be quadratic only near its minimum. So the fit is tried on all points, and then
    on the three quarters and the half that are nearest to the point in row `centre`. Each time,
    a surface without interactions is tried first.
    """
    rows = (np.isfinite(values) & (variances > 0)).nonzero()[0]
    if layout.item_count or not len(rows):
        return None
    places = layout.positions(points[rows]) / np.maximum(layout.top, 1)
    offsets = np.abs(places - layout.positions(points[[centre]]) / np.maximum(layout.top, 1))
    distances = (np.where(layout.is_numeric, offsets, offsets > 0) ** 2).sum(axis=1)
    rows = rows[distances.argsort(kind="stable")[:_MOST_POINTS]]
    design_matrix = cache(lambda interacts: _design_matrix(layout, points[rows], interacts))
    term_counts = _term_counts(layout)
    for near in (rows, rows[: 3 * len(rows) // 4], rows[: len(rows) // 2]):
        for has_interactions, term_count in term_counts.items():
            if term_count > min(_MOST_TERMS, len(near) / _POINTS_PER_TERM):
                break
            design = design_matrix(has_interactions)[: len(near)]
            if fit := _fay_herriot(design, values[near], variances[near]):
                coefficients, means, deviations = fit
                box = points[near].min(axis=0), points[near].max(axis=0)
                return Surface(layout, has_interactions, coefficients, near, means, deviations, box)
    return None


def _fay_herriot(
    design: Floats, values: Floats, variances: Floats
) -> tuple[Floats, Floats, Floats] | None:
    """Fit by weighted least squares, and return None if the chi-squared test shows a lack of fit.

    Otherwise return the coefficients, and each point's posterior mean and standard deviation.
    """
    least_variance = _LEAST_MODEL_VARIANCE * variances.max()
    weights = 1 / (variances + least_variance)
    gram = (design.T * weights) @ design
    covariance = np.linalg.inv(gram + 1e-9 * np.trace(gram) * np.eye(len(gram)) / len(gram))
    coefficients = covariance @ (design.T @ (weights * values))
    residuals = values - design @ coefficients
    freedom = len(values) - len(gram)
    excess = weights @ residuals**2 / freedom - 1
    if not excess < _LACK_OF_FIT_LIMIT * np.sqrt(2 / freedom):
        return None
    model_variance = least_variance + max(excess, 0) / weights.mean()
    shrinkage = variances / (model_variance + variances)
    of_the_surface = ((design @ covariance) * design).sum(axis=1)
    posterior_variances = (1 - shrinkage) * variances + shrinkage**2 * of_the_surface
    return coefficients, values - shrinkage * residuals, np.sqrt(posterior_variances)


def _term_counts(layout: Layout) -> dict[bool, int]:
    """Return the quadratic's number of terms, keyed by whether it includes interactions."""
    numbers = len(layout.numeric)
    additive = 1 + 2 * numbers + int(layout.top[~layout.is_numeric].sum())
    return {False: additive, True: additive + numbers * (numbers - 1) // 2}


def _design_matrix(layout: Layout, points: Points, has_interactions: bool) -> Floats:
    """Return a row for each point, with a column for each term.

    A numeric variable has a linear and a square term, and with interactions a product with each
    other numeric variable. A categorical variable has an indicator for each option but the first.
    """
    x = layout.positions(points)[:, layout.numeric] / layout.top[layout.numeric] - 0.5
    first, second = np.triu_indices(x.shape[1]) if has_interactions else [np.arange(x.shape[1])] * 2
    choices = (~layout.is_numeric).nonzero()[0]
    options = [points[:, [column]] == np.arange(1, layout.top[column] + 1) for column in choices]
    return np.hstack([np.ones((len(points), 1)), x, x[:, first] * x[:, second], *options])
