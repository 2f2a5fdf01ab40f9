"""Continuous variables. A search sees them as a grid so fine that no objective can tell."""

from fractions import Fraction
from math import ceil, exp, floor, log, log10, nan
from typing import Any

from bpbopt._util.checks import is_number
from bpbopt.errors import InputError
from bpbopt.problem.coders.base import FloatCoder
from bpbopt.problem.variables import Reals, table_of
from bpbopt.spaces.blocks import Grid

#: A value that the search chooses has at most this number of significant digits, so that sums of
#: such decimals are exact.
_DIGITS = 12
#: A value is shown with `_SHOWN_DIGITS` significant digits, but no finer than the digit number
#: `_SHOWN_DIGITS_OF_THE_RANGE` of its range.
_SHOWN_DIGITS, _SHOWN_DIGITS_OF_THE_RANGE = 7, 9


class ContinuousCoder(FloatCoder):
    """Codes stand for decimals, unless a user has given a float between two of them.

    That float then takes over the nearest free code, so that it is evaluated and stored exactly.
    """

    def __init__(self, variable: Reals) -> None:
        self._low, self._high, self._is_log = variable.low, variable.high, variable.log
        self.is_vector = variable.size is not None
        self.description = table_of(variable)
        self._given: dict[int, float] = {}
        offset = 0.0
        if self._is_log:
            span = log(self._high) - log(self._low)
            self._top = ceil(min(span, 10) * 10 ** (_DIGITS - 2))
            self._log_step = span / max(self._top, 1)
        else:
            largest = max(abs(self._low), abs(self._high), 1e-290)
            self._power = ceil(log10(largest)) - _DIGITS
            self._step = Fraction(10) ** self._power
            self._first = floor(Fraction(repr(self._low)) / self._step)
            self._top = ceil(Fraction(repr(self._high)) / self._step) - self._first
            offset = max(float(self._first), 0.0)
        self._top = max(self._top, 1) * (self._low < self._high)
        self.block = Grid(variable.size or 1, self._top + 1, offset=offset, is_continuous=True)

    def _value(self, code: int) -> float:
        if code in self._given:
            return self._given[code]
        if code in (0, self._top):
            return self._high if code else self._low
        if self._is_log:
            exact = exp(log(self._low) + code * self._log_step)
            return min(max(float(f"{exact:.{_DIGITS}g}"), self._low), self._high)
        return float(f"{self._first + code}e{self._power}")

    def place(self, value: Any) -> float:
        farthest = 1000 * (self._top + 1)
        if not is_number(value):
            return nan
        if not self._top:
            return 0.0 if value == self._low else nan
        if self._is_log:
            return (log(value) - log(self._low)) / self._log_step if value > 0 else -farthest
        return float(min(max(Fraction(value) / self._step - self._first, -farthest), farthest))

    def _code(self, value: float) -> int:
        if not self._low <= value <= self._high:
            raise InputError(f"{value} is outside the range {self._low} to {self._high}")
        if value in (self._low, self._high):
            return 0 if value == self._low else self._top
        nearest = round(self.place(value))
        for distance in range(self._top + 1):
            for code in (nearest + distance, nearest - distance):
                is_free = code not in self._given or self._given[code] == value
                if 0 < code < self._top and is_free:
                    if self._value(code) != value:
                        self._given[code] = value
                    return code
        return min(max(nearest, 0), self._top)  # The range is so narrow that no code is left.

    def rounded(self, plain: Any, digits: int | None = None) -> Any:
        if isinstance(plain, list):
            return [self.rounded(each, digits) for each in plain]
        span = self._high / 2 - self._low / 2
        if not isinstance(plain, float) or not plain or not span:
            return plain
        size = abs(plain) if self._is_log or digits is None else span
        unit = min(size, span) * 10.0 ** (1 - (digits or _SHOWN_DIGITS))
        if not self._is_log:
            unit = max(unit, span * 10.0**-_SHOWN_DIGITS_OF_THE_RANGE)
        short = round(plain, -floor(log10(unit))) + 0.0 if unit else plain
        return min(max(short, self._low), self._high) if self._low <= plain <= self._high else plain
