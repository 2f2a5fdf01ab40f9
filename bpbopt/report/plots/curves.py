"""The curves of a run with steps, and where each was stopped."""

import numpy as np

from bpbopt.problem.expressions.syntax import shown_name
from bpbopt.records.curves import Curve
from bpbopt.report.palette import BLUE, GREEN, GREY, ORANGE
from bpbopt.report.plots.marks import (
    Figure,
    Trace,
    axis,
    dots,
    figure,
    line,
    marks,
    value_axis,
)
from bpbopt.report.rows import Rows, State
from bpbopt.report.stored_run import StoredRun
from bpbopt.spaces.arrays import Indices

_MOST_CURVES = 300


def curves_plots(run: StoredRun, rows: Rows) -> list[Figure]:
    """Draw each objective that the steps report. `rows` are evaluations, also in a race."""
    curves = [run.evaluations.curves.get(row) for row in rows.origins.tolist()]
    if not any(curves):
        return []
    problem = run.problem
    is_best = rows.is_answer.copy()
    for member in run.answer().get("front") or ():
        is_best |= rows.marks_at(member["x"])
    columns = [k for k, goal in enumerate(problem.goals) if problem.outputs_named([goal])] or [0]
    names = [shown_name(name) for name in problem.directions]
    best = "front" if problem.is_trade_off else "answer"
    styles = [("stopped", GREY, 1), ("finished", BLUE, 1), ("start", GREEN, 2), (best, ORANGE, 2.5)]
    kinds = np.select([rows.states == State.STOPPED, is_best, rows.is_start], [0, 3, 2], 1)
    return [_plot(rows, curves, column, names[column], kinds, styles) for column in columns]


def _plot(
    rows: Rows,
    curves: list[Curve | None],
    column: int,
    title: str,
    kinds: Indices,
    styles: list[tuple[str, str, float]],
) -> Figure:
    """Draw the curves of the objective with index `column`. `kinds` indexes `styles` per row."""
    shown = rows.sample(_MOST_CURVES)
    ends = np.full((len(shown), 2), np.nan)
    #: For each kind of curve: the work, the value and the row of each point, with gaps between.
    lines: list[list[tuple[float, float | None, int]]] = [[] for _ in styles]
    for index, row in enumerate(shown.tolist()):
        if (curve := curves[row]) is None:
            continue
        points = {work: values[column] for work, *values in curve.points}
        points = {work: value for work, value in points.items() if value is not None}
        if not np.isnan(final := rows.objectives.item(row, column)):
            points[curve.work] = final
        if points:
            ends[index] = list(points.items())[-1]
            lines[kinds[row]] += [*((*point, row) for point in points.items()), (np.nan, None, row)]
    traces: list[Trace] = []
    for (name, colour, width), drawn in zip(styles, lines, strict=True):
        if drawn:
            work, values, owners = zip(*drawn, strict=True)
            traces.append(
                line(work, values, colour, name, width) | {"rows": owners, "showlegend": True}
            )
    is_stopped = rows.states[shown] == State.STOPPED
    cross = {"symbol": "x-thin-open", "size": 6, "color": "#52606D"}
    traces.append(dots(ends[is_stopped, 0], ends[is_stopped, 1], cross, "stop", shown[is_stopped]))
    traces += marks(rows, shown[~is_stopped], *ends[~is_stopped].T)
    every_value = np.array([value for drawn in lines for _, value, _ in drawn], np.float64)
    return figure(traces, axis("work done", type="log"), value_axis(title, every_value), rows)
