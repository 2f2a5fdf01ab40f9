"""The surrogate of Bayesian optimisation: a warped Gaussian process with an ARD kernel."""

from typing import Protocol

import numpy as np

from bpbopt.search.parameters import Parameters
from bpbopt.search.surrogates.ard_kernel import ArdKernel, KernelParameters
from bpbopt.search.surrogates.encoding import Encoding, Features
from bpbopt.search.surrogates.gaussian_process import GaussianProcess
from bpbopt.search.surrogates.warps import Warp, extrapolated
from bpbopt.spaces.arrays import Floats, Places

#: A fit of the hyperparameters takes at most this number of L-BFGS-B steps if no more than half of
#: the training points were added since the last fit.
_STEPS = 6
#: A fit of the hyperparameters takes at most this number of L-BFGS-B steps if most of the training
#: points were added since the last fit.
_STEPS_IF_MOSTLY_NEW = 30
#: Predictions use single precision, which is twice as fast, if the noise variance exceeds this
#: value. The rounding errors then stay well below the noise.
_NOISE_FOR_SINGLE_PRECISION = 3e-4
#: A pending point that is assumed to equal its predicted mean (the kriging believer) gets at most
#: this noise variance. The value is tiny, so that almost no uncertainty remains at that point.
_NOISE_IF_BELIEVED = 1e-4


class PriorMean(Protocol):
    """A prior mean function of t outputs. The Gaussian process models the residuals from it."""

    def fit(self, process: GaussianProcess, points: Places, targets: Floats) -> Floats:
        """Fit the function to `targets` (n, t), and return its values (n, t) at `points`."""

    def __call__(self, points: Places) -> Floats: ...


