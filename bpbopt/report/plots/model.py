"""What a model of the evaluations says: slices through the best point, and how well it predicts."""

import numpy as np

from bpbopt.problem.expressions.syntax import shown_name
from bpbopt.report.importance import ObjectiveModel
from bpbopt.report.palette import BLUE, GREEN, GREY
from bpbopt.report.panels import Panel
from bpbopt.report.plots.marks import (
    Figure,
    Trace,
    dots,
    figure,
    line,
    listed,
    marks,
    panel_axis,
    text,
    value_axis,
)
from bpbopt.report.rows import Rows, State
from bpbopt.report.stored_run import StoredRun
from bpbopt.report.stored_sheet import StoredSheet
from bpbopt.spaces.arrays import Floats, Points, copies
from bpbopt.spaces.keys import keys_of
from bpbopt.spaces.layout import Layout
from bpbopt.study.actions.predictions import kept_possible

MOST_SLICES = 8
_STOPS, _MOST_FAILURES = 41, 100


def slice_plots(
    run: StoredRun, rows: Rows, model: ObjectiveModel, objective: int, panels: list[Panel]
) -> list[Figure]:
    """Change one variable at a time. An ordering, or a vector with a total, has no such slice."""
    centre = run.answer_point
    if centre is None or not model.is_trusted:
        return []
    layout = Layout(run.codec.space)
    can_move = layout.is_independent & layout.space.are_on(centre[None])[0]
    name = list(run.problem.directions)[objective]
    sheet = run.sheet if isinstance(run, StoredSheet) else None
    measured = rows.objectives[~np.isnan(rows.objectives[:, objective]), objective]
    figures = []
    for panel in [each for each in panels if can_move[each.column]][:MOST_SLICES]:
        positions = np.zeros((min(_STOPS, layout.top[panel.column] + 1), len(centre)))
        positions[:, panel.column] = np.linspace(0, layout.top[panel.column], len(positions))
        codes = np.union1d(layout.codes_at(positions)[:, panel.column], centre[panel.column])
        points = copies(centre, len(codes))
        points[:, panel.column] = codes
        points = layout.space.canonical(points)
        points = points[[not run.problem.cheap.violation(point) for point in points]]
        if len(points) > 1:
            quantiles = np.sort(run.problem.signs[objective] * model.quantiles(points), axis=0)
            quantiles = kept_possible(quantiles, measured, sheet, name)
            figures.append(_slice(run, rows, objective, panel, points, quantiles))
    return figures


def _slice(
    run: StoredRun, rows: Rows, objective: int, panel: Panel, points: Points, quantiles: Floats
) -> Figure:
    name = shown_name(list(run.problem.directions)[objective])
    x = panel.positions(points)
    low, median, high = quantiles
    traces: list[Trace] = []
    if panel.is_ordered and len(points) > 2:
        band = line([*x, *x[::-1]], [*low, *high[::-1]], BLUE, "80% interval", 0)
        traces.append(band | {"fill": "toself", "fillcolor": "rgba(0,114,178,0.15)"})
        prediction = line(x, median, BLUE, "prediction")
    else:
        bars = {"array": listed(high - median), "arrayminus": listed(median - low), "color": BLUE}
        prediction = dots(x, median, {"color": BLUE}, "prediction") | {
            "error_y": bars | {"symmetric": False, "thickness": 1}
        }
    values = [panel.labels[int(each)] if panel.labels else f"{each:.6g}" for each in x]
    notes = [
        f"{text(f'{panel.name} = {value}')}<br>predicted {mid:.4g} ({a:.4g} to {b:.4g})"
        for value, a, mid, b in zip(values, low, median, high, strict=True)
    ]
    traces.append(prediction | {"hoverinfo": "text", "text": notes})
    failed = (rows.states == State.FAILED).nonzero()[0][-_MOST_FAILURES:]
    shown = np.concatenate([failed, rows.is_answer.nonzero()[0][:1]])
    traces += marks(rows, shown, rows.positions(panel, shown), rows.objectives[shown, objective])
    starts = rows.positions(panel, rows.is_start.nonzero()[0][:5])
    shapes = [
        {"type": "line", "x0": at, "x1": at, "yref": "y domain", "y0": 0, "y1": 1}
        | {"line": {"color": GREEN, "dash": "dot", "width": 1.5}}
        for at in starts[~np.isnan(starts)].tolist()
    ]
    at = panel.positions(run.answer_point[None]).item() if run.answer_point is not None else 0
    return figure(traces, panel_axis(panel, x, at), value_axis(name, median), rows, shapes=shapes)


def fit_plot(run: StoredRun, rows: Rows, model: ObjectiveModel, objective: int) -> Figure | None:
    """Plot what the model said of each point, when it had not seen that point."""
    if model.predicted is None:
        return None
    row_at = rows.by_key(~np.isnan(rows.objectives[:, objective]))
    found = np.array([row_at.get(key, -1) for key in keys_of(model.points)])
    sign = run.problem.signs[objective]
    observed, predicted = (sign * each[found >= 0] for each in (model.values, model.predicted))
    if not len(observed):
        return None
    both = np.concatenate([observed, predicted])
    traces = [line([both.min(), both.max()], [both.min(), both.max()], GREY, width=1)]
    traces += marks(rows, found[found >= 0], observed, predicted)
    name = shown_name(list(run.problem.directions)[objective])
    return figure(
        traces, value_axis(f"observed {name}", both), value_axis(f"predicted {name}", both), rows
    )
