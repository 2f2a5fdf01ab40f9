"""A Gaussian process for many correlated outputs, which predicts them in their own units.

All p outputs share one kernel k, and the covariance of output i at x with output j at x' is
Bᵢⱼ k(x, x'). This is the separable model of Conti and O'Hagan (2010). For the whitened targets
Z = W Y (n, p), the maximum-likelihood estimate of B is ZᵀZ / n. A random combination of the rows of
Z is therefore a sample of the outputs' joint error, and B is never formed.
"""

import numpy as np

from bpbopt.search.parameters import Parameters
from bpbopt.search.surrogates import warps
from bpbopt.search.surrogates.ard_model import ArdModel
from bpbopt.search.surrogates.encoding import Encoding
from bpbopt.spaces.arrays import Floats, Places, Points

#: The kernel is fitted to at most this number of the outputs, evenly spaced.
_MOST_FITTED = 48
#: An output is clipped at this multiple of its median distance from its value at the best point,
#: so that a few extreme results do not swamp the rest.
_FARTHEST = 10.0
#: If there are more outputs than points, the outputs are predicted in a basis of at most this
#: number of principal components.
_RANK = 32


class OutputModel:
    """The outputs are not warped, since a simulator's outputs are often nearly linear."""

    def __init__(self, encodings: list[Encoding], parameters: Parameters) -> None:
        self._model = ArdModel(encodings, warps.unwarped, False, parameters)

    def fit(self, places: Places, outputs: Floats, best: int, evaluations: int) -> None:
        """Condition on `outputs` (n, p). The predictions are most precise near row `best`."""
        gaps = outputs / 2 - outputs[best] / 2  # Halve, so that subtraction cannot overflow.
        sizes = np.abs(gaps)
        middle = len(sizes) // 2
        medians = np.partition(sizes, middle, axis=0)[middle]
        units = np.where(medians > 0, medians, sizes.max(axis=0))
        gaps = (gaps / np.where(units > 0, units, 1)).clip(-_FARTHEST, _FARTHEST)
        varying = units.nonzero()[0] if units.any() else np.zeros(1, np.int64)
        fitted = varying[:: -(-len(varying) // _MOST_FITTED)]
        self._model.fit(places, gaps[:, fitted], np.zeros(len(fitted)), evaluations)
        gaps -= gaps.mean(axis=0)
        if len(units) > len(gaps):
            self._targets = np.linalg.eigh(gaps @ gaps.T)[1][:, -_RANK:]
            self._basis = self._targets.T @ gaps * (2 * units)
        else:
            self._targets, self._basis = gaps, np.diag(2 * units)
        # What the basis leaves out is taken from the best point.
        self._origin = outputs[best] - self._targets[best] @ self._basis
        self._model.process.fit(self._targets)
        self._whitened = self._model.process.whiten(self._targets)

    def believe(self, points: Points) -> None:
        """Apply the kriging believer: until the next fit, take these points' means as observed."""
        self._model.believe(points)

    def predict(self, points: Points) -> tuple[Floats, Floats]:
        """Return the means (m, r) in the model's basis, and the errors' relative sizes (m,)."""
        kernel = self._model.kernel
        embedding = kernel.embed(self._model.encoding(points))
        means, variances = self._model.process.predict(embedding, kernel.prior_variances(embedding))
        return means, np.sqrt(variances + kernel.noise)

    def outputs(self, means: Floats) -> Floats:
        """Convert means (m, r) in the model's basis to outputs (m, p)."""
        return means @ self._basis + self._origin

    def errors(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw joint errors (count, p) of the outputs, of relative size 1, in antithetic pairs."""
        normals = rng.standard_normal((count // 2, len(self._whitened)))
        half = normals @ self._whitened / np.sqrt(len(self._whitened)) @ self._basis
        return np.concatenate([half, -half])

    def leave_one_out(self) -> Floats:
        """Predict each fitted point's outputs from the other points, as (n, p)."""
        return self.outputs(self._model.process.leave_one_out_means(self._targets))
