"""The trials of a race, by point."""

from dataclasses import dataclass, field
from math import inf, isnan

import numpy as np

from bpbopt.history.fit import COLUMN, OWNER, TRIES, VALUES, Fit
from bpbopt.problem.problem import Problem
from bpbopt.records.estimate import Estimate, estimate_from, pooled_margins
from bpbopt.records.evaluation import Evaluation
from bpbopt.records.ranking import violation_of
from bpbopt.records.scores import Scores, least_margin
from bpbopt.spaces.arrays import Floats, Point, Points
from bpbopt.spaces.keys import key_of, keys_of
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
    pending: int = 0
    #: A point that has been capped has lost, since its true time will never be known.
    is_capped: bool = False
    #: The margins of each trial that guides the search, their pooled value, and its violation.
    margin_rows: list[Floats] = field(default_factory=list)
    margins: Floats = field(default_factory=lambda: np.empty(0))
    violation: float = 0.0

    def has_met(self, scenario: Scenario) -> bool:
        return (scenario, 0) in self.trials

    def finished(self) -> list[Trial]:
        return [trial for trial in self.trials.values() if trial.evaluation]

    def evaluations(self) -> list[Evaluation]:
        return [trial.evaluation for trial in self.trials.values() if trial.evaluation]


class Trials:
    """All trials by contender, and those that guide the search also as arrays.

    A trial takes its row when it is handed out, so the arrays do not depend on which slave
    finishes first. Its column is its instance or, without instances, the number of its seed.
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
            row = self._new_row(contender, scenario) if role == SEARCH else None
            trial = contender.trials[scenario, replicate] = Trial(scenario, role, row)
            if role != SEARCH:
                self.rounds.setdefault(role.round, []).append((contender, trial))
        return contender, trial

    def _new_row(self, contender: Contender, scenario: Scenario) -> int:
        if scenario.instance is None:
            self._column_of_seed.setdefault(scenario.seed, len(self._column_of_seed))
        if self._rows == len(self._table):
            self._table = np.vstack([self._table, np.zeros_like(self._table)])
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
            trial = contender.trials.get((scenario, 0))
            if trial and trial.is_pending != is_pending:
                trial.is_pending = is_pending
                contender.pending += 1 if is_pending else -1
                self.pending += 1 if is_pending else -1
                if not (is_pending or trial.evaluation):  # The trial was withdrawn.
                    del contender.trials[scenario, 0]
        return list(dict.fromkeys(contenders))

    def record(self, evaluations: list[Evaluation], scores: Scores) -> None:
        """Store results, also of trials that were never handed out."""
        self.has_objective &= scores.has_objective
        table = scores.values[:, None] if scores.objectives is None else scores.objectives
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
                contender.is_capped |= bool(scores.stopped()[row])
                self._fit = None
                if margins is not None:
                    self._pool_margins(contender)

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
            table = self._table[: self._rows]
            with np.errstate(all="ignore"):
                self._fit = Fit(self, table[table[:, TRIES] > 0])
        return self._fit
