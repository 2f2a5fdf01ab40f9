"""A front as rows to read, with its knee and its ends marked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bpbopt.problem.problem import Problem
from bpbopt.records import pareto
from bpbopt.spaces.arrays import Floats
from bpbopt.study.results.formatting import setting, value

Member = dict[str, Any]


def objectives_of(front: Sequence[Member], problem: Problem) -> Floats:
    """Return the objectives with signs such that less is better in each column."""
    rows = [list(member["objectives"].values()) for member in front]
    return np.array(rows).reshape(len(front), len(problem.signs)) * problem.signs


def joined_front(parts: Sequence[Sequence[Member]], problem: Problem) -> list[Member]:
    """Join the fronts of several repeats into one, sorted by the first objective."""
    members = list(
        {
            repr((member["x"], member["objectives"])): member for part in parts for member in part
        }.values()
    )
    objectives = objectives_of(members, problem)
    rows = pareto.are_on_the_front(objectives).nonzero()[0].tolist()
    return [members[row] for row in sorted(rows, key=lambda row: objectives[row].tolist())]


class FrontTable(NamedTuple):
    header: list[str]
    #: This maps the index in the front of each point that is shown to its cells.
    rows: dict[int, list[str]]
    knee: int | None


def front_table(front: Sequence[Member], problem: Problem, most: int) -> FrontTable:
    """Tabulate up to `most` points spread over the front, always with its ends, knee and starts."""
    objectives = objectives_of(front, problem)
    knee = pareto.knee(objectives)
    starts = [row for row, member in enumerate(front) if member.get("is_start")]
    shown = pareto.spread_rows(objectives, most, starts + ([] if knee is None else [knee]))
    names = list(problem.codec.coders)
    rows = {}
    for row in sorted(shown.tolist()):
        x = problem.codec.rounded(problem.codec.by_name(front[row]["x"]))
        rows[row] = [
            f"{row + 1}" + " knee" * (row == knee) + " start" * (row in starts),
            *(value(number, 6) for number in front[row]["objectives"].values()),
            *(setting(x[name]) if name in x else "" for name in names),
        ]
    return FrontTable(
        ["point", *map(problem.units.heading, [*problem.directions, *names])], rows, knee
    )
