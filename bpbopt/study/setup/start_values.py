"""One value of a starting point, which may be written as text or lie between two on the grid."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bpbopt._util import size_limits
from bpbopt._util.checks import is_number
from bpbopt.errors import InputError
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.labels import Labels
from bpbopt.problem.variables import Integers, Levels, Reals, Variable
from bpbopt.spaces.allocation import Allocation
from bpbopt.spaces.arrays import Places

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")


class Reading(NamedTuple):
    #: These are values that the variable can take, the nearest first.
    values: list[Any]
    is_moved: bool = False


def read_value(coder: Coder, variable: Variable, value: Any) -> Reading:
    """Return the values of the variable that a starting point's `value` may stand for.

    A value that a config could not read arrives here as an `InputError`. The error is raised only
    now, so that one message can name all the bad values of a starting point.
    """
    if isinstance(value, InputError):
        raise value
    is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    if coder.is_vector and not is_list:
        coder.encode(value)
    if isinstance(value, np.ndarray) and (coder.is_vector or not coder.labels):
        value = value.tolist()
    given = size_limits.ENTRIES.listed(value) if coder.is_vector else [value]
    entries = [_meant(coder.labels, entry) for entry in given]
    value = entries if coder.is_vector else entries[0]
    try:
        coder.encode(value)
    except InputError:
        if neighbours := _neighbours(coder, variable, entries):
            return Reading(neighbours, is_moved=True)
        raise
    return Reading([value])


def _meant(labels: Labels | None, entry: Any) -> Any:
    """Return the number or the one option that the entry spells, or else the entry."""
    text = entry.strip() if isinstance(entry, str) else ""
    number = None
    if _NUMBER.fullmatch(text):
        number = int(text) if re.fullmatch(r"[-+]?\d{1,30}", text) else float(text)
    if labels is None:
        return entry if number is None else number
    with suppress(InputError):
        labels.code(entry)
        return entry
    if isinstance(entry, str | int | float):
        spelt = str(entry).strip().lower()
        alike = [label for label in labels.plain if str(label).strip().lower() == spelt]
        if len(alike) == 1:
            return alike[0]
    return number if number is not None and any(map(is_number, labels.plain)) else entry


def _neighbours(coder: Coder, variable: Variable, entries: list[Any]) -> list[Any]:
    """Return the grid's values next to `entries`, or none unless these are numbers in range."""
    if not isinstance(variable, Integers | Reals | Levels) or len(entries) != coder.size:
        return []
    places = np.array(coder.places(entries if coder.is_vector else entries[0]), np.float64)
    top = coder.tops()
    if np.isnan(places).any():
        return []
    if isinstance(variable, Levels):
        if places.min() < 0 or (places > top).any():
            return []
    else:
        lows, highs = (np.broadcast_to(end, len(entries)) for end in (variable.low, variable.high))
        for entry, low, high in zip(entries, lows.tolist(), highs.tolist(), strict=True):
            if not low <= entry <= high:
                if len(coder.parts) > 1 or (isinstance(variable, Integers) and entry % 1 == 0):
                    # Return no reading, so that the coder refuses the value with its clearer
                    # message.
                    return []
                raise InputError(f"{entry} is outside the range {low:g} to {high:g}")
    # An entry that lies on the grid may miss it by a rounding error, and must not be moved.
    places = np.where(abs(places - places.round()) < 1e-3, places.round(), places).clip(0, top)
    roundings = [places.round(), np.floor(places), np.ceil(places)]
    if isinstance(coder.blocks[0], Allocation):
        roundings.insert(1, _rounded_to_the_same_sum(places))
    values = []
    for codes in dict.fromkeys(tuple(each.astype(np.int64)) for each in roundings):
        value = coder.plain(np.array(codes))
        with suppress(InputError):  # It may miss a total.
            coder.encode(value)
            values.append(value)
    return values


def _rounded_to_the_same_sum(places: Places) -> Places:
    codes = np.floor(places)
    codes[np.argsort(codes - places, kind="stable")[: round(places.sum() - codes.sum())]] += 1
    return codes
