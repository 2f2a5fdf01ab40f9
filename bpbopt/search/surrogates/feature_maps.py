"""Feature maps for the local search's surrogate, which chooses among them by cross-validation."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bpbopt.search.surrogates.gaussian_process import Matrix
from bpbopt.spaces.arrays import Indices, Points
from bpbopt.spaces.layout import Layout

FeatureMap = Callable[[Points], Matrix]

#: The adjacent pairs of items in a permutation are encoded by at most this number of features. A
#: whole feature map may have twice this number. More features would cost more time than they save.
_MOST_FEATURES = 4096
#: The spline of one variable has at most this number of intervals between its knots.
_MOST_KNOTS = 24
#: A categorical variable gets at most this number of one-hot features. If the variable has more
#: categories than this, several categories share one feature.
_MOST_OPTIONS = 32


def feature_maps_of(layout: Layout) -> tuple[list[FeatureMap], list[FeatureMap]]:
    """Return two lists of feature maps: those for a Matérn kernel, and those for a linear kernel.

    The linear kernel suits an objective that is a sum of one term for each feature.
    """
    numeric = layout.numeric
    choices = layout.choices
    orderings = layout.orderings
    ranges = layout.top[numeric]
    knots = min(int(ranges.max(initial=0)), _MOST_KNOTS, 1000 // max(len(numeric), 1))
    levels = min(int(layout.space.levels[choices].max(initial=0)), _MOST_OPTIONS)
    scaled: list[FeatureMap] = (
        [_on_log_scales(layout, partial(_scaled, numeric, ranges))] if len(numeric) else []
    )
    squares: list[FeatureMap] = (
        [_on_log_scales(layout, partial(_squares, numeric, ranges))] if len(numeric) else []
    )
    options: list[FeatureMap] = [partial(_one_hot_options, choices, levels)] if len(choices) else []
    if layout.catalogues:
        # The items of a large catalogue would share one-hot features by chance, so they get none.
        is_large = layout.space.levels[choices] > _MOST_OPTIONS
        coded = choices[~(is_large & np.isin(choices, list(layout.catalogues)))]
        options = [partial(_one_hot_options, coded, levels), partial(_attributes, layout)]
    for_matern: list[list[FeatureMap]] = [[partial(_item_places, columns) for columns in orderings]]
    for_linear: list[list[FeatureMap]] = [[_adjacent_pairs(columns) for columns in orderings]]
    if orderings and sum((c.stop - c.start) ** 2 for c in orderings) <= 2 * _MOST_FEATURES:
        for kind in (_precedences, _item_in_each_place):
            for_matern.append([kind(columns) for columns in orderings])
            for_linear.append(for_matern[-1])
    if knots > 4:
        for_linear.append([_on_log_scales(layout, partial(_splines, numeric, ranges, knots))])
    if len(choices) > 2 and len(choices) ** 2 <= 2 * _MOST_FEATURES:
        pairs = choices[np.array(np.triu_indices(len(choices), 1))]
        for_linear.append([partial(_equal_pairs, *pairs)])
    probe = np.zeros((1, layout.space.n), layout.space.dtype)

    def affordable(base: list[FeatureMap], extras: list[list[FeatureMap]]) -> list[FeatureMap]:
        """Join `base` with each list in `extras`, and drop joined maps with too many features."""
        maps: list[FeatureMap] = [
            partial(_concatenated, base + each) for each in extras if base + each
        ]
        return [
            feature_map for feature_map in maps if feature_map(probe).size <= 2 * _MOST_FEATURES
        ]

    matern_maps = affordable(scaled + options, for_matern)
    return matern_maps, affordable(scaled + squares + options, for_linear)


def _on_log_scales(layout: Layout, feature_map: FeatureMap) -> FeatureMap:
    """Make a feature map see the logarithm of each variable that is searched on a log scale."""
    return (lambda points: feature_map(layout.positions(points))) if layout.logs else feature_map


def _concatenated(parts: list[FeatureMap], points: Points) -> Matrix:
    features = [part(points) for part in parts]
    return features[0] if len(features) == 1 else np.concatenate(features, axis=1)


def _one_hot(width: int, cells: Indices, weight: float) -> Matrix:
    features = np.zeros((len(cells), width), np.float32)
    features[np.arange(len(cells))[:, None], cells] = weight
    return features


def _scaled(columns: Indices, ranges: Indices, points: Points) -> Matrix:
    """Scale each variable to [−1, 1], in single precision unless a variable has too many values."""
    scaled = points[:, columns] * (2 / ranges) - 1
    return scaled if ranges.max() > 10_000 else scaled.astype(np.float32)


def _squares(columns: Indices, ranges: Indices, points: Points) -> Matrix:
    return _scaled(columns, ranges, points) ** 2


def _splines(columns: Indices, ranges: Indices, knots: int, points: Points) -> Matrix:
    """Encode each variable by linear B-splines, so that a linear model can fit a curve to it."""
    at = (points[:, columns] * (knots / ranges)).astype(np.float32)
    bumps = 1 - np.abs(at[:, :, None] - np.arange(knots + 1, dtype=np.float32))
    return 0.15 * np.maximum(bumps, 0).reshape(len(points), -1)


def _one_hot_options(columns: Indices, levels: int, points: Points) -> Matrix:
    """Encode each variable's value by one-hot codes, or by a single bit if there are two values."""
    codes = points[:, columns].astype(np.int64) % levels
    if levels == 2:
        return codes.astype(np.float32)
    return _one_hot(len(columns) * levels, codes + levels * np.arange(len(columns)), 0.7)


