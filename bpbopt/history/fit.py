"""What the finished trials of a race say of each point's aggregate."""

from functools import cached_property
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from bpbopt.history import disturbances
from bpbopt.history.effects import Effects, fit_effects
from bpbopt.history.estimates import Estimates
from bpbopt.history.scatter import pooled_variance
from bpbopt.history.spikes import effects_despite_spikes
from bpbopt.records.scores import Scores
from bpbopt.spaces.arrays import Floats, Indices, Mask

if TYPE_CHECKING:
    from bpbopt.history.trials import Trials

#: The table of trials has these columns, and then one for the value of each objective.
OWNER, COLUMN, TRIES, HAS_MISSED, CONDITIONS, VALUES = range(6)


class Fit:
    """The two-way model of each objective, fitted to the finished trials that guide the search."""

    def __init__(self, trials: "Trials", table: Floats) -> None:
        problem = self._problem = trials.problem
        self._trials = trials
        #: These arrays have an entry for each finished trial.
        self.owners, self.columns, self.conditions = table[:, [OWNER, COLUMN, CONDITIONS]].T.astype(
            np.int64
        )
        self.has_missed: Mask = table[:, HAS_MISSED] > 0
        self.values: Floats = table[:, VALUES:]
        shape = len(trials.contenders), trials.column_count
        failed = np.isnan(self.values[:, 0])
        self.always_fails, self.is_failing, self.failure_rate = disturbances.judge_failures(
            (self.owners, self.columns, failed, table[:, TRIES]), shape, problem.noisy
        )
        #: These arrays have an entry for each contender.
        self.counts: Indices = np.bincount(self.owners, minlength=shape[0])
        self.violations: Floats = np.array([each.violation for each in trials.contenders])
        self.is_capped: Mask = np.array([each.is_capped for each in trials.contenders], bool)
        self.has_lost: Mask = self.is_failing | self.is_capped
        #: Whether the values have been found to shift at a resume, or since they were imported.
        self.has_shifted = False
        #: There is one model for each objective, or none until a trial has given a value.
        self.effects: list[Effects] = []
        if len(rows := np.isfinite(self.values[:, 0]).nonzero()[0]):
            self.effects = [self._model(rows, values, shape) for values in self.values.T]

    def _model(self, rows: Indices, values: Floats, shape: tuple[int, int]) -> Effects:
        """Fit the two-way model of one objective to the trials in `rows`.

        First, huge penalty values are clipped. With noise, any shift in the level of the values
        after a resume or an import is subtracted too.
        """
        problem, how = self._problem, self._problem.pooling.aggregate
        owners, columns, conditions = self.owners[rows], self.columns[rows], self.conditions[rows]
        ceiling = inf if how == "geomean" else disturbances.penalty_ceiling(values[rows])
        if how != "median" and not problem.is_trade_off:  # One penalty outweighs all other trials.
            self.has_lost[owners[values[rows] > ceiling]] = True
        values[rows] = np.minimum(values[rows], ceiling)
        if problem.noisy and np.ptp(conditions):
            cells = owners * shape[1] + columns if problem.instances else owners
            levelled = disturbances.without_shifts(values[rows], cells, conditions)
            self.has_shifted |= not np.array_equal(levelled, values[rows])
            values[rows] = levelled
        trials = owners, columns, values[rows]
        if problem.noisy:
            return effects_despite_spikes(problem, trials, shape, self._trials.points)
        return fit_effects(problem, trials, shape)

    @cached_property
    def rules_many_out(self) -> Mask:
        """Marks the instances that have ruled out several points which work on other instances."""
        if not self._problem.instances or not self.effects:
            return np.zeros(len(self.always_fails), bool)
        works_elsewhere = self.is_failing & (self.effects[0].counts > 0)
        is_telling = np.isnan(self.values[:, 0]) & works_elsewhere[self.owners]
        counts = np.bincount(self.columns, is_telling, len(self.always_fails))
        return (counts >= max(3, counts.sum() / 3)) & ~self.always_fails & ~self.fails_lately

    @cached_property
    def fails_lately(self) -> Mask:
        """Marks the instances of the last ten trials, if those have all failed.

        A trial on another instance can then show that the objective still works.
        """
        is_a_streak = len(self.values) >= 10 and np.isnan(self.values[-10:, 0]).all()
        return np.isin(np.arange(len(self.always_fails)), self.columns[-10:]) & is_a_streak

    @cached_property
    def margin_variances(self) -> tuple[Floats, int]:
        """The variance of each margin between a point's trials, and its degrees of freedom.

        It is pooled over the points that have met the limits in some trial, since points far
        beyond a limit often scatter much more.
        """
        repeated = [each.margin_rows for each in self._trials.contenders if each.margin_rows[1:]]
        width = max((len(rows[0]) for rows in repeated), default=0)
        alike = [rows for rows in repeated if set(map(len, rows)) == {width}]
        near = [rows for rows in alike if (np.max(rows, axis=0) >= 0).all()]
        with np.errstate(all="ignore"):
            return pooled_variance(near or alike)

    @np.errstate(all="ignore")
    def bounds(self, errors: float) -> Floats:
        """Return each point's estimate plus `errors` standard errors, as (points, objectives)."""
        if not self.effects:
            return np.full((len(self.counts), len(self._problem.signs)), np.nan)
        return np.column_stack([each.bound(errors) for each in self.effects])

    @cached_property
    def estimates(self) -> Estimates:
        """The table that proposers read. A point that ranks last for its failures has NaN."""
        problem, contenders = self._problem, self._trials.contenders
        table = self.bounds(0)
        with np.errstate(all="ignore"):
            variances = np.nan_to_num((self.bounds(1) - table) ** 2)
        table[(self.violations > 0) & np.isnan(table[:, 0])] = inf
        table[self.is_failing] = np.nan
        scores = Scores(table[:, 0], has_objective=self._trials.has_objective)
        scores.variances, scores.objectives = variances, table if problem.is_trade_off else None
        scores.margins = [each.margins for each in contenders] if problem.constraints else None
        return Estimates(
            self._trials.points,
            scores,
            np.where(np.isnan(table[:, 0]), np.nan, self.violations),
            np.ones(len(table), bool),
        )