class ArdModel:
    """A Gaussian process for t outputs, which share one kernel and are each warped separately.

    Each output comes with a threshold, such as the objective value to beat or a constraint's limit
    (a margin of 0), which is warped along with the output. Targets, thresholds and predictions are
    all on the warped scale. The model chooses among its input `encodings` by marginal likelihood.
    Each fit of the hyperparameters starts from the result of the previous fit.
    """

    def __init__(
        self, encodings: list[Encoding], warp: Warp, mixes: bool, parameters: Parameters
    ) -> None:
        self._encodings = encodings
        self._tuned = parameters.of(KernelParameters)
        self.warp = warp
        self.encoding = encodings[0]
        self.kernel = ArdKernel(self.encoding, mixes, parameters)
        self.prior_mean: PriorMean | None = None
        self._amplitude = 1.0
        self._refits = 0
        self._evaluations_at_last_refit = 0

    def fit(
        self,
        points: Places,
        outputs: Floats,
        thresholds: Floats,
        evaluations: int,
        variances: Floats | None = None,
    ) -> None:
        """Warp `outputs` (n, t) and `thresholds` (t,), and condition the model on the outputs.

        `evaluations` is the search's number of evaluations so far. The model refits its
        hyperparameters once this number has grown enough since their last fit. If there is a single
        output whose values are noisy estimates, `variances` (n,) holds the variance of each
        estimate.
        """
        features = self.encoding(points)
        if variances is not None:
            # Choosing the warp needs the noise variances on the warped scale. Until the warp is
            # known, approximate them by assuming that the warp only standardises the output.
            self._set_known_noise(variances / (outputs.var() or 1.0))
        self.process = self._process_on(features)
        warped = self.warp(np.vstack([outputs, thresholds]), self.process)
        self.targets, self.thresholds = warped[:-1], warped[-1]
        if variances is not None:
            self._set_known_noise(_warped_variances(variances, outputs[:, 0], self.targets[:, 0]))
            self.process = self._process_on(features)
        self._residuals = self._fit_and_subtract_prior_mean(points)
        new_count = evaluations - self._evaluations_at_last_refit
        if new_count >= self._tuned.refit_share * len(points):
            self._refit(points, is_mostly_new=2 * new_count > len(points))
            self._evaluations_at_last_refit = evaluations
        self.process.fit(self._residuals)
        self._amplitude = self.process.amplitudes.item(0)

    def _fit_and_subtract_prior_mean(self, points: Places) -> Floats:
        if self.prior_mean is None:
            return self.targets
        return self.targets - self.prior_mean.fit(self.process, points, self.targets)

    def _add_prior_mean(self, points: Places, means: Floats) -> Floats:
        return means if self.prior_mean is None else means + self.prior_mean(points)

    def _set_known_noise(self, variances: Floats) -> None:
        """Give the kernel the targets' known noise variances, divided by the squared amplitude.

        The amplitude of the coming fit is not known yet, so the previous fit's amplitude is used.
        """
        relative = variances / max(self._amplitude, 0.1) ** 2
        self.kernel.known_noise = np.nan_to_num(relative).clip(0, 1e3)

    def smoothed(self) -> tuple[Floats, Floats]:
        """Estimate the first output at each fitted point, with its known noise removed.

        Return the posterior means and standard deviations, both (n,).
        """
        noise = self.kernel.known_noise
        means = self.targets[:, 0] - noise * self.process.weights()[:, 0]
        variances = noise - noise**2 / self.process.leave_one_out_variances()
        return means, np.sqrt(np.maximum(variances, 0)) * self._amplitude

    def _process_on(self, features: Features) -> GaussianProcess:
        kernel = self.kernel
        return GaussianProcess(kernel, kernel.embed(features), known_noise=kernel.known_noise)

    def _refit(self, points: Places, is_mostly_new: bool) -> None:
        """Choose the encoding by marginal likelihood, and then fit the kernel's hyperparameters.

        The encoding in use is compared with the next encoding in rotation, or with all encodings if
        most points are new. It is replaced only by an encoding whose log likelihood exceeds its own
        by more than 1.
        """
        self._refits += 1
        candidates = self._encodings
        if not is_mostly_new:
            candidates = [candidates[self._refits % len(candidates)]]
        least_loss = self.process.negative_log_likelihoods(self._residuals).mean()
        for candidate in (each for each in candidates if each is not self.encoding):
            process = self._process_on(candidate(points))
            loss = process.negative_log_likelihoods(self._residuals).mean()
            if loss < least_loss - 1:
                self.encoding = candidate
                least_loss = loss
        features = self.encoding(points)
        if self._tuned.fits_hyperparameters:
            steps = _STEPS_IF_MOSTLY_NEW if is_mostly_new else _STEPS
            self.kernel.fit(features, self._residuals, steps)
        self.process = self._process_on(features)

    def predict(self, points: Places, noise_share: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Return the predictive means and standard deviations, both (m, t).

        The variances include `noise_share` times the kernel's noise variance.
        """
        kernel = self.kernel
        embedding = kernel.embed(self.encoding(points))
        if kernel.noise > _NOISE_FOR_SINGLE_PRECISION:
            embedding = embedding.astype(np.float32)
        means, variances = self.process.predict(embedding, kernel.prior_variances(embedding))
        deviations = np.sqrt(variances + 1e-9 + noise_share * kernel.noise)
        return self._add_prior_mean(points, means), deviations[:, None] * self.process.amplitudes

    def predict_jointly(self, points: Places) -> tuple[Floats, Floats]:
        """Return the means (m, t), and the covariance (m, m) in units of the squared amplitude."""
        means, covariance = self.process.predict_jointly(self.kernel.embed(self.encoding(points)))
        return self._add_prior_mean(points, means), covariance

    def believe(self, points: Places) -> None:
        """Apply the kriging believer: until the next fit, take these points' means as observed."""
        embedding = self.kernel.embed(self.encoding(points))
        self.process.believe(embedding, min(self.kernel.noise, _NOISE_IF_BELIEVED))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Return the first output's leave-one-out means and standard deviations, both (n,)."""
        deviations = np.sqrt(self.process.leave_one_out_variances()) * self.process.amplitudes[0]
        errors = self._residuals - self.process.leave_one_out_means(self._residuals)
        return (self.targets - errors)[:, 0], deviations


def _warped_variances(variances: Floats, values: Floats, targets: Floats) -> Floats:
    """Convert the variances of `values` to the warped scale of `targets`, by the delta method.

    The warp's slope is measured from each value to one standard deviation above it.
    """
    return (extrapolated(values + np.sqrt(variances), values, targets) - targets) ** 2
