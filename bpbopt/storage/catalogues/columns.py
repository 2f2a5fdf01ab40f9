"""Deciding which of a catalogue's columns hold numbers, and reading their cells."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import nan
from typing import Any, NamedTuple

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.catalogues import LABEL, TEXT, Items
from bpbopt.problem.labels import label_text
from bpbopt.spaces.arrays import Floats
from bpbopt.storage.sheets.grid import Cell
from bpbopt.storage.sheets.numbers import Numbers, is_a_quantity, written
from bpbopt.storage.sheets.settings import is_nothing

#: These texts stand for an empty cell in any column. Words such as "none" and "Na" are not listed,
#: because they can be real values in a column of text.
_EMPTY_TEXTS = {"", "-", "--", "–", "—", "n/a", "n.a.", "#n/a", "nan", "?"}
_TRUTHS = {"true": 1.0, "false": 0.0}
#: The next three patterns search a column's cells, which are joined into one text by NUL. Each
#: pattern has one version for a decimal point and one for a decimal comma. `_NOT_PLAIN` finds every
#: cell that is not a plain number. A plain number is written like -12, 1.5 or 2e-3, so that `float`
#: can read it once any decimal comma is replaced by a point.
_NOT_PLAIN = {
    mark: re.compile(
        rf"\0(?!-?[0-9]{{1,40}}+(?:[{mark}][0-9]++)?(?:[eE][-+][0-9]{{1,2}})?\0)([^\0]*+)(?=\0)"
    )
    for mark in ".,"
}
#: This pattern finds a number such as 1.234, whose point or comma may also separate thousands.
_AMBIGUOUS = {mark: re.compile(rf"\0(-?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}})\0") for mark in ".,"}
#: This pattern finds a number such as 1.5, whose point or comma can only be a decimal mark.
_FRACTION = {
    mark: re.compile(rf"(?!{_AMBIGUOUS[mark].pattern})\0(?P<cell>-?[0-9]++[{mark}][0-9]++)\0")
    for mark in ".,"
}
_WHOLE = re.compile(r"\0(-?[0-9]++)\0")
_WITH_A_UNIT = re.compile(r"-?[0-9][0-9.,]* [^\s\d]{1,6}")
#: A float holds every integer below this exactly.
_EXACT = 2**53
_MOST_NOTES = 10


class RawColumn(NamedTuple):
    name: str
    #: This returns the cells as a list or a NumPy array. Columns are fetched one at a time, since
    #: the cells of a large catalogue would fill a gigabyte as Python objects.
    cells: Callable[[], Any]
    unit: str = ""


@dataclass
class RawTable:
    """A catalogue's labels and cells, as its source has them."""

    name: str
    labels: list[str]
    #: The number by which messages call each item's row.
    row_numbers: Sequence[int]
    columns: list[RawColumn]
    #: Whether a text stays a text even if it looks like a number, as it does in a dict.
    keeps_texts: bool = False
    separator: str | None = None
    notes: list[str] = field(default_factory=list)


def items_of(table: RawTable) -> Items:
    """Check the labels and read the cells."""
    _check_labels(table)
    _name_columns_apart(table)
    if all(map(is_a_quantity, table.labels[:100])) and not all(
        map(str.isalnum, table.labels[:100])
    ):
        table.notes.append(
            f"{table.name}: the first column, with {table.labels[0]}, is taken for the labels, "
            "so the models do not use it as an attribute."
        )
    surveys = [_Survey(column.cells(), table.keeps_texts) for column in table.columns]
    samples = {index: each.sample for index, each in enumerate(surveys) if each.is_numeric}
    reader = Numbers(samples, table.separator)
    numbers = np.empty((len(table.labels), len(samples)), order="F")
    kinds: dict[str, str] = {}
    texts: dict[str, list[str | None]] = {}
    strays: dict[str, dict[str, Any]] = {}
    units = {column.name: column.unit for column in table.columns if column.unit}
    notes = []
    for index, survey in enumerate(surveys):
        name, fetch, _ = table.columns[index]
        cells = fetch()
        if not survey.is_numeric:
            kinds[name], texts[name] = TEXT, _as_texts(cells, table.keeps_texts)
            notes += _notes_on_texts(table, name, texts[name])
            continue
        values = _as_numbers(table, name, cells, survey, reader, index)
        if found := _strays(table, cells, values, survey):
            strays[name] = found
            notes += _notes_on_strays(table, name, found)
        values[np.isinf(values)] = nan
        numbers[:, len(kinds) - len(texts)] = values
        long_integers = sum(type(cell) is int for cell in found.values())
        is_exact = np.count_nonzero(np.abs(values) >= _EXACT) == long_integers
        is_whole = is_exact and not (values % 1 > 0).any()
        kinds[name] = "bool" if survey.is_truths else "int" if is_whole else "float"
        if reader.percentages(index):
            units.setdefault(name, "%")
    written.cache_clear()  # It may hold every cell of a large catalogue.
    if len(notes) > _MOST_NOTES:
        more = len(notes) - _MOST_NOTES
        notes[_MOST_NOTES:] = [f"{table.name}: notes like these apply to {more} more columns."]
    notes = table.notes + notes
    return Items(tuple(table.labels), kinds, numbers, texts, strays, units, notes=tuple(notes))