def _attributes(layout: Layout, points: Points) -> Matrix:
    """Encode each item that is chosen from a catalogue by its attributes."""
    width = min(max(_MOST_FEATURES // len(layout.catalogues), 1), _MOST_OPTIONS)
    return np.concatenate(
        [each.at_most(width)[points[:, column]] for column, each in layout.catalogues.items()],
        axis=1,
    )


def _equal_pairs(one: Indices, other: Indices, points: Points) -> Matrix:
    """Encode, for each pair of variables, whether the two have the same value."""
    codes = np.ascontiguousarray(points.T)
    return (codes[one] == codes[other]).astype(np.float32).T


def _place_of_items(columns: slice, points: Points) -> Points:
    """Return each item's index in each point's permutation, as an (items, points) array."""
    size = columns.stop - columns.start
    places = np.zeros((size, len(points)), points.dtype)
    places[points[:, columns], np.arange(len(points))[:, None]] = np.arange(size)
    return places


def _item_places(columns: slice, points: Points) -> Matrix:
    """Encode each item of a permutation by its index in the permutation, scaled to [0, 2)."""
    places = _place_of_items(columns, points)
    return (places.T * (2 / len(places))).astype(np.float32)


def _item_in_each_place(columns: slice) -> FeatureMap:
    """Return a map that encodes, by one-hot codes, which item is in each place of an ordering."""
    places = np.arange(columns.start, columns.stop)
    return partial(_one_hot_options, places, len(places))


def _adjacent_pairs(columns: slice) -> FeatureMap:
    """Return a map that encodes which items are adjacent in a permutation, read as a closed tour.

    In a long permutation, several pairs of items share one feature.
    """
    size = columns.stop - columns.start
    width = min(size * (size - 1) // 2, _MOST_FEATURES)

    def feature_map(points: Points) -> Matrix:
        items = points[:, columns].astype(np.int64)
        following = np.roll(items, 1, axis=1)
        low, high = np.minimum(items, following), np.maximum(items, following)
        return _one_hot(width, (high * (high - 1) // 2 + low) % width, 1.0)

    return feature_map


def _precedences(columns: slice) -> FeatureMap:
    """Return a map that encodes, for each pair of items of an ordering, which comes first."""
    one, other = np.triu_indices(columns.stop - columns.start, 1)

    def feature_map(points: Points) -> Matrix:
        places = _place_of_items(columns, points)
        return (places[one] < places[other]).astype(np.float32).T

    return feature_map
