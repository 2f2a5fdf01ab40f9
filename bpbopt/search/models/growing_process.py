"""Gaussian process regression with one kernel, which takes new points without a refit."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bpbopt.search.models.kernel import distances, matern
from bpbopt.search.models.views import Features, View
from bpbopt.spaces.arrays import Floats, Points

# Up to here double precision is cheap, and allows a nearly exact fit.
_FEW_FEATURES = 512


@dataclass(frozen=True, eq=False)
class Kernel:
    view: View
    #: The Matérn 5/2 length, in typical distances between the points. None for a linear kernel.
    length: float | None
    noise: float
    #: How much each feature matters.
    scales: Features | None = None

    def features(self, points: Points) -> Features:
        return self.view(points) if self.scales is None else self.view(points) * self.scales


class Process:
    """Raises LinAlgError where rounding defeats the kernel's noise."""

    def __init__(self, kernel: Kernel, points: Points, room: int) -> None:
        self.kernel = kernel
        self.count = len(points)
        self.capacity = len(points) + room
        features = kernel.features(points)
        self._origin = features.mean(axis=0)
        features = features - self._origin
        spread = float(np.vdot(features, features)) / self.count
        self._unit = (spread or 1.0) ** -0.5 / (kernel.length or 1.0)
        is_precise = features.shape[1] <= _FEW_FEATURES
        self._noise = kernel.noise if is_precise else max(kernel.noise, 1e-4)
        self._store: Features = np.empty(
            (self.capacity, features.shape[1]), np.float64 if is_precise else np.float32
        )
        self._store[: self.count] = features * self._unit
        covariance = self._covariance(self._own, self._own)
        covariance[np.diag_indices(self.count)] += self._noise
        lower, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True, clean=True)
        if failed:
            raise np.linalg.LinAlgError
        # The inverse of the Cholesky factor. New points only add rows to it.
        self._inverse = np.zeros((self.capacity, self.capacity))
        self._whitener[:] = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
        self._weights = np.zeros(self.count)
        self._variance = 1.0

    @property
    def _own(self) -> Features:
        return self._store[: self.count]

    @property
    def _whitener(self) -> Floats:
        return self._inverse[: self.count, : self.count]

    def _embed(self, points: Points) -> Features:
        features = self.kernel.features(points) - self._origin
        features *= self._unit
        return features.astype(self._store.dtype, copy=False)

    def _covariance(self, some: Features, others: Features) -> Floats:
        if self.kernel.length is None:
            return (some @ others.T).astype(np.float64, copy=False) + 1
        return matern(some, others).astype(np.float64, copy=False)

    def add(self, points: Points) -> None:
        old, new = self.count, self.count + len(points)
        self._store[old:new] = features = self._embed(points)
        cross = self._covariance(features, self._own) @ self._whitener.T
        rest = self._covariance(features, features) - cross @ cross.T
        corner = np.linalg.inv(np.linalg.cholesky(rest + self._noise * np.eye(len(points))))
        self._inverse[old:new, :old] = -corner @ (cross @ self._whitener)
        self._inverse[old:new, old:new] = corner
        self.count = new

    def fit(self, targets: Floats) -> None:
        white = self._whitener @ targets
        self._weights = white @ self._whitener
        self._variance = float(white @ white) / self.count

    def left_out(self, targets: Floats) -> Floats:
        """The prediction of each target from all the others, for each column of targets."""
        precision = np.einsum("ij,ij->j", self._whitener, self._whitener)
        return targets - self._whitener.T @ (self._whitener @ targets) / precision[:, None]

    def scores(self, points: Points) -> Floats:
        """Numbers in the order of the predicted values."""
        if self.kernel.length is None:
            features = self.kernel.view(points)
            slopes = self._weights.astype(self._own.dtype) @ self._own
            return (features @ slopes.astype(features.dtype)).astype(np.float64)
        return self._covariance(self._embed(points), self._own) @ self._weights

    def posterior(self, points: Points) -> tuple[Floats, Floats]:
        features = self._embed(points)
        between = self._covariance(features, self._own)
        cross = between @ self._whitener.T
        covariance = self._covariance(features, features) - cross @ cross.T
        return between @ self._weights, self._variance * covariance

    def relevance(self) -> Features:
        """Scales for a Matérn kernel, from how steep the fitted surface is along each feature."""
        r = distances(self._own, self._own)
        pull = ((1 + r) * np.exp(-r) * self._weights).astype(self._own.dtype, copy=False)
        slopes = pull @ self._own - pull.sum(axis=1)[:, None] * self._own
        steepness = np.linalg.norm(slopes, axis=0)
        if self.kernel.scales is not None:
            steepness *= self.kernel.scales
        return np.sqrt(steepness / (steepness.mean() or 1.0) + 0.01).astype(np.float32)
