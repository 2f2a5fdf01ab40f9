"""A quadratic response surface, for noise that hides the differences between good points.

Where a quadratic fits within the noise, it pools hundreds of evaluations, which the Gaussian
process cannot: that sees a part of them, and has to allow for any shape. Estimates are shrunk
towards the surface as far as its lack of fit permits, which is the Fay–Herriot model.
"""

from dataclasses import dataclass

import numpy as np

from bpbopt.spaces.arrays import Floats, Indices, Points
from bpbopt.spaces.layout import Layout

#: A surface has at most so many terms, and needs so many points for each.
_MOST_TERMS, _POINTS_FOR_A_TERM = 70, 4
_MOST_POINTS = 1500
#: It is rejected if its residuals exceed the noise by this many standard errors of their variance.
_LACK_OF_FIT = 2.0
#: Its misfit is taken for at least this share of one trial's variance, since less would not show.
_LEAST_MISFIT = 0.003


@dataclass
class Surface:
    layout: Layout
    has_interactions: bool
    #: The points that it was fitted to, and the posterior of their true values.
    rows: Indices
    means: Floats
    deviations: Floats
    coefficients: Floats
    #: The least and the greatest codes of those points. It says nothing of points beyond them.
    box: tuple[Points, Points]

    def __call__(self, points: Points) -> Floats:
        is_inside = ((self.box[0] <= points) & (points <= self.box[1])).all(axis=1)
        values = _terms(self.layout, points, self.has_interactions) @ self.coefficients
        return np.where(is_inside, values, np.inf)


def fitted_surface(
    layout: Layout, points: Points, values: Floats, variances: Floats, centre: int
) -> Surface | None:
    """Try all points, and then ever fewer around the one in row `centre`. None may fit."""
    rows = (np.isfinite(values) & (variances > 0)).nonzero()[0]
    if layout.item_count or not len(rows):
        return None
    places = layout.positions(points[rows]) / np.maximum(layout.top, 1)
    offsets = np.abs(places - layout.positions(points[[centre]]) / np.maximum(layout.top, 1))
    distances = (np.where(layout.is_numeric, offsets, offsets > 0) ** 2).sum(axis=1)
    rows = rows[distances.argsort(kind="stable")[:_MOST_POINTS]]
    for near in (rows, rows[: 3 * len(rows) // 4], rows[: len(rows) // 2]):
        for has_interactions in (False, True):
            if _term_count(layout, has_interactions) > min(
                _MOST_TERMS, len(near) / _POINTS_FOR_A_TERM
            ):
                break
            if surface := _fit(
                layout, has_interactions, near, points[near], values[near], variances[near]
            ):
                return surface
    return None


def _fit(
    layout: Layout,
    has_interactions: bool,
    rows: Indices,
    points: Points,
    values: Floats,
    variances: Floats,
) -> Surface | None:
    terms = _terms(layout, points, has_interactions)
    least = _LEAST_MISFIT * variances.max()
    weights = 1 / (variances + least)
    gram = (terms.T * weights) @ terms
    covariance = np.linalg.inv(gram + 1e-9 * np.trace(gram) * np.eye(len(gram)) / len(gram))
    coefficients = covariance @ (terms.T @ (weights * values))
    residuals = values - terms @ coefficients
    freedom = len(rows) - len(gram)
    excess = weights @ residuals**2 / freedom - 1
    if not excess < _LACK_OF_FIT * np.sqrt(2 / freedom):
        return None
    misfit = least + max(excess, 0) / weights.mean()
    own = misfit / (misfit + variances)
    doubts = own * variances + (1 - own) ** 2 * ((terms @ covariance) * terms).sum(axis=1)
    means = values - (1 - own) * residuals
    box = points.min(axis=0), points.max(axis=0)
    return Surface(layout, has_interactions, rows, means, np.sqrt(doubts), coefficients, box)


def _term_count(layout: Layout, has_interactions: bool) -> int:
    numbers = int((layout.is_numeric & (layout.top > 0)).sum())
    options = int(layout.top[~layout.is_numeric].sum())
    return 1 + options + 2 * numbers + has_interactions * numbers * (numbers - 1) // 2


def _terms(layout: Layout, points: Points, has_interactions: bool) -> Floats:
    """A number has a linear and a square term, and a choice one for each option but the first."""
    is_a_number = layout.is_numeric & (layout.top > 0)
    x = layout.positions(points)[:, is_a_number] / layout.top[is_a_number] - 0.5
    first, second = np.triu_indices(x.shape[1]) if has_interactions else [np.arange(x.shape[1])] * 2
    choices = (~layout.is_numeric).nonzero()[0]
    options = [points[:, [column]] == np.arange(1, layout.top[column] + 1) for column in choices]
    return np.hstack([np.ones((len(points), 1)), x, x[:, first] * x[:, second], *options])
