"""Finding columns that are shares of a whole, and a grid on which they can add up to it."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import combinations
from math import ceil, floor, gcd
from typing import Any, NamedTuple

import numpy as np

from bpbopt.problem.expressions.syntax import as_a_name
from bpbopt.storage.sheets.ranges import decimal_places, plain
from bpbopt.storage.sheets.table import Column

#: With up to `_MOST_TO_COMBINE` columns, every combination of them is tried as a mixture. With more
#: columns, only groups of up to `_MOST_PARTS` neighbouring columns are tried.
_MOST_TO_COMBINE, _MOST_PARTS = 12, 30
_FEWEST_RECIPES, _ROWS_TO_SCREEN = 3, 100
#: The sum of any row may miss the whole by the fraction `_WEIGHING`. If the row's numbers are
#: rounded to few digits, the sum may miss the whole by up to the fraction `_MOST_ROUNDING`.
_WEIGHING, _MOST_ROUNDING = Decimal("0.01"), Decimal("0.1")
#: One in every `_ROWS_PER_SLIP` rows may be mistyped, and thus miss the whole.
_ROWS_PER_SLIP = 10
_LARGEST = 1e12

_Recipe = tuple[Decimal, ...]


class Mixture(NamedTuple):
    constraint: str
    variables: dict[str, dict[str, Any]]
    #: These are the indices of the rows that miss the whole by more than rounding explains.
    slips: list[int]


def mixtures(columns: Mapping[str, Column]) -> list[Mixture]:
    """Find the groups of columns that add up to a whole, such as 1 or 100, in nearly every row.

    A column that never changes may count towards the sum, but does not become a variable.
    """
    numeric = {name: each.values for name, each in columns.items() if each.is_numeric}
    fullest = max(map(len, numeric.values()), default=0)
    shares = {
        name: values
        for name, values in numeric.items()
        if len(values) > 0.8 * fullest and all(0 <= each < _LARGEST for each in values.values())
    }
    rows = list(set.intersection(*map(set, shares.values()))) if shares else []
    found: list[Mixture] = []
    taken: set[str] = set()
    for _, _, names, whole in sorted(_candidates(shares, rows)):
        if taken.isdisjoint(names):
            recipes = {row: tuple(_exact(shares[name][row]) for name in names) for row in rows}
            if mixture := _mixture(names, recipes, _exact(whole)):
                taken.update(names)
                found.append(mixture)
    return found


def _exact(number: float) -> Decimal:
    return Decimal(f"{number:.12g}")


def _candidates(
    shares: Mapping[str, Mapping[int, float]], rows: list[int]
) -> Iterator[tuple[float, int, list[str], float]]:
    """Yield the mean miss, the size, the names and the whole of each group that nearly adds up."""
    names = list(shares)
    recipes = sorted({tuple(shares[name][row] for name in names) for row in rows})
    if len(recipes) < _FEWEST_RECIPES:
        return
    matrix = np.array(recipes[:: 1 + len(recipes) // _ROWS_TO_SCREEN])
    for group in _groups(len(names)):
        parts = matrix[:, list(group)]
        sums = np.sort(parts.sum(axis=1))
        middle = float(sums[len(sums) // 2])
        whole = next((each for each in (1, 100) if abs(middle - each) <= 0.0301 * each), 0.0)
        # Any other total, such as 250 ml, is believed only if many recipes of several parts hit it.
        is_constant = np.ptp(sums) <= 1e-9 * middle and len(group) > 2
        if not whole and is_constant and np.ptp(parts, axis=0).all():
            whole = middle * (len(np.unique(parts, axis=0)) > 2 * len(group))
        if whole:
            misses = np.sort(np.abs(sums / whole - 1))[: len(sums) - len(sums) // _ROWS_PER_SLIP]
            if misses[-1] <= 1.001 * float(_MOST_ROUNDING):
                yield round(float(misses.mean()), 9), len(group), [names[at] for at in group], whole


def _groups(count: int) -> Iterator[Sequence[int]]:
    for size in range(2, min(count, _MOST_PARTS) + 1):
        if count <= _MOST_TO_COMBINE:
            yield from combinations(range(count), size)
        else:
            yield from (range(first, first + size) for first in range(count - size + 1))


def _unit(values: Sequence[Decimal]) -> Decimal:
    return Decimal(1).scaleb(-decimal_places(map(float, values)))


def _adds_up(recipe: _Recipe, whole: Decimal) -> bool:
    """Tell whether a row adds up to the whole, allowing for the rounding of its own numbers.

    One sheet may have both the row 0.33, 0.33, 0.33 and the row 0.5, 0.375, 0.125.
    """
    miss = abs(sum(recipe) - whole)
    if miss <= _WEIGHING * whole:
        return True
    return miss <= min(sum(map(bool, recipe)) * _unit(recipe) / 2, _MOST_ROUNDING * whole)


def _mixture(names: list[str], rows: Mapping[int, _Recipe], whole: Decimal) -> Mixture | None:
    recipes = {recipe for recipe in set(rows.values()) if _adds_up(recipe, whole)}
    slips = sorted(row for row, recipe in rows.items() if recipe not in recipes)
    if len(recipes) < _FEWEST_RECIPES or len(slips) > len(rows) // _ROWS_PER_SLIP:
        return None
    columns = dict(zip(names, zip(*recipes, strict=True), strict=True))
    parts = {name: values for name, values in columns.items() if len(set(values)) > 1}
    total = whole - sum(values[0] for name, values in columns.items() if name not in parts)
    sums = [total, *(sum(each, Decimal()) for each in zip(*parts.values(), strict=True))]
    low, high = min(sums), max(sums)
    # The parts must make up for each other, and not merely vary little beside a large one.
    spreads = sorted(max(each) - min(each) for each in parts.values())
    if len(parts) < 2 or high - low > spreads[-2] / 3:
        return None
    values = list({value for each in parts.values() for value in each})
    unit = _unit(values)
    step = unit * gcd(*(int(value / unit) for value in values))
    finest = Decimal(1).scaleb(whole.adjusted() - 3)
    if step < (finest / 10 if high - low >= finest else finest):
        # The rows then lie between grid points, and the nearest ones must still meet the sum.
        step = finest
        miss = step * ceil(max(total - low, high - total) / step + Decimal(len(parts)) / 2)
        low, high = total - miss, total + miss
    terms = " + ".join(map(as_a_name, parts))
    within = f"{plain(low)} <= {terms} <= {plain(high)}"
    variables = {
        name: {
            "low": plain(floor(min(each) / step) * step),
            "high": plain(ceil(max(each) / step) * step),
            "step": plain(step),
        }
        for name, each in parts.items()
    }
    return Mixture(within if low < high else f"{terms} == {plain(total)}", variables, slips)
