"""The encoding of points for the ARD kernel: positions, one-hot codes and items' attributes."""

from typing import Literal, NamedTuple, get_args

import numpy as np

from bpbopt.search.surrogates.gaussian_process import Matrix
from bpbopt.spaces.arrays import Floats, Places
from bpbopt.spaces.attributes import sample_of
from bpbopt.spaces.blocks import Grid, LogGrid
from bpbopt.spaces.layout import Layout

#: How a variable's levels are placed along its axis: by the logarithm of their value, evenly by
#: their place in the list, or by their value.
Spacing = Literal["log", "place", "value"]

#: One variable gets at most this number of one-hot features. This is also the largest number of
#: fixed variables (those with only one allowed value) that are given to the kernel as inputs.
_MOST_OPTIONS = 64
#: All variables together get about this number of one-hot features at most.
_MOST_CODES = 1500
#: A catalogue is described by at most this number of attributes or principal components.
_MOST_ATTRIBUTES = 128
#: All catalogue variables together get about this number of attributes at most.
_MOST_ATTRIBUTES_IN_ALL = 400
#: A result from an earlier study may have a different value of a variable that is now fixed. The
#: encoding limits the distance between the two values to this number, on a scale where the whole
#: range of a free variable has length 1.
_MOST_FIXED_OFFSET = 1.0


class Features(NamedTuple):
    """The encoding of n points."""

    #: (n, d): the position of each ordered variable's value in its range, and of each item in its
    #: permutation, scaled to run from −1 to 1.
    positions: Floats
    #: (n, c): the one-hot codes of the unordered variables and of ordered variables with few
    #: values.
    one_hot: Floats
    #: (n, a): the attributes of the items that are chosen from catalogues.
    attributes: Floats
    #: (n, k): the code of each chosen item. An item that is unknown has a negative code.
    items: Floats


