"""The limits over all evaluations: how often each was met, and what it costs."""

from typing import NamedTuple

import numpy as np

from bpbopt.problem.nearness import nearness_to_limits
from bpbopt.problem.placement import place
from bpbopt.records.evaluation import Evaluation
from bpbopt.report.plots.marks import Figure, axis, figure, marks, value_axis
from bpbopt.report.rows import Rows, State
from bpbopt.report.stored_run import StoredRun
from bpbopt.spaces.arrays import Floats, Indices
from bpbopt.spaces.keys import key_of

_MOST_PANELS = 6
_MOST_CHECKS = 20_000


class LimitHistory(NamedTuple):
    #: For each constraint, this is the share that met it of the evaluations that decide it.
    shares_met: list[float]
    plots: list[Figure]


def limit_history(run: StoredRun, rows: Rows) -> LimitHistory:
    problem, data = run.problem, run.by_point
    records = data.records[:: len(data.records) * len(problem.constraints) // _MOST_CHECKS + 1]
    records += [each for each in data.informing if not each.failure and run.unit == "row"]
    best = run.answer()
    if best["x"] is not None:  # The records are a sample, which may have left the answer out.
        point, _ = place(run.codec, run.codec.by_name(best["x"]))
        if not any((each.point == point).all() for each in records):
            records.append(Evaluation(point, None, best["outputs"]))
    if not records or not problem.constraints:
        return LimitHistory([], [])
    table = [
        nearness_to_limits(problem, each.point, each.result)
        for each in records
        if isinstance(each.result, dict)
    ]
    are_met = np.array([[each.met and each.known for each in row] for row in table])
    are_known = np.array([[each.known for each in row] for row in table])
    rooms = np.array([[each.room for each in row] for row in table], np.float64)
    row_at = rows.by_key(rows.states != State.FAILED)
    row_at |= {id(each): row for row, each in rows.outside.items()}
    found = np.array(
        [row_at.get(id(e.outside) if e.outside else key_of(e.point), -1) for e in records]
    )
    drawn = [
        (constraint.text, rooms[found >= 0, index])
        for index, constraint in enumerate(problem.constraints)
        if not constraint.on_grid and np.isfinite(rooms[found >= 0, index]).any()
    ]
    plots = [
        _plot(run, rows, found[found >= 0], *each)
        for each in drawn[:_MOST_PANELS]
        if not np.isnan(rows.values).all()
    ]
    return LimitHistory((are_met.sum(axis=0) / are_known.sum(axis=0).clip(1)).tolist(), plots)


def _plot(run: StoredRun, rows: Rows, shown: Indices, constraint: str, room: Floats) -> Figure:
    """Plot value against room, near the limit."""
    sizes = np.abs(np.where(np.isfinite(room), room, np.nan))
    is_near = sizes <= 1.1 * np.nanquantile(sizes, 0.75)
    is_near |= (rows.is_answer | rows.is_start)[shown] & np.isfinite(room)
    shown, room = shown[is_near], room[is_near]
    across = axis(
        f"room to spare in {constraint}", zeroline=True, zerolinecolor="black", rangemode="tozero"
    )
    up = value_axis(run.problem.objective_label, rows.values[shown])
    return figure(marks(rows, shown, room, rows.values[shown]), across, up, rows)
