"""From what a user gives as a catalogue, which is a path, a data frame or a dict, to its items."""

import datetime
import os
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from decimal import Decimal
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from bpbopt._util import size_limits
from bpbopt._util.platforms import reason_of
from bpbopt.errors import InputError
from bpbopt.problem.catalogues import Items, SheetFile
from bpbopt.problem.labels import label_text
from bpbopt.storage.catalogues.columns import RawColumn, RawTable, items_of
from bpbopt.storage.catalogues.sheet import items_in_sheet
from bpbopt.storage.catalogues.snapshots import SNAPSHOT_SUFFIX, digest_of_file, read_snapshot
from bpbopt.storage.sheets.grid import Cell, tidy
from bpbopt.storage.sheets.opening import file_and_worksheet

#: The catalogues that are in use, by their source and attributes. Variables with the same
#: catalogue get one object from here, so that its numbers are read, held and scaled only once.
_IN_USE: WeakValueDictionary[Any, Items] = WeakValueDictionary()


def read_items(source: Any, attributes: Iterable[str] | None = None) -> Items:
    names = _names(attributes)
    if isinstance(source, str | os.PathLike):
        return _of_a_file(Path(source).expanduser().absolute(), names)
    if isinstance(source, Mapping):
        table = _table_in_dict(source)
    elif hasattr(source, "columns"):
        table = _table_in_frame(source)
    else:
        raise InputError(
            "a catalogue is the path of a sheet, a data frame, or a dict from each label to a "
            f"dict of attributes, not a {type(source).__name__}"
        )
    items = items_of(table)
    return _IN_USE.setdefault((items.digest, items.notes, names), items.with_attributes(names))


def _names(attributes: Any) -> tuple[str, ...] | None:
    if attributes is None:
        return None
    if isinstance(attributes, str | bytes | Set | Mapping) or not isinstance(attributes, Iterable):
        message = f'attributes must be a list of columns, as in ["area"], not {attributes!r}'
        raise InputError(message, "attributes")
    return tuple(map(str, size_limits.CATALOGUE_COLUMNS.listed(attributes, "attributes")))


def _of_a_file(source: Path, names: tuple[str, ...] | None) -> Items:
    path, worksheet = file_and_worksheet(source)
    try:
        size_limits.CATALOGUE_BYTES.check(path.stat().st_size)
        if not path.is_file():
            raise InputError(f"cannot read the catalogue {path}: it is not a file")
        file = SheetFile(path, worksheet, digest_of_file(path))
        if (items := _IN_USE.get((file, names))) is None:
            if path.suffix == SNAPSHOT_SUFFIX:
                items = read_snapshot(path)
            else:
                items = replace(items_in_sheet(source), file=file)
            items = _IN_USE[file, names] = items.with_attributes(names)
    except OSError as error:
        raise InputError(f"cannot read the catalogue {path}: {reason_of(error)}") from error
    return items


def _table_in_dict(rows: Mapping[Any, Any]) -> RawTable:
    size_limits.CATALOGUE_ITEMS.check(len(rows))
    keys: dict[Any, Any] = {}
    for label, row in rows.items():
        if not isinstance(row, Mapping):
            raise InputError(
                f"the catalogue's item {label!r} needs a dict of attributes, as in "
                f"{{{label!r}: {{'area': 2.5}}}}, not a {type(row).__name__}"
            )
        if not row.keys() <= keys.keys():
            keys |= dict.fromkeys(row)
            size_limits.check_catalogue(len(rows), len(keys))

    def cells(key: Any) -> list[Cell]:
        return _plain_cells(key, [row.get(key) for row in rows.values()])

    columns = [RawColumn(str(key), partial(cells, key)) for key in keys]
    numbers = range(1, len(rows) + 1)
    return RawTable("the catalogue", _labels(rows), numbers, columns, keeps_texts=True)


def _table_in_frame(frame: Any) -> RawTable:
    """Read a frame of pandas, Polars or the like through its columns, with no import of either."""
    keys = list(frame.columns)
    size_limits.check_catalogue(len(frame), len(keys) - 1)
    if len(set(keys)) < len(keys):
        twice = next(key for key in keys if keys.count(key) > 1)
        raise InputError(f'the catalogue has two columns called "{twice}"')

    def cells(key: Any) -> Any:
        array = np.asarray(frame[key])
        if array.dtype.kind in "biuf":
            return array
        plain = _plain_cells(key, list(frame[key]))
        return [tidy(cell) if isinstance(cell, str) else cell for cell in plain]

    if not keys or _has_labels_in_its_index(frame, keys[0]):
        labels = _labels(getattr(frame, "index", ()))
    else:
        labels = _labels(cells(keys.pop(0)))
    columns = [RawColumn(str(key), partial(cells, key)) for key in keys]
    return RawTable("the catalogue", labels, range(1, len(labels) + 1), columns)


def _has_labels_in_its_index(frame: Any, first: Any) -> bool:
    """Tell whether a frame's index holds the labels, and not merely the numbers of its rows.

    Sorting or filtering a frame leaves row numbers that are no range. An index of integers that
    has no name therefore counts as labels only if the first column holds no text.
    """
    index = getattr(frame, "index", None)
    if index is None:
        return False
    values = np.asarray(index)
    if values.dtype.kind not in "iu" or getattr(index, "name", None) is not None:
        return True
    is_a_range = np.array_equal(values, np.arange(len(values)))
    return not is_a_range and np.asarray(frame[first]).dtype.kind in "biuf"


def _labels(given: Iterable[Any]) -> list[str]:
    def text(label: Any) -> str:
        if isinstance(label, tuple):  # A frame's index may have several levels.
            return " ".join(map(text, label))
        return "" if _is_missing(label) else label_text(label)

    return list(map(text, given))


def _is_missing(cell: Any) -> bool:
    is_nan = isinstance(cell, float | np.floating) and cell != cell
    return cell is None or is_nan or type(cell).__name__ in ("NAType", "NaTType")


def _plain_cells(key: Any, cells: list[Any]) -> list[Cell]:
    """Return the cells as texts, numbers and truths, with None for an empty cell."""
    if set(map(type, cells)) <= {float, int, bool, str, type(None)}:
        return cells
    return [_plain_cell(key, cell) for cell in cells]


def _plain_cell(key: Any, cell: Any) -> Cell:
    if _is_missing(cell):
        return None
    if isinstance(cell, str | datetime.date | datetime.time | datetime.timedelta | os.PathLike):
        return str(cell)
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    if isinstance(cell, Real | Decimal):
        return int(cell) if isinstance(cell, int | np.integer) else float(cell)
    raise InputError(
        f'the catalogue\'s column "{key}" holds a {type(cell).__name__}, but a cell must be a '
        "number, a text or None. Leave the column out, and look its values up by the label"
    )