def _check_labels(table: RawTable) -> None:
    if not table.labels:
        raise InputError(f"{table.name} has no items")
    rows: dict[str, int] = {}
    for label, row in zip(table.labels, table.row_numbers, strict=True):
        if not label:
            raise InputError(f"{table.name}, row {row}: the item has no label")
        if rows.setdefault(label, row) != row:
            raise InputError(
                f'{table.name}, rows {rows[label]} and {row}: both have the label "{label}". '
                "The first column must give each item a label of its own"
            )


def _name_columns_apart(table: RawTable) -> None:
    """Refuse two columns with the same name, and reserve "name" for the items' labels.

    A column called "name" is dropped if it repeats the labels, and is renamed otherwise.
    """
    names = [column.name for column in table.columns]
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f'{table.name} has two columns called "{name}"')
    if LABEL in names:
        index = names.index(LABEL)
        column = table.columns.pop(index)
        if list(map(label_text, column.cells())) != table.labels:
            free = next(
                f"{LABEL}_{n}" for n in range(2, len(names) + 2) if f"{LABEL}_{n}" not in names
            )
            table.columns.insert(index, column._replace(name=free))
            table.notes.append(
                f'{table.name}: "{LABEL}" is an item\'s label, such as "{table.labels[0]}", so '
                f'the column "{LABEL}" is called "{free}".'
            )


def is_empty(cell: Cell) -> bool:
    """Tell whether a cell in a column of numbers stands for no value."""
    return is_nothing(cell) or (isinstance(cell, str) and cell.lower() in _EMPTY_TEXTS)


class _Survey:
    """A first pass over a column's cells, which decides whether the column holds numbers.

    A column counts as numbers if at least half of its filled cells are numbers.

    The class `Numbers` reads any spelling of a number, but takes minutes for millions of cells. It
    is therefore given only a sample of the plain numbers, such as -12 or 1.5, and the numbers that
    are written in other ways.
    """

    def __init__(self, cells: Any, keeps_texts: bool) -> None:
        self.mark = "."
        #: `unusual` counts each text in the column that is not a plain number such as -12 or 1.5.
        #: `words` holds the texts in `unusual` that stand neither for an empty cell nor for a
        #: number in another spelling, such as "on request".
        self.unusual: Counter[str] = Counter()
        self.words: set[str] = set()
        #: The texts from which `Numbers` learns how the column writes its numbers.
        self.sample: list[str] = []
        #: A cell such as 1.234, whose point or comma may be a decimal mark or separate thousands.
        #: It is None if the column has no cell of that form.
        self.ambiguous: str | None = None
        if isinstance(cells, np.ndarray):
            self.is_truths = cells.dtype.kind == "b"
            self.is_numeric = not np.isnan(cells).all()
            return
        types = set(map(type, cells))
        texts = cells if types == {str} else [cell for cell in cells if type(cell) is str]
        absent = 0 if types == {str} else sum(cell is None or cell != cell for cell in cells)
        if keeps_texts:
            self.unusual = Counter(texts)
        elif texts:
            self._scan("\0".join(["", *texts, ""]))
        filled = {text for text in self.unusual if not is_empty(text)}
        self.words = {text for text in filled if keeps_texts or not is_a_quantity(text)}
        self.sample += filled - self.words
        absent += sum(count for text, count in self.unusual.items() if text not in filled)
        self.is_truths = (
            not types & {int, float}
            and self.unusual.total() == len(texts)
            and (not filled if keeps_texts else {text.lower() for text in filled} <= _TRUTHS.keys())
        )
        if self.is_truths:
            self.words = set()
        words = sum(self.unusual[text] for text in self.words)
        numbers = len(cells) - absent - words
        self.is_numeric = numbers >= max(words, 1) and not (types == {str} and _are_codes(cells))

    def _scan(self, joined: str) -> None:
        self.mark = mark = "," if joined.count(",") > joined.count(".") else "."
        self.unusual = Counter(_NOT_PLAIN[mark].findall(joined))
        if mark in joined and (fraction := _FRACTION[mark].search(joined)):
            self.sample.append(fraction["cell"])
        elif whole := _WHOLE.search(joined):
            self.sample.append(whole[1])
        if mark in joined and (ambiguous := _AMBIGUOUS[mark].search(joined)):
            self.ambiguous = ambiguous[1]


