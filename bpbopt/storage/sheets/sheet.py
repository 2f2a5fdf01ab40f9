"""A sheet's rows as points and results of a problem."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, Self

from bpbopt._util.headings import loose
from bpbopt._util.texts import first_few
from bpbopt.errors import InputError
from bpbopt.problem.placement import place
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import GAP, VALUE, Bounds, Failure, Outputs, PastRow
from bpbopt.storage.sheets import results
from bpbopt.storage.sheets.columns import Columns, fit_for, names_found, result_names
from bpbopt.storage.sheets.grid import (
    NAME_OF_DICTS,
    Cell,
    CellGrid,
    Rows,
    grid_of_dicts,
    is_a_summary_word,
    is_blank,
    letters,
    possible_headers,
    without_dittos,
)
from bpbopt.storage.sheets.header import OPTUNAS_PREFIX
from bpbopt.storage.sheets.identifiers import identifiers_in
from bpbopt.storage.sheets.numbers import Numbers, looks_like_a_number
from bpbopt.storage.sheets.opening import open_grid, refuse_rival_worksheets
from bpbopt.storage.sheets.settings import NONE, TRUTHS, SettingReader, holds_numbers
from bpbopt.storage.sheets.status import status_under
from bpbopt.storage.sheets.units import row_of_units, units_by_column

ABOVE_THE_HEADER = "skipped, because the table begins further down"
_MOST_NUMBERS, _MOST_KINDS, _MOST_TEXTS = 6, 30, 100
_PERCENT = re.compile(r"%|percent|(?<![a-z])pct(?![a-z])", re.I)


class _NoValue(InputError):
    """A variable's cell is empty."""


class Remarks:
    """Counts the rows that were not used as they stood, to say so once for each reason."""

    def __init__(self, source: str, unit: str = "row", of_the_file: Sequence[str] = ()) -> None:
        self.of_the_file = list(of_the_file)
        self.source = source
        self._unit = unit
        self._numbers: dict[str, list[int]] = {}

    def add(self, number: int, remark: str) -> None:
        if remark not in self._numbers and len(self._numbers) >= _MOST_KINDS:
            remark = "further remarks like these"
        self._numbers.setdefault(remark, []).append(number)

    def notes(self) -> Iterator[str]:
        yield from (f"{self.source}: {note}." for note in self.of_the_file)
        for remark, listed in self._numbers.items():
            numbers = sorted(set(listed))
            where = f"{self._unit} {numbers[0]}"
            if len(numbers) > 1:
                where = f"{len(numbers):,} {self._unit}s ({first_few(numbers, _MOST_NUMBERS)})"
            yield f"{self.source}, {where}: {remark}{'' if remark.endswith('?') else '.'}"


def refuse_shifted_cells(grid: CellGrid, index: int, cells: Sequence[Cell], width: int) -> None:
    """Refuse a row that has a number beyond the `width` cells of the header."""
    for column in range(width, len(cells)):
        if looks_like_a_number(cells[column]):
            raise grid.refusal_of_a_shifted_number(index, column)


def _grid_at(path: Path, problem: Problem, may_be_missing: bool) -> CellGrid:
    grid = open_grid(path, partial(fit_for, problem), may_be_missing)
    refuse_rival_worksheets(path, grid)
    return grid


