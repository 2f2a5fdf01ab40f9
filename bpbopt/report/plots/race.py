"""A race: each point's estimate with its doubt, and the answer against the start by instance."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bpbopt.records.evaluation import Evaluation
from bpbopt.report.palette import BLUE, GREY, YELLOW
from bpbopt.report.plots.marks import (
    Figure,
    axis,
    dots,
    figure,
    line,
    marks,
    text,
    value_axis,
)
from bpbopt.report.rows import Rows, State
from bpbopt.report.stored_run import StoredRun
from bpbopt.spaces.arrays import Point
from bpbopt.study.results.comparisons import estimate_of
from bpbopt.study.results.final_test import start_to_test

_MOST_BARS, _MOST_RANKED, _MOST_ROWS = 400, 30, 200


def estimates_plots(run: StoredRun, rows: Rows) -> list[Figure]:
    """Plot all points in the order of their first trials, and the best of them enlarged."""
    table = run.estimates[rows.origins, 0]
    spread, ranked = rows.sample(_MOST_BARS), rows.best_first()[:_MOST_RANKED]
    ranked = ranked[(rows.states[ranked] == State.FEASIBLE) | rows.is_answer[ranked]]
    figures = []
    for shown, x, title in (
        (
            spread,
            rows.numbers[spread].astype(np.float64),
            "points, in the order tried",
        ),
        (ranked, np.arange(1, len(ranked) + 1, dtype=np.float64), "the answer, and the runners-up"),
    ):
        ends = np.column_stack([table[shown, 1:], np.full(len(shown), np.nan)])
        bars = line(x.repeat(3), ends.ravel(), "rgba(0,114,178,0.3)", width=1)
        traces = [bars, *marks(rows, shown, x, table[shown, 0])]
        figures.append(
            figure(
                traces, axis(title), value_axis(run.problem.objective_label, table[shown, 0]), rows
            )
        )
    return figures


class InstanceRow(NamedTuple):
    label: str
    is_for_the_test: bool
    #: Each is a value, a word on why there is none, or None if the point has not run there.
    answer: float | str | None
    start: float | str | None


class ByInstance(NamedTuple):
    rows: list[InstanceRow]
    #: So many further instances have no row.
    more: int
    has_start: bool
    plot: Figure | None


def by_instance(run: StoredRun, best: dict[str, Any]) -> ByInstance | None:
    instances = run.problem.instances
    if instances is None or best["x"] is None or best["fun"] is None:
        return None
    start = start_to_test(run.history)
    ours, theirs = (_values(run, point) for point in (run.codec.encode(best["x"]), start))
    rows = [
        InstanceRow(str(label), index >= instances.count, ours.get(index), theirs.get(index))
        for index, label in enumerate(instances.labels)
        if index in ours or index in theirs
    ]
    pairs = [row for row in rows if isinstance(row.answer, float) and isinstance(row.start, float)]
    plot = _against_plot(pairs, run.problem.objective_label) if pairs else None
    return ByInstance(rows[:_MOST_ROWS], max(len(rows) - _MOST_ROWS, 0), bool(theirs), plot)


def _values(run: StoredRun, point: Point | None) -> dict[int, float | str]:
    if point is None:
        return {}
    tested = (each for each in run.history.tested if (each.point == point).all())
    groups: dict[int, list[Evaluation]] = {}
    for evaluation in (*run.history.evaluations_at(point), *tested):
        groups.setdefault(evaluation.instance or 0, []).append(evaluation)
    return {index: _value_of(run, trials) for index, trials in groups.items()}


def _value_of(run: StoredRun, trials: list[Evaluation]) -> float | str:
    failures = [each.failure for each in trials if each.failure]
    if len(failures) == len(trials):
        return f"failed ({failures[0].cause})"
    value = estimate_of(run.problem, trials).rank.users_value(run.problem.sign)
    return "no value" if value is None else value


def _against_plot(pairs: Sequence[InstanceRow], objective: str) -> Figure:
    values = np.array([(row.start, row.answer) for row in pairs], np.float64)
    ends = [values.min(), values.max()]
    traces = [line(ends, ends, GREY, width=1)]
    for is_for_the_test, colour, name in (
        (False, BLUE, "instances"),
        (True, YELLOW, "test instances"),
    ):
        alike = [n for n, row in enumerate(pairs) if row.is_for_the_test == is_for_the_test]
        if chosen := alike[:_MOST_BARS]:
            trace = dots(values[chosen, 0], values[chosen, 1], {"size": 8, "color": colour}, name)
            notes = [text(pairs[number].label, 60) for number in chosen]
            traces.append(trace | {"hoverinfo": "text+x+y", "text": notes, "showlegend": True})
    axes = (
        value_axis(f"{objective} of the {whose}", values.ravel()) for whose in ("start", "answer")
    )
    return figure(traces, next(axes), next(axes))
