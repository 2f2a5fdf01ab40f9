"""A model of one output, in its own units, for people to read: predictions and their intervals."""

import numpy as np
from scipy.special import ndtri

from bpbopt.search.models import warps
from bpbopt.search.models.encoding import encodings_of
from bpbopt.search.models.surrogate import Surrogate
from bpbopt.search.moves.layout import Layout
from bpbopt.spaces.arrays import Floats, Places

#: With fewer values, a model has nothing to say.
FEWEST_VALUES = 5
#: The share of true results that an interval should hold.
COVERAGE = 0.8
#: The weights were learned from the points that are left out, and new points are chosen for their
#: promise. So their errors are larger, the more so the fewer the points.
_WIDENING, _WIDENING_WHILE_FEW = 1.1, 4.0


class Regression:
    def __init__(self, layout: Layout, places: Places, values: Floats) -> None:
        self._model = model = Surrogate(
            encodings_of(layout, True), warps.for_objective, mixes=False
        )
        # The first lesson finds the weights by which the second can choose the warp.
        for lesson in (1, 2):
            model.fit(places, values[:, None], values[:1], lesson * len(values))
        targets = model.targets[:, 0]
        self._values = values
        guesses = model.posterior.left_out(model.targets)[:, 0]
        deviations = np.sqrt(model.posterior.left_out_variances())
        self._spread = float(np.sqrt(np.mean(((targets - guesses) / deviations) ** 2)))
        self._spread *= _WIDENING + _WIDENING_WHILE_FEW / len(values)

    def _unwarped(self, targets: Floats) -> Floats:
        return warps.extended(targets, self._model.targets[:, 0], self._values)

    def medians(self, places: Places) -> Floats:
        model = self._model
        return self._unwarped(model.posterior.predict(model.encoding(places))[0][:, 0])

    def intervals(self, places: Places) -> tuple[Floats, Floats]:
        model = self._model
        means, variances = model.posterior.predict(model.encoding(places))
        half = ndtri((1 + COVERAGE) / 2) * self._spread * np.sqrt(variances + model.posterior.noise)
        return self._unwarped(means[:, 0] - half), self._unwarped(means[:, 0] + half)