class Sheet:
    """Raises InputError, with the row and column, for what cannot be read in just one way."""

    def __init__(
        self, grid: CellGrid, problem: Problem, keeps_other_columns: bool, is_related: bool = False
    ) -> None:
        self.grid = grid
        self.remarks = Remarks(grid.name, of_the_file=grid.notes)
        self.rows: list[PastRow] = []
        #: The unit that the sheet states for each variable or output that has one.
        self.units: dict[str, str] = {}
        self._problem = problem
        self._keeps_other_columns = keeps_other_columns
        #: This maps each text that stands in place of a result to its rows, for each column.
        self._texts: dict[tuple[int, str], list[int]] = {}
        candidates = possible_headers(grid.rows)
        top = max(candidates, key=lambda row: names_found(problem, grid.rows[row]), default=None)
        self.is_empty = top is None
        if top is None:
            return
        try:
            needs_all = grid.name != NAME_OF_DICTS
            self.columns = Columns(problem, grid.rows[top], needs_all, is_related)
        except InputError as error:
            message = f"{grid.name}, row {top + grid.first_number}: {error}"
            raise InputError("\n".join([message, *self.remarks.notes()])) from None
        self._make_readers(grid.rows[top + 1 :])
        units_row = self._read_units(top)
        for index, cells in enumerate(grid.rows[:top]):
            if not is_blank(cells):
                self._remark(index, ABOVE_THE_HEADER)
        spared = {c for each in self.settings.values() if each.has_label('"') for c in each.columns}
        for index, cells in enumerate(without_dittos(grid.rows[top + 1 :], spared), top + 1):
            if not is_blank(cells) and index != units_row:
                self._read_row(index, cells)
        if self._texts:
            raise self._refusal_of_texts()

    @classmethod
    def at(
        cls,
        path: Path,
        problem: Problem,
        keeps_other_columns: bool = False,
        may_be_missing: bool = False,
    ) -> Self:
        return cls(_grid_at(path, problem, may_be_missing), problem, keeps_other_columns)

    @classmethod
    def of_dicts(cls, dicts: Sequence[Mapping[str, Any]], problem: Problem) -> Self:
        return cls(grid_of_dicts(dicts, problem.codec.named), problem, keeps_other_columns=True)

    @classmethod
    def of_a_related_study(
        cls, source: Path | Sequence[Mapping[str, Any]], problem: Problem, name: str
    ) -> Self:
        if isinstance(source, Path):
            grid = _grid_at(source, problem, may_be_missing=False)
        else:
            grid = replace(grid_of_dicts(source, problem.codec.named), name=name)
        return cls(grid, problem, keeps_other_columns=False, is_related=True)

    def _make_readers(self, body: Rows) -> None:
        coders = self._problem.codec.coders
        columns = self.columns
        if VALUE in columns.outputs and VALUE not in result_names(self._problem):
            column = columns.outputs[VALUE].columns[0]
            if not any(looks_like_a_number(row[column]) for row in body if column < len(row)):
                del columns.outputs[VALUE]  # There are only limits to meet.
        # Labels, and lists in one cell, have commas that are not decimal marks.
        numeric = [column for span in columns.outputs.values() for column in span.columns]
        for name, span in columns.variables.items():
            if holds_numbers(coders[name]) and (span.is_spread or not coders[name].is_vector):
                numeric += span.columns
        cells = {
            column: [results.without_a_bound(row[column]) for row in body if column < len(row)]
            for column in numeric
        }
        self.numbers = Numbers(cells, self.grid.separator)
        self.settings = {
            name: SettingReader(coders[name], *span, self.numbers)
            for name, span in columns.variables.items()
        }
        self._with_none = {
            column
            for reader in self.settings.values()
            for column in reader.columns
            if columns.headings[column].startswith(OPTUNAS_PREFIX) and reader.has_label(NONE)
        }
        texts = {name for limit in self._problem.limits for name, _ in limit.labels_tested()}
        text_columns = [
            c for name in texts & set(columns.outputs) for c in columns.outputs[name].columns
        ]
        self._reader = results.OutputReader(self.numbers, text_columns)
        for name, span in columns.outputs.items() if self.grid.dialect is None else ():
            if any(map(self.numbers.percentages, span.columns)):
                self.remarks.of_the_file.append(f"{name} counts as it is shown, so 85% is 85")

    def _read_units(self, top: int) -> int | None:
        """Fill in `units`, and return the index of the row of units if the sheet has one."""
        coders, rows = self._problem.codec.coders, self.grid.rows
        spans = {n: span for n, span in self.columns.variables.items() if holds_numbers(coders[n])}
        spans |= self.columns.outputs
        numeric = [column for span in spans.values() for column in span.columns]
        below = row_of_units(rows, top, numeric)
        if below is not None:
            cells = [*rows[below], *[""] * self.columns.width_used]
            if not self._is_no_experiment(cells):
                rows, below = rows[: top + 1], None
        stated = units_by_column(rows, top, numeric)
        for name, (columns, _) in spans.items():
            units = {stated.get(c, "%" * bool(self.numbers.percentages(c))) for c in columns}
            # A variable that reads 85% as 0.85 is shown as a fraction, which has no unit.
            reader = self.settings.get(name)
            is_a_fraction = reader and reader.as_a_percentage(columns[0], 1) == 100
            if len(units) == 1 and (unit := units.pop()) and not is_a_fraction:
                self.units[name] = unit
        return below

    @property
    def decimal_mark(self) -> str:
        return "." if self.is_empty else self.numbers.decimal_mark

    @cached_property
    def identifiers(self) -> dict[str, dict[int, str]]:
        """The heading of each column that names the rows, with its text by row number."""
        if self.is_empty:
            return {}
        columns, first = self.columns, self.grid.first_number
        spans = (*columns.variables.values(), *columns.outputs.values())
        used = {column for span in spans for column in span.columns} | columns.status.keys()
        unused = {c: name for c, name in enumerate(columns.headings) if name and c not in used}
        rows = {row.number: self.grid.rows[row.number - first] for row in self.rows}
        return identifiers_in(rows, unused)

    def name_of(self, numbers: Sequence[int]) -> str:
        """Name a row or its replicates in full, as in "Sample ID S-07, row 9"."""
        numbers = sorted(numbers)
        parts = [
            (heading, list(dict.fromkeys(texts[n] for n in numbers if n in texts)))
            for heading, texts in self.identifiers.items()
        ]
        parts.append(("rows" if numbers[1:] else "row", list(map(str, numbers))))
        return ", ".join(
            f"{heading} {first_few(texts, _MOST_NUMBERS)}" for heading, texts in parts if texts
        )

    def short_name(self, number: int) -> str:
        """Name a row by an identifier that no other row has, or else by its number."""
        for heading, texts in self.identifiers.items():
            if (text := texts.get(number)) and list(texts.values()).count(text) == 1:
                return f"{heading} {text}" if looks_like_a_number(text) else text
        return f"row {number}"

    def is_in_percent(self, name: str) -> bool:
        """Tell whether an output's cells or its heading have a percent sign, or say so in words."""
        span = None if self.is_empty else self.columns.outputs.get(name)
        return self.units.get(name) == "%" or any(
            self.numbers.percentages(column) or _PERCENT.search(self.columns.headings[column])
            for column in (span.columns if span else ())
        )

    def heading_of(self, name: str) -> str:
        span = None if self.is_empty else self.columns.outputs.get(name)
        return self.columns.headings[span.columns[0]] if span else name

    def _read_row(self, index: int, cells: Sequence[Cell]) -> None:
        if len(cells) < self.columns.width_used:
            cells = [*cells, *[""] * (self.columns.width_used - len(cells))]
        if self._with_none:
            cells = [
                NONE if c in self._with_none and cell == "" else cell
                for c, cell in enumerate(cells)
            ]
        if self._is_a_summary(cells):
            self._remark(index, "skipped as a summary, such as a total or a mean")
            return
        if self.columns.stopped is not None and loose(str(cells[self.columns.stopped])) == "true":
            self._remark(index, "skipped, because the evaluation was stopped early")
            return
        try:
            refuse_shifted_cells(self.grid, index, cells, len(self.columns.headings))
            x = self._point(index, cells)
            result, bounds = self._result(index, cells)
            number = index + self.grid.first_number
            instance = None if self.columns.instance is None else cells[self.columns.instance]
            self.rows.append(PastRow(number, x, result, self._seed_in(cells), instance, bounds))
        except InputError as error:
            if self._is_no_experiment(cells):
                self._remark(index, "skipped, because no variable has a valid value there")
            elif isinstance(error, _NoValue) and not isinstance(
                self._result(index, cells)[0], dict
            ):
                self._remark(
                    index, "skipped, because a variable has no value and there is no result"
                )
            else:
                raise

    def _is_a_summary(self, cells: Sequence[Cell]) -> bool:
        first = next(cell for cell in cells if not isinstance(cell, str) or cell)
        if not is_a_summary_word(first):
            return False
        return not any(reader.has_label(first) for reader in self.settings.values())

    def _remark(self, index: int, remark: str) -> None:
        self.remarks.add(index + self.grid.first_number, remark)

    def _refusal(self, index: int, column: int, problem: object) -> InputError:
        return self.grid.refusal(index, column, self.columns.headings[column], problem)

    def _refusal_of_texts(self) -> InputError:
        lines = []
        for (column, text), numbers in self._texts.items():
            rows = first_few(numbers, _MOST_TEXTS)
            place = f'column {letters(column)} ("{self.columns.headings[column]}")'
            lines.append(f"  row{'s' * (len(numbers) > 1)} {rows}, {place}: {text} is not a number")
        if len(lines) > _MOST_TEXTS:
            lines[_MOST_TEXTS:] = [f"  and {len(lines) - _MOST_TEXTS:,} other texts"]
        start = f"{self.grid.name} has text in place of a result:"
        return InputError("\n".join([start, *lines, results.CURE_FOR_TEXT]))

    def _is_no_experiment(self, cells: Sequence[Cell]) -> bool:
        """Spot a comment, a row of units or a repeated header: none has a variable's value."""
        for reader in self.settings.values():
            for column in reader.columns:
                with suppress(InputError):
                    is_filled = cells[column] != "" and not reader.is_empty(cells[column])
                    if is_filled and reader.is_known(reader.read(column, cells[column])):
                        return False
        has_setting = any(cells[c] != "" for each in self.settings.values() for c in each.columns)
        has_result = any(
            looks_like_a_number(cells[c]) for cs, _ in self.columns.outputs.values() for c in cs
        )
        return not (has_setting and has_result)

    def _point(self, index: int, cells: Sequence[Cell]) -> dict[str, Any]:
        x: dict[str, Any] = {}
        errors: dict[str, InputError] = {}
        for name, reader in self.settings.items():
            values = []
            for column in reader.columns:
                try:
                    if reader.is_empty(cells[column]):
                        raise _NoValue(f"{name} has no value")
                    values.append(reader.read(column, cells[column]))
                except InputError as error:
                    refusal = self._refusal(index, column, error)
                    errors[name] = _NoValue(str(refusal)) if type(error) is _NoValue else refusal
                    break
            else:
                x[name] = values if reader.is_spread else values[0]
        codec = self._problem.codec
        if codec.space.is_conditional:  # The cell of a variable that is off does not matter.
            on = set(codec.names_on(place(codec, x)[0]))
            x = {name: value for name, value in x.items() if name in on}
            errors = {name: error for name, error in errors.items() if name in on}
        if errors:
            raise next(iter(errors.values()))
        for name, value in x.items():
            reader = self.settings[name]
            if not reader.is_known(value):
                if self._is_no_experiment(cells):
                    raise InputError("it is no experiment")
                self._remark(index, f'{name} has no option "{value[:80]}"{reader.hint(value)}')
        return x

    def _result(
        self, index: int, cells: Sequence[Cell]
    ) -> tuple[Outputs | Failure | None, Bounds | None]:
        ending = self._ending(index, cells)
        if ending == "finished":
            return self._outputs(index, cells)
        return None if ending == "pending" else ending, None

    def _ending(
        self, index: int, cells: Sequence[Cell]
    ) -> Literal["finished", "pending"] | Failure:
        columns = [column for span in self.columns.outputs.values() for column in span.columns]
        used = [cells[c] for c in columns if not self._reader.is_text(c, cells[c])]
        told = {c: status_under(kind, cells[c]) for c, kind in self.columns.status.items()}
        for column, status in told.items():
            if status == "failed":
                text = str(cells[column])
                is_a_cause = self.columns.status[column] == "failure" and loose(text) not in TRUTHS
                return Failure(text[:80] if is_a_cause else "marked as failed", text[:200])
        for cell in used:
            if failure := results.failure_in(cell):
                return failure
        if 0 < sum(map(results.is_pending, used)) == len(columns):
            return "pending"
        for column, status in told.items():
            said = f'{self.columns.headings[column]} is "{str(cells[column])[:80]}"'
            if status == "pending":
                self._remark(index, f"{said}, so the result does not count yet")
                return "pending"
            if status == "unknown" and self.columns.status[column] == "status":
                self._remark(index, f"{said}, which is taken for a success. If not, write failed")
        return "finished"

    def _outputs(self, index: int, cells: Sequence[Cell]) -> tuple[Outputs, Bounds | None]:
        outputs: Outputs = {}
        bounds: Bounds = {}
        for name, (columns, is_spread) in self.columns.outputs.items():
            if any(self._reader.is_a_gap(column, cells[column]) for column in columns):
                bounds[name] = GAP
                continue
            values = []
            for column in columns:
                try:
                    if not is_spread and (ends := self._reader.bounds(column, cells[column])):
                        bounds[name] = ends
                        break
                    values.append(self._reader.read(column, cells[column]))
                except results.NotANumber as text:
                    values.append(None)
                    numbers = self._texts.setdefault((column, str(text)), [])
                    numbers.append(index + self.grid.first_number)
                except InputError as error:
                    raise self._refusal(index, column, error) from None
            else:
                outputs[name] = values if is_spread else values[0]
        for column, cell in enumerate(cells) if self._keeps_other_columns else ():
            if column in self.columns.others:
                with suppress(InputError):
                    outputs[self.columns.others[column]] = self._reader.read(column, cell)
        return outputs, bounds or None

    def _seed_in(self, cells: Sequence[Cell]) -> int | None:
        text = "" if self.columns.seed is None else str(cells[self.columns.seed])
        return int(text) if text.isascii() and text.isdigit() and len(text) < 18 else None
