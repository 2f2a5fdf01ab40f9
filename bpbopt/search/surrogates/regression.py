"""Predictions of one output with intervals, in the output's own units, for people to read."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bpbopt.search.parameters import TUNED
from bpbopt.search.surrogates import warps
from bpbopt.search.surrogates.ard_kernel import KernelParameters
from bpbopt.search.surrogates.ard_model import ArdModel, PriorMean
from bpbopt.search.surrogates.encoding import encodings_of
from bpbopt.spaces.arrays import Floats, Places, Points
from bpbopt.spaces.layout import Layout

#: A regression needs at least this number of values for its predictions to be of any use.
FEWEST_VALUES = 5
#: A prediction interval is meant to hold the true result with this probability.
COVERAGE = 0.8
#: A prediction pools quantiles from three Gaussian processes. This table maps each one's output
#: warp to the number of quantiles that it contributes. The numbers act as mixture weights, and were
#: tuned.
_WARPS: dict[warps.Warp, int] = {
    warps.for_objective: 150,
    warps.normal_scores: 100,
    warps.unwarped: 50,
}
#: Predictive standard deviations are calibrated on the leave-one-out errors, and then multiplied by
#: this tuned factor. Errors at new points are larger, because the length scales were fitted to the
#: left-out points too, and because new points are chosen for their good predictions.
_WIDENING = 1.3
#: This tuned number, divided by the number of training points, is added to the factor `_WIDENING`
#: on the standard deviations. With few points, leave-one-out errors understate the errors at new
#: points even more.
_WIDENING_WHILE_FEW = 3.0
#: A regression is fitted to at most this number of rows.
_MOST_ROWS = 200
#: If there are too many evaluations to fit, about this number of the points to predict are taken as
#: centres, and the regression is fitted to the evaluations nearest to those centres.
_MOST_CENTRES = 20


class Replicates(NamedTuple):
    """The noise variance of a single result, and the number of results averaged in each value."""

    variance: float
    counts: Floats


class Regression:
    """A mixture of three Gaussian processes, each with its own warp and hyperparameters.

    The logarithmic warp and the normal scores resolve small differences among the low values, and
    the unwarped model allows for a sudden jump to high values. So the sign of `values` should be
    chosen such that the low ones are of interest.
    """

    def __init__(
        self,
        layout: Layout,
        places: Places,
        values: Floats,
        replicates: Replicates | None = None,
        trend: PriorMean | None = None,
    ) -> None:
        self._scale = np.abs(values).max() or 1.0
        self._values = values = values / self._scale
        encodings = encodings_of(layout, TUNED.of(KernelParameters).most_one_hot_levels)
        self._models = [ArdModel(encodings, warp, False, TUNED) for warp in _WARPS]
        known = places.astype(np.float64) if replicates else ()
        self._row_at = {place.tobytes(): row for row, place in enumerate(known)}
        self._counts = replicates.counts if replicates else 1.0
        variances = (
            replicates.variance / self._scale / self._scale / replicates.counts
            if replicates
            else None
        )
        for model in self._models:
            # Each model gets its own copy of the prior mean, because fitting a model changes the
            # weights inside its prior mean.
            model.prior_mean = copy(trend)
            # The model with the warp log(y − min y + c) is fitted twice. The offset c is chosen by
            # marginal likelihood, which needs the length scales from the first fit.
            for fits in range(1, 2 + (model.warp is warps.for_objective)):
                model.fit(places, values[:, None], values[:1], fits * len(values), variances)

    def _unwarped(self, model: ArdModel, targets: Floats) -> Floats:
        """Map values on a model's warped scale back to the scale of `_values`."""
        return warps.extrapolated(targets, model.targets[:, 0], self._values)

    def medians_by_model(self, places: Places) -> Floats:
        """Return each of the three models' predictive median at each of m points, as (3, m)."""
        medians = [self._unwarped(each, each.predict(places)[0][:, 0]) for each in self._models]
        return np.array(medians) * self._scale

    def quantiles(self, places: Places) -> Floats:
        """Return (3, m): the lower end of the mixture's interval, its median, and the upper end."""
        levels = [(1 - COVERAGE) / 2, 0.5, (1 + COVERAGE) / 2]
        return np.nan_to_num(np.quantile(self.draws(places), levels, axis=1))

    def draws(self, places: Places) -> Floats:
        """Return (m, q): q equally likely results of one more evaluation at each of m points."""
        draws = []
        known_rows = [self._row_at.get(place.tobytes()) for place in places.astype(np.float64)]
        repeated = [index for index, row in enumerate(known_rows) if row is not None]
        rows = [row for row in known_rows if row is not None]
        for model, count in zip(self._models, _WARPS.values(), strict=True):
            left_out_means, left_out_deviations = model.leave_one_out()
            z_scores = (model.targets[:, 0] - left_out_means) / left_out_deviations
            calibration = np.sqrt(np.mean(z_scores**2))
            calibration *= _WIDENING + _WIDENING_WHILE_FEW / len(left_out_means)
            means, deviations = model.predict(places)
            if rows:
                # The kernel's fitted noise models variation from point to point, which is the same
                # in all replicates of one point. A point that was already measured is therefore
                # predicted by the posterior at that point, with only its measurement noise removed.
                smoothed = model.smoothed()
                means[repeated, 0], deviations[repeated, 0] = (each[rows] for each in smoothed)
            single_noise = np.median(model.kernel.known_noise * self._counts)
            deviations = np.hypot(deviations, np.sqrt(single_noise) * model.process.amplitudes)
            normals = ndtri((np.arange(count) + 0.5) / count)
            draws.append(self._unwarped(model, means + calibration * deviations * normals))
        return np.nan_to_num(np.hstack(draws) * self._scale)


def rows_to_model(layout: Layout, known: Points, points: Points) -> list[int]:
    """Return the indices of the rows of `known` to fit a regression to, to predict at `points`.

    If `known` has too many rows, an evenly spaced sample of `points` is taken, and the rows nearest
    to each sampled point are kept, in about equal numbers.
    """
    if len(known) <= _MOST_ROWS:
        return list(range(len(known)))
    centres = points[:: max(len(points) // _MOST_CENTRES, 1)]
    orders = [
        layout.distances(known, point).argsort(kind="stable")[:_MOST_ROWS] for point in centres
    ]
    return list(dict.fromkeys(np.array(orders).T.ravel().tolist()))[:_MOST_ROWS]


def bent_above_zero(figures: Floats, least: float) -> Floats:
    """Keep the predictions of a positive output above 0.

    Predictions below `least`, the smallest observed result, decay exponentially towards 0 instead.
    """
    bent = least * np.exp(((figures - least) / (least or 1.0)).clip(-7, 0))
    return np.where(figures < least, bent, figures)
