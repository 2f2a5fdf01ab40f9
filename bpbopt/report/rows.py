"""The rows that the report's table lists and its plots mark. A mark names its row on hovering."""

from enum import IntEnum
from math import isfinite
from typing import Any

import numpy as np

from bpbopt.problem.expressions.syntax import shown_name
from bpbopt.problem.placement import place
from bpbopt.records.evaluation import Evaluation
from bpbopt.report.panels import Panel, panels_of
from bpbopt.report.stored_evaluations import Evaluations, details_of
from bpbopt.report.stored_run import StoredRun
from bpbopt.report.stored_sheet import StoredSheet
from bpbopt.spaces.arrays import Floats, Indices, Mask
from bpbopt.spaces.keys import keys_of
from bpbopt.study.results.formatting import setting

#: These bound the size of the page.
_MOST_CELLS, _MOST_VARIABLE_COLUMNS, _MOST_DETAIL_COLUMNS = 1_700_000, 60, 18


class State(IntEnum):
    FEASIBLE = 0
    INFEASIBLE = 1
    FAILED = 2
    STOPPED = 3
    INFORMING = 4


def thinned(count: int, most: int) -> Indices:
    """Return up to `most` of `count` rows, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).astype(np.int64)


class Rows:
    """The evaluations or, `by_point`, each point of a race with its estimate.

    Of more than a page can hold, it keeps the best, the latest, and an even share of the others.
    """

    def __init__(self, run: StoredRun, by_point: bool = False) -> None:
        self._run = run
        self.name = "points" if by_point else "evaluations"
        self.unit = "point" if by_point else run.unit
        data = run.by_point if by_point else run.evaluations
        self._gather(data)
        self.count = len(self.points)
        self.numbers = np.arange(self.count) + 1 if by_point else run.row_numbers()
        self.is_answer = self.marks_at(run.answer_x)
        self.is_start = np.zeros(self.count, bool)
        for start in run.starts:
            self.is_start |= (self.points == start).all(axis=1)
        self.is_start[list(self.outside)] = False
        width = min(run.codec.space.n, 5 * _MOST_VARIABLE_COLUMNS) + len(self._detail_names()) + 4
        #: Each row's index among all the evaluations or points.
        self.origins = np.arange(self.count)
        self._keep(self.sample(max(_MOST_CELLS // width, 100)))

    def _gather(self, data: Evaluations) -> None:
        problem, others = self._run.problem, data.informing
        scores = [each.score for each in others if each.score]
        width = len(problem.signs)
        values = [score.values or [score.value, *[None] * (width - 1)] for score in scores]
        self.points = np.concatenate([data.points, *(each.point[None] for each in others)])
        self.objectives = np.vstack(
            [data.objectives, np.array(values, np.float64).reshape(-1, width)]
        )
        violations = data.violations
        states = np.select(
            [np.isnan(violations), violations == np.inf, violations > 0],
            [State.FAILED, State.STOPPED, State.INFEASIBLE],
            State.FEASIBLE,
        )
        self.states = np.array([*states, *map(self._state_of, others)], np.int64)
        self.outside = {
            row: each.outside for row, each in enumerate(others, len(states)) if each.outside
        }
        self._details = [*data.details, *(details_of(problem, each) for each in others)]
        self.repeats = np.pad(data.repeats, (0, len(others)))
        self._seconds = (
            np.pad(data.seconds, (0, len(others))) if self.unit == "evaluation" else None
        )

    def _state_of(self, informing: Evaluation) -> State:
        """Return the state in which to show an evaluation that only informs the models.

        In a sheet, a row that lies within the variables' ranges and is merely off their grid is
        shown as feasible or infeasible, like any other row.
        """
        if informing.failure:
            return State.FAILED
        is_near = informing.outside and informing.outside.is_within_range and self.unit == "row"
        if is_near and not informing.bounds and informing.score:
            return State.FEASIBLE if informing.score.is_feasible else State.INFEASIBLE
        return State.INFORMING

    def marks_at(self, x: dict[str, Any] | None) -> Mask:
        if x is None:
            return np.zeros(len(self), bool)
        point, where = place(self._run.codec, x)
        marks = (self.points == point).all(axis=1) & (not where.misfits)
        for row, each in self.outside.items():
            marks[row] = each.x == x
        return marks & (self.states != State.FAILED)

    def _keep(self, rows: Indices) -> None:
        new_row = {old: new for new, old in enumerate(rows.tolist())} if self.outside else {}
        self.outside = {new_row[row]: each for row, each in self.outside.items() if row in new_row}
        self._details = [self._details[row] for row in rows.tolist()]
        self.points, self.objectives, self.states = (
            self.points[rows],
            self.objectives[rows],
            self.states[rows],
        )
        self.numbers, self.repeats, self.origins = (
            self.numbers[rows],
            self.repeats[rows],
            self.origins[rows],
        )
        self.is_answer, self.is_start = self.is_answer[rows], self.is_start[rows]
        self._seconds = None if self._seconds is None else self._seconds[rows]

    def __len__(self) -> int:
        return len(self.points)

    @property
    def values(self) -> Floats:
        return self.objectives[:, 0]

    def best_first(self) -> Indices:
        return np.lexsort((self._run.problem.sign * self.values, self.states, ~self.is_answer))

    def sample(self, most: int) -> Indices:
        """Return about so many rows, with the answer, the starts, and some that failed."""
        if len(self) <= most:
            return np.arange(len(self))
        few = most // 10
        parts = [
            thinned(len(self), most - 3 * few),
            self.best_first()[:few],
            np.arange(len(self))[-few:],
            (self.states == State.FAILED).nonzero()[0][-few:],
            self.is_start.nonzero()[0][:few],
        ]
        return np.unique(np.concatenate(parts))

    def by_key(self, among: Mask) -> dict[int, int]:
        """Map the key of each point `among` these to its last row."""
        return dict(zip(keys_of(self.points[among]), among.nonzero()[0].tolist(), strict=True))

    def positions(self, panel: Panel, rows: Indices) -> Floats:
        outside = {
            new: self.outside[old] for new, old in enumerate(rows.tolist()) if old in self.outside
        }
        return panel.positions(self.points[rows], outside)

    def _detail_names(self) -> list[str]:
        names = {name: None for cells in self._details if cells for name in cells}
        ours = [name for name in names if name.startswith(" ")]
        return [*(name for name in names if name not in ours)][
            : _MOST_DETAIL_COLUMNS - len(ours)
        ] + ours

    def table(self) -> list[dict[str, Any]]:
        """Return the columns. One with `labels` holds indices into them instead of values."""
        problem = self._run.problem
        roles = np.select(
            [self.is_answer, self.is_start], [len(State), len(State) + 1], self.states
        )
        states = ["feasible" if problem.constraints else "ok", "infeasible", "failed", "stopped"]
        answer = "best" if not problem.is_trade_off else "marked"
        columns: list[dict[str, Any]] = [
            {"name": self.unit, "values": self.numbers.tolist()},
            {
                "name": "state",
                "values": roles.tolist(),
                "labels": [*states, "informs only", answer, "start"],
            },
        ]
        run = self._run
        names = run.identifiers(self.numbers) if isinstance(run, StoredSheet) else {}
        columns += [{"name": n, "values": cells, "isAName": True} for n, cells in names.items()]
        measured: list[dict[str, Any]] = [
            {"name": shown_name(name), "values": _cells(values.tolist(), 10)}
            for name, values in zip(problem.directions, self.objectives.T, strict=True)
        ]
        measured += self._variable_columns()
        for name in self._detail_names():
            cells = [each.get(name) if each else None for each in self._details]
            if name not in names:
                measured.append({"name": name.strip(), "values": _cells(cells, 6)})
        for column in measured:
            unit = problem.units.beside(column["name"])
            columns.append(column | {"unit": unit} if unit else column)
        if self.repeats.any():
            columns.append({"name": "run", "values": (self.repeats + 1).tolist()})
        if self._seconds is not None:
            seconds = _cells(self._seconds.tolist(), 3)
            columns.append({"name": "seconds", "values": seconds, "isQuiet": True})
        return columns

    def _variable_columns(self) -> list[dict[str, Any]]:
        columns: list[dict[str, Any]] = []
        for panel in panels_of(self._run.codec):
            is_one_cell = panel.coder.description.keys() & {"permutation", "subset"}
            if len(columns) < _MOST_VARIABLE_COLUMNS and not (is_one_cell and panel.entry):
                columns.append(self._as_lists(panel) if is_one_cell else self._as_entries(panel))
        return columns

    def _as_lists(self, panel: Panel) -> dict[str, Any]:
        codec, name = panel.codec, panel.variable
        values = [codec.plain_by_name(point, [name]).get(name) for point in self.points]
        for row, each in self.outside.items():
            values[row] = each.x.get(name)
        return {
            "name": name,
            "values": [None if each is None else setting(each)[:300] for each in values],
        }

    def _as_entries(self, panel: Panel) -> dict[str, Any]:
        positions = panel.positions(self.points, self.outside)
        if panel.labels is None:
            is_continuous = panel.coder.description.get("continuous")
            digits = 7 + int(np.log10(max(_offset_of(panel), 1))) if is_continuous else 15
            return {"name": panel.name, "values": _cells(positions.tolist(), digits)}
        labels = list(panel.labels)
        if panel.variable in panel.codec.catalogues:  # The page lists only the items in use.
            is_known = ~np.isnan(positions)
            used, positions[is_known] = np.unique(positions[is_known], return_inverse=True)
            labels = [labels[int(code)] for code in used]
        listed = range(len(labels))
        for row, each in self.outside.items():
            if positions[row] not in listed and panel.given(each) is not None:
                positions[row] = len(labels)
                labels.append(str(panel.given(each)))
        return {"name": panel.name, "values": _cells(positions.tolist(), 15), "labels": labels}


def _offset_of(panel: Panel) -> float:
    """Return how many ranges the variable lies from 0. Each tenfold costs a digit."""
    low, high = panel.coder.description["low"], panel.coder.description["high"]
    return max(abs(low), abs(high)) / ((high - low) or 1.0)


def _cells(values: list[Any], digits: int) -> list[Any]:
    return [_cell(value, digits) if type(value) is float else value for value in values]


def _cell(value: float, digits: int) -> float | str | None:
    if not isfinite(value):
        return None if value != value else str(value)
    if value.is_integer() and abs(value) < 1e15:
        return int(value)
    short = float(f"{value:.{digits}g}")
    return short if isfinite(short) else value  # The largest float rounds up to infinity.
