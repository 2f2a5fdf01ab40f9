"""A kernel with automatic relevance determination (ARD): a length scale for each variable.

    k = Matérn(|z − z'|) + v₁ x·x' + v₂ x²·x'² + v₃ (equal choices) + v₄ (equal levels) + 1

x (n, d) holds the positions of the ordered variables, from −1 to 1. z holds the positions and the
one-hot codes, each times its inverse length scale. The v₃ term counts the unordered variables
(choices) on which two points agree, and the v₄ term the ordered variables that have the same value
(level). The additive terms make an output that sums over the variables, such as a cost or a weight,
easy to learn and safe to extrapolate. `ItemKernel` adds the terms of catalogue variables.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bpbopt.search.parameters import Parameters
from bpbopt.search.surrogates.encoding import Encoding, Features
from bpbopt.search.surrogates.gaussian_process import (
    Matrix,
    cholesky,
    distances,
    inverse_of_triangle,
    matern,
)
from bpbopt.search.surrogates.item_kernel import ItemKernel
from bpbopt.spaces.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class KernelParameters:
    """The tuned constants of the ARD kernel and its fit.

    The priors of the length scales, the variances and the noise are log-normal.
    """

    #: Whether the hyperparameters are fitted to the data. If not, they stay at their prior medians.
    fits_hyperparameters: bool = True
    #: The hyperparameters are refitted once the number of evaluations since their last fit reaches
    #: this share of the number of training points.
    refit_share: float = 0.08
    #: The prior medians of the squared inverse length scales of three kinds of input: an ordered
    #: variable's position, an unordered variable, and an ordered variable's one-hot codes. Each
    #: median is divided by the number of variables.
    scale_medians: tuple[float, float, float] = (6.0, 3.0, 1.0)
    #: The prior medians of the variances v₁ to v₄ of the kernel's additive terms: linear, square,
    #: equal unordered values and equal ordered values. Each is divided by the number of variables.
    variance_medians: tuple[float, float, float, float] = (0.3, 0.1, 0.15, 0.08)
    #: The prior median of the noise variance, as a share of the squared amplitude.
    noise_median: float = 0.01
    #: The prior standard deviation of the logarithm of one squared inverse length scale.
    scale_deviation: float = 1.3
    #: The prior standard deviation of a shift shared by all log length scales of one kind of input.
    common_scale_deviation: float = 1.0
    #: The prior standard deviation of the log variance of each of the kernel's additive terms.
    variance_deviation: float = 2.0
    #: The prior standard deviation of the logarithm of the noise variance.
    noise_deviation: float = 2.5
    #: The standard deviation of the normal prior of each entry of the mixing matrix, which lets the
    #: kernel use linear combinations of the ordered variables as its inputs.
    mixing_deviation: float = 0.3
    #: The kernel learns linear combinations of its ordered inputs only if it has at most this
    #: number of ordered inputs.
    most_mixed: int = 12
    #: An ordered variable with at most this number of values is also one-hot encoded, so that the
    #: model can learn an effect of one value alone, such as a block size of 32 being unusually
    #: fast.
    most_one_hot_levels: int = 32
    #: Outputs that share the kernel may be correlated, so the log likelihood weighs them together
    #: as at most this number of independent outputs.
    most_independent_outputs: int = 3


class ArdKernel:
    """The ARD kernel, with the maximum a posteriori fit of its hyperparameters.

    The vector of hyperparameters holds the logarithms of, in order: the squared inverse length
    scales of the positions and of the one-hot codes, the additive terms' variances v₁ to v₄, and
    the noise variance. If `mixes` is true, a (d, d) mixing matrix follows, for the d
    positions. The matrix replaces the scaled positions by linear combinations of them, which suits
    outputs that depend on products and ratios of variables. The hyperparameters of `ItemKernel`
    come last, if there are catalogues.
    """

    def __init__(self, encoding: Encoding, mixes: bool, parameters: Parameters) -> None:
        self._tuned = tuned = parameters.of(KernelParameters)
        positions = encoding.position_count
        choices = encoding.choice_count
        levels = encoding.one_hot_count - choices
        self._variable_of_code = encoding.variable_of_code
        self._is_choice = self._variable_of_code < choices
        catalogues = len(encoding.item_counts)
        self._variable_count = max(positions + choices + catalogues, 1)
        self._items = ItemKernel(encoding, self._variable_count, parameters) if catalogues else None
        self._of_attributes = slice(positions + len(self._variable_of_code), None)
        self._scaled_width = self._of_attributes.start + len(encoding.catalogue_of_attribute)
        #: An embedding's additive features end here, and the codes of its items follow.
        self._additive_end = -catalogues or None
        self._mixes = mixes and 1 < positions <= tuned.most_mixed
        #: The kind of input that each length scale belongs to: 0 for an ordered variable's
        #: position, 1 for an unordered variable, and 2 for an ordered variable's one-hot codes.
        self._kinds = np.repeat([0, 1, 2], [positions, choices, levels])
        # The next six attributes say where each group of hyperparameters lies in their vector.
        self._of_positions = slice(0, positions)
        self._of_codes = slice(positions, len(self._kinds))
        self._of_variances = slice(len(self._kinds), len(self._kinds) + 4)
        self._of_noise = self._of_variances.stop
        mixing = np.zeros(self._mixes * positions**2)
        self._of_mixing = slice(self._of_noise + 1, self._of_noise + 1 + len(mixing))
        self._of_items = slice(self._of_mixing.stop, None)
        totals = np.array([*np.array(tuned.scale_medians)[self._kinds], *tuned.variance_medians])
        logs = np.log([*totals / self._variable_count, tuned.noise_median])
        self._prior_medians = np.concatenate([logs, mixing])
        self._prior_deviations = np.repeat(
            [
                tuned.scale_deviation,
                tuned.variance_deviation,
                tuned.noise_deviation,
                tuned.mixing_deviation,
            ],
            [len(self._kinds), 4, 1, len(mixing)],
        )
        if self._items:
            self._prior_medians = np.append(self._prior_medians, self._items.prior_medians)
            self._prior_deviations = np.append(self._prior_deviations, self._items.prior_deviations)
        #: The noise variance that each target is known to have, in addition to the fitted `noise`.
        self.known_noise: Floats | float = 0.0
        self.set(self._prior_medians)

    def set(self, hyperparameters: Floats) -> None:
        """Adopt a vector of hyperparameters, and derive the scales, variances and noise from it."""
        self.hyperparameters = hyperparameters
        self._position_scales = np.exp(hyperparameters[self._of_positions] / 2)
        if self._mixes:
            count = len(self._position_scales)
            mixing = np.eye(count) + hyperparameters[self._of_mixing].reshape(count, count)
            self._projection = self._position_scales[:, None] * mixing
        self._code_scales = np.exp(hyperparameters[self._of_codes] / 2)[self._variable_of_code]
        self._variances = np.exp(hyperparameters[self._of_variances])
        # The jitter grows with the kernel's variance, so that it stays above the rounding errors.
        jitter = 1e-7 * (1 + self._variances.sum() * self._variable_count)
        if self._items:
            self._items.set(hyperparameters[self._of_items])
            jitter += 1e-7 * (self._items.own_variance + self._items.slopes.max() ** 2)
        self.noise = float(np.exp(hyperparameters[self._of_noise]) + jitter)

    def scaled_positions(self, positions: Floats) -> Floats:
        return positions @ self._projection if self._mixes else positions * self._position_scales

    def scaled_attributes(self, attributes: Floats) -> Floats:
        return attributes * self._items.scales if self._items else attributes

    def _scaled(self, features: Features) -> list[Floats]:
        return [
            self.scaled_positions(features.positions),
            features.one_hot * self._code_scales,
            self.scaled_attributes(features.attributes),
        ]

    def embed(self, features: Features) -> Floats:
        """Return the Matérn term's scaled inputs, the additive terms' features, and any items."""
        x, one_hot, attributes, items = features
        linear, square, choice, level = np.sqrt(self._variances)
        codes = one_hot * np.where(self._is_choice, choice, level)
        additive = [linear * x, square * x * x, codes, np.ones((len(x), 1))]
        if self._items:
            additive += [self._items.trend(attributes), items]
        return np.concatenate([*self._scaled(features), *additive], axis=1)

    def covariance(self, some: Matrix, others: Matrix) -> Matrix:
        width, end = self._scaled_width, self._additive_end
        if self._items:
            squares, covariance = self._items.item_terms(some[:, end:], others[:, end:])
            covariance += matern(some[:, :width], others[:, :width], squares)
        else:
            covariance = matern(some[:, :width], others[:, :width])
        covariance += some[:, width:end] @ others[:, width:end].T
        return covariance

    def prior_variances(self, embedding: Matrix) -> Matrix:
        """Return k(x, x) for each embedded point, without the noise."""
        additive = embedding[:, self._scaled_width : self._additive_end]
        of_items = self._items.own_variance if self._items else 0
        return 1 + of_items + np.einsum("ij,ij->i", additive, additive)

    def fit(self, features: Features, targets: Floats, steps: int) -> None:
        """Fit the hyperparameters to `targets` (n, t), by at most `steps` steps of L-BFGS-B.

        The fit starts from the present hyperparameters. The optimiser sees each hyperparameter
        divided by its prior standard deviation, which puts them all on a similar scale.
        """
        products = self.additive_products(features)
        deviations = self._prior_deviations

        def loss(standardised: Floats) -> tuple[float, Floats]:
            self.set(standardised * deviations)
            value, gradient = self.negative_log_posterior(features, products, targets)
            return value, gradient * deviations

        half_widths = np.maximum(10 / deviations, 4)[:, None] * [-1, 1]
        result = minimize(
            loss,
            self.hyperparameters / deviations,
            jac=True,
            method="L-BFGS-B",
            bounds=(self._prior_medians / deviations)[:, None] + half_widths,
            options={"maxfun": steps, "maxiter": steps, "maxls": 4},
        )
        self.set(result.x * deviations)

    def additive_products(self, features: Features) -> Floats:
        """Return the Gram matrices of the four additive terms at unit variance, as (4, n²)."""
        x, one_hot = features.positions, features.one_hot
        parts = x, x * x, one_hot[:, self._is_choice], one_hot[:, ~self._is_choice]
        return np.array([(part @ part.T).ravel() for part in parts])

    def negative_log_posterior(
        self, features: Features, products: Floats, targets: Floats
    ) -> tuple[float, Floats]:
        """Return the negative log posterior of the present hyperparameters, and its gradient."""
        of_data, data_gradient = self._negative_log_likelihood(features, products, targets)
        of_prior, prior_gradient = self._negative_log_prior()
        return of_data + of_prior, data_gradient + prior_gradient

    def _negative_log_prior(self) -> tuple[float, Floats]:
        """Return the negative log prior of the present hyperparameters, and its gradient.

        The log length scales of one kind of input share a random shift, which is integrated out.
        The prior therefore penalises a common change of these scales less than differences among
        them.
        """
        offsets = self.hyperparameters - self._prior_medians
        scales = slice(len(self._kinds))
        shrinkage = (self._tuned.scale_deviation / self._tuned.common_scale_deviation) ** 2
        counts = np.bincount(self._kinds, minlength=3) + shrinkage
        gradient = offsets.copy()
        gradient[scales] -= (np.bincount(self._kinds, offsets[scales], 3) / counts)[self._kinds]
        gradient /= self._prior_deviations**2
        return float(offsets @ gradient) / 2, gradient

    def _negative_log_likelihood(
        self, features: Features, products: Floats, targets: Floats
    ) -> tuple[float, Floats]:
        """Return the negative log marginal likelihood of the targets, and its gradient.

        Each output's amplitude takes its maximum-likelihood value. A variable named `by_q` is the
        derivative of the result with respect to q. For the covariance matrix K, the targets y and α
        = K⁻¹y, the derivative with respect to K is (K⁻¹ − ααᵀ) / 2. The chain rule then gives the
        derivatives with respect to the hyperparameters.
        """
        count, outputs = targets.shape
        gradient = np.zeros(len(self.hyperparameters))
        z = np.concatenate(self._scaled(features), axis=1)
        additive = (self._variances @ products).reshape(count, count)
        squares_of_items = None
        if self._items:
            squares_of_items, of_items = self._items.item_terms(features.items, features.items)
            trend = self._items.trend(features.attributes)
            additive += of_items + trend @ trend.T
        r = distances(z, z, squares_of_items)
        decay = np.exp(-r)
        # `slope` is −6 times the Matérn function's derivative with respect to squared distance r².
        slope = (1 + r) * decay
        try:
            noise = self.noise + self.known_noise
            lower = cholesky(slope + r * r / 3 * decay + additive + 1, noise, False)
        except np.linalg.LinAlgError:
            return 1e9, gradient
        half_log_determinant = np.log(lower.diagonal()).sum()
        whitener = inverse_of_triangle(lower)
        inverse = whitener.T @ whitener
        alpha = inverse @ targets
        squares = np.maximum(np.einsum("ij,ij->j", alpha, targets), 1e-12)
        effective_outputs = min(outputs, self._tuned.most_independent_outputs)
        alpha *= np.sqrt(count / squares / outputs)
        by_covariance = (inverse - alpha @ alpha.T) * (effective_outputs / 2)
        by_r_squared = by_covariance * slope / -6
        by_z = 4 * (by_r_squared.sum(axis=1)[:, None] * z - by_r_squared @ z)
        by_log_scale = (by_z * z).sum(axis=0) / 2
        positions = self._of_positions
        gradient[positions] = by_log_scale[positions]
        if self._mixes:
            by_projection = features.positions.T @ by_z[:, positions]
            gradient[positions] = (by_projection * self._projection).sum(axis=1) / 2
            gradient[self._of_mixing] = (self._position_scales[:, None] * by_projection).ravel()
        by_code = by_log_scale[positions.stop : self._of_attributes.start]
        gradient[self._of_codes] = np.bincount(self._variable_of_code, by_code)
        gradient[self._of_variances] = self._variances * (products @ by_covariance.ravel())
        if self._items:
            gradient[self._of_items] = self._items.gradient(
                features, by_log_scale[self._of_attributes], by_r_squared, by_covariance
            )
        by_noise = by_covariance.trace()
        gradient[self._of_noise] = np.exp(self.hyperparameters[self._of_noise]) * by_noise
        per_output = count / 2 * np.log(squares).mean() + half_log_determinant
        return effective_outputs * per_output, gradient
