"""The model that a descent fits around its centre.

The model is a Bayesian regression on a Taylor polynomial in z, a step in trust-region radii:

    y(z) − y(0) = g·z + zᵀH z / 2 + cubic terms + quartic terms + remainder

The terms of degree d have the kernel c_d (z·z')ᵈ. The remainder is a noise that grows with |z|⁵, so
that far points count less. The kernel also has the term |z|²|z'|², a curvature that all directions
share, which can be learnt long before the whole Hessian. With few points, the posterior mean is the
least change from the previous g and H, as in Powell's NEWUOA. With many, the higher terms keep the
quadratic unbiased, and let a step follow a curved valley.

There are N points in n dimensions, and t outputs: the objective, then the constraints' margins.
"""

from typing import NamedTuple

import numpy as np

from bpbopt.search.surrogates.gaussian_process import cholesky, inverse_of_triangle
from bpbopt.spaces.arrays import Floats

#: The prior variance of the linear terms, relative to that of the quadratic terms.
_SLOPE_VARIANCE = 10.0
#: The candidate length scales, of which the fit takes the most likely. A length scale is the
#: distance, in trust-region radii, at which the higher-order terms grow as large as the quadratic.
_LENGTH_SCALES = (1.5, 5.0, 25.0)
#: For outputs that may be nearly linear, the fit tries these length scales as well as
#: `_LENGTH_SCALES`.
_LONG_SCALES = (125.0, 2000.0)
#: The candidate variances of the noise in an evaluation, relative to that of the quadratic terms.
_NOISE_VARIANCES = (1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0, 1e3)
#: A fit with noise is preferred only if its log-likelihood is higher by this amount.
_EVIDENCE_OF_NOISE = 3.0
#: A point is an outlier if an output changes more steeply there than this multiple of the median.
_OUTLIER_STEEPNESS = 10.0
#: An outlier is given extra noise in the fit. The noise's standard deviation is this share of the
#: amount by which the output's change exceeds the threshold for outliers.
_OUTLIER_NOISE = 0.03


class Quadratic(NamedTuple):
    """The gradients (t, n) and Hessians (t, n, n) of the outputs at a point."""

    gradients: Floats
    hessians: Floats

    @classmethod
    def flat(cls, outputs: int, size: int) -> "Quadratic":
        """Return this number of constant functions of `size` variables."""
        return cls(np.zeros((outputs, size)), np.zeros((outputs, size, size)))

    def moved(self, step: Floats) -> "Quadratic":
        """Return the same functions, expanded around the point that the step leads to."""
        return Quadratic(self.gradients + self.hessians @ step, self.hessians)

    def in_terms_of(self, axes: Floats) -> "Quadratic":
        """Return the same functions with the argument z, where the old argument is `axes` @ z."""
        return Quadratic(self.gradients @ axes, axes.T @ self.hessians @ axes)

    def changes(self, steps: Floats) -> Floats:
        """Return the change (N, t) of each output over each of the steps (N, n)."""
        return steps @ self.gradients.T + np.einsum("tin,in->it", steps @ self.hessians, steps) / 2


class _Fit(NamedTuple):
    """The regression for one length scale and level of noise."""

    #: The negative log-likelihood.
    loss: float
    variances: Floats
    whitener: Floats
    keeps_prior: Floats
    whitened: Floats
    #: The standard deviation of the objective's noise.
    noise: float


