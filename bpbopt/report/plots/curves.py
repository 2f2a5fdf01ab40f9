"""The curves of a run with steps, and where each was stopped."""

import numpy as np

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
from bpbopt.spaces.keys import key_of

_MOST_CURVES = 300


def curves_plot(run: StoredRun, rows: Rows) -> Figure | None:
    steps = run.problem.steps
    evaluations = run.history.evaluations() if steps else []
    curves = {key_of(each.point): each.curve for each in evaluations if each.curve}
    if steps is None or not curves:
        return None
    shown = rows.sample(_MOST_CURVES)
    ends = np.full((len(shown), 2), np.nan)
    #: For each kind of curve: the work, the value and the row of each point, with gaps between.
    kinds: dict[tuple[str, str, float], list[tuple[float, float | None, int]]] = {
        style: []
        for style in [
            ("stopped", GREY, 1),
            ("finished", BLUE, 1),
            ("start", GREEN, 2),
            ("answer", ORANGE, 2.5),
        ]
    }
    stopped, finished, start, answer = kinds.values()
    for index, row in enumerate(shown.tolist()):
        curve = curves.get(key_of(rows.points[row]))
        points = dict(curve.points) if curve else {}
        if not np.isnan(rows.values[row]):
            points[steps.full] = rows.values.item(row)
        if points:
            ends[index] = np.array(list(points.items())[-1], np.float64)
            kind = stopped if rows.states[row] == State.STOPPED else finished
            kind = answer if rows.is_answer[row] else start if rows.is_start[row] else kind
            kind += [*((work, value, row) for work, value in points.items()), (np.nan, None, row)]
    traces: list[Trace] = []
    for (name, colour, width), drawn in kinds.items():
        if drawn:
            work, values, owners = zip(*drawn, strict=True)
            traces.append(
                line(work, values, colour, name, width) | {"rows": owners, "showlegend": True}
            )
    is_stopped = rows.states[shown] == State.STOPPED
    cross = {"symbol": "x-thin-open", "size": 6, "color": "#52606D"}
    traces.append(dots(ends[is_stopped, 0], ends[is_stopped, 1], cross, "stop", shown[is_stopped]))
    traces += marks(rows, shown, ends[:, 0], ends[:, 1])
    every_value = np.array([value for drawn in kinds.values() for _, value, _ in drawn], np.float64)
    return figure(
        traces,
        axis("work done", type="log"),
        value_axis(run.problem.objective_label, every_value),
        rows,
    )
