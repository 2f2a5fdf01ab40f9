"""A kernel with a learned weight for each variable: Matérn 5/2, plus sums over the variables.

    k = Matérn(|z − z'|) + s₁ x·x' + s₂ x²·x'² + s₃ (choices alike) + s₄ (levels alike) + 1 + noise

x are the positions, and z the weighted positions and marks. The sums make a cost or a weight,
which adds up over the variables, easy to learn and safe to extrapolate.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.optimize import minimize

from bpbopt.search.models.encoding import Encoding, Features
from bpbopt.spaces.arrays import Floats

#: In single or double precision.
Matrix = NDArray[Any]

# Log-normal priors. The medians of the weights and sums are totals over all variables.
_WEIGHTS = {"position": 6.0, "choice": 3.0, "level": 1.0}
_SUMS = (0.3, 0.1, 0.15, 0.08)
_NOISE = 0.01
_SPREAD_OF_WEIGHTS, _SPREAD_OF_A_KIND, _SPREAD_OF_SUMS, _SPREAD_OF_NOISE = 1.3, 1.0, 2.0, 2.5
#: So few positions may also be mixed, for outputs that depend on products and ratios of them.
_MOST_MIXED = 12
_SPREAD_OF_MIXING = 0.3
#: Outputs tend to move together, so many of them count as no more evidence than this.
_MOST_EVIDENCE = 3


def matern(some: Matrix, others: Matrix) -> Matrix:
    r = distances(some, others)
    value = r / 3  # (1 + r + r²/3) exp(−r), without temporaries.
    value += 1
    value *= r
    value += 1
    value *= np.exp(np.negative(r, out=r), out=r)
    return value


def distances(some: Matrix, others: Matrix) -> Matrix:
    squares = some @ others.T
    squares *= -2
    squares += np.einsum("ij,ij->i", some, some)[:, None]
    squares += np.einsum("ij,ij->i", others, others)
    return np.sqrt(np.abs(squares, out=squares), out=squares)


class LearnedKernel:
    def __init__(self, encoding: Encoding, mixes: bool) -> None:
        positions = encoding.position_count
        choices = encoding.choice_count
        levels = encoding.marked_count - choices
        self._owners = encoding.owners
        self._is_choice = self._owners < choices
        self._variables = max(positions + choices, 1)
        self._mixes = mixes and 1 < positions <= _MOST_MIXED
        self._kinds = np.repeat([0, 1, 2], [positions, choices, levels])
        # The parameters, in this order. All but the mixing are logarithms.
        self._of_positions = slice(0, positions)
        self._of_marks = slice(positions, len(self._kinds))
        self._of_sums = slice(len(self._kinds), len(self._kinds) + len(_SUMS))
        self._of_noise = self._of_sums.stop
        self._of_mixing = slice(self._of_noise + 1, None)
        mixing = np.zeros(self._mixes * positions**2)
        totals = np.array([*np.array(list(_WEIGHTS.values()))[self._kinds], *_SUMS])
        self._medians = np.concatenate([np.log([*totals / self._variables, _NOISE]), mixing])
        self._spreads = np.repeat(
            [_SPREAD_OF_WEIGHTS, _SPREAD_OF_SUMS, _SPREAD_OF_NOISE, _SPREAD_OF_MIXING],
            [len(self._kinds), len(_SUMS), 1, len(mixing)],
        )
        self._set(self._medians)

    def _set(self, parameters: Floats) -> None:
        self._parameters = parameters
        self._stretches = np.exp(parameters[self._of_positions] / 2)
        if self._mixes:
            count = len(self._stretches)
            mixing = np.eye(count) + parameters[self._of_mixing].reshape(count, count)
            self._projection = self._stretches[:, None] * mixing
        self._mark_stretches = np.exp(parameters[self._of_marks] / 2)[self._owners]
        self._sums = np.exp(parameters[self._of_sums])
        rounding = 1e-7 * (1 + self._sums.sum() * self._variables)
        self.noise = float(np.exp(parameters[self._of_noise]) + rounding)

    def weighted_positions(self, positions: Floats) -> Floats:
        return positions @ self._projection if self._mixes else positions * self._stretches

    def weighted(self, features: Features) -> Floats:
        """z, for the Matérn part."""
        parts = self.weighted_positions(features.positions), features.marks * self._mark_stretches
        return np.concatenate(parts, axis=1)

    def summands(self, features: Features) -> Floats:
        """The features whose dot product is the rest of the kernel, but for the noise."""
        x, marks = features
        linear, square, choice, level = np.sqrt(self._sums)
        marks = marks * np.where(self._is_choice, choice, level)
        return np.concatenate([linear * x, square * x * x, marks, np.ones((len(x), 1))], axis=1)

    def learn(self, features: Features, targets: Floats, steps: int) -> None:
        """A few steps towards the likeliest parameters for the columns of `targets`."""
        products = self._products(features)

        def loss(scaled: Floats) -> tuple[float, Floats]:
            self._set(scaled * self._spreads)
            value, slopes = self._loss(features, products, targets)
            return value, slopes * self._spreads

        reach = np.maximum(10 / self._spreads, 4)[:, None] * [-1, 1]
        found = minimize(
            loss,
            self._parameters / self._spreads,
            jac=True,
            method="L-BFGS-B",
            bounds=(self._medians / self._spreads)[:, None] + reach,
            options={"maxfun": steps, "maxiter": steps, "maxls": 4},
        )
        self._set(found.x * self._spreads)

    def _products(self, features: Features) -> Floats:
        """A row for each of the sums, which no parameter changes."""
        x, marks = features
        parts = x, x * x, marks[:, self._is_choice], marks[:, ~self._is_choice]
        return np.array([(part @ part.T).ravel() for part in parts])

    def _loss(self, features: Features, products: Floats, targets: Floats) -> tuple[float, Floats]:
        misfit, slopes = self._misfit(features, products, targets)
        penalty, pull = self._penalty()
        return misfit + penalty, slopes + pull

    def _penalty(self) -> tuple[float, Floats]:
        """The negative log prior and its slopes. Weights of one kind may move together."""
        gaps = self._parameters - self._medians
        weights = slice(len(self._kinds))
        counts = (
            np.bincount(self._kinds, minlength=3) + (_SPREAD_OF_WEIGHTS / _SPREAD_OF_A_KIND) ** 2
        )
        pull = gaps.copy()
        pull[weights] -= (np.bincount(self._kinds, gaps[weights], 3) / counts)[self._kinds]
        pull /= self._spreads**2
        return float(gaps @ pull) / 2, pull

    def _misfit(
        self, features: Features, products: Floats, targets: Floats
    ) -> tuple[float, Floats]:
        """The negative log likelihood, each output at its best amplitude, and its slopes."""
        count, outputs = targets.shape
        slopes = np.zeros(len(self._parameters))
        z = self.weighted(features)
        r = distances(z, z)
        decay = np.exp(-r)
        fall = (1 + r) * decay  # −6 times the derivative of the Matérn function by r².
        covariance = fall + r * r / 3 * decay + (self._sums @ products).reshape(count, count) + 1
        covariance.flat[:: count + 1] += self.noise
        lower, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True, clean=True)
        if failed:
            return 1e9, slopes
        half_log_determinant = np.log(lower.diagonal()).sum()
        whitener = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
        inverse = whitener.T @ whitener
        solved = inverse @ targets
        fits = np.maximum(np.einsum("ij,ij->j", solved, targets), 1e-12)
        evidence = min(outputs, _MOST_EVIDENCE)
        solved *= np.sqrt(count / fits / outputs)
        by_covariance = (inverse - solved @ solved.T) * (evidence / 2)
        by_square = by_covariance * fall / -6
        by_z = 4 * (by_square.sum(axis=1)[:, None] * z - by_square @ z)
        by_log_stretch = (by_z * z).sum(axis=0) / 2
        positions = self._of_positions
        slopes[positions] = by_log_stretch[positions]
        if self._mixes:
            by_projection = features.positions.T @ by_z[:, positions]
            slopes[positions] = (by_projection * self._projection).sum(axis=1) / 2
            slopes[self._of_mixing] = (self._stretches[:, None] * by_projection).ravel()
        slopes[self._of_marks] = np.bincount(self._owners, by_log_stretch[positions.stop :])
        slopes[self._of_sums] = self._sums * (products @ by_covariance.ravel())
        slopes[self._of_noise] = np.exp(self._parameters[self._of_noise]) * by_covariance.trace()
        return evidence * (count / 2 * np.log(fits).mean() + half_log_determinant), slopes