def _are_codes(cells: list[str]) -> bool:
    """Tell whether the cells are codes of digits, all of one length, that must stay text.

    Reading a code as a number would drop the zeros of 007, or the last digits of a very long code.
    """
    length = len(next(filter(None, cells), ""))
    if not all(len(cell) == length and cell.isdigit() for cell in cells if cell):
        return False
    return length > len(str(_EXACT)) - 1 or (length > 1 and any(c[:1] == "0" for c in cells))


def _as_numbers(
    table: RawTable, name: str, cells: Any, survey: _Survey, reader: Numbers, index: int
) -> Floats:
    def read(cell: str) -> float:
        if cell in survey.words or is_empty(cell):
            return nan
        try:
            return _TRUTHS[cell.lower()] if survey.is_truths else reader.read(index, cell)[0]
        except InputError as error:
            row = table.row_numbers[cells.index(cell)]
            raise InputError(f'{table.name}, row {row}, column "{name}": {error}') from None

    known = {text: read(text) for text in survey.unusual}
    if survey.ambiguous and read(survey.ambiguous) != float(survey.ambiguous.replace(",", ".")):
        known |= {cell: read(cell) for cell in dict.fromkeys(cells) if isinstance(cell, str)}
    if known:
        cells = list(map(known.get, cells, cells))
    if survey.mark == ",":
        cells = [cell.replace(",", ".") if type(cell) is str else cell for cell in cells]
    try:
        return np.array(cells, np.float64)
    except OverflowError:
        raise InputError(f'{table.name}: the column "{name}" has too large a number') from None


def _strays(table: RawTable, cells: Any, values: Floats, survey: _Survey) -> dict[str, Any]:
    """Return the cells that a finite float cannot hold, by their items' labels."""
    found = {}
    for code in np.flatnonzero(~(np.abs(values) < _EXACT)).tolist():
        cell = cells.item(code) if isinstance(cells, np.ndarray) else cells[code]
        if isinstance(cell, str) and re.fullmatch(r"[-+]?[0-9]{1,300}", cell):
            cell = int(cell)  # A float would round a long serial number.
        if cell in survey.words or type(cell) is int or np.isinf(values[code]):
            found[table.labels[code]] = cell
    return found


def _notes_on_strays(table: RawTable, name: str, strays: dict[str, Any]) -> list[str]:
    words = [(label, cell) for label, cell in strays.items() if type(cell) is not int]
    if not words:
        return []
    (label, cell), more = words[0], len(words) - 1
    row = table.row_numbers[table.labels.index(label)]
    return [
        f'{table.name}, row {row}: "{str(cell)[:80]}" is not a number, so the models take the '
        f'"{name}" of {label} as unknown' + f", and likewise for {more:,} more" * bool(more) + "."
    ]


def _as_texts(cells: Any, keeps_texts: bool) -> list[str | None]:
    def text(cell: Cell) -> str | None:
        if not isinstance(cell, str):
            return None if is_nothing(cell) else label_text(cell)
        return cell if keeps_texts or cell.lower() not in _EMPTY_TEXTS else None

    cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
    shared: dict[str | None, str | None] = {}  # Equal texts share one object, to save memory.
    return [shared.setdefault(each, each) for each in map(text, cells)]


def _notes_on_texts(table: RawTable, name: str, texts: list[str | None]) -> list[str]:
    """Point out a column that is text, though the user may take it for numbers."""
    first = [text for text in texts[:100] if text]
    if first and table.keeps_texts and all(map(is_a_quantity, first)):
        cure = "give numbers without quotes"
    elif first and all(map(_WITH_A_UNIT.fullmatch, first)):
        cure = "move the unit into the heading"
    else:
        return []
    return [f'{table.name}: "{name}" holds text, such as "{first[0]}". To use its numbers, {cure}.']
