"""Noticing that a related study's values lie outside today's range, as in another unit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bpbopt._util.checks import is_number
from bpbopt.problem.coders.base import Coder
from bpbopt.records.evaluation import PastRow
from bpbopt.storage.sheets.settings import holds_numbers

#: A value that lies outside the range by more than this share of the range's width is too far away
#: to tell a model anything about the values inside.
_FARTHEST = 0.5


class Stray(NamedTuple):
    #: This completes a sentence that begins with the study's name and "has".
    finding: str
    #: Whether all the values are too far away to be used.
    is_far: bool


def stray_values(name: str, coder: Coder, rows: Sequence[PastRow]) -> Stray | None:
    """Return None unless at least half of the variable's values are outside its range."""
    if not holds_numbers(coder) or {"subset", "permutation"} & coder.description.keys():
        return None
    given = [row.x[name] for row in rows if name in row.x]
    vectors = [value if isinstance(value, list) else [value] for value in given]
    if len(coder.parts) == 1:
        return _strays(name, name, coder, [each for vector in vectors for each in vector])
    found = (
        _strays(f"{name}[{at}]", name, part, [each[at] for each in vectors if at < len(each)])
        for at, part in enumerate(coder.parts)
    )
    return max(filter(None, found), key=lambda stray: stray.is_far, default=None)


def _strays(name: str, variable: str, coder: Coder, entries: list[Any]) -> Stray | None:
    values = np.array(list(filter(is_number, entries)), np.float64)
    ends = coder.labels.plain if coder.labels else [coder.description[e] for e in ("low", "high")]
    low, high = min(ends), max(ends)
    outside = values[(values < low) | (values > high)]
    if not len(outside) or 2 * len(outside) < len(values):
        return None
    top = coder.block.levels - 1
    # A value with no place at all, such as 0 on a log scale, is as far away as can be.
    places = np.array([coder.place(value) for value in np.unique(outside).tolist()])
    is_near = np.abs(places - top / 2) <= (0.5 + _FARTHEST) * top
    is_surrounded = values.min() < low and values.max() > high
    is_far = len(outside) == len(values) and not is_near.any() and not is_surrounded
    share = "all" if len(outside) == len(values) else f"{len(outside):,} of its {len(values):,}"
    finding = (
        f"{name} from {values.min():g} to {values.max():g}, with {share} values outside today's "
        f"range of {low:g} to {high:g}. Is it in another unit?"
    )
    return Stray(finding + f" Its {variable} is not used." * is_far, bool(is_far))
