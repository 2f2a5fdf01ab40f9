"""Other points that are nearly as good as the best, and differ from it and from each other."""

from typing import Any

import numpy as np

from bpbopt.report.stored_run import Leader, StoredRun
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.layout import Layout
from bpbopt.study.results.formatting import setting

_MOST, _CANDIDATES, _MOST_DIFFERENCES = 8, 1000, 12
#: A point is nearly as good if its gap is within this share both of the best value and of the
#: distance from that to the median of the first evaluations.
_NEAR = 0.15
#: A point is distinct if it differs in this share of the variables, and in at least one.
_DISTINCT = 0.15


def alternatives(run: StoredRun, best: dict[str, Any]) -> list[dict[str, Any]]:
    """Describe the alternatives. In a race, they are the runners-up."""
    if best["x"] is None or best["fun"] is None or not best["feasible"]:
        return []
    point = run.answer_point
    assert point is not None
    others = [leader for leader in run.leaders(_CANDIDATES) if (leader.point != point).any()]
    chosen = others[:_MOST] if run.problem.is_raced else _distinct(run, point, best["fun"], others)
    # A point that seems ahead was too little tried to be the answer, so its estimate is not shown.
    return [
        _described(run, leader, point)
        | {"is_behind": run.problem.sign * (leader.value - best["fun"]) >= 0}
        for leader in chosen
    ]


def _distinct(run: StoredRun, best: Point, fun: float, others: list[Leader]) -> list[Leader]:
    values = run.evaluations.values[~np.isnan(run.evaluations.values)]
    if not len(values):
        return []
    first = np.sort(np.abs(values[: max(len(values) // 10, 10)] / 2 - fun / 2))
    tolerance = 2 * _NEAR * float(first[len(first) // 2])
    tolerance = min(tolerance, _NEAR * abs(fun) or tolerance)
    layout = Layout(run.codec.space)
    taken = [best]
    chosen: list[Leader] = []
    for leader in others:
        if abs(leader.value - fun) > tolerance or len(chosen) == _MOST:
            break
        if layout.distances(np.array(taken), leader.point).min() >= max(1, _DISTINCT * len(best)):
            taken.append(leader.point)
            chosen.append(leader)
    return chosen


def _described(run: StoredRun, leader: Leader, best: Point) -> dict[str, Any]:
    """Describe a point by its differences from the best, which stay short with many variables."""
    changes = []
    x, of_best = (
        run.codec.rounded(run.codec.plain_by_name(point)) for point in (leader.point, best)
    )
    for name, coder in run.codec.coders.items():
        new, old = x.get(name), of_best.get(name)
        if repr(new) == repr(old):
            continue
        if name not in x:
            changes.append(f"{name} is off")
        elif old is None or not coder.is_vector or "permutation" in coder.description:
            changes.append(f"{name} = {setting(new)}")
        elif "subset" in coder.description:
            changes += [f"with {item}" for item in x[name] if item not in old]
            changes += [f"without {item}" for item in old if item not in x[name]]
        else:
            entries = zip(coder.columns(name), x[name], old, strict=True)
            changes += [f"{entry} = {one}" for entry, one, other in entries if one != other]
    return {
        "value": leader.value,
        "interval": leader.interval,
        "times": leader.evaluations,
        "changes": changes[:_MOST_DIFFERENCES],
        "more": max(len(changes) - _MOST_DIFFERENCES, 0),
    }
