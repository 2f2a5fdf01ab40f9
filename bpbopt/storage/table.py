"""Evaluations as a table of real values, for evaluations.csv and `Result.evaluations`."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

from bpbopt.problem.expressions.syntax import shown_name
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer
from bpbopt.records.evaluation import VALUE, Evaluation, written_bounds

#: This yields (repeat, evaluation). It is called twice, since the header depends on all rows.
RowSource = Callable[[], Iterable[tuple[int, Evaluation]]]


@lru_cache(maxsize=32)
def _headings(name: str, size: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(size)]


class EvaluationTable:
    def __init__(self, problem: Problem, source: RowSource) -> None:
        self._problem = problem
        self._source = source
        self._variables = problem.codec.column_names()
        outputs: dict[str, Any] = {}
        self._has_tries = self._has_imports = self._has_stops = False
        for _, evaluation in source():
            outputs |= self._output_cells(evaluation)
            self._has_tries |= evaluation.attempt > 1
            self._has_stops |= evaluation.is_stopped
            self._has_imports |= evaluation.source is not None
        self._outputs = list(outputs)
        # If two columns would have one name, the user's keeps it and ours gets brackets.
        self.header = list(self._variables)
        taken = set(self.header)
        #: These objectives of a trade-off are expressions, so they need columns of their own.
        self._derived = [
            index
            for index, goal in enumerate(problem.goals if problem.is_trade_off else ())
            if shown_name(goal.text) not in (*self._outputs, *self._variables)
        ]
        names = [
            *self._outputs,
            *(problem.goals[index].text for index in self._derived),
            *["instance"] * bool(problem.instances),
            *["seed"] * problem.noisy,
            *[VALUE] * (not problem.is_trade_off),
            *["feasible"] * bool(problem.constraints),
            "failure",
            "seconds",
            "run",
        ]
        names += ["try"] * self._has_tries + ["imported"] * self._has_imports
        names += ["stopped"] * self._has_stops + ["work"] * bool(problem.steps)
        for name in names:
            while name in taken:
                name = f"({name})"
            self.header.append(name)
            taken.add(name)

    def _output_cells(self, evaluation: Evaluation) -> dict[str, Any]:
        cells: dict[str, Any] = {}
        outputs = self._problem.quantities.added_to(evaluation)
        for name, value in outputs.items():
            if isinstance(value, list):
                cells.update(zip(_headings(name, len(value)), value, strict=True))
            elif name != VALUE or self._problem.objective:
                cells[name] = value
        for name, text in written_bounds(evaluation.bounds).items():
            if name != VALUE or self._problem.objective:
                cells[name] = text
        return cells

    def rows(self) -> Iterator[list[Any]]:
        problem = self._problem
        scorer = Scorer(problem)
        for repeat, evaluation in self._source():
            score = scorer.score(evaluation)
            outputs = self._output_cells(evaluation)
            bounds = {} if problem.objective else written_bounds(evaluation.bounds)
            yield [
                *self._variable_cells(evaluation),
                *map(outputs.get, self._outputs),
                *(score.values[index] if score.values else None for index in self._derived),
                *self._instance_cells(evaluation),
                *[evaluation.seed] * problem.noisy,
                *[bounds.get(VALUE, score.value)] * (not problem.is_trade_off),
                *[None if evaluation.bounds else score.is_feasible] * bool(problem.constraints),
                score.failure.cause if score.failure else None,
                evaluation.seconds,
                repeat,
                *[evaluation.attempt] * self._has_tries,
                *[evaluation.source] * self._has_imports,
                *[evaluation.is_stopped] * self._has_stops,
                *[evaluation.curve and evaluation.curve.work] * bool(problem.steps),
            ]

    def _instance_cells(self, evaluation: Evaluation) -> list[Any]:
        if (instances := self._problem.instances) is None:
            return []
        return [None if evaluation.instance is None else instances.labels[evaluation.instance]]

    def _variable_cells(self, evaluation: Evaluation) -> list[Any]:
        codec = self._problem.codec
        if evaluation.outside is None:
            return codec.cells(evaluation.point)
        cells: list[Any] = []
        for name, coder in codec.coders.items():
            given = evaluation.outside.x.get(name)
            values = given if isinstance(given, list) and coder.is_vector else [given]
            width = len(coder.columns(name))
            if "subset" in coder.description and given is not None:
                values = [",".join(map(str, values))]
            cells += [*values, *[None] * width][:width]
        return cells

    def dicts(self) -> list[dict[str, Any]]:
        """Return a dict for each row, without the variables that are off."""
        count = len(self._variables)
        return [
            {
                name: cell
                for index, (name, cell) in enumerate(zip(self.header, row, strict=True))
                if cell is not None or index >= count
            }
            for row in self.rows()
        ]
