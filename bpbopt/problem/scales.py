"""Converting between the codes and the values of numeric variables, for many points at once."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bpbopt.problem.codec import Codec
from bpbopt.spaces.arrays import Floats, Indices, Point, Points, copies

#: Unevenly spaced values are listed if there are at most this number of them.
_MOST_LISTED = 2000
#: A continuous range with no more values than this is treated as a list.
_FEWEST_CONTINUOUS = 4


class Scales:
    """Converts between codes and values for those of the named variables that are numeric.

    Each scalar variable, and each entry of a vector, has a *place*: its index in this class's
    arrays.
    """

    def __init__(self, codec: Codec, names: Iterable[str]) -> None:
        space, self._codec = codec.space, codec
        self.names = [name for name in names if self._is_numeric(name)]
        #: The column of the space that each place stands for.
        self.columns = codec.column_indices(self.names)
        ends = np.cumsum([0, *(codec.coders[name].size for name in self.names)]).tolist()
        self.places = dict(zip(self.names, map(slice, ends, ends[1:]), strict=True))
        self.top = space.levels[self.columns] - 1
        self.is_continuous = space.is_continuous[self.columns] & (self.top >= _FEWEST_CONTINUOUS)
        self.is_log = np.zeros(len(self.columns), bool)
        #: The values of each place whose values are not evenly spaced.
        self.listed: dict[int, Floats] = {}
        self.low, self.high, self._origin, self._step = np.zeros((4, len(self.columns)))
        for name in self.names:
            self._measure(name)

    def _is_numeric(self, name: str) -> bool:
        coder = self._codec.coders[name]
        if "permutation" in coder.description or "subset" in coder.description:
            return False
        if coder.labels:
            options = coder.labels.plain
            are_numbers = all(isinstance(v, int | float) and abs(v) < 1e300 for v in options)
            return are_numbers and len(options) <= _MOST_LISTED
        is_a_log_grid = coder.description.get("log") and "count" in coder.description
        levels = self._codec.space.levels[self._codec.columns[name]]
        return not is_a_log_grid or bool(levels.max() <= _MOST_LISTED)

    def _measure(self, name: str) -> None:
        coder, places = self._codec.coders[name], self.places[name]
        top, is_continuous = self.top[places], self.is_continuous[places]

        def at(codes: Indices) -> Floats:
            return np.array(coder.plain_values(codes), np.float64)

        low, high = self.low[places], self.high[places] = at(0 * top), at(top)
        is_log = bool(coder.description.get("log"))
        self.is_log[places] = is_continuous & is_log
        # On a continuous linear range, measure the spacing between the second and the last but one
        # value, since the bounds may lie between two of the evenly spaced decimals.
        inset = 1 * (is_continuous & (not is_log))
        ends = np.array([at(inset), at(top - inset)])
        first, last = np.where(self.is_log[places], _log(ends), ends)
        self._step[places] = np.where(top > 0, (last - first) / np.maximum(top - 2 * inset, 1), 1)
        self._origin[places] = first - inset * self._step[places]
        if coder.labels or (is_log and "count" in coder.description):
            codes = np.minimum(copies(top, top.max() + 1), np.arange(top.max() + 1)[:, None])
            for entry, values in enumerate(np.array(list(map(at, codes))).T):
                values, place = values[: top[entry] + 1], places.start + entry
                even = np.linspace(low[entry], high[entry], len(values))
                if low[entry] >= high[entry] or not np.allclose(values, even, 1e-14, 0):
                    self.listed[place] = values
                    self.low[place], self.high[place] = values.min(), values.max()
                    self._step[place] = np.ptp(values) / len(values) or 1.0

    def values(self, points: Points) -> Floats:
        """Return the value at each place. A continuous value may be off by one step of its grid."""
        codes = points[..., self.columns]
        values = self._origin + codes * self._step
        values[..., self.is_log] = np.exp(values[..., self.is_log])
        for place, listed in self.listed.items():
            values[..., place] = listed[codes[..., place]]
        return values.clip(self.low, self.high)

    def given(self, names: Mapping[str, Any]) -> Floats:
        """Return the exact value at each place, or 0 if its variable is not among the names."""
        values = np.zeros(len(self.columns))
        for name in names.keys() & self.places.keys():
            values[self.places[name]] = names[name]
        return values

    def codes(self, values: Floats) -> Indices:
        """Return the codes of the nearest values."""
        scaled = np.where(self.is_log, _log(values), values)
        codes = np.rint((scaled - self._origin) / self._step).clip(0, self.top)
        codes = np.where(values <= self.low, 0, np.where(values >= self.high, self.top, codes))
        for place, listed in self.listed.items():
            codes[..., place] = np.abs(values[..., place, None] - listed).argmin(axis=-1)
        return codes.astype(np.int64)

    def steps(self, values: Floats) -> Floats:
        """Return the distance between neighbouring values of the grid, near `values`."""
        return np.where(self.is_log, values, 1.0) * self._step

    def room(self, point: Point, columns: Indices) -> tuple[Floats, Floats]:
        """Return the distances of `point` from the lower and the upper bound in each of `columns`.

        The unit is one grid step. On a log scale, that is the step at the point's own value.
        """
        values, codes = self.values(point), point[self.columns]
        places = (self.columns == columns[:, None]).argmax(axis=1)
        below = np.where(self.is_log, (values - self.low) / self.steps(values), codes)
        above = np.where(self.is_log, (self.high - values) / self.steps(values), self.top - codes)
        return below[places], above[places]


def _log(values: Floats) -> Floats:
    return np.log(np.maximum(values, 1e-320))
