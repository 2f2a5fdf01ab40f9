"""The surrogates' training data: a snapshot of the evaluated points and their estimated results."""

from functools import cached_property
from itertools import compress
from math import inf

import numpy as np

from bpbopt._util.averages import LARGEST
from bpbopt.history.estimates import Estimates
from bpbopt.problem.problem import Problem
from bpbopt.records.ranking import LAST, Rank, best_first, rank_of
from bpbopt.spaces.arrays import Floats, Indices, Mask, Places
from bpbopt.spaces.keys import keys_of


class Observations:
    """A read-only view of the points' estimated results. It is replaced whenever they change."""

    def __init__(self, estimates: Estimates, problem: Problem) -> None:
        self._estimates = estimates
        self._problem = problem
        scores = estimates.scores
        self.points = estimates.points
        #: Each point's objective value and constraint violation. Both are NaN if the evaluation
        #: failed. The value is +∞ for an infeasible point that reported no objective.
        self.values, self.violations = scores.values, estimates.violations
        #: The values as a matrix, with one column for each objective.
        self.objectives = scores.table
        self.has_objective = scores.has_objective
        #: Whether a failed evaluation has the user's `failure_value` in place of NaN.
        self.failures_have_values = problem.failure_value is not None
        #: Whether some values are extrapolated from evaluations that were stopped early.
        self.has_stopped = bool(scores.stopped().any())
        # Points are ranked by a conservative estimate of their value. A point that may not be
        # recommended to the user, such as a past result outside the space, gets the worst value.
        cautious = estimates.cautious_values()
        self._merits = np.where(estimates.may_lead, cautious, np.maximum(cautious, LARGEST))

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def best(self) -> int | None:
        """The row of the best observation, or None if all evaluations have failed."""
        rows = self.best_first(np.arange(len(self)))[:1].tolist()
        return next((row for row in rows if self.rank(row) < LAST), None)

    @cached_property
    def _least_infeasible(self) -> float:
        """The lowest objective of any infeasible point, or −∞ if one of them gave no objective."""
        merits = self._merits[self.violations > 0] if self._problem.limits else np.empty(0)
        return float(np.where(merits < inf, merits, -inf).min(initial=inf))

    @property
    def limits_bind(self) -> bool:
        """Tell whether the output constraints are known to exclude a better point.

        The search changes its strategy only for constraints that bind in this sense, so that adding
        an inactive constraint does not affect a run.
        """
        rank = self.rank(self.best)
        blocks_best = not rank.is_feasible or self._least_infeasible < rank.value
        return self._least_infeasible < inf and (blocks_best or self._problem.is_trade_off)

    def variances(self, rows: Indices, objective: int = 0) -> Floats | None:
        """Return the variance of each value, or None if the values are exact."""
        variances = self._estimates.scores.variances
        return None if variances is None else variances[rows, objective]

    def places(self, rows: Indices) -> Places:
        """Return the points as surrogate inputs. Imported points may lie outside the space."""
        places = self._estimates.places
        return self.points[rows] if places is None else places[rows]

    def may_lead(self, rows: Indices) -> Mask:
        """Mark the rows that may be recommended to the user, and so may set the value to beat."""
        return self._merits[rows] < LARGEST

    def failed(self, rows: Indices) -> Mask:
        return np.isnan(self.values[rows])

    def without_superseded_failures(self, rows: Indices) -> Indices:
        """Return `rows` without the failed evaluations of points that succeeded in another row."""
        has_failed = self.failed(rows)
        if has_failed.all() or not has_failed.any() or self._estimates.places is not None:
            return rows
        keys = list(keys_of(self.points[rows]))
        working = set(compress(keys, ~has_failed))
        return rows[~has_failed | np.array([key not in working for key in keys])]

    def margins(self, rows: Indices) -> Floats:
        """Return each row's margin (slack) in each output constraint, which is ≥ 0 if it is met.

        The result has no columns if no constraint was ever violated. Otherwise, the first point
        with margins sets the number of columns. A point that reported a different number of margins
        gets its smallest margin in every column.
        """
        margins = self._estimates.scores.margins
        if margins is None or self._least_infeasible == inf:
            return np.empty((len(rows), 0))
        count = next(filter(None, map(len, margins)), 0)
        listed = (margins[row] for row in rows.tolist())
        return np.array(
            [m if len(m) == count else np.full(count, m.min(initial=1.0)) for m in listed]
        )

    def outputs(self, rows: Indices) -> tuple[Mask, Floats]:
        """Mark the rows that have the outputs which the objective names, and return those."""
        outputs = self._estimates.scores.outputs
        listed = [outputs[row] if outputs else () for row in rows.tolist()]
        return np.array(list(map(len, listed))) > 0, np.array(list(filter(len, listed)))

    def rank(self, row: int | None) -> Rank:
        return LAST if row is None else rank_of(self.violations.item(row), self._merits.item(row))

    def best_first(self, rows: Indices) -> Indices:
        return rows[best_first(self.violations[rows], self._merits[rows], self.values[rows])]