class Encoding:
    """Turns points into features, with the levels of ordered variables placed by `spacing`.

    Points hold integer grid indices, or floats for past results that lie off the present grid.
    """

    def __init__(self, layout: Layout, spacing: Spacing, most_levels: int) -> None:
        self._layout = layout
        tables = [np.empty(0)]
        self._table_starts = np.full(layout.space.n, -1)
        self._offsets = np.zeros(layout.space.n)
        for block, columns in layout.space.parts():
            if not isinstance(block, Grid) or block.levels <= 2:
                continue
            if block.listed and spacing != "place":
                self._table_starts[columns] = sum(map(len, tables))
                tables.append(_level_positions(np.array(block.listed), spacing))
            elif spacing == "log" or isinstance(block, LogGrid):
                self._offsets[columns] = block.offset
        self._log_columns = self._offsets.nonzero()[0]
        #: For the variables that are given as a list of numbers, this table holds the position of
        #: each listed number on a scale from 0 to 1, one variable after another.
        self._table = np.concatenate(tables)
        self._listed_columns = (self._table_starts >= 0).nonzero()[0]
        self._choose_one_hot(most_levels)
        #: Variables with only one allowed value are encoded too, since results imported from
        #: earlier studies may have other values of them.
        self._fixed_columns = (layout.top == 0).nonzero()[0][:_MOST_OPTIONS]
        self.position_count = len(layout.numeric) + layout.item_count + len(self._fixed_columns)
        self.choice_count = len(layout.plain_choices)
        self._item_columns = np.array(list(layout.catalogues), np.int64)
        share = _MOST_ATTRIBUTES_IN_ALL // max(len(layout.catalogues), 1)
        self._most_attributes = min(max(share, 2), _MOST_ATTRIBUTES)
        self._coordinates = [
            each.at_most(self._most_attributes) for each in layout.catalogues.values()
        ]
        #: The number of items that each catalogue variable chooses from.
        self.item_counts = layout.top[self._item_columns] + 1
        #: The number of distinct attributes of each catalogue variable, before any reduction.
        self.attribute_counts = np.array([len(a.distinct) for a in layout.catalogues.values()])
        #: The standard deviation of each attribute in the features, over its catalogue's items.
        self.attribute_deviations = np.array(
            [
                max(float(column.std()), 1e-6)
                for coordinates in self._coordinates
                for column in sample_of(coordinates).T
            ]
        )
        #: For each attribute in the features, the index of its variable among the catalogues.
        self.catalogue_of_attribute = np.arange(len(self._coordinates)).repeat(
            [each.shape[1] for each in self._coordinates]
        )

    def _choose_one_hot(self, most_levels: int) -> None:
        """Decide which variables are one-hot encoded, and how many features each of them gets."""
        layout = self._layout
        widths = np.minimum(layout.top + 1, _MOST_OPTIONS)
        few_levels = layout.numeric[layout.top[layout.numeric] < most_levels]
        self._one_hot_columns = np.concatenate([layout.plain_choices, few_levels])
        if widths[self._one_hot_columns].sum() > _MOST_CODES:
            self._one_hot_columns = layout.plain_choices
        self.one_hot_count = len(self._one_hot_columns)
        # If a variable has more options than one-hot features, several options share a feature.
        self._widths = widths[self._one_hot_columns].clip(
            max=max(_MOST_CODES // max(self.one_hot_count, 1), 2)
        )
        self._first_codes = self._widths.cumsum() - self._widths
        #: For each one-hot feature, the index of the variable that it encodes. The index counts
        #: only the one-hot encoded variables, with the unordered variables first.
        self.variable_of_code = np.arange(self.one_hot_count).repeat(self._widths)

    def positions(self, points: Places) -> Floats:
        """Return the ordered inputs, scaled from −1 to 1. A missing value is put at mid-range."""
        layout = self._layout
        is_on_grid = points.dtype.kind == "i"
        fixed = np.nan_to_num(points[:, self._fixed_columns], nan=_MOST_FIXED_OFFSET)
        fixed = fixed.clip(-_MOST_FIXED_OFFSET, _MOST_FIXED_OFFSET)
        if not is_on_grid:
            points = np.where(np.isnan(points), layout.top / 2, points)
        shares = points / np.maximum(layout.top, 1)
        if len(self._log_columns):
            offsets = self._offsets[self._log_columns]
            lengths = np.log1p(layout.top[self._log_columns] / offsets)
            ratios = np.maximum(points[:, self._log_columns] / offsets, -0.99)
            shares[:, self._log_columns] = np.log1p(ratios) / lengths
        listed = self._listed_columns
        if is_on_grid:
            shares[:, listed] = self._table[points[:, listed] + self._table_starts[listed]]
        else:
            shares[:, listed] = self._interpolated(points[:, listed])
        places = [points[:, c].argsort(axis=1) / (c.stop - c.start - 1) for c in layout.orderings]
        return 2 * np.concatenate([shares[:, layout.numeric], *places, fixed + 0.5], axis=1) - 1

    def _interpolated(self, places: Places) -> Floats:
        """Return the positions of values that lie between listed levels, by interpolation."""
        listed = self._listed_columns
        below = places.clip(0, self._layout.top[listed] - 1).astype(np.int64)
        low, high = (self._table[below + self._table_starts[listed] + i] for i in (0, 1))
        return (low + (places - below) * (high - low)).clip(-3, 4)

    def __call__(self, points: Places) -> Features:
        one_hot = np.zeros((len(points), len(self.variable_of_code)))
        rows = np.arange(len(points))[:, None]
        codes = points[:, self._one_hot_columns]
        if points.dtype.kind == "i":
            one_hot[rows, self._first_codes + codes % self._widths] = 1
        else:
            # A value between two levels is split between the one-hot features of both levels. A
            # missing value (NaN) leaves all of its variable's features at 0.
            is_known = ~np.isnan(codes)
            codes = np.nan_to_num(codes).clip(0, self._layout.top[self._one_hot_columns])
            for near, share in ((np.floor(codes), 1 - codes % 1), (np.ceil(codes), codes % 1)):
                cells = self._first_codes + near.astype(np.int64) % self._widths
                one_hot[rows, cells] += share * is_known
        return Features(
            self.positions(points), one_hot, self.attributes(points), self._items(points)
        )

    def with_coordinates(self, points: Places, column: int, coordinates: Matrix) -> Features:
        """Encode the points as if the items in `column` had these coordinates instead."""
        features = self(points)
        is_own = self._item_columns[self.catalogue_of_attribute] == column
        attributes = self._layout.catalogues[column]
        features.attributes[:, is_own] = attributes.reduced(coordinates, self._most_attributes)
        return features

    def _items(self, points: Places) -> Floats:
        """Return the codes of the chosen items. Each unknown item differs from all others."""
        items = points[:, self._item_columns].astype(np.float64)
        return np.where(np.isnan(items), -1.0 - np.arange(len(points))[:, None], items)

    def attributes(self, points: Places) -> Floats:
        """Return the attributes of the points' items. An unknown item gets the mean attributes."""
        codes = self._items(points).astype(np.int64).T
        parts = [
            coordinates[own.clip(0)] * (own >= 0)[:, None]
            for coordinates, own in zip(self._coordinates, codes, strict=True)
        ]
        return np.concatenate([np.empty((len(points), 0)), *parts], axis=1)


def _level_positions(numbers: Floats, spacing: Spacing) -> Floats:
    """Map `numbers` to positions from 0 (the first) to 1 (the last), on a linear or log scale."""
    is_log = spacing == "log" and numbers.min() > 0
    numbers = np.log(numbers) if is_log else numbers / np.abs(numbers).max()
    return (numbers - numbers[0]) / (numbers[-1] - numbers[0] or 1.0)


def encodings_of(layout: Layout, most_levels: int) -> list[Encoding]:
    """Return an encoding for each way to space values (log, even, linear), without duplicates.

    Two encodings are duplicates if they give the same positions. A model chooses among the returned
    encodings by marginal likelihood.
    """
    probes = layout.space.uniform(np.array([[0.2], [0.5], [0.8]]).repeat(layout.space.n, axis=1))
    distinct: dict[bytes, Encoding] = {}
    for spacing in get_args(Spacing):
        encoding = Encoding(layout, spacing, most_levels)
        distinct.setdefault((encoding.positions(probes).round(2) + 0.0).tobytes(), encoding)
    return list(distinct.values())
