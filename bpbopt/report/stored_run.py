"""Reading a run folder, finished or not."""

import csv
from dataclasses import replace
from functools import cached_property
from itertools import filterfalse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bpbopt.config.loading import Config
from bpbopt.errors import InputError
from bpbopt.history.history import History
from bpbopt.objectives.command.recipe import Recipe
from bpbopt.problem.codec import UNNAMED
from bpbopt.problem.placement import place
from bpbopt.problem.pooled import outputs_of
from bpbopt.records import pareto
from bpbopt.records.evaluation import Evaluation, Score, in_order_of_asking
from bpbopt.records.outputs import mean_outputs
from bpbopt.report.importance import ObjectiveModel, limited_outputs
from bpbopt.report.stored_evaluations import MOST_RECORDS, Evaluations, evaluations_from
from bpbopt.spaces.arrays import Floats, Indices, Point, Points
from bpbopt.spaces.keys import key_of
from bpbopt.storage import files
from bpbopt.storage.folder import CONFIG, HISTORY, IDENTITY, JOURNAL, RESULT, read_config, starts_in
from bpbopt.storage.identity import problem_from
from bpbopt.storage.journal import read_journal
from bpbopt.study.actions.rerun import rerun
from bpbopt.study.engine.clock import Iteration
from bpbopt.study.results.answer import answer_of
from bpbopt.study.results.comparisons import most_tried_start
from bpbopt.study.results.failure_patterns import shared_by_failures
from bpbopt.study.results.formatting import best_run
from bpbopt.study.results.front_table import joined_front, objectives_of
from bpbopt.study.results.identifiability import findings_on_parameters

#: An entry of result.json in an older format lacks some of these keys.
_OLDER: dict[str, Any] = {
    "interval": None,
    "feasible": True,
    "outputs": {},
    "intervals": {},
    "limits": [],
}


class Leader(NamedTuple):
    point: Point
    value: float
    evaluations: int
    #: The 95% interval of a value that is an estimate.
    interval: tuple[float, float] | None = None


