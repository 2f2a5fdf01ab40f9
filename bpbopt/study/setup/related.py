"""Related studies: from sheets, run folders and lists of dicts to what a search sees of them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from math import inf, nan
from pathlib import Path
from typing import Any

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.operations import Undefined
from bpbopt.problem.placement import place
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import margins_of, value_of
from bpbopt.records.evaluation import VALUE, Outputs, PastRow, finite_ends
from bpbopt.records.related import RelatedResults, merits_of
from bpbopt.spaces.arrays import Floats, Indices
from bpbopt.storage.past_runs import related_rows_of_run
from bpbopt.storage.related import RelatedRows
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.setup.past import PastSource, past_sources
from bpbopt.study.setup.stray_values import stray_values

#: The model of a related study is fitted to at most this number of settings. Half of them are the
#: study's best settings, and the other half are spread evenly over the rest of its ranking.
_MOST_SETTINGS = 100
_ROUNDS_OF_BACKFITTING = 10


def related_sources(name: str, value: Any) -> list[list[PastSource]]:
    """Return the sources of each study. Bare dicts are the rows of one study."""
    entries = value if isinstance(value, list | tuple) else [value]
    dicts = [each for each in entries if isinstance(each, Mapping)]
    others = [each for each in entries if not isinstance(each, Mapping)]
    return [past_sources(name, each) for each in ([dicts, *others] if dicts else others)]


def read_studies(
    problem: Problem, entries: Sequence[Sequence[PastSource]]
) -> tuple[list[RelatedRows], list[str]]:
    """Return the studies, and notes on how they were read."""
    studies = []
    notes: list[str] = []
    for name, sources in zip(_names(entries), entries, strict=True):
        rows = []
        for source in sources:
            if isinstance(source, Path) and source.is_dir():
                rows += related_rows_of_run(source, problem)
            else:
                sheet = Sheet.of_a_related_study(source, problem, name)
                rows += sheet.rows
                notes += sheet.remarks.notes()
        rows = [_at_its_bounds(row) for row in rows if row.result is not None]
        if lacking := [n for n in problem.codec.coders if rows and all(n not in r.x for r in rows)]:
            notes.append(f"{name} has no {', '.join(lacking[:10])}, so it says nothing of that.")
        for variable, coder in problem.codec.coders.items():
            if stray := stray_values(variable, coder, rows):
                notes.append(f"{name} has {stray.finding}")
                if stray.is_far:
                    rows = [_without(variable, row) for row in rows]
        if len(rows) < 2:
            notes.append(f"{name} has fewer than two results, so it cannot guide the search.")
        else:
            studies.append(RelatedRows(name, rows))
    return studies, notes


def _names(entries: Sequence[Sequence[PastSource]]) -> Iterator[str]:
    """Name each study by its file, or else by its place in the list. No two get the same name."""
    paths = [each[0] if each and isinstance(each[0], Path) else None for each in entries]
    short = Counter(path.name for path in paths if path)
    taken = set()
    for number, path in enumerate(paths, 1):
        name = f"study {number}"
        if path:
            name = path.name if short[path.name] == 1 else f"{path.parent.name}/{path.name}"
        name += f" (study {number})" * (name in taken)
        taken.add(name)
        yield name


def _without(variable: str, row: PastRow) -> PastRow:
    return row._replace(x={name: value for name, value in row.x.items() if name != variable})


def _at_its_bounds(row: PastRow) -> PastRow:
    """Replace a bound such as <5 by 5, since only the order of a study's results counts."""
    if not row.bounds or not isinstance(row.result, dict):
        return row
    return row._replace(result=row.result | finite_ends(row.bounds), bounds=None)


def scored_study(problem: Problem, study: RelatedRows) -> RelatedResults:
    """Score a study's rows by today's objectives and limits, as far as they have the outputs."""
    settings: dict[str, int] = {}
    owners = np.array([settings.setdefault(repr(row.x), len(settings)) for row in study.rows])
    objectives, margins = _scored(problem, study.rows)
    if np.isnan(np.where(objectives == inf, nan, objectives)).all() and np.isnan(margins).all():
        needed = ", ".join(problem.outputs_named() or [VALUE])
        if any(isinstance(row.result, dict) for row in study.rows):
            raise InputError(f"{study.name} has no results for {needed}")
    instances = np.unique([str(row.instance) for row in study.rows], return_inverse=True)[1]
    objectives = np.column_stack([_by_setting(each, owners, instances) for each in objectives.T])
    margins = np.array([_means(each, owners) for each in margins.T]).reshape(-1, len(settings)).T
    kept = merits_of(objectives, margins).argsort(kind="stable")
    if len(kept) > _MOST_SETTINGS:
        half = _MOST_SETTINGS // 2
        kept = kept[[*range(half), *np.linspace(half, len(kept) - 1, half).astype(np.int64)]]
    firsts = np.unique(owners, return_index=True)[1]
    placed = [place(problem.codec, study.rows[row].x) for row in firsts[kept]]
    return RelatedResults(
        np.array([outside.places for _, outside in placed]),
        np.array([point for point, _ in placed]),
        objectives[kept],
        margins[kept],
    )


def _scored(problem: Problem, rows: Sequence[PastRow]) -> tuple[Floats, Floats]:
    """Return the signed objectives and the margins of each row, with NaN where it has none."""
    goals = problem.goals_or_value
    gaps = dict.fromkeys([*problem.outputs_named(), VALUE])
    names = [gaps | row.result | row.x if isinstance(row.result, dict) else None for row in rows]
    values = [
        [
            sign * _value(goal, each) if each else inf
            for goal, sign in zip(goals, problem.signs, strict=True)
        ]
        for each in names
    ]
    columns = [np.empty((len(rows), 0))]
    for limit in problem.limits:
        found = [_margins(limit, each) if each else [] for each in names]
        [(width, _)] = Counter(filter(None, map(len, found))).most_common(1) or [(1, 0)]
        columns.append(np.array([m if len(m) == width else [nan] * width for m in found]))
    if problem.limits and problem.cheap:  # The scorer gives these a margin too.
        columns.append(np.full((len(rows), 1), nan))
    return np.array(values), np.hstack(columns)


def _value(goal: Expression, names: Outputs) -> float:
    try:
        return value_of(goal, names)
    except (Undefined, InputError):
        return nan


def _margins(limit: Expression, names: Outputs) -> list[float]:
    try:
        return margins_of(limit, names)
    except (Undefined, InputError):
        return []


def _means(values: Floats, groups: Indices) -> Floats:
    """Return the mean of each group's finite values, or NaN if it has none."""
    is_finite = np.isfinite(values)
    counts = np.bincount(groups, is_finite)
    shares = np.where(is_finite, values, 0) / np.maximum(counts, 1)[groups]
    return np.where(counts > 0, np.bincount(groups, shares), nan)


@np.errstate(all="ignore")
def _by_setting(values: Floats, owners: Indices, instances: Indices) -> Floats:
    """Average each setting's values. It has failed only if none of them is a number.

    Settings may have met different instances, so the instances' levels are taken out first, in
    logarithms where all values have one sign.
    """
    has_failed = np.bincount(owners, values == inf) > 0
    signs = np.unique(np.sign(values[np.isfinite(values)]))
    if instances.any() and len(signs) == 1 and signs[0]:
        values = signs[0] * np.log(np.abs(values))
    means = _means(values, owners)
    for _ in range(_ROUNDS_OF_BACKFITTING if instances.any() else 0):
        means = _means(values - _means(values - means[owners], instances)[instances], owners)
    return np.where(np.isnan(means) & has_failed, inf, means)
