"""Exact Gaussian-process regression, on which `ArdModel` and `LocalModel` are built.

There are n training points X, m points X* to predict, and t outputs. k is the kernel function, and
σ² is the noise variance.

    K = k(X, X) + σ²I = L Lᵀ   (n, n)   the covariance of the targets, and its Cholesky factor
    W = L⁻¹                    (n, n)   the whitener, to which a new point only adds a row
    Y                          (n, t)   the targets, which all share the kernel
    C = k(X*, X) Wᵀ            (m, n)   the whitened cross-covariance

The predictive mean is C W Y, and the covariance is k(X*, X*) − C Cᵀ. Each output has its own
amplitude (signal standard deviation), which takes its maximum-likelihood value. Variances are given
in units of the squared amplitude.
"""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from bpbopt.spaces.arrays import Floats

#: A matrix in single or double precision.
Matrix = NDArray[Any]


class Kernel(Protocol):
    """A covariance function on embeddings, which are matrices with one row for each point."""

    #: The noise variance σ², as a share of the squared amplitude.
    noise: float

    def covariance(self, some: Matrix, others: Matrix) -> Matrix: ...


class GaussianProcess:
    """The posterior of a Gaussian process with a given kernel, to which points can be added.

    `room` is the number of points that can be added before the inverse Cholesky factor must be
    copied to a larger array. When rounding errors make the Cholesky factorisation fail, jitter is
    added if `may_add_jitter` is true, and otherwise `LinAlgError` is raised. `known_noise` (n,) is
    the noise variance that each target has in addition to the kernel's noise variance.
    """

    #: The whitened targets: the inverse Cholesky factor W times the targets Y. `fit` sets them.
    _whitened: Floats

    def __init__(
        self,
        kernel: Kernel,
        embedding: Matrix,
        room: int = 0,
        may_add_jitter: bool = True,
        known_noise: Floats | float = 0.0,
    ) -> None:
        self.kernel = kernel
        self.embedding = embedding
        self._may_add_jitter = may_add_jitter
        noise = kernel.noise + known_noise
        lower = cholesky(kernel.covariance(embedding, embedding), noise, may_add_jitter)
        self._half_log_determinant = np.log(lower.diagonal()).sum()
        self._buffer = self._whitener = inverse_of_triangle(lower)
        if room:
            self._make_room(room)

    def __len__(self) -> int:
        return len(self.embedding)

    @property
    def capacity(self) -> int:
        return len(self._buffer)

    def _make_room(self, room: int) -> None:
        count = len(self)
        self._buffer = np.zeros((count + room, count + room))
        self._buffer[:count, :count] = self._whitener
        self._whitener = self._buffer[:count, :count]

    def extend(self, embedding: Matrix, noise: float) -> None:
        """Add points by a block update of the inverse Cholesky factor, in O(n²) time per point."""
        old, new = len(self), len(self) + len(embedding)
        cross = self.kernel.covariance(embedding, self.embedding) @ self._whitener.T
        schur_complement = self.kernel.covariance(embedding, embedding) - cross @ cross.T
        corner = inverse_of_triangle(cholesky(schur_complement, noise, self._may_add_jitter))
        if new > self.capacity:
            self._make_room(new - old)
        self._buffer[old:new, :old] = -corner @ (cross @ self._whitener)
        self._buffer[old:new, old:new] = corner
        self._whitener = self._buffer[:new, :new]
        self.embedding = np.concatenate([self.embedding, embedding])

    def believe(self, embedding: Matrix, noise: float) -> None:
        """Add points as if they had been evaluated at their predicted means (the kriging believer).

        The means stay as they are, and the variances near the points shrink.
        """
        self.extend(embedding, noise)
        self._whitened = np.pad(self._whitened, ((0, len(embedding)), (0, 0)))

    def whiten(self, columns: Floats) -> Floats:
        return self._whitener @ columns

    def negative_log_likelihoods(self, targets: Floats) -> Floats:
        """Return the negative log marginal likelihood of each column of targets, up to a constant.

        Each column's amplitude takes its maximum-likelihood value.
        """
        squares = np.maximum(((self._whitener @ targets) ** 2).sum(axis=0), 1e-300)
        return len(targets) / 2 * np.log(squares) + self._half_log_determinant

    def leave_one_out_means(self, targets: Floats) -> Floats:
        """Predict each target from all the others: yᵢ − [K⁻¹y]ᵢ / [K⁻¹]ᵢᵢ."""
        solved = self._whitener.T @ (self._whitener @ targets)
        return targets - solved * self.leave_one_out_variances()[:, None]

    def leave_one_out_variances(self) -> Floats:
        """Return the leave-one-out predictive variances 1 / [K⁻¹]ᵢᵢ, which include the noise."""
        return 1 / np.einsum("ij,ij->j", self._whitener, self._whitener)

    def fit(self, targets: Floats) -> None:
        """Condition on `targets` (n, t), and estimate the amplitude of each output."""
        self._whitened = self._whitener @ targets
        self.amplitudes = np.sqrt((self._whitened**2).mean(axis=0)) + 1e-9

    def weights(self) -> Floats:
        """Return the weights K⁻¹Y, which give the predictive mean k(X*, X) K⁻¹Y in O(n) a point."""
        return self._whitener.T @ self._whitened

    def predict(self, embedding: Matrix, prior_variances: Matrix) -> tuple[Floats, Floats]:
        """Return means (m, t) and variances (m,) without the noise, in the input's precision."""
        cross = self._whitened_cross(embedding)
        variances = prior_variances - np.einsum("ij,ij->i", cross, cross)
        return cross @ self._whitened, np.maximum(variances, 0)

    def predict_jointly(self, embedding: Matrix) -> tuple[Floats, Floats]:
        """Return means (m, t) and the covariance (m, m) without the noise."""
        cross = self._whitened_cross(embedding)
        covariance = self.kernel.covariance(embedding, embedding) - cross @ cross.T
        return cross @ self._whitened, covariance

    def _whitened_cross(self, embedding: Matrix) -> Matrix:
        known = self.embedding.astype(embedding.dtype, copy=False)
        between = self.kernel.covariance(embedding, known)
        return between @ self._whitener.astype(between.dtype, copy=False).T


