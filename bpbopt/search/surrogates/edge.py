"""The edge of a region in which evaluations fail.

The inputs z are steps from a point that works, in units of about the distance of interest.
A latent function u(z) is positive where evaluations can succeed. It has a Gaussian-process prior
with a polynomial kernel, so its zeros are a plane that may bend. Evaluations also fail at random,
at a rate ε that is fitted too:

    P(success | u) = (1 − ε) [u > 0]

Expectation propagation approximates the posterior, as in the Bayes point machine (Minka, 2001).
Unlike a surface of maximum margin, the posterior shows in which directions the edge is uncertain.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import ndtr

from bpbopt.spaces.arrays import Floats, Mask

#: The prior variances of the latent function's terms of degree 0 to 3.
_VARIANCES = np.array([1.0, 1.0, 0.03, 0.001])
#: Noise with this share of the prior variance is added to the latent function, which slightly blurs
#: the boundary between successes and failures.
_BLUR = 1e-6
#: The number of parallel updates of expectation propagation, and the weight of each.
_ROUNDS, _DAMPING = 24, 0.5
#: A fitted boundary between successes and failures is accepted if its leave-one-out log probability
#: of the outcomes exceeds that of a constant failure rate by this amount.
_LEAST_EVIDENCE = 5.0


class Edge:
    """The posterior of the latent function, given which `steps` (N, n) have succeeded."""

    def __init__(self, steps: Floats, has_succeeded: Mask) -> None:
        self._steps = steps
        covariance = polyval(steps @ steps.T, _VARIANCES)
        # Rescale the latent value at each point to a prior variance of 1. This is allowed because
        # only the latent function's sign is observed.
        scales = covariance.diagonal() ** -0.5
        correlation = covariance * scales * scales[:, None] + _BLUR * np.eye(len(steps))
        weights, inverse, chances = _expectation_propagation(correlation, has_succeeded)
        self._weights, self._inverse = weights * scales, inverse * scales * scales[:, None]
        rate = has_succeeded.mean()
        by_rate = np.where(has_succeeded, rate, 1 - rate)
        #: The log probability of the outcomes, each predicted from the others.
        self.log_score = float(np.log(chances).sum())
        #: Whether an edge explains the failures clearly better than chance does.
        self.is_evident = bool(self.log_score - np.log(by_rate).sum() > _LEAST_EVIDENCE)

    def standard_scores(self, steps: Floats) -> Floats:
        """Return the latent mean at each of the steps (m, n), divided by its standard error."""
        cross = polyval(steps @ self._steps.T, _VARIANCES)
        variances = polyval((steps**2).sum(axis=1), _VARIANCES)
        variances -= (cross @ self._inverse * cross).sum(axis=1)
        return cross @ self._weights / np.sqrt(variances.clip(1e-12))

    def margin(self, step: Floats, errors: float) -> tuple[float, Floats]:
        """Return a lower confidence bound of the latent function at `step`, and its gradient.

        The bound is the posterior mean minus `errors` posterior standard deviations. It is positive
        where an evaluation is expected to succeed. The gradient is with respect to `step`.
        """
        products = np.append(self._steps @ step, step @ step)
        powers = products[:, None] ** np.arange(len(_VARIANCES))
        covariances = powers @ _VARIANCES
        slopes = powers[:, :-1] @ (_VARIANCES * np.arange(len(_VARIANCES)))[1:]
        cross, cross_gradients = covariances[:-1], slopes[:-1, None] * self._steps
        solved = self._inverse @ cross
        deviation = np.sqrt(max(covariances[-1] - cross @ solved, 1e-12))
        deviation_gradient = (slopes[-1] * step - solved @ cross_gradients) / deviation
        return (
            float(cross @ self._weights - errors * deviation),
            self._weights @ cross_gradients - errors * deviation_gradient,
        )

    def projected(self, step: Floats, errors: float) -> Floats:
        """Move a step to where its `margin` is 0, by a few iterations of Newton's method."""
        for _ in range(4):
            margin, gradient = self.margin(step, errors)
            move = margin * gradient / (gradient @ gradient + 1e-300)
            step = step - move / max(float(np.linalg.norm(move)), 1)
        return step


def _expectation_propagation(prior: Floats, has_succeeded: Mask) -> tuple[Floats, Floats, Floats]:
    """Fit a Gaussian site to each outcome (Rasmussen and Williams, 2006, section 3.6).

    Return the weights of the posterior mean, the inverse of the prior covariance plus the sites'
    variances, and the probability of each outcome given the others.
    """
    count = len(prior)
    signs = np.where(has_succeeded, 1.0, -1.0)
    precisions, shifts = np.full(count, 1e-6), np.zeros(count)
    means, variances, random_rate = np.zeros(count), np.ones(count), 0.05
    for _ in range(_ROUNDS):
        # `means` and `variances` describe each cavity: the posterior without the point's own site.
        deviations = np.sqrt(variances)
        z = signs * means / deviations
        by_chance = np.where(has_succeeded, 1e-9, random_rate)
        chances = by_chance + (1 - random_rate) * ndtr(z)
        pull = (1 - random_rate) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / chances
        narrowing = (pull * (pull + z)).clip(1e-6, 0.99)
        wanted = narrowing / (1 - narrowing) / variances
        shift = wanted * means + signs * pull / deviations / (1 - narrowing)
        precisions += _DAMPING * (wanted - precisions)
        shifts += _DAMPING * (shift - shifts)
        unlucky = (by_chance * ndtr(-z) / chances)[~has_succeeded].sum()
        random_rate = (unlucky + 0.1) / (unlucky + has_succeeded.sum() + 2)
        roots = np.sqrt(precisions)
        outer = roots * roots[:, None]
        inverse = np.linalg.inv(np.eye(count) + prior * outer).astype(np.float64) * outer
        explained = inverse @ prior
        weights = shifts - explained @ shifts
        own = (prior.diagonal() - (prior * explained).sum(axis=0)).clip(1e-12)
        variances = 1 / (1 / own - precisions).clip(0.5)
        means = variances * (prior @ weights / own - shifts)
    return weights, inverse, chances
