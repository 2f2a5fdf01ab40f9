"""Integers and reals, whose values are computed from their codes."""

from fractions import Fraction
from math import ceil, exp, floor, log, log10, nan
from typing import Any

import numpy as np

from bpbopt._util import size_limits
from bpbopt._util.checks import is_number, whole
from bpbopt.errors import InputError
from bpbopt.problem.coders.base import Coder, FloatCoder
from bpbopt.problem.variables import Integers, Reals, table_of
from bpbopt.spaces.allocation import Allocation
from bpbopt.spaces.arrays import Point, Points
from bpbopt.spaces.blocks import Grid, LogGrid

_DEFAULT_COUNT = 1001
_FLOAT_DIGITS = 15
_MOST_REMEMBERED = 10_000
#: A value this share of a step away from the grid is taken to lie on it.
_NEAR_ENOUGH = 1e-3


class IntegerCoder(Coder):
    def __init__(self, variable: Integers) -> None:
        self._variable = variable
        self._range = range(variable.low, variable.high + 1, variable.step)
        self.is_vector = variable.size is not None
        self.description = table_of(variable)
        size = variable.size or 1
        levels = len(self._range)
        kind = LogGrid if variable.log and levels > 2 else Grid
        self.block = kind(size, levels, offset=max(variable.low / variable.step, 0))
        total = variable.max_total if variable.total is None else variable.total
        if total is not None:
            steps = min((total - size * variable.low) // variable.step, size * (levels - 1))
            self.block = Allocation(size, levels, steps, at_most=variable.total is None)

    def values(self, codes: Point, for_keeps: bool = False) -> Any:
        return codes.astype(np.int64) * self._range.step + self._range.start

    def decode_many(self, codes: Points) -> Any:
        return self.values(codes if self.is_vector else codes[:, 0])

    def plain_values(self, codes: Point) -> list[Any]:
        return self.values(codes).tolist()

    def codes(self, values: list[Any]) -> list[int]:
        numbers = values
        allowed = self._range
        variable = self._variable
        if set(map(type, values)) != {int}:
            numbers = [whole("the value", value) for value in values]
        if not all(map(allowed.__contains__, set(numbers))):
            stray = next(number for number in numbers if number not in allowed)
            steps = f" in steps of {allowed.step}" if allowed.step > 1 else ""
            raise InputError(f"{stray} is not among {allowed[0]} to {allowed[-1]}{steps}")
        if variable.total is not None and sum(numbers) != variable.total:
            raise InputError(f"the sum is {sum(numbers)}, but total is {variable.total}")
        if variable.max_total is not None and sum(numbers) > variable.max_total:
            raise InputError(f"the sum is {sum(numbers)}, but max_total is {variable.max_total}")
        return [(number - allowed.start) // allowed.step for number in numbers]

    def place(self, value: Any) -> float:
        return (value - self._range.start) / self._range.step if is_number(value) else nan


class RealCoder(FloatCoder):
    """The grid is computed in decimals, as it was written: 0.9, never 0.9000000000000001."""

    def __init__(self, variable: Reals) -> None:
        self._variable = variable
        self.is_vector = variable.size is not None
        self._low = Fraction(repr(variable.low))
        span = Fraction(repr(variable.high)) - self._low
        if variable.step is None:
            count = variable.count or (_DEFAULT_COUNT if span else 1)
            self._step = span / (count - 1) if span else Fraction(1)
        else:
            self._step = Fraction(repr(variable.step))
            count = floor(span / self._step + Fraction(1, 10**9)) + 1
        size_limits.REAL_GRID.check(count)
        offset = 0.0 if variable.log else max(variable.low / float(self._step), 0)
        self.block = Grid(variable.size or 1, count, offset=offset)
        self._is_log = variable.log and count > 1
        if self._is_log:
            self._log_step = (log(variable.high) - log(variable.low)) / (count - 1)
            closest = self._log_step
        else:
            closest = float(self._step) / max(abs(variable.low), abs(variable.high), 1e-300)
        if count > 1 and closest < 1e-12:
            raise InputError("the grid is finer than a float can hold")
        # Equal ratios give endless decimals. This many digits keep a value close to its grid point.
        self._digits = max(5 - ceil(log10(closest)), 6) if self._is_log else _FLOAT_DIGITS
        self._known: dict[int, float] = {}
        # A config would read a grid of whole numbers back as integers, unless it has a `count`.
        has_a_small_step = 0 < (variable.step or 0) < 1
        self.description = table_of(variable) if has_a_small_step else self.description_by_count()

    def description_by_count(self) -> dict[str, Any]:
        described = {key: value for key, value in table_of(self._variable).items() if key != "step"}
        return described | {"high": self._value(self.block.levels - 1), "count": self.block.levels}

    def _value(self, code: int) -> float:
        value = self._known.get(code)
        if value is None:
            value = self._computed(code)
            if len(self._known) < _MOST_REMEMBERED:
                self._known[code] = value
        return value

    def _computed(self, code: int) -> float:
        variable = self._variable
        if code == 0:
            return variable.low
        if code == self.block.levels - 1 and variable.step is None:
            return variable.high
        if self._is_log:
            exact = exp(log(variable.low) + code * self._log_step)
        else:
            exact = float(self._low + code * self._step)
        return min(float(f"{exact:.{self._digits}g}"), variable.high)

    def place(self, value: Any) -> float:
        if not is_number(value):
            return nan
        farthest = 1000 * self.block.levels
        if self._is_log:
            low = self._variable.low
            return (log(value) - log(low)) / self._log_step if value > 0 else -farthest
        steps = (Fraction(value) - self._low) / self._step
        return float(min(max(steps, Fraction(-farthest)), Fraction(farthest)))

    def _code(self, value: float) -> int:
        place = self.place(value)
        code = min(max(round(place), 0), self.block.levels - 1)
        if abs(place - code) > _NEAR_ENOUGH and value != self._value(code):
            raise InputError(
                f"{value} is not on the grid; the nearest value is {self._value(code)}"
            )
        return code
