"""Undoing the rounding of binary floats, so that decimals add up as they do on paper.

A tolerance in the comparison alone is not enough: in `a + b - 0.3 <= 0` the sizes that it would
have to be a share of are gone by then. So each step of the arithmetic is corrected as it is made.
Whole numbers that a float holds exactly are never changed.
"""

import math
from typing import Any

import numpy as np

#: Numbers within this share of each other are equal.
SHARE = 1e-14
#: Below this size, a float holds every whole number.
EXACT = 2.0**53
# A result becomes a decimal of this many digits if it lies within a few roundings of one.
_DIGITS = 13
_FEW_ROUNDINGS = 1e-15
#: For vectors up to this length, a Python loop is quicker than calls to NumPy.
SHORT = 24


def tidied(result: Any, scale: Any) -> Any:
    """Return the short decimal that a result of numbers as large as `scale` stands for, if any."""
    if isinstance(result, np.ndarray):
        return _each_tidied(result, scale)
    result = float(result)
    if not 0 < scale < math.inf or (result.is_integer() and scale < EXACT):
        return result
    if abs(result) <= SHARE * scale:
        return 0.0
    try:
        decimal = round(result, _DIGITS - 1 - math.floor(math.log10(scale)))
    except OverflowError:
        return result
    return decimal if abs(decimal - result) <= _FEW_ROUNDINGS * scale else result


def _each_tidied(results: Any, scales: Any) -> Any:
    if len(results) <= SHORT:
        return np.array(list(map(tidied, results.tolist(), scales.tolist())))
    may_change = ((results != np.rint(results)) | (scales >= EXACT)) & (scales < np.inf)
    if not may_change.any():
        return results
    places = _DIGITS - 1 - np.floor(np.log10(scales))
    powers = 10.0 ** np.abs(places)
    decimals = np.where(
        places > 0, np.rint(results * powers) / powers, np.rint(results / powers) * powers
    )
    is_near = may_change & (np.abs(decimals - results) <= _FEW_ROUNDINGS * scales)
    is_zero = may_change & (np.abs(results) <= SHARE * scales)
    return np.where(is_zero, 0.0, np.where(is_near, decimals, results))


def gap(larger: float, smaller: float) -> float:
    """Return the difference, which is 0 if only rounding parts the two."""
    difference = larger - smaller
    if abs(difference) > SHARE * abs(smaller):
        return difference
    size = abs(larger)
    if larger == smaller:
        return 0.0
    is_real = math.isinf(smaller) or (abs(difference) >= 1 and size < EXACT)
    return difference if is_real or math.isnan(difference) else 0.0


def gaps(larger: Any, smaller: Any) -> list[float]:
    """Compute `gap` entry by entry, where at least one of the two is a vector."""
    count = len(larger if isinstance(larger, np.ndarray) else smaller)
    if count <= SHORT:
        return list(map(gap, _entries(larger, count), _entries(smaller, count)))
    with np.errstate(all="ignore"):
        differences = larger - smaller
        are_apart = np.abs(differences) > SHARE * np.abs(smaller)
    found = differences.tolist()
    if not are_apart.all():
        larger, smaller = _entries(larger, count), _entries(smaller, count)
        for index in (~are_apart & (differences != 0)).nonzero()[0].tolist():
            found[index] = gap(larger[index], smaller[index])
    return found


def _entries(numbers: Any, count: int) -> list[float]:
    return numbers.tolist() if isinstance(numbers, np.ndarray) else [numbers] * count


def add(one: Any, other: Any) -> Any:
    return tidied(one + other, _larger_size(one, other))


def subtract(one: Any, other: Any) -> Any:
    return tidied(one - other, _larger_size(one, other))


def multiply(one: Any, other: Any) -> Any:
    return _by_its_own_size(one * other)


def divide(one: Any, other: Any) -> Any:
    return _by_its_own_size(one / other)


def power(base: Any, exponent: Any) -> Any:
    return _by_its_own_size(np.float_power(base, exponent))


def root(number: Any) -> Any:
    return _by_its_own_size(np.sqrt(number))


def total(numbers: Any) -> float:
    return tidied(np.add.reduce(numbers, None), float(np.add.reduce(np.abs(numbers), None)))


def floor_divide(one: Any, other: Any) -> Any:
    return np.where(_is_a_multiple(one, other), np.rint(one / other), one // other)[()]


def remainder(one: Any, other: Any) -> Any:
    rest = one % other
    rest = tidied(rest, _larger_size(one, rest))
    return np.where(_is_a_multiple(one, other), 0.0, rest)[()]


def _is_a_multiple(one: Any, other: Any) -> Any:
    """Tell whether `one` is a multiple of `other` but for rounding. Whole numbers have none."""
    quotient = one / other
    is_near = abs(quotient - np.rint(quotient)) < SHARE * abs(quotient)
    return is_near & ((one % 1 != 0) | (other % 1 != 0))


def _by_its_own_size(result: Any) -> Any:
    return tidied(result, abs(result))


def _larger_size(one: Any, other: Any) -> Any:
    if isinstance(one, float) and isinstance(other, float):
        return max(abs(one), abs(other))
    return np.maximum(np.abs(one), np.abs(other))
