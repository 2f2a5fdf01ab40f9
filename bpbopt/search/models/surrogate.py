"""A model of one output or several, which learns their scales and its own weights as it goes."""

from collections.abc import Callable

import numpy as np

from bpbopt.search.models.encoding import Encoding
from bpbopt.search.models.kernel import LearnedKernel
from bpbopt.search.models.posterior import Posterior
from bpbopt.search.models.warps import ranks
from bpbopt.spaces.arrays import Floats, Places

#: Maps columns of outputs, with their thresholds as the last row, to the scale of the model.
Warp = Callable[[Floats, Posterior], Floats]

_STEPS, _FIRST_STEPS = 6, 30
#: The weights are learned again when this share of the points is new.
_SHARE_NEW_TO_LEARN = 0.08


class Surrogate:
    def __init__(self, encodings: list[Encoding], warp: Warp, mixes: bool) -> None:
        self._encodings = encodings
        self.warp = warp
        self.encoding = encodings[0]
        self.kernel = LearnedKernel(self.encoding, mixes)
        self._lessons = 0
        self._evaluations_at_last_lesson = 0

    def fit(self, points: Places, outputs: Floats, thresholds: Floats, evaluations: int) -> None:
        """`evaluations` counts those of the whole search, which tells how much is new."""
        features = self.encoding(points)
        self.posterior = Posterior(self.kernel, features)
        warped = self.warp(np.vstack([outputs, thresholds]), self.posterior)
        targets = self.targets = warped[:-1]
        #: For each output, on the scale of the predictions.
        self.thresholds = warped[-1]
        new = evaluations - self._evaluations_at_last_lesson
        if new >= _SHARE_NEW_TO_LEARN * len(points):
            self._learn(points, targets, _FIRST_STEPS if 2 * new > len(points) else _STEPS)
            self._evaluations_at_last_lesson = evaluations
        self.posterior.fit(targets)

    def left_out_leads(self) -> Floats:
        """By how many deviations each point passes the first threshold, as the others predict."""
        posterior = self.posterior
        deviations = np.sqrt(posterior.left_out_variances()) * posterior.amplitudes[0]
        return (posterior.left_out(self.targets)[:, 0] - self.thresholds[0]) / deviations

    def skill_among_the_best(self) -> float:
        """The rank correlation of the first output's lower half with what the others predict."""
        targets = self.targets[:, 0]
        best = targets.argsort(kind="stable")[: len(targets) // 2 + 1]
        guesses = self.posterior.left_out(self.targets)[best, 0]
        truth, guessed = ranks(targets[best]) - 0.5, ranks(guesses) - 0.5
        return float(truth @ guessed / (np.linalg.norm(truth) * np.linalg.norm(guessed) or 1.0))

    def _learn(self, points: Places, targets: Floats, steps: int) -> None:
        """The scale in use meets one rival at a time, or all of them if there is much to learn."""
        self._lessons += 1
        rivals = self._encodings
        if steps == _STEPS:
            rivals = [rivals[self._lessons % len(rivals)]]
        misfit = self.posterior.misfits(targets).mean()
        for rival in (each for each in rivals if each is not self.encoding):
            rivals_misfit = Posterior(self.kernel, rival(points)).misfits(targets).mean()
            if rivals_misfit < misfit - 1:
                self.encoding = rival
                misfit = rivals_misfit
        features = self.encoding(points)
        self.kernel.learn(features, targets, steps)
        self.posterior = Posterior(self.kernel, features)
