"""The attributes of a catalogue's items, and the coordinates that make items near or far apart."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpbopt.spaces.arrays import Floats, Indices

#: A matrix in single precision, which halves the memory that a large catalogue needs.
Coordinates = NDArray[np.float32]

#: An item's neighbours are this number of the items that are nearest to it.
NEIGHBOURS = 64
#: Correlations and principal axes are estimated from at most this number of items.
_SAMPLE = 4000
#: A standardised attribute is clipped at this number of standard deviations from its mean, so that
#: one extreme item or typing error does not make all other items look the same.
_FARTHEST = 4.0
#: Two attributes with a correlation beyond this value are duplicates, and only the first is used.
_DUPLICATE = 0.9999
#: Neighbours are found along this number of principal axes, since a k-d tree is slow with more.
_AXES_FOR_NEIGHBOURS = 8


class Attributes:
    """The numbers that describe each item of a catalogue."""

    def __init__(self, names: tuple[str, ...], values: Floats) -> None:
        #: The catalogue column behind each column of `values`. A column of text has one column of
        #: 0 and 1 for each distinct text, so its name is repeated.
        self.names = names
        #: A matrix with a row for each item and a column for each attribute. It holds the numbers
        #: as the catalogue gives them, with NaN for an empty cell.
        self.values = values
        self._components: dict[int, Coordinates] = {}
        self._neighbours: dict[int, Indices] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Attributes, (self.names, self.values)  # A slave needs none of what is derived.

    @cached_property
    def correlations(self) -> Floats:
        """The absolute correlation of each pair of attributes. A constant attribute has only 0."""
        scores = np.column_stack([sample_of(_standard_scores(each)) for each in self.values.T])
        scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
        return np.abs(scores.T @ scores)

    @cached_property
    def distinct(self) -> Indices:
        """The indices of the attributes that are neither constant nor a duplicate of another."""
        is_duplicate = np.tril(self.correlations > _DUPLICATE, -1).any(axis=1)
        return np.flatnonzero(self.correlations.any(axis=0) & ~is_duplicate)

    @cached_property
    def coordinates(self) -> Coordinates:
        """A matrix with a row for each item and a column for each of the `distinct` attributes.

        Each attribute, or its logarithm if that is less skewed, is centred and scaled so that the
        variances of the columns sum to 1.

        Strongly correlated attributes together get the weight of a single attribute, so that a
        property counts once however many columns describe it. The correlations are raised to the
        fourth power so that weak ones hardly change the weights.
        """
        weights = 1 / (self.correlations[np.ix_(self.distinct, self.distinct)] ** 4).sum(axis=1)
        coordinates = np.empty((len(self.values), len(weights)), np.float32)
        for index, column in enumerate(self.distinct):
            deviation = np.sqrt(weights[index] / weights.sum())
            coordinates[:, index] = _standard_scores(self.values[:, column]) * deviation
        return coordinates

    def at_most(self, width: int) -> Coordinates:
        """Return all items' coordinates, reduced to at most `width` columns."""
        if width not in self._components:
            self._components[width] = self.reduced(self.coordinates, width)
        return self._components[width]

    def reduced(self, coordinates: Coordinates, width: int) -> Coordinates:
        """Replace coordinates by their first `width` principal components, if there are more.

        The coordinates of n items span at most n − 1 dimensions, so no more than that are kept.
        """
        width = min(width, len(self.values) - 1)
        return coordinates if coordinates.shape[1] <= width else coordinates @ self._axes[:, :width]

    @cached_property
    def _axes(self) -> Coordinates:
        sample = sample_of(self.coordinates).astype(np.float64)
        return np.linalg.eigh(sample.T @ sample)[1][:, ::-1].astype(np.float32)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # SciPy is slow to import.

        return KDTree(self.at_most(_AXES_FOR_NEIGHBOURS), balanced_tree=False)

    def neighbours(self, item: int) -> Indices:
        """Return the other items that are most like this one, the nearest first."""
        if item not in self._neighbours:
            count = min(NEIGHBOURS + 1, len(self.values))
            nearest = self._tree.query(self._tree.data[item], count)[1]
            self._neighbours[item] = nearest[nearest != item][: count - 1].astype(np.int32)
        return self._neighbours[item]

    def distances(self, some: Indices, others: Indices) -> Floats:
        """Return the distance from each item in `some` to each item in `others`.

        The distances are scaled so that two random items are about 1 apart.
        """
        from scipy.spatial.distance import cdist

        return cdist(self.coordinates[some], self.coordinates[others]) / np.sqrt(2)


def sample_of(rows: NDArray[Any]) -> NDArray[Any]:
    """Return evenly spaced rows, enough to estimate the statistics of a catalogue."""
    return rows[:: -(-len(rows) // _SAMPLE)].copy()


def _standard_scores(column: Floats) -> Floats:
    """Standardise an attribute, or its logarithm if that is less skewed. An empty cell gets 0."""
    is_known = np.isfinite(column)
    known = column[is_known].astype(np.float64)
    scores = np.zeros(len(column))
    if not len(known) or known.min() == known.max():
        return scores
    known /= np.abs(known).max()
    candidates = [known]
    if known.min() >= 0:
        offset = 0.0 if known.min() > 0 else np.median(known[known > 0]) / 3
        candidates.append(np.log(known + offset))
    standardised = [(each - each.mean()) / (each.std() or 1.0) for each in candidates]
    skews = [abs(np.mean(each * each * each)) for each in standardised]
    scores[is_known] = standardised[int(skews[-1] < skews[0] - 1e-6)].clip(-_FARTHEST, _FARTHEST)
    scores -= scores.mean()
    return scores / (scores.std() or 1.0)
