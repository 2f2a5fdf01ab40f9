"""Past results: from sheets, run folders and lists of dicts to evaluations of today's problem."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from bpbopt.errors import InputError
from bpbopt.objectives.sources import Source
from bpbopt.problem.codec import Codec
from bpbopt.problem.placement import place
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer
from bpbopt.records.evaluation import (
    GAP,
    VALUE,
    Bounds,
    Evaluation,
    Failure,
    Outside,
    PastRow,
    TrialKey,
    finite_ends,
)
from bpbopt.records.outputs import mean_outputs
from bpbopt.spaces.arrays import Places, Point
from bpbopt.storage.catalogues.changes import warnings_on_changes
from bpbopt.storage.edits import compare_objectives
from bpbopt.storage.folder import read_identity
from bpbopt.storage.past_runs import rows_of_run, run_behind
from bpbopt.storage.sheets.sheet import Remarks, Sheet
from bpbopt.study.setup.unrounding import unrounded

#: Past results come from a path, or as dicts.
PastSource = Path | list[Mapping[str, Any]]

_MISFITS = {
    "absent": "no value for {name}",
    "unknown": "{name} is no longer a variable",
}
_OF_PENDING = {True: "no result, and so not imported", False: "pending, and so not suggested again"}


def past_sources(name: str, value: Any) -> list[PastSource]:
    """Accept a path, dicts, a `Result` or a data frame, or a list of these."""
    listed = value if isinstance(value, list | tuple) else [value]
    dicts = [each for each in listed if isinstance(each, Mapping)]
    sources: list[PastSource] = [dicts] if dicts else []
    for each in listed:
        if isinstance(each, str | os.PathLike):
            sources.append(Path(each).expanduser().absolute())
        elif isinstance(each, list | tuple):
            sources += past_sources(name, each)
        elif hasattr(each, "nfev") and hasattr(each, "evaluations"):
            sources.append(each.evaluations)
        elif hasattr(each, "to_dict") and hasattr(each, "columns"):
            sources.append(each.to_dict("records"))
        elif not isinstance(each, Mapping):
            raise InputError(f"{name} takes sheets, run folders and dicts, not {each!r}", name)
    return sources


class Pending(NamedTuple):
    """A row that has no result yet."""

    row: PastRow
    #: The nearest point of the space, and where the row itself lies.
    point: Point
    places: Places


@dataclass
class Past:
    #: These are scored, one for each trial, and sorted so that the rows' order does not matter.
    evaluations: list[Evaluation] = field(default_factory=list)
    #: These are in the order of the rows.
    pending: list[Pending] = field(default_factory=list)
    #: These are the numbers of the rows that each evaluation stands for.
    numbers: list[list[int]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def notes_for_a_run(self) -> Iterator[str]:
        yield from self.notes
        count = len(self.evaluations)
        yield f"Imported {count:,} past result{'s' * (count != 1)}, at no cost to the budget."


def read_past(problem: Problem, sources: Sequence[PastSource]) -> Past:
    read = []
    for source in sources:
        if isinstance(source, list):
            sheet = Sheet.of_dicts(source, problem)
        elif source.is_dir():
            remarks = Remarks(source.name, "line")
            read.append((rows_of_run(source, problem), remarks))
            continue
        else:
            sheet = Sheet.at(source, problem, keeps_other_columns=True)
        read.append((sheet.rows, sheet.remarks))
    return past_from(problem, read, is_for_a_run=True)


def warnings_of_other_objectives(
    past: Sequence[PastSource], objective: Mapping[str, Source], codec: Codec
) -> Iterator[str]:
    for source in past:
        if isinstance(source, Path) and (folder := run_behind(source)):
            yield from compare_objectives(folder, objective)
            yield from warnings_on_changes(folder, read_identity(folder), codec)


def past_from(
    problem: Problem, sources: Iterable[tuple[Iterable[PastRow], Remarks]], is_for_a_run: bool
) -> Past:
    past = Past()
    groups: dict[TrialKey, list[tuple[Evaluation, int, Remarks]]] = {}
    all_remarks = []
    replicates = Counter[bytes]()
    for rows, remarks in sources:
        all_remarks.append(remarks)
        for row in rows:
            instance = problem.instances.labelled(row.instance) if problem.instances else None
            if problem.instances and (
                instance is None or instance in problem.instances.for_the_test
            ):
                remarks.add(row.number, "not on one of the instances, and so not imported")
                continue
            point, outside = _placed(problem, row, remarks, is_for_a_run)
            if row.result is None:
                past.pending.append(Pending(row, point, outside.places if outside else point))
                remarks.add(row.number, _OF_PENDING[is_for_a_run])
                continue
            if problem.cheap.linear:
                point, outside = _on_equalities(problem, point, outside, row, remarks)
            seed = row.seed if problem.noisy and not outside else None
            evaluation = Evaluation(point, seed, row.result, source=remarks.source, outside=outside)
            evaluation.instance, evaluation.bounds = instance, row.bounds
            if problem.noisy and not outside and seed is None:
                replicates[point.tobytes()] += 1
                evaluation.replicate = replicates[point.tobytes()]
            groups.setdefault(evaluation.key, []).append((evaluation, row.number, remarks))
    scorer = Scorer(problem)
    for key in sorted(groups, key=repr):
        past.evaluations.append(_merged(problem, groups[key], scorer))
        past.numbers.append([number for _, number, _ in groups[key]])
    past.notes = [note for remarks in all_remarks for note in remarks.notes()]
    return past


def _placed(
    problem: Problem, row: PastRow, remarks: Remarks, is_for_a_run: bool
) -> tuple[Point, Outside | None]:
    codec = problem.codec
    try:
        point = codec.encode(codec.as_given(row.x))
    except InputError:
        pass
    else:
        if problem.feasible is None or problem.rule_against(point) != "`feasible`":
            return point, None
    point, outside = place(codec, row.x)
    findings = [
        _MISFITS.get(kind, "{name} is {kind}").format(name=name, kind=kind)
        for name, kind in outside.misfits.items()
    ]
    if row.result is not None:
        finding = (findings or ["`feasible` rejects the point"])[0]
        use = "left out of the race" if problem.is_raced else "used only to inform the model"
        if outside.is_within_range and not is_for_a_run:
            use = "taken as it stands"
        remarks.add(row.number, f"{finding}, so {use}")
    return point, outside


def _on_equalities(
    problem: Problem, point: Point, outside: Outside | None, row: PastRow, remarks: Remarks
) -> tuple[Point, Outside | None]:
    """If a past row misses an equality only by rounding, move its point so that it meets it."""
    if outside and not outside.is_within_range:
        return point, outside
    moved = unrounded(problem, point)
    if (moved != point).any():
        remarks.add(row.number, "rounded, so taken as the nearest point that meets the equalities")
    elif broken := problem.cheap.first_broken(point):
        remarks.add(row.number, f'"{broken}" is not met, so used only to inform the model')
    return moved, outside and outside._replace(places=outside.places + (moved - point))


def _merged(
    problem: Problem, group: list[tuple[Evaluation, int, Remarks]], scorer: Scorer
) -> Evaluation:
    """Average the replicates of one setting, which counts as failed only if all have failed."""
    worked = [each for each, _, _ in group if not scorer.score(each).failure]
    for evaluation, number, remarks in group:
        failure = scorer.score(evaluation).failure
        if failure and worked:
            remarks.add(number, "failed, and left out since the same setting has a result")
        elif failure:
            cause = "" if isinstance(evaluation.result, Failure) else f" ({failure.detail})"
            remarks.add(number, f"failed{cause}")
        elif len(worked) > 1:
            remarks.add(number, "replicates, which are averaged")
    if not worked:
        return group[0][0]
    merged = _without_idle_gaps(_averaged(worked) if len(worked) > 1 else worked[0], scorer)
    for name, ends in (merged.bounds or {}).items():
        lack = f"{name} is missing, so only the other results count"
        finding = lack if ends == GAP else f"{name} counts as a bound"
        for _, number, remarks in group:
            remarks.add(
                number, "incomplete, and left out of the race" if problem.is_raced else finding
            )
    return merged


def _averaged(replicates: list[Evaluation]) -> Evaluation:
    """Average each output over the rows that have it. Beside a number, <5 counts as 5."""
    exact = [each.result for each in replicates if isinstance(each.result, dict)]
    known = {name for outputs in exact for name in outputs}
    bounds: Bounds = {}
    rows = []
    for each, outputs in zip(replicates, exact, strict=True):
        rows.append(outputs | {k: end for k, end in finite_ends(each.bounds).items() if k in known})
        for name, ends in (each.bounds or {}).items():
            if name not in known:
                bounds[name] = _loosest(bounds.get(name, GAP), ends)
    rows.sort(key=repr)  # The order of the rows must not matter, even to rounding.
    return replace(
        replicates[0], result=mean_outputs(rows), bounds=bounds or None, rows=rows, score=None
    )


def _loosest(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
    if GAP in (one, other):
        return other if one == GAP else one
    return min(one[0], other[0]), max(one[1], other[1])


def _without_idle_gaps(evaluation: Evaluation, scorer: Scorer) -> Evaluation:
    """Return the evaluation as a complete one if it is feasible without the outputs it lacks.

    For example, a row without a pump needs no `heat` to meet `not pump or heat <= 60`.
    """
    if evaluation.bounds and VALUE not in evaluation.bounds:
        whole = replace(evaluation, bounds=None, score=None)
        if scorer.score(whole).is_feasible:
            return whole
    scorer.score(evaluation)
    return evaluation
