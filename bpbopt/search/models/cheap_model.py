"""A cheap model of the objective near the search, which chooses among candidate points."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from bpbopt.search.models.growing_process import Kernel, Process
from bpbopt.search.models.views import views_of
from bpbopt.search.models.warps import ranks
from bpbopt.search.moves.layout import Layout
from bpbopt.spaces.arrays import Floats, Points, slices_of

Warp = Callable[[Floats], Floats]

_FEWEST_POINTS = 6
# The window of points is bounded, so an evaluation costs the same however long the run.
_SMALLEST_WINDOW = 400
_LARGEST_WINDOW = 600
_WINDOW_PER_VARIABLE = 12
_SHARE_KEPT_FOR_MERIT = 0.15
#: Standard deviations by which a prediction is lowered, to favour what is unknown.
_OPTIMISM = 1.0


def _logarithm(values: Floats) -> Floats:
    gaps = values - values.min()
    return np.log(gaps + (np.sort(gaps)[len(gaps) // 5] or gaps.mean() or 1.0))


_WARPS: tuple[Warp, ...] = (np.asarray, _logarithm, ranks)


def _targets(warp: Warp, values: Floats) -> Floats:
    warped = warp(values / (np.abs(values).max() or 1.0))
    return (warped - warped.mean()) / (warped.std() or 1.0)


class Model:
    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        near, sums = views_of(layout)
        shapes = ((0.7, 0.01), (2.0, 0.01), (5.0, 1e-7))
        self._kernels = [Kernel(view, None, noise) for view in sums for noise in (1e-4, 0.1)]
        self._kernels += [Kernel(view, *shape) for view in near for shape in shapes]
        self._rivals = cycle(self._kernels)
        self._rng = rng
        wanted = _WINDOW_PER_VARIABLE * layout.space.n
        self._window = min(max(wanted, _SMALLEST_WINDOW), _LARGEST_WINDOW)
        self._points = layout.space.empty()
        self._values = np.empty(0)
        self._unfitted = 0
        self._process: Process | None = None
        self._warp = _WARPS[0]

    def learn(self, points: Points, values: Floats) -> None:
        self._points = np.concatenate([self._points, points])
        self._values = np.concatenate([self._values, values])
        self._unfitted += len(values)
        if len(self._values) > 2 * self._window:
            self._forget()

    def relearn(self, points: Points, values: Floats) -> None:
        """These take the place of all so far. The kernel in use keeps its lead."""
        self._points = self._points[:0]
        self._values = self._values[:0]
        self._unfitted = 0
        self.learn(points, values)

    def _forget(self) -> None:
        """Keep the best points, and fill the window with the most recent."""
        claim = np.arange(len(self._values), dtype=float)
        best = self._values.argsort(kind="stable")[: int(_SHARE_KEPT_FOR_MERIT * self._window)]
        claim[best] = np.inf
        rows = np.sort(claim.argsort(kind="stable")[-self._window :])
        self._points = self._points[rows]
        self._values = self._values[rows]
        self._unfitted = len(rows)

    def _known_values(self) -> Floats:
        """A failure looks like the worst value, so that the model steers away from it."""
        failed = np.isnan(self._values)
        return np.where(failed, 0.0 if failed.all() else self._values[~failed].max(), self._values)

    def is_ready(self) -> bool:
        """Catch up with the evaluations, which is put off until the model is needed."""
        if self._unfitted and len(self._values) >= _FEWEST_POINTS and self._kernels:
            if not self._extend():
                self._refit()
            if self._process:
                self._process.fit(_targets(self._warp, self._known_values()))
            self._unfitted = 0
        return self._process is not None

    def _extend(self) -> bool:
        process = self._process
        count = len(self._values)
        if process and process.count + self._unfitted == count <= process.capacity:
            with suppress(np.linalg.LinAlgError):
                process.add(self._points[process.count :])
        return process is not None and process.count == count > self._unfitted

    def _refit(self) -> None:
        """The kernel in use meets variants of itself and rivals. The best at leave-one-out wins."""
        self._forget()
        values = self._known_values()
        count = len(self._values)
        kernels = self._kernels
        if self._process:
            rivals = min(max(int((300 / count) ** 2), 1), len(kernels))  # Fits grow costly.
            variants = [self._variant(self._process) for _ in range(1 + min(rivals // 2, 3))]
            kernels = [self._process.kernel, *variants, *islice(self._rivals, rivals)]
        targets = np.array([_targets(warp, values) for warp in _WARPS]).T
        # What counts is the order among the good points and the recent ones.
        shares = ranks(values)
        is_recent = np.arange(count) >= count - max(count // 3, 20)
        judged = (shares < 0.15) | is_recent & (shares < 0.85)
        truth = ranks(values[judged])
        least_error = np.inf
        self._process = None
        for kernel in kernels:
            with suppress(np.linalg.LinAlgError):
                process = Process(kernel, self._points, room=count // (5 if count > 150 else 12))
                for warp, guesses in zip(_WARPS, process.left_out(targets)[judged].T, strict=True):
                    if (error := float(((ranks(guesses) - truth) ** 2).sum())) < least_error:
                        least_error = error
                        self._process = process
                        self._warp = warp

    def _variant(self, process: Process) -> Kernel:
        kernel = process.kernel
        direction = 1 if self._rng.random() < 0.5 else -1
        change = (
            "noise" if kernel.length is None else self._rng.choice(("noise", "scales", "length"))
        )
        if change == "scales":
            return replace(kernel, scales=process.relevance())
        if change == "length" and kernel.length:
            return replace(kernel, length=min(max(kernel.length * 2.0**direction, 0.2), 12.0))
        return replace(kernel, noise=min(max(kernel.noise * 10.0**direction, 1e-9), 3.0))

    def scores(self, points: Points) -> Floats:
        assert self._process is not None
        return self._process.scores(points)

    def pick(self, shortlists: list[Points], counts: list[int]) -> list[Points]:
        """From each shortlist, the points with the lowest optimistic bound, unlike each other."""
        assert self._process is not None
        mean, covariance = self._process.posterior(np.concatenate(shortlists))
        picks = []
        for shortlist, rows, count in zip(shortlists, slices_of(shortlists), counts, strict=True):
            chosen = []
            for _ in range(min(count, len(shortlist))):
                deviation = np.sqrt(np.maximum(covariance.diagonal()[rows], 0))
                chosen.append(int((mean[rows] - _OPTIMISM * deviation).argmin()))
                row = rows.start + chosen[-1]
                mean[row] = np.inf
                if covariance[row, row] > 1e-12:  # As if that point had been evaluated.
                    covariance -= np.outer(covariance[row], covariance[row] / covariance[row, row])
            picks.append(shortlist[chosen])
        return picks