class TaylorModel:
    """The posterior, given the outputs' `changes` (N, t) from the centre over `steps` (N, n).

    The fit estimates the noise in the evaluations too, up to a standard deviation of `most_noise`.
    If the outputs `may_be_linear`, it also tries far longer length scales, at which the linear
    terms outweigh all others.
    """

    def __init__(
        self,
        steps: Floats,
        changes: Floats,
        prior: Quadratic,
        most_noise: float = 0.0,
        may_be_linear: bool = False,
    ) -> None:
        self._steps, self._may_be_linear = steps, may_be_linear
        residuals = changes - prior.changes(steps)
        squares = (steps**2).sum(axis=1)
        noise = _outlier_noise(squares, changes) ** 2
        levels = (0.0, *_NOISE_VARIANCES) if most_noise else (0.0,)
        fits = (
            self._fit(scale, level, noise, changes, residuals)
            for scale in (_LENGTH_SCALES + _LONG_SCALES * may_be_linear)
            for level in levels
        )
        best = min((fit for fit in fits if not fit.noise > most_noise), key=lambda fit: fit.loss)
        _, self._variances, self._whitener, keeps, whitened, _ = best
        self._weights = self._whitener.T @ whitened
        #: For each output, the maximum-likelihood estimate of its scale: the factor that converts
        #: the kernel's standard deviations to the output's units.
        self.amplitudes = np.sqrt((whitened**2).mean(axis=0))
        #: The standard deviation of the noise in one evaluation of the objective.
        self.noise = best.noise
        weighted = self._weights.T[:, :, None] * steps
        isotropic = (squares @ self._weights)[:, None, None] * np.eye(steps.shape[1])
        self.quadratic = Quadratic(
            keeps[:, None] * prior.gradients + self._variances[0] * weighted.sum(axis=1),
            keeps[:, None, None] * prior.hessians
            + 2 * (weighted.transpose(0, 2, 1) @ steps + isotropic),
        )

    def _fit(
        self, scale: float, level: float, noise: Floats, changes: Floats, residuals: Floats
    ) -> _Fit:
        """Fit all outputs. An output drops its prior mean if a mean of 0 fits the points better."""
        count, size = self._steps.shape
        of_slopes = max(_SLOPE_VARIANCE, scale**2 * self._may_be_linear)
        variances = np.array([of_slopes, 1, scale**-2, scale**-4])
        # Add the noise variance `level` to every entry, and once more to the diagonal. Each change
        # in an output includes the centre's noise, which all changes share, and the noise of its
        # own evaluation.
        covariance = _kernel(self._steps, self._steps, variances) + level
        noise = (self._steps**2).sum(axis=1) ** 5 / scale**6 + noise + level + 1e-14
        scales = (covariance.diagonal() + noise) ** -0.5
        lower = cholesky(covariance * scales * scales[:, None], noise * scales**2 + 1e-11)
        half_log_determinant = np.log(lower.diagonal() / scales).sum()
        whitener = inverse_of_triangle(lower) * scales  # This overwrites `lower`.
        afresh, by_prior = whitener @ changes, whitener @ residuals
        keeps = ((by_prior**2).sum(axis=0) < (afresh**2).sum(axis=0)) | (count <= size)
        whitened = np.where(keeps, by_prior, afresh)
        sums = (whitened**2).sum(axis=0)
        log_error = np.log(sums[sums > 0]).mean() if (sums > 0).any() else 0.0
        loss = count / 2 * log_error + half_log_determinant + _EVIDENCE_OF_NOISE * bool(level)
        return _Fit(
            loss, variances, whitener, keeps * 1.0, whitened, (level * sums.item(0) / count) ** 0.5
        )

    def __call__(self, step: Floats) -> tuple[Floats, Floats]:
        """Predict the outputs' changes (t,) over a step, and their gradients (t, n) there."""
        gradients, hessians = self.quadratic
        bends = hessians @ step
        products = self._steps @ step
        _, _, cubic, quartic = self._variances
        higher = products**3 * (cubic + quartic * products)
        slopes = products**2 * (3 * cubic + 4 * quartic * products)
        return (
            (gradients + bends / 2) @ step + higher @ self._weights,
            gradients + bends + (self._weights.T * slopes) @ self._steps,
        )

    def covariance(self, steps: Floats) -> Floats:
        """Return the covariance of the predictions, in units of each output's squared amplitude."""
        cross = _kernel(steps, self._steps, self._variances) @ self._whitener.T
        return _kernel(steps, steps, self._variances) - cross @ cross.T


def _kernel(some: Floats, others: Floats, variances: Floats) -> Floats:
    products = some @ others.T
    total = np.zeros(products.shape)
    for variance in variances[::-1]:
        total = (total + variance) * products
    return total + np.outer((some**2).sum(axis=1), (others**2).sum(axis=1))


def _outlier_noise(squares: Floats, changes: Floats) -> Floats:
    """Return each point's extra noise (standard deviation), so outliers do not distort the fit."""
    spans = np.maximum(squares, np.sqrt(squares))[:, None] + 1e-12
    typical = np.median(np.abs(changes) / spans, axis=0)
    excesses = np.abs(changes) / np.where(typical > 0, typical, np.inf) - _OUTLIER_STEEPNESS * spans
    return _OUTLIER_NOISE * excesses.max(axis=1).clip(0, 1e30)
