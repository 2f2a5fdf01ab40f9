"""Notes on a placeholder's format that writes distinct values alike, or overflows its field."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from math import isfinite
from typing import Any

import numpy as np

from bpbopt.errors import InputError
from bpbopt.objectives.command.column_placeholders import some_cells
from bpbopt.objectives.command.placeholders import Placeholder, Text
from bpbopt.problem.codec import Codec
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.columns import Column

_PARTS = re.compile(
    r"(?P<flags>(?:\S?[<>=^])?[-+]?#?0?)(?P<width>\d*)(?P<grouping>[,_]?)"
    r"(?:\.(?P<digits>\d+))?(?P<kind>.?)"
)
_LARGEST_SEED = 2**31 - 2
_MOST_NOTES = 20
#: A long grid is tried in runs of neighbours: at its ends, around zero, and at some places between.
_RUN, _PLACES = 30, 8
#: A format is expected to tell apart at most this number of values of a continuous variable.
_STEPS_THAT_MATTER = 100_000


def notes_on_formats(
    codec: Codec,
    columns: Mapping[str, Column],
    text: Text,
    where: str,
    delimiters: tuple[str, str],
    has_fields: bool,
) -> Iterator[str]:
    """Yield a note on each format in `text` that writes two values alike, or is too narrow.

    A format can be too narrow only with `has_fields`, where the program may read fixed columns.
    `columns` has the column of a catalogue for each placeholder's name that stands for one.
    """
    formats = [each for each in text.placeholders if each.format]
    notes = (
        f"{f'{name}:{spec}'.join(delimiters)} in {where} {finding}"
        for name, spec, coder in _distinct_uses(formats, codec)
        for finding in _findings(name, spec, _values_of(name, coder, columns.get(name)), has_fields)
    )
    return islice(notes, _MOST_NOTES)


def _distinct_uses(
    placeholders: Iterable[Placeholder], codec: Codec
) -> list[tuple[str, str, Coder | None]]:
    """Return the distinct triples of a placeholder's name, its format and a coder.

    A vector whose entries have their own ranges gives a triple for each entry that is written. The
    coder is None if the name is not a variable.
    """
    uses: list[tuple[str, str, Coder | None]] = []
    for name, position, spec, _ in placeholders:
        if coder := codec.coders.get(name):
            parts = coder.parts if position is None else [coder.entry(position)]
            uses += [(name, spec, part) for part in parts]
        else:
            uses.append((name, spec, None))
    return list(dict.fromkeys(uses))


def _values_of(name: str, coder: Coder | None, column: Column | None) -> list[Any]:
    if column:
        return some_cells(column)
    if coder is None:
        return [_LARGEST_SEED - 1, _LARGEST_SEED] if name == "seed" else []
    if coder.labels:
        return coder.labels.plain
    count = coder.block.levels
    middles = np.linspace(0, count - 1, _PLACES + 2).astype(np.int64).tolist()
    if isfinite(zero := coder.place(0)) and 0 <= zero < count:
        middles.append(round(zero))
    is_continuous = coder.description.get("continuous")
    stride = max(count // _STEPS_THAT_MATTER, 1) if is_continuous else 1
    runs = [middle + stride * np.arange(-_RUN // 2, _RUN // 2) for middle in middles]
    return coder.plain_values(np.unique(np.concatenate(runs).clip(0, count - 1)))


def _findings(name: str, spec: str, values: list[Any], has_fields: bool) -> Iterator[str]:
    parts = _PARTS.fullmatch(spec)
    written = _written(spec, values)
    if parts is None or not written:
        return
    if alike := _first_alike(written):
        first, second, text = alike
        finer = _finer(parts, values)
        cure = f"The format {finer} keeps them apart" if finer else "Leave the format out"
        yield (
            f'writes both {first} and {second} as "{text}", so distinct points give the program '
            f"the same input. {cure}, or give {name} fewer values."
        )
    value, texts = max(written, key=lambda pair: max(map(len, pair[1]), default=0))
    widest = max(texts, key=len, default="")
    if has_fields and parts["width"] and len(widest) > int(parts["width"]):
        yield (
            f'writes {value} as "{widest}", which has {len(widest)} characters in a field of '
            f"{parts['width']}. If the program reads fixed columns, choose a shorter format."
        )


def _written(spec: str, values: list[Any]) -> list[tuple[Any, list[str]]]:
    placeholder = Placeholder("x", format=spec)
    written = []
    for value in values:
        with suppress(InputError):
            written.append((value, placeholder.texts({"x": value})))
    return written


def _first_alike(written: list[tuple[Any, list[str]]]) -> tuple[Any, Any, str] | None:
    value_of: dict[str, Any] = {}
    for value, texts in written:
        text = ",".join(texts).strip()
        if value_of.setdefault(text, value) != value:
            return value_of[text], value, text
    return None


def _finer(parts: re.Match[str], values: list[Any]) -> str | None:
    """Return the format with the fewest more digits that tell the values apart."""
    if any(isinstance(value, str) for value in values):
        return None
    for digits in range(int(parts["digits"] or 6) + 1, 18):
        spec = f"{parts['flags']}{parts['width']}{parts['grouping']}.{digits}{parts['kind']}"
        if (written := _written(spec, values)) and not _first_alike(written):
            return spec
    return None
