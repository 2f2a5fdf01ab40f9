"""The encoding of points for the ARD kernel: positions of ordered values, and one-hot codes."""

from typing import Literal, NamedTuple, get_args

import numpy as np

from bpbopt.spaces.arrays import Floats, Places
from bpbopt.spaces.blocks import Grid, LogGrid
from bpbopt.spaces.layout import Layout

#: How a variable's levels are placed along its axis: by the logarithm of their value, evenly by
#: their place in the list, or by their value.
Spacing = Literal["log", "place", "value"]

#: One variable gets at most this number of one-hot features. The same number bounds how many
#: single-valued variables are encoded.
_MOST_OPTIONS = 64
#: All variables together get about this number of one-hot features at most.
_MOST_CODES = 1500
#: A past result may have had another value of a variable that is now fixed. That value is placed at
#: most this distance from the fixed one, where 1 is the whole range of an ordinary variable.
_MOST_FIXED_OFFSET = 1.0


class Features(NamedTuple):
    """The encoding of n points."""

    #: (n, d): the position from −1 to 1 of each ordered variable and of each item of an ordering.
    positions: Floats
    #: (n, c): the one-hot codes of each choice and of each ordered variable with few levels.
    one_hot: Floats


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
        #: The position from 0 to 1 of each level of the variables whose levels are listed numbers.
        self._table = np.concatenate(tables)
        self._listed_columns = (self._table_starts >= 0).nonzero()[0]
        self._choose_one_hot(most_levels)
        #: Single-valued variables are encoded too, since imported results may have other values.
        self._fixed_columns = (layout.top == 0).nonzero()[0][:_MOST_OPTIONS]
        self.position_count = len(layout.numeric) + layout.item_count + len(self._fixed_columns)
        self.choice_count = len(layout.choices)

    def _choose_one_hot(self, most_levels: int) -> None:
        """Decide which variables are one-hot encoded, and how many features each of them gets."""
        layout = self._layout
        widths = np.minimum(layout.top + 1, _MOST_OPTIONS)
        few_levels = layout.numeric[layout.top[layout.numeric] < most_levels]
        self._one_hot_columns = np.concatenate([layout.choices, few_levels])
        if widths[self._one_hot_columns].sum() > _MOST_CODES:
            self._one_hot_columns = layout.choices
        self.one_hot_count = len(self._one_hot_columns)
        # If a variable has more options than one-hot features, several options share a feature.
        self._widths = widths[self._one_hot_columns].clip(
            max=max(_MOST_CODES // max(self.one_hot_count, 1), 2)
        )
        self._first_codes = self._widths.cumsum() - self._widths
        #: For each one-hot feature, its variable's index among the one-hot encoded, choices first.
        self.variable_of_code = np.arange(self.one_hot_count).repeat(self._widths)

    def positions(self, points: Places) -> Floats:
        """Return the ordered inputs, scaled from −1 to 1. A missing one takes the middle level."""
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
            # A value between two levels is split between their features. An unknown one sets none.
            is_known = ~np.isnan(codes)
            codes = np.nan_to_num(codes).clip(0, self._layout.top[self._one_hot_columns])
            for near, share in ((np.floor(codes), 1 - codes % 1), (np.ceil(codes), codes % 1)):
                cells = self._first_codes + near.astype(np.int64) % self._widths
                one_hot[rows, cells] += share * is_known
        return Features(self.positions(points), one_hot)


def _level_positions(numbers: Floats, spacing: Spacing) -> Floats:
    """Place listed numbers from 0 for the first to 1 for the last, by value or by logarithm."""
    is_log = spacing == "log" and numbers.min() > 0
    numbers = np.log(numbers) if is_log else numbers / np.abs(numbers).max()
    return (numbers - numbers[0]) / (numbers[-1] - numbers[0] or 1.0)


def encodings_of(layout: Layout, most_levels: int) -> list[Encoding]:
    """Return one encoding for each spacing, without those that give the same positions as another.

    A model chooses among them by marginal likelihood.
    """
    probes = layout.space.uniform(np.array([[0.2], [0.5], [0.8]]).repeat(layout.space.n, axis=1))
    distinct: dict[bytes, Encoding] = {}
    for spacing in get_args(Spacing):
        encoding = Encoding(layout, spacing, most_levels)
        distinct.setdefault((encoding.positions(probes).round(2) + 0.0).tobytes(), encoding)
    return list(distinct.values())
