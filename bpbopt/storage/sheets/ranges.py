"""Guessing a variable's grid from the numbers that were tried."""

from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from math import gcd
from typing import Any

from bpbopt.storage.sheets.table import MOST_LEVELS

_MOST_STEPS, _MOST_ROUND_STEPS = 10_000, 50
#: Nobody types more decimals than this, so a program drew such a number from a range.
_MOST_TYPED_DIGITS = 10


def plain(number: float | Decimal) -> int | float:
    return int(number) if number == int(number) and -(10**12) < number < 10**12 else float(number)


def decimal_places(values: Iterable[float]) -> int:
    return max(-int(Decimal(repr(plain(value))).as_tuple().exponent) for value in values)


def is_round(tried: Iterable[float]) -> bool:
    """Tell whether several numbers all end in 0 or 5, as 2.5, 10 and 15 do, on a coarse grid.

    Means of two measurements end so too, but their grid is fine.
    """
    values = set(tried)
    if len(values) < 2:
        return False
    places = max(decimal_places(values), 0)
    units = [int(Decimal(repr(value)).scaleb(places)) for value in values]
    step = gcd(*units)
    return step % 5 == 0 and max(units) - min(units) <= _MOST_ROUND_STEPS * step


def _continuous(values: list[float]) -> dict[str, Any]:
    """Round the ends outwards, to two digits of the range or of a smaller end."""
    low, high = Decimal(repr(values[0])), Decimal(repr(values[-1]))

    def outwards(end: Decimal, rounding: str) -> int | float:
        unit = min(high - low, end if low > 0 else high - low).adjusted() - 1
        return plain(end.scaleb(-unit).to_integral_value(rounding).scaleb(unit))

    return {
        "low": outwards(low, ROUND_FLOOR),
        "high": outwards(high, ROUND_CEILING),
        "continuous": True,
    }


def range_or_levels(tried: list[float]) -> dict[str, Any]:
    values = sorted(set(tried))
    drawn = [v for v in values if v % 1 and len(f"{v:.15g}".strip("-0.")) > _MOST_TYPED_DIGITS]
    if len(values) <= MOST_LEVELS and not len(drawn) == len(tried) > 2:
        return {"levels": list(map(plain, values))}
    ends: dict[str, Any] = {"low": plain(values[0]), "high": plain(values[-1])}
    places = decimal_places(values)
    units = [int(Decimal(repr(value)).scaleb(places)) for value in values]
    step = gcd(*(unit - units[0] for unit in units))
    if values[0] > 0 and values[-1] >= 1000 * values[0]:
        return ends | {"log": True} if places <= 0 else _continuous(values) | {"log": True}
    if (units[-1] - units[0]) // step > _MOST_STEPS and places > 0:
        return _continuous(values)
    size = plain(Decimal(step).scaleb(-places))
    return ends if size == 1 and places <= 0 else ends | {"step": size}