def cholesky(covariance: Floats, noise: Floats | float, may_add_jitter: bool = True) -> Floats:
    """Return the lower Cholesky factor of covariance + noise · I.

    If the factorisation fails and `may_add_jitter` is true, the noise is multiplied by 10
    repeatedly until the factorisation succeeds.
    """
    while True:
        padded = covariance.copy()
        padded.flat[:: len(padded) + 1] += noise
        lower, failed = lapack.dpotrf(padded.T, lower=True, overwrite_a=True, clean=True)
        if not failed:
            return lower
        if not may_add_jitter:
            raise np.linalg.LinAlgError
        noise = noise * 10


def inverse_of_triangle(lower: Floats) -> Floats:
    """Return the inverse of a lower triangular matrix, overwriting the argument."""
    return lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]


def matern(some: Matrix, others: Matrix, extra_squares: Matrix | None = None) -> Matrix:
    """Return the Matérn 5/2 kernel (1 + r + r²/3) exp(−r) of the distance r of each pair of rows.

    The arithmetic is done in place, to avoid temporary matrices.
    """
    r = distances(some, others, extra_squares)
    value = r / 3
    value += 1
    value *= r
    value += 1
    value *= np.exp(np.negative(r, out=r), out=r)
    return value


def distances(some: Matrix, others: Matrix, extra_squares: Matrix | None = None) -> Matrix:
    """Return the Euclidean distance of each pair of rows, with `extra_squares` under the root."""
    squares = some @ others.T
    squares *= -2
    squares += np.einsum("ij,ij->i", some, some)[:, None]
    squares += np.einsum("ij,ij->i", others, others)
    if extra_squares is not None:
        squares += extra_squares
    return np.sqrt(np.abs(squares, out=squares), out=squares)