class StoredRun:
    #: What the rows of its table are called.
    unit = "evaluation"

    def __init__(self, path: Path, with_details: bool = False) -> None:
        """Read the run that is stored in the folder `path`.

        `with_details` also keeps each evaluation's details, such as its outputs and its seed. Only
        a table of the evaluations needs those details.
        """
        self.path = path
        self.problem = problem_from(files.read_document(path / IDENTITY), path)
        self.codec = self.problem.codec
        self.maximize = self.problem.maximize
        self._lines = list(read_journal(path / JOURNAL, self.problem))
        self.evaluations = evaluations_from(self._lines, self.problem, with_details)
        self.config = read_config(path)
        self.starts = starts_in(self.config, self.codec)
        #: These are the columns of history.csv, by function and seed.
        self.iterations = _iterations(path / HISTORY)
        results = files.read_document(path / RESULT) if (path / RESULT).exists() else {}
        self.runs: list[dict[str, Any]] = results.get("runs", [])
        if self._has_gone_on():
            self.runs = []

    def _has_gone_on(self) -> bool:
        """Tell whether the run was resumed after its result was written."""
        evaluations = self.evaluations
        made = evaluations.made
        known = sum(run["N"] - run.get("further_tries", 0) for run in self.runs)
        failed = sum(run["failed"] for run in self.runs)
        is_mended = len(evaluations.values) > 0 and evaluations.failure_counts.total() < failed
        has_other_goals = any(("front" in run) != self.problem.is_trade_off for run in self.runs)
        answers = (each["x"] for run in self.runs for each in (run, *run.get("front", ())))
        has_lost_an_item = any(
            self.codec.removed_items(self.codec.by_name(x)) for x in answers if x is not None
        )
        return bool(made > known or is_mended or has_other_goals or has_lost_an_item)

    @property
    def count(self) -> int:
        """Return the number of evaluations that have been made. A test function has no journal."""
        iterated = sum(columns["evaluations"][-1] for columns in self.iterations.values())
        return int(max(self.evaluations.made, sum(entry["N"] for entry in self.runs), iterated))

    @cached_property
    def shared_by_failures(self) -> dict[str, list[str]]:
        """Sentences on what the failed points have in common, by the cause of failure."""
        if not self.evaluations.failure_counts:
            return {}
        own = (each for _, each in self._lines if not each.only_informs)
        ordered = in_order_of_asking(filterfalse(self.problem.is_for_the_test, own))
        trials = ((each.key, each.point, each.failure) for each in ordered)
        return shared_by_failures(self.problem, trials)

    def row_numbers(self) -> Indices:
        """Return the number by which each evaluation goes, and then each that only informs."""
        return np.arange(len(self.evaluations.values) + len(self.evaluations.informing)) + 1

    def answer(self) -> dict[str, Any]:
        """Return the answer like an entry of `runs`, also for format 1 or an unfinished run."""
        return dict(self._answer)

    @cached_property
    def _answer(self) -> dict[str, Any]:
        entries = self.runs
        if not entries or "chance_to_improve" not in entries[0]:
            method = self.config.get("search", {}).get("method", "adaptive")
            written = entries or [{}] * len(self._histories)
            derived = [
                answer_of(history, method, entry.get("stop_reason"))
                | findings_on_parameters(history)
                for history, entry in zip(self._histories, written, strict=False)
            ]
            # An older result stands as it was written, and only gains the chance to improve.
            entries = [
                entry | {"chance_to_improve": own["chance_to_improve"]} if entry else own
                for entry, own in zip(written, derived, strict=False)
            ] + entries[len(derived) :]
        best = _OLDER | (best_run(entries, self.maximize) or entries[0])
        if self.problem.is_trade_off:
            best["front"] = joined_front([entry["front"] for entry in entries], self.problem)
        return best

    def _history_of(self, repeats: set[int]) -> History:
        past = [each for _, each in self._lines if each.source is not None]
        own = [each for repeat, each in self._lines if each.source is None and repeat in repeats]
        return History.of_journal(self.problem, self.starts, own, past)

    @cached_property
    def _histories(self) -> list[History]:
        """The history of each repeat, as the run itself had it."""
        last = max((repeat for repeat, _ in self._lines), default=0)
        return [self._history_of({repeat}) for repeat in range(last + 1)]

    @cached_property
    def history(self) -> History:
        """The history of all repeats together, which plots show."""
        repeats = {repeat for repeat, _ in self._lines}
        return self._history_of(repeats) if any(repeats) else self._histories[0]

    @cached_property
    def estimates(self) -> Floats:
        """Return (points, k, 3): a race's estimates with the user's sign, and their 95% intervals.

        The answer has its own value and interval. A point has NaN if it was capped, has only
        stopped trials, or ranks last for its failures.
        """
        trials, best = self.history.trials, self.answer()
        assert trials is not None
        fit = trials.fit
        table = np.stack([fit.bounds(errors) for errors in (0, -1.96, 1.96)], axis=-1)
        table *= np.array(self.problem.signs)[:, None]
        table[..., 1:].sort(axis=-1)
        table[fit.is_failing | fit.is_capped | (not trials.has_objective)] = np.nan
        table[trials.finished_counts == 0] = np.nan
        for row in self._rows_of_the_answer() if best["fun"] is not None else ():
            table[row, 0] = best["fun"], *(best["interval"] or [best["fun"]] * 2)
        return table

    def _rows_of_the_answer(self) -> Indices:
        x = self.answer()["x"]
        points = self.codec.space.empty() if x is None else self.codec.encode(x)[None]
        return self.history.rows_of(points)

    @cached_property
    def by_point(self) -> Evaluations:
        """What plots show: the evaluations or, in a race, a row for each point's estimate."""
        if not self.problem.is_raced or not (trials := self.history.trials):
            return self.evaluations
        contenders, objectives = trials.contenders, self.estimates[..., 0]
        has_worked = [not all(trial.failure for trial in each.evaluations()) for each in contenders]
        violations = np.where(has_worked, trials.fit.violations, np.nan)
        violations[trials.have_stops & (trials.finished_counts == 0)] = np.inf
        violations[trials.have_stops & trials.fit.is_capped] = np.inf
        for row in self._rows_of_the_answer():
            violations[row] = 0.0 if self.answer()["feasible"] else violations[row] or 1.0
        records = []
        for contender in contenders[:: len(contenders) // MOST_RECORDS + 1]:
            if outputs := outputs_of(contender.evaluations()):
                value = objectives.item(contender.index, 0)
                score = Score(None if np.isnan(value) else value, contender.margins, None)
                records.append(
                    Evaluation(contender.point, None, mean_outputs(outputs), score=score)
                )
        return replace(
            self.evaluations,
            points=trials.points,
            objectives=objectives,
            violations=violations,
            repeats=np.zeros(len(contenders), np.int64),
            records=records,
            informing=[],
            details=[{" evaluations": len(each.trials)} for each in contenders],
        )

    def _known_values(self) -> tuple[Points, Floats]:
        """Return the points that models are fitted to, and their objectives."""
        if self.problem.steps:  # The finished points alone are all good, so the others count too.
            estimates = self.history.estimates
            return estimates.points, estimates.scores.table * self.problem.signs
        return self.by_point.points, self.by_point.objectives

    def models(self, of_formulas: bool = False) -> dict[str, ObjectiveModel]:
        """Model each objective, and then each output that has a limit.

        An objective that names only variables is left out, unless `of_formulas` is true. The user
        has written that formula, and needs no model to learn what matters in it.
        """
        problem = self.problem
        marked = [*self.starts, *([] if self.answer_point is None else [self.answer_point])]
        points, objectives = self._known_values()
        columns = zip(problem.goals_or_value, problem.signs, objectives.T, strict=True)
        models = {
            goal.text: ObjectiveModel(problem, points, sign * values, marked)
            for goal, sign, values in columns
            if of_formulas or not problem.is_a_formula(goal)
        }
        limited = limited_outputs(problem, self.by_point.records)
        return models | {name: ObjectiveModel(problem, *data) for name, data in limited}

    @property
    def is_own(self) -> bool:
        """Tell whether the objective is the user's, and not a test function."""
        return "function" not in self.config.get("problem", {})

    @property
    def names_an_objective(self) -> bool:
        """Tell whether the command can evaluate points. It cannot for a run made in Python."""
        return bool(self.config.get("problem", {}).keys() & {"python", "command", "function"})

    def recipe(self) -> Recipe | None:
        """Return how the run's program is called, if it has one. This runs none of its code."""
        has_a_command = self.config.get("problem", {}).get("command") and self.codec.named
        return Config(self.path / CONFIG).recipe(self.problem) if has_a_command else None

    def rerun(self, recipe: Recipe | None, copy: Path | None = None) -> dict[str, Any]:
        """Return the answer's `command`, `folder` and `files`, which are put in `copy` if given."""
        point = self.codec.encode(self.answer()["x"])
        traces = self.evaluations.traces.get(key_of(point), [])
        return rerun(self.path.absolute(), self.problem, point, traces, recipe, copy)

    @cached_property
    def start_point(self) -> Point | None:
        """The starting point that the answer is compared with, which is the best that was tried."""
        if len(self.starts) < 2:
            return next(iter(self.starts), None)
        if self.problem.is_raced:
            trials = [self.history.evaluations_at(point) for point in self.starts]
            return most_tried_start(self.problem, trials)
        found = self.history.baseline.found.values()
        return min(found, key=lambda each: each[0])[1].point if found else self.starts[0]

    @cached_property
    def answer_x(self) -> dict[str, Any] | None:
        """The answer by name. In a trade-off it is the front's knee, or else its first point."""
        best = self.answer()
        x = best["x"]
        if front := best.get("front"):
            x = front[pareto.knee(objectives_of(front, self.problem)) or 0]["x"]
        return x if x is None or isinstance(x, dict) else {UNNAMED: x}

    @cached_property
    def answer_point(self) -> Point | None:
        return None if self.answer_x is None else place(self.codec, self.answer_x)[0]

    def leaders(self, count: int) -> list[Leader]:
        """Return the best feasible points."""
        data = self.by_point
        rows = ((data.violations == 0) & ~np.isnan(data.values)).nonzero()[0]
        rows = rows[np.argsort(self.problem.sign * data.values[rows], kind="stable")]
        firsts = {data.points[row].tobytes(): row for row in rows[:count].tolist()}
        return [self._leader(row) for row in firsts.values()]

    def _leader(self, row: int) -> Leader:
        point, value = self.by_point.points[row], self.by_point.values.item(row)
        if not self.problem.is_raced:
            return Leader(point, value, 1)
        low, high = self.estimates[row, 0, 1:].tolist()
        count = len(self.history.evaluations_at(point))
        return Leader(point, value, count, (low, high) if low < high else None)


def _iterations(path: Path) -> dict[tuple[str, str], dict[str, Floats]]:
    """Return the columns of history.csv, by function and seed."""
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
