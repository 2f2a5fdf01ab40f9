"""Reading a run folder, finished or not."""

import csv
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, isnan, nan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bpbopt.averages import mean
from bpbopt.errors import InputError
from bpbopt.problem.evaluation import Evaluation, Failure, Outputs, key_of_evaluation
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer
from bpbopt.scores import violation_of
from bpbopt.spaces.arrays import Floats, Indices, Point, Points
from bpbopt.spaces.keys import keys_of
from bpbopt.storage import files
from bpbopt.storage.folder import HISTORY, IDENTITY, JOURNAL, RESULT
from bpbopt.storage.identity import problem_from
from bpbopt.storage.journal import read_journal
from bpbopt.study.result import Iteration


@dataclass
class Evaluations:
    """The journal, scored by the run's latest objective and constraints. A failure has NaN."""

    points: Points
    values: Floats
    violations: Floats
    seconds: Floats
    repeats: Indices
    slaves: Indices
    #: In seconds since 1970, or NaN where the journal does not say.
    starts: Floats
    failure_counts: Counter[str]
    first_failures: dict[str, tuple[Point, Failure]]
    #: Of the best evaluation, for a run that has no result yet.
    best_outputs: Outputs

    @property
    def feasible_values(self) -> Floats:
        return np.where(self.violations == 0, self.values, np.nan)


class Leader(NamedTuple):
    point: Point
    value: float | None
    replications: int
    is_feasible: bool


class StoredRun:
    def __init__(self, path: Path) -> None:
        self.problem = problem_from(files.read_document(path / IDENTITY))
        self.codec = self.problem.codec
        self.noisy = self.problem.noisy
        self.maximize = self.problem.maximize
        self.evaluations = _evaluations(path / JOURNAL, self.problem)
        self.histories = _histories(path / HISTORY)
        results = files.read_document(path / RESULT) if (path / RESULT).exists() else {}
        self.runs: list[dict[str, Any]] = results.get("runs", [])
        if len(self.evaluations.values) > sum(run["N"] for run in self.runs):
            self.runs = []  # The run was resumed after that result was written.

    def leaders(self, count: int) -> list[Leader]:
        """The best feasible points, or else the nearest miss. With noise, the most raced first."""
        points = self.evaluations.points
        values = self.evaluations.values.tolist()
        violations = self.evaluations.violations.tolist()
        rows_of: dict[int, list[int]] = {}
        for row, key in enumerate(keys_of(points) if len(points) else ()):
            if not isnan(violations[row]):
                rows_of.setdefault(key, []).append(row)
        ranked = []
        for rows in rows_of.values():
            # The median: where a mean meets a limit, most replications do.
            violation = sorted(violations[row] for row in rows)[len(rows) // 2]
            value = None if isnan(values[rows[0]]) else mean([values[row] for row in rows])
            rank = violation, -len(rows) * self.noisy, self.problem.sign * (value or 0)
            ranked.append((rank, Leader(points[rows[0]], value, len(rows), not violation)))
        leaders = [leader for _, leader in sorted(ranked, key=lambda pair: pair[0])[:count]]
        return [leader for leader in leaders if leader.is_feasible] or leaders[:1]


def _standing(path: Path, problem: Problem, scorer: Scorer) -> Iterator[tuple[int, Evaluation]]:
    """The journal without points outside the space, and failures that a later line has replaced."""
    entries: list[tuple[int, Evaluation] | None] = []
    failed: dict[object, int] = {}
    for repeat, evaluation in read_journal(path, problem.codec):
        if evaluation.outside:
            continue
        key = repeat, key_of_evaluation(evaluation)
        if key in failed:
            entries[failed.pop(key)] = None
        if scorer.score(evaluation).failure:
            failed[key] = len(entries)
        entries.append((repeat, evaluation))
    return filter(None, entries)


def _evaluations(path: Path, problem: Problem) -> Evaluations:
    space = problem.codec.space
    scorer = Scorer(problem)
    points = bytearray()
    rows = []
    counts = Counter[str]()
    firsts: dict[str, tuple[Point, Failure]] = {}
    best: tuple[tuple[float, float], Outputs] = (inf, inf), {}
    for repeat, evaluation in _standing(path, problem, scorer):
        value, margins, failure, _ = scorer.score(evaluation)
        violation = nan if failure else 0.0 if margins is None else violation_of(margins)
        rank = violation, problem.sign * (value or 0)
        if failure:
            counts[failure.cause] += 1
            firsts.setdefault(failure.cause, (evaluation.point, failure))
        elif rank < best[0] and isinstance(evaluation.result, dict):
            best = rank, evaluation.result
        points += evaluation.point.tobytes()
        rows.append(
            (
                nan if value is None else value,
                violation,
                evaluation.seconds,
                repeat,
                evaluation.slave,
                evaluation.started or nan,
            )
        )
    values, violations, seconds, repeats, slaves, starts = np.array(rows).reshape(-1, 6).T
    matrix = np.frombuffer(points, space.dtype).reshape(-1, space.n)
    return Evaluations(
        matrix,
        values,
        violations,
        seconds,
        repeats.astype(np.int64),
        slaves.astype(np.int64),
        starts,
        counts,
        firsts,
        best[1],
    )


def _histories(path: Path) -> dict[tuple[str, str], dict[str, Floats]]:
    """The columns of history.csv, by function and seed."""
    if not path.exists():
        return {}
    names = Iteration._fields
    series: dict[tuple[str, str], list[list[float]]] = {}
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            for row in csv.DictReader(file):
                cells = [float(row[name] or "nan") for name in names]
                series.setdefault((row["function"], row["seed"]), []).append(cells)
    except (KeyError, ValueError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error!r}. Delete it to do without") from error
    return {key: dict(zip(names, np.array(rows).T, strict=True)) for key, rows in series.items()}
