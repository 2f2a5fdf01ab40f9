"""How a run went: its best value, radius and number of balls over time."""

from collections.abc import Iterator

import numpy as np

from bpbopt.report.plots.marks import (
    COLOURS,
    Figure,
    Trace,
    axis,
    figure,
    line,
    marks,
    text,
    value_axis,
)
from bpbopt.report.rows import Rows, State, thinned
from bpbopt.report.stored_run import StoredRun
from bpbopt.spaces.arrays import Floats

_MOST_REPEATS, _MOST_DOTS, _MOST_CORNERS = 12, 2000, 500


def numbers_in_their_runs(rows: Rows) -> Floats:
    """Return each row's number, counted from 1 within the repeat of the run that it belongs to.

    The repeats' curves of progress then lie over each other in a plot.
    """
    numbers = rows.numbers.astype(np.float64)
    for repeat in np.unique(rows.repeats)[1:]:
        numbers[rows.repeats == repeat] -= numbers[rows.repeats == repeat].min() - 1
    return numbers


def _courses(run: StoredRun, rows: Rows) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield each repeat with the corners of its best value so far."""
    numbers = numbers_in_their_runs(rows)
    feasible = np.where(rows.states == State.FEASIBLE, rows.values, np.nan)
    for repeat in np.unique(rows.repeats)[:_MOST_REPEATS].tolist():
        own = (rows.repeats == repeat).nonzero()[0]
        own = own[numbers[own].argsort()]
        best = (np.fmax if run.maximize else np.fmin).accumulate(feasible[own])
        corners = np.append((best == feasible[own]).nonzero()[0], len(own) - 1)
        corners = corners[thinned(len(corners), _MOST_CORNERS)]
        yield repeat, numbers[own][corners], best[corners]


def repeat_line(run: StoredRun, repeat: int, x: Floats, y: Floats) -> Trace:
    name = f"seed {run.config.get('seed', 0) + repeat}"
    trace = line(x, y, COLOURS[repeat % len(COLOURS)], name, shape="hv")
    return trace | {"showlegend": bool(run.evaluations.repeats.any())}


def convergence_plots(run: StoredRun, rows: Rows) -> list[Figure]:
    """Plot all values, and the gap to the final best, whose logarithm shows late progress."""
    name = run.problem.objective_label
    if not len(rows):
        bests = np.concatenate(
            [history["best"] for history in run.iterations.values()] or [np.empty(0)]
        )
        return [
            figure(_histories(run, "best"), axis("evaluations"), value_axis(name, bests))
        ] * bool(len(bests))
    shown = rows.sample(_MOST_DOTS)
    x, counted = numbers_in_their_runs(rows)[shown], axis(f"{rows.unit}s")
    courses = list(_courses(run, rows))
    traces = [repeat_line(run, *course) for course in courses]
    traces += marks(rows, shown, x, rows.values[shown], "#7B8794")
    figures = [figure(traces, counted, value_axis(name, rows.values), rows)]
    bests = np.unique(np.concatenate([best[~np.isnan(best)] for _, _, best in courses]))
    if len(bests) > 2 and rows.unit != "row":
        final = bests[-1 if run.maximize else 0]
        # A gap of 0 has no logarithm, so it is drawn a little below the least that there was.
        floor = np.abs(bests[bests != final] / 2 - final / 2).min() / 2
        traces = [
            repeat_line(run, r, at, np.maximum(np.abs(best - final), floor))
            for r, at, best in courses
        ]
        is_marked = (rows.is_answer | rows.is_start | (rows.states == State.FAILED))[shown]
        gaps = np.maximum(np.abs(rows.values[shown] - final), floor)
        traces += marks(rows, shown[is_marked], x[is_marked], gaps[is_marked])
        figures.append(
            figure(traces, counted, axis("distance from the final best", type="log"), rows)
        )
    return figures


def regions_plots(run: StoredRun) -> list[Figure]:
    return [
        figure(_histories(run, column), axis("evaluations"), axis(column, rangemode="tozero"))
        for column in ("radius", "balls")
    ]


def _histories(run: StoredRun, column: str) -> list[Trace]:
    """Draw one line for each run, with one colour for each function."""
    functions = list(dict.fromkeys(function for function, _ in run.iterations))
    traces: list[Trace] = []
    for (function, _), history in list(run.iterations.items())[: 3 * _MOST_REPEATS]:
        x, y = history["evaluations"], history[column]
        if column != "best" and (width := len(x) // 200) > 1:  # Average, or the line is a smear.
            x, y = (a[: len(a) // width * width].reshape(-1, width).mean(axis=1) for a in (x, y))
        kept = thinned(len(x), _MOST_DOTS)
        colour = COLOURS[functions.index(function) % len(COLOURS)]
        is_first = len(functions) > 1 and text(function) not in (each["name"] for each in traces)
        trace = line(x[kept], y[kept], colour, text(function), 1.5, shape="hv")
        traces.append(trace | {"showlegend": is_first, "hoverinfo": "x+y"})
    return traces
