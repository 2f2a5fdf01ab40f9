"""Gaussian process regression of several outputs on one kernel, with one factorisation for all."""

import numpy as np
from scipy.linalg import lapack

from bpbopt.search.models.encoding import Features
from bpbopt.search.models.kernel import LearnedKernel, Matrix, matern
from bpbopt.spaces.arrays import Floats

_NOISE_IF_ASSUMED = 1e-4
_NOISE_FOR_SINGLE_PRECISION = 3e-4


def cholesky(covariance: Floats, noise: float) -> Floats:
    """With more noise if rounding demands it."""
    while True:
        padded = covariance + noise * np.eye(len(covariance))
        lower, failed = lapack.dpotrf(padded.T, lower=True, overwrite_a=True, clean=True)
        if not failed:
            return lower
        noise *= 10


class Posterior:
    """Variances are in units of each output's amplitude, and leave out the noise."""

    def __init__(self, kernel: LearnedKernel, features: Features) -> None:
        self._kernel = kernel
        self.noise = kernel.noise
        self._weighted = kernel.weighted(features)
        self._summands = kernel.summands(features)
        lower = cholesky(_covariance(self._weighted, self._summands), self.noise)
        self._half_log_determinant = np.log(lower.diagonal()).sum()
        self._whitener = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]

    def misfits(self, targets: Floats) -> Floats:
        """The negative log likelihood of each column at its best amplitude, but for a constant."""
        squares = np.maximum(((self._whitener @ targets) ** 2).sum(axis=0), 1e-300)
        return len(targets) / 2 * np.log(squares) + self._half_log_determinant

    def left_out(self, targets: Floats) -> Floats:
        """The prediction of each target from all the others."""
        solved = self._whitener.T @ (self._whitener @ targets)
        return targets - solved * self.left_out_variances()[:, None]

    def left_out_variances(self) -> Floats:
        """Of those predictions, with the noise."""
        return 1 / np.einsum("ij,ij->j", self._whitener, self._whitener)

    def fit(self, targets: Floats) -> None:
        self._whitened = self._whitener @ targets
        self.amplitudes = np.sqrt((self._whitened**2).mean(axis=0)) + 1e-9

    def residuals(self) -> Floats:
        """Each target less its prediction."""
        return self.noise * (self._whitener.T @ self._whitened)

    def assume(self, features: Features) -> None:
        """Go on as if these points had been evaluated, and had given what was predicted."""
        weighted, summands, cross = self._relate(features)
        lower = cholesky(
            _covariance(weighted, summands) - cross @ cross.T, min(self.noise, _NOISE_IF_ASSUMED)
        )
        corner = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
        self._whitener = np.block(
            [[self._whitener, np.zeros(cross.T.shape)], [-corner @ cross @ self._whitener, corner]]
        )
        self._whitened = np.pad(self._whitened, ((0, len(corner)), (0, 0)))
        self._weighted = np.concatenate([self._weighted, weighted])
        self._summands = np.concatenate([self._summands, summands])

    def predict(self, features: Features) -> tuple[Floats, Floats]:
        """A mean for each point and output, and a variance for each point."""
        # Single precision is twice as fast, but its rounding must stay well below the noise.
        precision = np.float32 if self.noise > _NOISE_FOR_SINGLE_PRECISION else np.float64
        _, summands, cross = self._relate(features, precision)
        prior = 1 + np.einsum("ij,ij->i", summands, summands)
        return cross @ self._whitened, np.maximum(prior - np.einsum("ij,ij->i", cross, cross), 0)

    def predict_jointly(self, features: Features) -> tuple[Floats, Floats]:
        """The same means, and the covariance of the points."""
        weighted, summands, cross = self._relate(features)
        return cross @ self._whitened, _covariance(weighted, summands) - cross @ cross.T

    def _relate(self, features: Features, precision: type = np.float64) -> tuple[Matrix, ...]:
        def cast(matrix: Matrix) -> Matrix:
            return matrix.astype(precision, copy=False)

        weighted = cast(self._kernel.weighted(features))
        summands = cast(self._kernel.summands(features))
        between = matern(weighted, cast(self._weighted))
        between += summands @ cast(self._summands).T
        return weighted, summands, between @ cast(self._whitener).T


def _covariance(weighted: Floats, summands: Floats) -> Floats:
    return matern(weighted, weighted) + summands @ summands.T
