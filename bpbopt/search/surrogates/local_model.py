"""The surrogate of the local search: a Gaussian process that is cheap to keep up to date.

New points are added by updates of the Cholesky factor, and no hyperparameters are fitted by
gradients. Whenever the array reserved for the growing factor is full, the model is rebuilt, with a
kernel and an output warp that leave-one-out cross-validation chooses from a few candidates.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from bpbopt.search.surrogates.feature_maps import FeatureMap, feature_maps_of
from bpbopt.search.surrogates.gaussian_process import GaussianProcess, Matrix, distances, matern
from bpbopt.search.surrogates.warps import ranks
from bpbopt.spaces.arrays import Floats, Points, slices_of
from bpbopt.spaces.layout import Layout

#: The model is not fitted until it has this number of points.
_FEWEST_POINTS = 6
#: The model is trained on a subset of the evaluations, called the window. The window holds this
#: number of points for each variable, within the limits `_SMALLEST_WINDOW` and `_LARGEST_WINDOW`.
_WINDOW_PER_VARIABLE = 12
#: The window of evaluations that the model is fitted to has room for at least this number.
_SMALLEST_WINDOW = 400
#: The model's training set (its window) is cut back to at most this number of points, so that the
#: time spent on the model per evaluation does not grow with the length of the run.
_LARGEST_WINDOW = 600
#: This share of the model's training points are the best so far. The rest are the latest.
_SHARE_FOR_THE_BEST = 0.15
#: A kernel with at most this number of features uses double precision, which is cheap at that size
#: and allows a nearly exact fit.
_FEW_FEATURES = 512


@dataclass(frozen=True, eq=False)
class KernelChoice:
    """One of the kernels among which cross-validation chooses."""

    feature_map: FeatureMap
    #: The Matérn length scale, as a multiple of the points' root mean square distance from their
    #: centre. None selects a linear kernel.
    length: float | None
    noise: float
    #: The inverse length scale of each feature, or None if all features have the same.
    scales: Matrix | None = None

    def features(self, points: Points) -> Matrix:
        features = self.feature_map(points)
        return features if self.scales is None else features * self.scales


class CentredKernel:
    """The kernel of a `KernelChoice`, with features centred and scaled to suit the given points."""

    def __init__(self, choice: KernelChoice, points: Points) -> None:
        self.choice = choice
        features = choice.features(points)
        self._origin = features.mean(axis=0)
        features = features - self._origin
        total_variance = float(np.vdot(features, features)) / len(points)
        self._scale = (total_variance or 1.0) ** -0.5 / (choice.length or 1.0)
        is_double = features.shape[1] <= _FEW_FEATURES
        self._precision = np.float64 if is_double else np.float32
        self.noise = choice.noise if is_double else max(choice.noise, 1e-4)
        self.initial_embedding = (features * self._scale).astype(self._precision, copy=False)

    def embed(self, points: Points) -> Matrix:
        features = self.choice.features(points) - self._origin
        features *= self._scale
        return features.astype(self._precision, copy=False)

    def covariance(self, some: Matrix, others: Matrix) -> Floats:
        if self.choice.length is None:
            return (some @ others.T).astype(np.float64, copy=False) + 1
        return matern(some, others).astype(np.float64, copy=False)


def _logarithm(values: Floats) -> Floats:
    """Return log(value − minimum + c), where c is the 20% quantile of value − minimum."""
    excesses = values - values.min()
    return np.log(excesses + (np.sort(excesses)[len(excesses) // 5] or excesses.mean() or 1.0))


_WARPS: tuple[Callable[[Floats], Floats], ...] = (np.asarray, _logarithm, ranks)


def _standardised_targets(warp: Callable[[Floats], Floats], values: Floats) -> Floats:
    warped = warp(values / (np.abs(values).max() or 1.0))
    return (warped - warped.mean()) / (warped.std() or 1.0)


class LocalModel:
    """Ranks candidate points by a Gaussian process fitted to the best and latest evaluations."""

    _kernel: CentredKernel
    _weights: Floats

    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        for_matern, for_linear = feature_maps_of(layout)
        lengths_and_noises = ((0.7, 0.01), (2.0, 0.01), (5.0, 1e-7))
        self._choices = [KernelChoice(f, None, noise) for f in for_linear for noise in (1e-4, 0.1)]
        self._choices += [KernelChoice(f, *pair) for f in for_matern for pair in lengths_and_noises]
        self._rotation = cycle(self._choices)
        self._rng = rng
        wanted = _WINDOW_PER_VARIABLE * layout.space.n
        self._window = min(max(wanted, _SMALLEST_WINDOW), _LARGEST_WINDOW)
        self._points = layout.space.empty()
        self._values = np.empty(0)
        self._new_count = 0
        self._process: GaussianProcess | None = None
        self._warp = _WARPS[0]

    def add(self, points: Points, values: Floats) -> None:
        """Store evaluations, with NaN for a failure. The next `update` fits the model to them."""
        self._points = np.concatenate([self._points, points])
        self._values = np.concatenate([self._values, values])
        self._new_count += len(values)
        if len(self._values) > 2 * self._window:
            self._cut_to_the_window()

    def revalue(self, values_at: Callable[[Points], Floats]) -> None:
        """Replace the stored values with newer estimates, which the model's next fit will use."""
        self._values = values_at(self._points)

    def replace_data(self, points: Points, values: Floats) -> None:
        """Replace all stored evaluations. The next kernel selection includes the current kernel."""
        self._points = self._points[:0]
        self._values = self._values[:0]
        self._new_count = 0
        self.add(points, values)

    def _cut_to_the_window(self) -> None:
        """Forget all evaluations but the best and the latest ones, which fill the window."""
        priority = np.arange(len(self._values), dtype=float)
        best = self._values.argsort(kind="stable")[: int(_SHARE_FOR_THE_BEST * self._window)]
        priority[best] = np.inf
        rows = np.sort(priority.argsort(kind="stable")[-self._window :])
        self._points = self._points[rows]
        self._values = self._values[rows]
        self._new_count = len(rows)

    def _imputed_values(self) -> Floats:
        """Return the values, with failures given the worst value so that the search avoids them."""
        failed = np.isnan(self._values)
        return np.where(failed, 0.0 if failed.all() else self._values[~failed].max(), self._values)

    def update(self) -> bool:
        """Fit the model to any new evaluations, and return whether it can predict."""
        if self._new_count and len(self._values) >= _FEWEST_POINTS and self._choices:
            if not self._extend():
                self._select_kernel()
            if self._process:
                self._process.fit(
                    _standardised_targets(self._warp, self._imputed_values())[:, None]
                )
                self._weights = self._process.weights()[:, 0]
            self._new_count = 0
        return self._process is not None

    def _extend(self) -> bool:
        """Add the new points to the process if it has room, and return whether that succeeded."""
        process = self._process
        count = len(self._values)
        if process and len(process) + self._new_count == count <= process.capacity:
            with suppress(np.linalg.LinAlgError):
                process.extend(self._kernel.embed(self._points[len(process) :]), self._kernel.noise)
        return process is not None and len(process) == count > self._new_count

    def _select_kernel(self) -> None:
        """Rebuild the process with the kernel and warp that rank best in leave-one-out prediction.

        The first call compares all kernels. Later calls compare the kernel in use with a few random
        variants of it, and with the next few kernels from a list that is visited in rotation.
        """
        self._cut_to_the_window()
        values = self._imputed_values()
        count = len(self._values)
        choices = self._choices
        if self._process:
            # Fewer kernels are tried as the points grow in number, since each fit costs more.
            other_count = min(max(int((300 / count) ** 2), 1), len(choices))
            variants = [self._variant(self._process) for _ in range(1 + min(other_count // 2, 3))]
            choices = [self._kernel.choice, *variants, *islice(self._rotation, other_count)]
        targets = np.array([_standardised_targets(warp, values) for warp in _WARPS]).T
        # Score a kernel only on the points that matter to the search: the best 15% of the points,
        # and the recent points that are not among the worst 15%.
        quantiles = ranks(values)
        is_recent = np.arange(count) >= count - max(count // 3, 20)
        is_scored = (quantiles < 0.15) | is_recent & (quantiles < 0.85)
        actual_ranks = ranks(values[is_scored])
        least_error = np.inf
        self._process = None
        room = count // (5 if count > 150 else 12)
        for choice in choices:
            with suppress(np.linalg.LinAlgError):
                kernel = CentredKernel(choice, self._points)
                process = GaussianProcess(kernel, kernel.initial_embedding, room, False)
                by_warp = process.leave_one_out_means(targets)[is_scored].T
                for warp, predictions in zip(_WARPS, by_warp, strict=True):
                    if (
                        error := float(((ranks(predictions) - actual_ranks) ** 2).sum())
                    ) < least_error:
                        least_error = error
                        self._kernel, self._process, self._warp = kernel, process, warp

    def _variant(self, process: GaussianProcess) -> KernelChoice:
        """Return the kernel in use with a random change to its noise, length or feature scales."""
        choice = self._kernel.choice
        direction = 1 if self._rng.random() < 0.5 else -1
        change = (
            "noise" if choice.length is None else self._rng.choice(("noise", "scales", "length"))
        )
        if change == "scales":
            return replace(choice, scales=self._scales_from_gradients(process.embedding))
        if change == "length" and choice.length:
            return replace(choice, length=min(max(choice.length * 2.0**direction, 0.2), 12.0))
        return replace(choice, noise=min(max(choice.noise * 10.0**direction, 1e-9), 3.0))

    def _scales_from_gradients(self, known: Matrix) -> Matrix:
        """Return inverse length scales that grow with the mean's slope along each feature.

        The slopes are those of the predictive mean at the embedded points `known`.
        """
        r = distances(known, known)
        coefficients = ((1 + r) * np.exp(-r) * self._weights).astype(known.dtype, copy=False)
        slopes = np.linalg.norm(
            coefficients @ known - coefficients.sum(axis=1)[:, None] * known, axis=0
        )
        if self._kernel.choice.scales is not None:
            slopes *= self._kernel.choice.scales
        return np.sqrt(slopes / (slopes.mean() or 1.0) + 0.01).astype(np.float32)

    def scores(self, points: Points) -> Floats:
        """Return a score for each point, which ranks the points as their predicted means do."""
        assert self._process is not None
        kernel, known = self._kernel, self._process.embedding
        if kernel.choice.length is None:
            features = kernel.choice.feature_map(points)
            coefficients = self._weights.astype(known.dtype) @ known
            return (features @ coefficients.astype(features.dtype)).astype(np.float64)
        return kernel.covariance(kernel.embed(points), known) @ self._weights

    def pick(self, shortlists: list[Points], counts: list[int], optimism: float) -> list[Points]:
        """Pick `counts[i]` points from shortlist i, one at a time, by the lower confidence bound.

        The bound lies `optimism` standard deviations below the mean. After each pick, the kriging
        believer shrinks the variances near it, so that the next picks tend to lie elsewhere.
        """
        assert self._process is not None
        embedding = self._kernel.embed(np.concatenate(shortlists))
        means, covariance = self._process.predict_jointly(embedding)
        means = means[:, 0]
        covariance *= self._process.amplitudes[0] ** 2
        picks = []
        for shortlist, rows, count in zip(shortlists, slices_of(shortlists), counts, strict=True):
            chosen = []
            for _ in range(min(count, len(shortlist))):
                deviations = np.sqrt(np.maximum(covariance.diagonal()[rows], 0))
                chosen.append(int((means[rows] - optimism * deviations).argmin()))
                row = rows.start + chosen[-1]
                means[row] = np.inf
                if covariance[row, row] > 1e-12:
                    covariance -= np.outer(covariance[row], covariance[row] / covariance[row, row])
            picks.append(shortlist[chosen])
        return picks
