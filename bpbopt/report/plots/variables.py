"""The value against each variable, and all variables at once in parallel coordinates."""

from collections.abc import Sequence

import numpy as np

from bpbopt.report.importance import Importance
from bpbopt.report.palette import GREEN, ORANGE
from bpbopt.report.panels import Panel, attribute_panel, panels_of
from bpbopt.report.plots.marks import (
    Figure,
    Trace,
    axis,
    figure,
    line,
    marks,
    panel_axis,
    text,
    value_axis,
)
from bpbopt.report.rows import Rows, State
from bpbopt.report.stored_run import StoredRun
from bpbopt.spaces.arrays import Floats, Indices, Mask
from bpbopt.study.results import formatting

MOST_PANELS = 12
_MOST_DOTS, _MOST_LINES, _MOST_AXES, _MOST_ATTRIBUTES = 500, 300, 8, 6
#: A variable that is off lies at this height, below its lowest value.
_OFF = -0.12


def ranked_panels(run: StoredRun, by_importance: Sequence[str]) -> list[Panel]:
    """Return the most important panels, or the first ones if there is no ranking."""
    order = {name: place for place, name in enumerate(by_importance)}
    panels = [panel for panel in panels_of(run.codec) if panel.coder.block.levels > 1]
    return sorted(panels, key=lambda p: order.get(p.name, order.get(p.variable, 0)))[:MOST_PANELS]


def with_attributes(
    run: StoredRun, panels: Sequence[Panel], importance: Importance | None
) -> list[Panel]:
    """Follow each catalogue's panel with one for each attribute that is shown to matter.

    If a catalogue is the only variable, panels of its attributes take its place, since the order of
    its labels means nothing.
    """
    found: list[Panel] = []
    for panel in panels:
        items = run.codec.catalogues.get(panel.variable)
        columns = [each for each in items.modelled if each not in items.texts] if items else []
        groups = importance.attributes.get(panel.name, ()) if importance else ()
        # The name of a group of attributes that cannot be told apart begins with its first member.
        shown = [c for group in groups for c in columns if f"{group} or ".startswith(f"{c} or ")]
        if run.codec.space.n == 1 and columns:
            shown = list(dict.fromkeys([*shown, *columns]))[:_MOST_ATTRIBUTES]
        else:
            found.append(panel)
        found += [attribute_panel(panel, column) for column in shown]
    return found[:MOST_PANELS]


def panel_plot(run: StoredRun, rows: Rows, panel: Panel) -> Figure:
    shown = rows.sample(_MOST_DOTS)
    x = rows.positions(panel, shown)
    is_marked = (rows.is_answer | rows.is_start)[shown]
    at = next(iter(x[rows.is_answer[shown]]), 0)
    distinct = np.unique(x[~np.isnan(x)])
    # Rows with the same value would hide each other, so they are moved apart a little.
    if 1 < len(distinct) <= 30 and not panel.is_log:
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(rows))[shown]
        x = x + ~is_marked * jitter * np.diff(distinct).min()
    traces = marks(rows, shown, x, rows.values[shown])
    return figure(
        traces,
        panel_axis(panel, distinct, at),
        value_axis(run.problem.objective_label, rows.values),
        rows,
    )


def parallel_plot(run: StoredRun, rows: Rows, panels: Sequence[Panel]) -> Figure:
    """Draw parallel coordinates: an axis for each variable and objective, and a line for each row.

    The plot is made of plain lines, since Plotly's own parallel coordinates need WebGL and cannot
    say which point a line stands for.
    """
    shown = rows.sample(_MOST_LINES)
    panels = panels[:_MOST_AXES]
    columns = [(p.name, rows.positions(p, shown), p.is_log, p.labels) for p in panels]
    for name, values in zip(run.problem.directions, rows.objectives[shown].T, strict=True):
        columns.append((name, values, value_axis(name, values)["type"] == "log", None))
    heights, ticks = [], []
    for place, (_, values, is_log, labels) in enumerate(columns):
        share, labelled = _scaled(values, is_log, labels)
        if place < len(panels) and np.isnan(share).any():
            share, labelled = np.nan_to_num(share, nan=_OFF), [*labelled, (_OFF, "off")]
        heights.append(share)
        ticks += [
            {"x": place, "y": y, "text": text(label, 22), "xanchor": "left", "showarrow": False}
            | {"bgcolor": "rgba(255,255,255,0.75)", "font": {"size": 11}, "xshift": 3}
            for y, label in labelled
        ]
    table = np.column_stack(heights)
    ranks = rows.best_first().argsort()[shown]
    states = rows.states[shown]
    is_good = (states == State.FEASIBLE) & (ranks < max(len(rows) // 10, 3))
    groups: list[tuple[Mask, str, str, float]] = [
        (states == State.FAILED, "failed", "rgba(179,0,27,0.3)", 1),
        ((states != State.FAILED) & ~is_good, "others", "rgba(123,135,148,0.22)", 1),
        (is_good, "best tenth", "rgba(0,114,178,0.5)", 1.2),
        (rows.is_start[shown], "start", GREEN, 2.5),
        (rows.is_answer[shown], "answer", ORANGE, 3),
    ]
    traces = [
        _lines(table[chosen], shown[chosen], name, colour, width)
        for chosen, name, colour, width in groups
        if chosen.any()
    ]
    names = [text(name, 16) for name, *_ in columns]
    across = axis(
        "", tickvals=list(range(len(names))), ticktext=names, range=[-0.1, len(names) - 0.45]
    )
    across |= {"gridcolor": "#52606D", "showline": False, "fixedrange": True, "tickangle": 0}
    up = {"visible": False, "fixedrange": True}
    return figure(traces, across, up, rows, annotations=ticks)


def _scaled(
    values: Floats, is_log: bool, labels: list[str] | None
) -> tuple[Floats, list[tuple[float, str]]]:
    """Return the values from 0 to 1, and the heights and texts of the axis's labels."""
    known = np.unique(values[np.isfinite(values) & ((values > 0) | (not is_log))])
    if not len(known):
        return np.full(len(values), np.nan), []
    with np.errstate(all="ignore"):
        spaced, stops = (np.log(each) if is_log else each / 2 for each in (values, known))
    span = (stops[-1] - stops[0]) or 1.0
    named = [0, -1] if labels is None or len(known) > 8 else range(len(known))
    ticks = []
    for index in named:
        value = known.item(index)
        label = formatting.value(float(f"{value:.4g}"))
        if labels:
            label = labels[int(value)] if value in range(len(labels)) else ""
        ticks += [(float((stops[index] - stops[0]) / span), label)] * bool(label)
    return (spaced - stops[0]) / span, ticks


def _lines(heights: Floats, rows: Indices, name: str, colour: str, width: float) -> Trace:
    """Return a single trace that draws a line across the axes for each row of `heights`.

    A gap (NaN) after each line keeps it apart from the next.
    """
    count, axes = heights.shape
    x = np.tile(np.append(np.arange(axes), np.nan), count)
    y = np.column_stack([heights, np.full(count, np.nan)]).ravel()
    trace = line(x, y, colour, name, width) | {"rows": rows.repeat(axes + 1).tolist()}
    return trace | {"showlegend": True}
