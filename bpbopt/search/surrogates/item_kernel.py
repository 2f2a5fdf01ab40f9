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

    The prior trusts the attributes more if a catalogue has many items, since a run can then try
    only a small share of the items. In a small catalogue every item can be tried, and a large
    number of attributes could fit the few results by chance.
    """

    #: The prior medians of s, l, d and v, before they are scaled. The trust in a catalogue's
    #: attributes is a number between 0 and 1. The medians of s and l are multiplied by the trust,
    #: those of d and v by 1 minus the trust, and all four are divided by the number of variables.
    medians: tuple[float, float, float, float] = (2.5, 0.1, 6.0, 0.15)
    #: The prior standard deviations of the logarithms of one variable's s, l, d and v.
    deviations: tuple[float, float, float, float] = (1.0, 1.0, 1.3, 0.4)
    #: Each of s, l, d and v is multiplied by a fitted factor that all catalogue variables share, so
    #: that what is learnt of one catalogue carries over to the others. These are the prior standard
    #: deviations of the logarithms of the four factors.
    common_deviations: tuple[float, float, float, float] = (1.0, 1.7, 1.0, 2.0)
    #: The prior standard deviation of the logarithm of an attribute's relevance w.
    relevance_deviation: float = 1.5
    #: The weight of an attribute's standardised square in the quadratic trend, relative to the
    #: weight of the attribute itself.
    square_weight: float = 0.4
    #: The attributes get half of the trust if the catalogue has this number of items, plus
    #: `items_per_attribute` items for each attribute.
    items_for_half_trust: float = 20.0
    #: Each attribute adds this many items to `items_for_half_trust`.
    items_per_attribute: float = 3.0


class ItemKernel:
    """The terms that all catalogue variables add to the kernel. See the module's docstring.

    The hyperparameters are logarithms, in this order: s of every variable, then l, d and v
    likewise, then the relevance w of every attribute, and last the four factors on s, l, d and v
    that all variables share.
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
        """Return the features whose inner products give the kernel's quadratic trend.

        Each row holds the scaled attributes, followed by their centred and scaled squares.
        """
        trend = np.empty((len(attributes), 2, len(self.slopes)))
        np.multiply(attributes, self.slopes, out=trend[:, 0])
        squares = np.square(attributes, out=trend[:, 1])
        squares -= self._deviations**2
        squares *= self._square_weight * self.slopes / self._deviations
        return trend.reshape(len(attributes), 2 * len(self.slopes))

    def item_terms(self, some: Matrix, others: Matrix) -> tuple[Matrix, Matrix]:
        """Return what the items' identities add to the squared distance and to the covariance.

        `some` and `others` hold a row of item codes for each point. Both results have an entry for
        each pair of points, and are the terms with d and with v in the module's docstring.
        """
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
