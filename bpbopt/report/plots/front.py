"""The front over all evaluations, and its hypervolume over time."""

from itertools import combinations

import numpy as np

from bpbopt.records import pareto
from bpbopt.report.palette import BLUE
from bpbopt.report.plots.marks import Figure, axis, dots, figure, marks
from bpbopt.report.plots.progress import numbers_in_their_runs, repeat_line
from bpbopt.report.rows import Rows, State, thinned
from bpbopt.report.stored_run import StoredRun
from bpbopt.spaces.arrays import Floats, Indices

_MOMENTS, _MOST_DOTS, _MOST_REPEATS = 150, 1500, 12
#: The view reaches this many times the front's extent beyond its worst values.
_VIEW = 1.5
_WAYS = {"min": "less is better", "max": "more is better"}


def front_plots(run: StoredRun, rows: Rows, front: Floats, members: Indices) -> list[Figure]:
    """Draw a plot for each pair of objectives. `members` holds the row of each point of `front`."""
    front = front * run.problem.signs
    shown = rows.sample(_MOST_DOTS)
    labels = [
        f"{run.problem.units.heading(name)}, {_WAYS[way]}"
        for name, way in run.problem.directions.items()
    ]
    figures = []
    for pair in map(list, combinations(range(len(labels)), 2)):
        objectives = rows.objectives[:, pair].copy()
        objectives[members[members >= 0]] = front[members >= 0][:, pair]
        reach = _VIEW * np.ptp(front[:, pair] / 2, axis=0) * 2
        low, high = front[:, pair].min(axis=0) - reach, front[:, pair].max(axis=0) + reach
        is_near = (((low <= objectives) & (objectives <= high)) | (reach == 0)).all(axis=1)
        near = shown[(is_near | rows.is_start)[shown]]
        traces = marks(rows, near, objectives[near, 0], objectives[near, 1], "#7B8794")
        on_it = members[members >= 0]
        marked = sum(trace["name"] in ("start", "answer") for trace in traces)
        traces.insert(
            len(traces) - marked,
            dots(
                objectives[on_it, 0],
                objectives[on_it, 1],
                {"size": 8, "color": BLUE},
                "front",
                on_it,
            ),
        )
        figures.append(figure(traces, axis(labels[pair[0]]), axis(labels[pair[1]]), rows))
    return figures


def hypervolume_plot(run: StoredRun, rows: Rows, front: Floats) -> Figure:
    objectives = rows.objectives * run.problem.signs
    counts = (rows.states == State.FEASIBLE) & ~np.isnan(objectives).any(axis=1)
    numbers = numbers_in_their_runs(rows)
    whole = pareto.hypervolume(front, front)
    heights = np.full(len(rows), np.nan)
    traces = []
    for repeat in np.unique(rows.repeats)[:_MOST_REPEATS].tolist():
        own = (rows.repeats == repeat).nonzero()[0]
        own = own[numbers[own].argsort()]
        moments = thinned(len(own), _MOMENTS)
        so_far = front[:0]
        for new in np.split(own, moments[:-1] + 1):
            so_far = np.concatenate([so_far, objectives[new[counts[new]]]])
            so_far = so_far[pareto.are_on_the_front(so_far)]
            heights[new] = min(100 * pareto.hypervolume(so_far, front) / whole, 100)
        traces.append(repeat_line(run, repeat, numbers[own[moments]], heights[own[moments]]))
    shown = rows.sample(_MOST_DOTS)
    shown = shown[(rows.is_answer | rows.is_start | (rows.states == State.FAILED))[shown]]
    traces += marks(rows, shown, numbers[shown], heights[shown])
    return figure(
        traces,
        axis(f"{rows.unit}s"),
        axis("hypervolume, % of the final one", range=[-3, 105]),
        rows,
    )
