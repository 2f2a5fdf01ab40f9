"""What all plots share: the marks for each kind of row, the axes, and text that stays text."""

import html
import textwrap
from typing import Any

import numpy as np

from bpbopt._util.texts import printable
from bpbopt.problem.units import Units
from bpbopt.report.palette import (
    BLACK,
    BLUE,
    GREEN,
    LARGEST_DRAWN,
    ORANGE,
    PINK,
    RED,
    SKY,
    YELLOW,
)
from bpbopt.report.panels import Panel
from bpbopt.report.rows import Rows, State
from bpbopt.spaces.arrays import Floats, Indices

Figure = dict[str, Any]
Trace = dict[str, Any]

COLOURS = (BLUE, GREEN, PINK, YELLOW, SKY, BLACK)
ANSWER = {"symbol": "star", "size": 14, "color": ORANGE, "line": {"color": "white", "width": 0.8}}
START = {"symbol": "diamond", "size": 10, "color": GREEN, "line": {"color": "white", "width": 0.8}}
_FAILED = {"symbol": "line-ns-open", "size": 9, "color": RED, "line": {"width": 1.5}}
_MARKERS = {
    State.INFEASIBLE: {"symbol": "x-thin-open", "size": 6, "color": "#52606D", "opacity": 0.55},
    State.INFORMING: {"symbol": "circle-open", "size": 7, "color": BLUE},
    State.FEASIBLE: {"size": 6, "color": BLUE, "opacity": 0.55},
}
_MOST_TICKS = 10


def text(label: Any, width: int = 36) -> str:
    """Escape a user's text, since Plotly reads tags, and wrap it onto at most three lines."""
    words = " ".join(printable(str(label)).split())
    return "<br>".join(
        html.escape(each, quote=False)
        for each in textwrap.wrap(words, width, max_lines=3, placeholder="…")
    )


def listed(values: Any) -> list[float | None]:
    """Return numbers as JSON can hold them. None leaves a gap."""
    numbers = np.clip(np.asarray(values, np.float64), -LARGEST_DRAWN, LARGEST_DRAWN).tolist()
    return [None if each != each else float(f"{each:.12g}") for each in numbers]


def dots(x: Any, y: Any, marker: dict[str, Any], name: str, rows: Any = None) -> Trace:
    """Hovering over a dot names its entry of `rows`."""
    trace = {"x": listed(x), "y": listed(y), "mode": "markers", "marker": marker, "name": name}
    return trace | ({"hoverinfo": "skip"} if rows is None else {"rows": np.asarray(rows).tolist()})


def line(x: Any, y: Any, colour: str, name: str = "", width: float = 2, **style: Any) -> Trace:
    drawn = {"color": colour, "width": width, **style}
    return {
        "x": listed(x),
        "y": listed(y),
        "mode": "lines",
        "line": drawn,
        "name": name,
        "hoverinfo": "skip",
    }


def failures(rows: Rows, shown: Indices, x: Floats) -> list[Trace]:
    """Return a trace that marks the failed rows among `shown`, or an empty list if none failed.

    A failure has no value to plot, so it is drawn as a tick along the top of the plot.
    """
    chosen = (rows.states[shown] == State.FAILED) & ~np.isnan(x)
    trace = dots(x[chosen], np.ones(chosen.sum()), _FAILED, "failed", shown[chosen])
    return [trace | {"yaxis": "y2"}] * bool(chosen.any())


def marks(rows: Rows, shown: Indices, x: Floats, y: Floats, colour: str = BLUE) -> list[Trace]:
    """Mark the rows `shown`, which lie at `x` and `y`, each by its kind."""
    kinds = [
        (
            rows.states[shown] == state,
            marker | {"color": colour} if state == State.FEASIBLE else marker,
            state.name.lower(),
        )
        for state, marker in _MARKERS.items()
    ]
    kinds += [(rows.is_start[shown], START, "start"), (rows.is_answer[shown], ANSWER, "answer")]
    is_drawn = ~np.isnan(x) & ~np.isnan(y)
    traces = [
        dots(x[chosen], y[chosen], marker, name, shown[chosen])
        for is_of_the_kind, marker, name in kinds
        if (chosen := is_of_the_kind & is_drawn).any()
    ]
    return failures(rows, shown, x) + traces


def axis(title: str, **options: Any) -> dict[str, Any]:
    return {"title": {"text": text(title)}, "type": "linear", **options}


def with_units(drawn: Figure, units: Units) -> Figure:
    """Add its unit to each axis that is titled with the name of a variable or an output."""
    for each in (drawn["layout"]["xaxis"], drawn["layout"]["yaxis"]):
        name = html.unescape(each.get("title", {}).get("text", "").replace("<br>", " "))
        if units.of(name):
            each["title"] = {"text": text(units.heading(name))}
    return drawn


def value_axis(title: str, values: Floats) -> dict[str, Any]:
    """Return an axis on which to plot `values`.

    The axis is logarithmic if the values are all above 0 and span orders of magnitude.
    """
    values = values[~np.isnan(values)]
    is_log = len(values) and values.min() > 0 and values.max() / 50 > values.min()
    return axis(title, type="log" if is_log else "linear")


def panel_axis(panel: Panel, positions: Floats, at: float = 0) -> dict[str, Any]:
    """Return the axis for dots at `positions`. It shows a few evenly spaced labels, and that `at`.

    A catalogue's ticks move to the nearest dots, since most of its items have never been tried.
    """
    if panel.labels is None:
        about = panel.coder.description
        are_few_and_whole = isinstance(about.get("low"), int) and about["high"] - about["low"] < 4
        ticks = {"dtick": 1} if are_few_and_whole and not panel.is_log else {}
        return axis(panel.name, type="log" if panel.is_log else "linear", **ticks)
    stride = -(-len(panel.labels) // _MOST_TICKS)
    codes = list(range(int(np.nan_to_num(at)) % stride, len(panel.labels), stride))
    used = np.unique(positions[~np.isnan(positions)]).astype(np.int64)
    if panel.variable in panel.codec.catalogues and stride > 1 and len(used):
        nearest = [used.item(np.abs(used - code).argmin()) for code in codes]
        codes = [
            near for near, code in zip(nearest, codes, strict=True) if abs(near - code) < stride / 3
        ]
    labels = [text(panel.labels[code], 22) for code in codes]
    is_crowded = max(map(len, labels), default=0) * len(labels) > 24
    return axis(panel.name, tickvals=codes, ticktext=labels, tickangle=-40 * is_crowded)


def figure(
    traces: list[Trace],
    x: dict[str, Any],
    y: dict[str, Any],
    rows: Rows | None = None,
    **layout: Any,
) -> Figure:
    """Assemble a Plotly figure from its traces, its two axes and any further layout.

    `rows` is the table whose rows the traces' dots refer to.
    """
    if any(trace.get("yaxis") == "y2" for trace in traces):
        y = y | {"domain": [0, 0.93]}
        layout["yaxis2"] = {"domain": [0.94, 1], "visible": False, "fixedrange": True}
    return {
        "data": traces,
        "layout": {"xaxis": x, "yaxis": y, **layout},
        "table": None if rows is None else rows.name,
    }
