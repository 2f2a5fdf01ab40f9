"""A sheet, read as if it were a run."""

from functools import cached_property
from typing import Any

import numpy as np

from bpbopt.report.stored_evaluations import evaluations_from
from bpbopt.report.stored_run import StoredRun
from bpbopt.spaces.arrays import Floats, Indices, Point, Points
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.actions.best_rows import answer_of_rows
from bpbopt.study.setup.definition import Study
from bpbopt.study.setup.past import past_from


class StoredSheet(StoredRun):
    """Its answer is the best row, as `suggest` has it. Replicates make one row."""

    unit = "row"

    def __init__(self, study: Study, sheet: Sheet, arguments: str) -> None:
        """Read the rows of `sheet` as if they were the evaluations of a stored run.

        `arguments` is the text that names the sheet and its config on a command line.
        """
        self.study, self.sheet, self.arguments = study, sheet, arguments
        self.problem = problem = study.problem
        self.codec, self.maximize = problem.codec, problem.maximize
        self.past = past = past_from(problem, [(sheet.rows, sheet.remarks)], is_for_a_run=False)
        rows = sorted(
            zip(map(min, past.numbers), past.evaluations, strict=True), key=lambda row: row[0]
        )
        self._lines = [(0, each) for _, each in rows]
        self.evaluations = evaluations_from(self._lines, problem, True)
        self._numbers = [
            number for number, each in sorted(rows, key=lambda row: row[1].only_informs)
        ]
        self.starts = study.starts
        self.config, self.iterations, self.runs = {}, {}, []

    @property
    def count(self) -> int:
        return sum(map(len, self.past.numbers))

    @cached_property
    def start_point(self) -> Point | None:
        return None

    def row_numbers(self) -> Indices:
        return np.array(self._numbers, np.int64)

    def identifiers(self, numbers: Indices) -> dict[str, list[str | None]]:
        """Return each column that names the rows, with its cell for each of these row numbers.

        Replicates go by the number of their first row, and their cell has all of their names.
        """
        replicates = {min(rows): sorted(rows) for rows in self.past.numbers}
        return {
            heading: [
                ", ".join(dict.fromkeys(texts[n] for n in replicates[first] if n in texts)) or None
                for first in numbers.tolist()
            ]
            for heading, texts in self.sheet.identifiers.items()
        }

    @cached_property
    def _answer(self) -> dict[str, Any]:
        return answer_of_rows(self.problem, self.past)

    def _known_values(self) -> tuple[Points, Floats]:
        """Return the points that models are fitted to, and their objectives.

        A row that is off the grid but within the ranges is placed at the nearest grid point. A row
        with empty result cells contributes the objectives that it does have.
        """
        points, objectives = super()._known_values()
        for each in self.evaluations.informing:
            if each.score and each.is_within_range:
                values = np.array(each.score.values or [each.score.value], np.float64)
                if len(values) == objectives.shape[1]:
                    points, objectives = (
                        np.vstack([points, each.point]),
                        np.vstack([objectives, values]),
                    )
        return points, objectives
