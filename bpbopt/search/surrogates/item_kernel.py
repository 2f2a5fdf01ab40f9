"""The part of the ARD kernel that compares items of catalogues, by attributes and by identity.

A catalogue variable with the attributes a and the item i adds two terms to the squared distance in
the kernel's Matérn function, and two terms to the covariance itself:

    r² += s Σⱼ wⱼ (aⱼ − a'ⱼ)²       + d [i ≠ i']
    k  += l Σⱼ wⱼ (aⱼ a'ⱼ + qⱼ q'ⱼ) + v [i = i']

qⱼ is the square of attribute j, centred and scaled, and wⱼ is that attribute's relevance. s and l
say how far to trust the attributes, for a smooth effect and for a quadratic trend. d and v say how
much of an item's effect is its own. All are fitted with the kernel's other hyperparameters, so
attributes that do not predict the results lose their influence.
"""

from dataclasses import dataclass

import numpy as np

from bpbopt.search.parameters import Parameters
from bpbopt.search.surrogates.encoding import Encoding, Features
from bpbopt.search.surrogates.gaussian_process import Matrix
from bpbopt.spaces.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class ItemParameters:
    """The log-normal priors of the hyperparameters s, l, d, v and w of the module's docstring.

    The prior trusts the attributes more if a catalogue has many items, since few of those can be
    tried. A few items can each be tried, and many attributes could fit their results by chance.
    """

    #: The prior medians of s and l if the attributes get all the trust, and of d and v if the
    #: items' own effects do. Each median is divided by the number of variables.
    medians: tuple[float, float, float, float] = (2.5, 0.1, 6.0, 0.15)
    #: The prior standard deviations of the logarithms of one variable's s, l, d and v.
    deviations: tuple[float, float, float, float] = (1.0, 1.0, 1.3, 0.4)
    #: The prior standard deviations of four shifts of those logarithms that all catalogue variables
    #: share, so that what is learnt of one catalogue carries over to the others.
    common_deviations: tuple[float, float, float, float] = (1.0, 1.7, 1.0, 2.0)
    #: The prior standard deviation of the logarithm of an attribute's relevance w.
    relevance_deviation: float = 1.5
    #: In the trend, an attribute's standardised square has this weight, where the attribute has 1.
    square_weight: float = 0.4
    #: The attributes get half of the trust if the catalogue has this number of items, plus
    #: `items_per_attribute` items for each attribute.
    items_for_half_trust: float = 20.0
    #: Each attribute raises the number of items at which attributes get half the trust by this.
    items_per_attribute: float = 3.0


class ItemKernel:
    """The terms of all catalogue variables.

    The hyperparameters are the logarithms of every variable's s, then of every l, d and v, then of
    the relevances w of all attributes, and last the four common shifts.
    """

    def __init__(self, encoding: Encoding, variable_count: int, parameters: Parameters) -> None:
        tuned = parameters.of(ItemParameters)
        self._owners = encoding.catalogue_of_attribute
        self._deviations, self._square_weight = encoding.attribute_deviations, tuned.square_weight
        self._count = count = len(encoding.item_counts)
        half = tuned.items_for_half_trust + tuned.items_per_attribute * encoding.attribute_counts
        trust = encoding.item_counts / (encoding.item_counts + half)
        medians = np.array(tuned.medians)[:, None] * [trust, trust, 1 - trust, 1 - trust]
        logs = np.log(medians.ravel() / variable_count)
        self.prior_medians = np.concatenate([logs, np.zeros(len(self._owners) + 4)])
        self.prior_deviations = np.repeat(
            [*tuned.deviations, tuned.relevance_deviation, *tuned.common_deviations],
            [count] * 4 + [len(self._owners)] + [1] * 4,
        )

    def set(self, hyperparameters: Floats) -> None:
        own, log_relevances, common = np.split(hyperparameters, [4 * self._count, -4])
        by_variable = np.exp(own.reshape(4, self._count) + common[:, None])
        relevances = np.exp(log_relevances)
        #: The factors √(s w) and √(l w) of each attribute, in the distance and the trend.
        self.scales, self.slopes = np.sqrt(by_variable[:2, self._owners] * relevances)
        self._item_squares, self._item_variances = by_variable[2:]
        #: The variance that the items' own effects add at every point: the sum of all v.
        self.own_variance = float(self._item_variances.sum())

    def trend(self, attributes: Floats) -> Floats:
        """Return the features whose inner products are the term in l: attributes, then squares."""
        trend = np.empty((len(attributes), 2, len(self.slopes)))
        np.multiply(attributes, self.slopes, out=trend[:, 0])
        squares = np.square(attributes, out=trend[:, 1])
        squares -= self._deviations**2
        squares *= self._square_weight * self.slopes / self._deviations
        return trend.reshape(len(attributes), 2 * len(self.slopes))

    def item_terms(self, some: Matrix, others: Matrix) -> tuple[Matrix, Matrix]:
        """Return the terms in d and in v, for each pair of rows of item codes."""
        squares = np.full((len(some), len(others)), self._item_squares.sum(), some.dtype)
        covariance = np.zeros_like(squares)
        for column in range(self._count):
            are_equal = (some[:, column, None] == others[:, column]).nonzero()
            squares[are_equal] -= self._item_squares[column]
            covariance[are_equal] += self._item_variances[column]
        return squares, covariance

    def gradient(
        self, features: Features, by_log_scale: Floats, by_r_squared: Floats, by_covariance: Floats
    ) -> Floats:
        """Return a loss's gradient with respect to the hyperparameters, by the chain rule.

        The arguments are the loss's derivatives with respect to each attribute's log(s w), to the
        matrix of squared distances, and to the covariance matrix.
        """
        trend = self.trend(features.attributes)
        by_log_slope = ((by_covariance @ trend) * trend).sum(axis=0).reshape(2, -1).sum(axis=0)
        by_item_square, by_item_variance = np.empty((2, self._count))
        for column, items in enumerate(features.items.T):
            are_equal = items[:, None] == items
            by_item_square[column] = by_r_squared.sum() - by_r_squared[are_equal].sum()
            by_item_variance[column] = by_covariance[are_equal].sum()
        by_own = np.array(
            [
                np.bincount(self._owners, by_log_scale),
                np.bincount(self._owners, by_log_slope),
                self._item_squares * by_item_square,
                self._item_variances * by_item_variance,
            ]
        )
        return np.concatenate([by_own.ravel(), by_log_scale + by_log_slope, by_own.sum(axis=1)])
