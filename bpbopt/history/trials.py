"""The trials of a race, by point."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, isnan

import numpy as np

from bpbopt.history.curves import final_values, learning_curves
from bpbopt.history.fit import COLUMN, OWNER, TRIES, VALUES, Fit
from bpbopt.problem.problem import Problem
from bpbopt.records import pareto
from bpbopt.records.estimate import Estimate, estimate_from, pooled_margins
from bpbopt.records.evaluation import Evaluation
from bpbopt.records.ranking import violation_of
from bpbopt.records.scores import Scores, least_margin
from bpbopt.spaces.arrays import Floats, Indices, Mask, Point, Points
from bpbopt.spaces.keys import key_of, keys_of
from bpbopt.spaces.layout import Layout
from bpbopt.spaces.samples import SEARCH, Role, Sample, Scenario

#: A confirmed answer stands while the search has made at most this number of trials since.
_FEW_TRIALS = 8


@dataclass(eq=False, slots=True)
class Trial:
    """One point in one scenario. A further try replaces its result."""

    scenario: Scenario
    role: Role
    #: Its row in the arrays of `Trials`. A trial that confirms the answer has none.
    row: int | None
    is_pending: bool = False
    evaluation: Evaluation | None = None
    #: The signed value of each objective. NaN is a failure, and +∞ a miss that gave no value.
    values: Floats = field(default_factory=lambda: np.empty(0))
    margins: Floats | None = None


@dataclass(eq=False)
class Contender:
    """A point in the race."""

    point: Point
    #: Its row in every array that has one for each contender.
    index: int
    #: The key is the scenario, and the number of the replicate for a sheet's row with no seed.
    trials: dict[tuple[Scenario, int], Trial] = field(default_factory=dict)
    #: The trials that were stopped at a step. Their extrapolated values guide the search. They are
    #: not among `trials`, so they count for no answer, and an instance can be run again in full.
    stopped: dict[Scenario, Trial] = field(default_factory=dict)
    pending: int = 0
    #: Whether the point has lost because its trials were cut short. That is so if a trial was
    #: killed at its time limit (capped), since the true time will never be known. It is also so if
    #: the point was stopped at a step in most of its scenarios and, unless the problem has only one
    #: scenario, more than once.
    is_capped: bool = False
    #: The margins of each trial that guides the search, their pooled value, and its violation.
    margin_rows: list[Floats] = field(default_factory=list)
    margins: Floats = field(default_factory=lambda: np.empty(0))
    violation: float = 0.0

    def has_met(self, scenario: Scenario) -> bool:
        """Tell whether the point has had a trial in this scenario, and needs no other there.

        A trial that was stopped early does not count if it may still be run again in full.
        """
        if (scenario, 0) in self.trials:
            return True
        if (stopped := self.stopped.get(scenario)) is None:
            return False
        # With noise, a stopped trial is never run again, since a trial on a new seed tells more
        # than a full run on the same seed would.
        return stopped.is_pending or self.is_capped or scenario.seed is not None

    def finished(self) -> list[Trial]:
        return [trial for trial in self.trials.values() if trial.evaluation]

    def evaluations(self) -> list[Evaluation]:
        return [trial.evaluation for trial in self.trials.values() if trial.evaluation]


class Trials:
    """All trials by contender, and those that guide the search also as arrays.

    The arrays are in the order of the trials' serial numbers, so they do not depend on which slave
    finishes first, or on whether the run was resumed. A trial's column is its instance or, without
    instances, the number of its seed.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.contenders: list[Contender] = []
        self.has_objective = True
        self.pending = 0
        #: The trials of each round that has measured an answer, in the order of handing out.
        self.rounds: dict[int, list[tuple[Contender, Trial]]] = {}
        #: The round that measured an answer last, and the search's trials that have finished since.
        self._last_round = self._trials_since = 0
        #: The contenders' points.
        self.points = problem.codec.space.empty()
        self._by_key: dict[int, Contender] = {}
        self._column_of_seed: dict[int | None, int] = {}
        self._rows = 0
        # A trial has no tries until it has finished. It has missed if it failed or broke a limit.
        self._table: Floats = np.zeros((64, VALUES + len(problem.signs)))
        #: The serial number of the latest result in each row of `_table`.
        self._serials: Indices = np.zeros(len(self._table), np.int64)
        #: If the objective reports intermediate steps, `_curves` maps the row of each trial that
        #: has a result to its learning curve, and `_stopped_rows` holds the rows of the trials that
        #: were stopped early. Both refer to rows of `_table`.
        self._curves: dict[int, Floats] = {}
        self._stopped_rows: set[int] = set()
        self._fit: Fit | None = None

    @property
    def column_count(self) -> int:
        return self.problem.instance_count or len(self._column_of_seed)

    @property
    def current_round(self) -> int:
        """The latest round that has measured an answer, or 0 once the search has gone on.

        A run that is extended by a few trials has no room for a new round, and keeps its answer.
        """
        return self._last_round if self._trials_since <= _FEW_TRIALS else 0

    def column_of(self, scenario: Scenario) -> int | None:
        if scenario.instance is None:
            return self._column_of_seed.get(scenario.seed)
        return scenario.instance

    def at(self, point: Point) -> Contender | None:
        return self._by_key.get(key_of(point))

    def known(self, points: Points) -> list[Contender]:
        return [self._by_key[key] for key in keys_of(points) if key in self._by_key]

    def _trial(
        self, point: Point, scenario: Scenario, replicate: int, role: Role
    ) -> tuple[Contender, Trial]:
        """Return the trial with its contender, and enter either if it is new."""
        if (contender := self.at(point)) is None:
            contender = Contender(point.copy(), len(self.contenders))
            self.points = np.concatenate([self.points, point[None]])
            self.contenders.append(contender)
            self._by_key[key_of(point)] = contender
            self._fit = None
        if (trial := contender.trials.get((scenario, replicate))) is None:
            row = stopped.row if (stopped := contender.stopped.get(scenario)) else None
            row = self._new_row(contender, scenario) if row is None and role == SEARCH else row
            trial = contender.trials[scenario, replicate] = Trial(scenario, role, row)
            if role != SEARCH:
                self.rounds.setdefault(role.round, []).append((contender, trial))
        return contender, trial

    def _new_row(self, contender: Contender, scenario: Scenario) -> int:
        if scenario.instance is None:
            self._column_of_seed.setdefault(scenario.seed, len(self._column_of_seed))
        if self._rows == len(self._table):
            self._table = np.vstack([self._table, np.zeros_like(self._table)])
            self._serials = np.append(self._serials, np.zeros_like(self._serials))
        self._table[self._rows, [OWNER, COLUMN]] = contender.index, self.column_of(scenario)
        self._rows += 1
        self._fit = None
        return self._rows - 1

    def set_pending(self, sample: Sample, is_pending: bool) -> list[Contender]:
        """Mark trials as out for evaluation, or as no longer so. Return their contenders."""
        contenders = []
        for point, scenario, role in zip(
            sample.points, sample.scenarios(), sample.listed_roles(), strict=True
        ):
            if is_pending:
                self._trial(point, scenario, 0, role)
            [contender] = self.known(point[None])
            contenders.append(contender)
            trial = contender.trials.get((scenario, 0)) or contender.stopped.get(scenario)
            if trial and trial.is_pending != is_pending:
                trial.is_pending = is_pending
                contender.pending += 1 if is_pending else -1
                self.pending += 1 if is_pending else -1
                if not (is_pending or trial.evaluation):  # The trial was withdrawn.
                    del contender.trials[scenario, 0]
        return list(dict.fromkeys(contenders))

    def record(self, serials: Sequence[int], evaluations: list[Evaluation], scores: Scores) -> None:
        """Store results, also of trials that were never handed out."""
        self.has_objective &= scores.has_objective
        table = scores.table
        curves = None if scores.curves is None else learning_curves(scores)
        for row, evaluation in enumerate(evaluations):
            contender, trial = self._trial(
                evaluation.point, evaluation.scenario, evaluation.replicate, evaluation.role
            )
            values, margins = table[row], scores.measurement(row)[1]
            if margins is not None and not scores.has_objective:
                # With nothing to minimise, the race looks for the point with the widest margin.
                values = values - least_margin(margins)
            trial.values, trial.margins, trial.evaluation = values, margins, evaluation
            self._last_round = trial.role.round or self._last_round
            self._trials_since = 0 if trial.role.round else self._trials_since + 1
            if trial.row is not None:
                conditions = evaluation.conditions if evaluation.source is None else 0
                has_missed = isnan(values[0]) or violation_of(margins) > 0
                self._table[trial.row, TRIES:] = (
                    evaluation.attempt,
                    has_missed,
                    conditions,
                    *values,
                )
                self._serials[trial.row] = serials[row]
                if curves is None:
                    contender.is_capped |= bool(scores.stopped()[row])
                else:
                    self._curves[trial.row] = curves[row]
                    self._note_stop(contender, trial, bool(scores.stopped()[row]))
                self._fit = None
                if margins is not None:
                    self._pool_margins(contender)

    def _note_stop(self, contender: Contender, trial: Trial, is_stopped: bool) -> None:
        """Move a stopped trial to `contender.stopped`, or let a full trial replace a stopped one.

        Then decide again whether the contender has been stopped so often that it has lost.
        """
        assert trial.row is not None
        if is_stopped:
            contender.stopped[trial.scenario] = contender.trials.pop((trial.scenario, 0))
            self._stopped_rows.add(trial.row)
        else:
            contender.stopped.pop(trial.scenario, None)
            self._stopped_rows.discard(trial.row)
        has_one_scenario = self.problem.instance_count == 1 and not self.problem.noisy
        most = max(len(contender.finished()), 0 if has_one_scenario else 1)
        contender.is_capped = len(contender.stopped) > most

    def curves_on(self, instance: int | None) -> tuple[Indices, Floats]:
        """Return the contenders and the learning curves of the search's trials on an instance."""
        rows = self._rows_on(instance)
        owners = self._table[rows, OWNER].astype(np.int64)
        return owners, np.array([self._curves[row] for row in rows.tolist()])

    def _rows_on(self, instance: int | None) -> Indices:
        is_on_it = instance is None or self._table[:, COLUMN] == instance
        return ((self._table[:, TRIES] > 0) & is_on_it).nonzero()[0]

    @property
    def have_stops(self) -> Mask:
        """Marks the contenders whose estimates rest in part on extrapolated values."""
        return np.array([bool(each.stopped) for each in self.contenders], bool)

    @property
    def finished_counts(self) -> Indices:
        """For each contender, the number of the search's trials that have run to their end."""
        return self.fit.counts - np.array([len(each.stopped) for each in self.contenders], np.int64)

    def _extrapolate(self) -> None:
        """Give each stopped trial the final values that the curves on its instance suggest."""
        stopped = list(self._stopped_rows)
        columns = np.unique(self._table[stopped, COLUMN]).astype(np.int64).tolist()
        for instance in columns if self.problem.instances else [None]:
            rows, curves = self._rows_on(instance), self.curves_on(instance)[1]
            finals = curves[~np.isnan(curves[:, -1, 0]), -1]
            if len(finals):
                are_stopped, best = np.isin(rows, stopped), finals[pareto.are_the_best(finals)]
                self._table[rows[are_stopped], VALUES:] = final_values(curves, are_stopped, best)

    def _lend_margins(self) -> None:
        """Give each point with only stopped trials the margins of the nearest one that has some."""
        lenders = [each for each in self.contenders if each.margin_rows]
        points = self.points[[each.index for each in lenders]]
        for each in self.contenders if lenders else ():
            if each.stopped and not each.margin_rows:
                nearest = lenders[self._layout.distances(points, each.point).argmin()]
                each.margins, each.violation = nearest.margins, nearest.violation

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.problem.codec.space)

    def _pool_margins(self, contender: Contender) -> None:
        rows = (each.margins for each in contender.trials.values() if each.row is not None)
        contender.margin_rows = [row for row in rows if row is not None and len(row)]
        if contender.margin_rows:
            contender.margins = pooled_margins(contender.margin_rows, self.problem.pooling)
            contender.violation = violation_of(contender.margins)

    def summarised(self, trials: list[Trial]) -> list[Estimate]:
        """Return the plain aggregate of these finished trials, for each objective."""
        problem = self.problem
        population = inf if problem.noisy else problem.instance_count
        # The order is fixed, so that no sum depends on the order in which the trials were made.
        trials = sorted(trials, key=lambda trial: [part or 0 for part in trial.scenario])
        return [
            estimate_from(
                [(each.values.item(objective), each.margins) for each in trials],
                problem.pooling,
                population,
            )
            for objective in range(len(problem.signs))
        ]

    @property
    def fit(self) -> Fit:
        """The statistics of the trials so far. They are worked out once, for all who read them."""
        if self._fit is None:
            if self._stopped_rows:
                self._extrapolate()
                self._lend_margins()
            table = self._table[self._serials[: self._rows].argsort(kind="stable")]
            with np.errstate(all="ignore"):
                self._fit = Fit(self, table[table[:, TRIES] > 0])
        return self._fit
