"""The part of the history's estimates from which the surrogates learn, at one moment."""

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
    """A view of some estimates. It is made anew whenever results arrive, and stores none."""

    def __init__(self, estimates: Estimates, problem: Problem) -> None:
        self._estimates = estimates
        self._problem = problem
        scores = estimates.scores
        self.points = estimates.points
        #: Both are NaN for a failure. A point that breaks a limit and gave no value has +∞.
        self.values, self.violations = scores.values, estimates.violations
        #: It has a column for each objective.
        self.objectives = self.values[:, None] if scores.objectives is None else scores.objectives
        self.has_objective = scores.has_objective
        #: Whether some values are extrapolated from evaluations that were stopped early.
        self.has_stopped = bool(scores.stopped().any())
        # Rows are ranked by these. One that cannot be the answer comes after all others.
        cautious = estimates.cautious_values()
        self._merits = np.where(estimates.may_lead, cautious, np.maximum(cautious, LARGEST))

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def best(self) -> int | None:
        """The best row, or None if all have failed."""
        rows = self.best_first(np.arange(len(self)))[:1].tolist()
        return next((row for row in rows if self.rank(row) < LAST), None)

    @cached_property
    def _lowest_miss(self) -> float:
        """The lowest value of a point that breaks a limit, and −∞ if one of them gave none."""
        misses = self._merits[self.violations > 0] if self._problem.limits else np.empty(0)
        return float(np.where(misses < inf, misses, -inf).min(initial=inf))

    @property
    def limits_bind(self) -> bool:
        """Tell whether the limits keep the search from a better point, as far as is known.

        Limits that do not are idle, and must not change how the search works.
        """
        rank = self.rank(self.best)
        is_in_the_way = not rank.is_feasible or self._lowest_miss < rank.value
        return self._lowest_miss < inf and (is_in_the_way or self._problem.is_trade_off)

    def variances(self, rows: Indices, objective: int = 0) -> Floats | None:
        """Return the variance of each value, or None if the values are exact."""
        variances = self._estimates.scores.variances
        return None if variances is None else variances[rows, objective]

    def places(self, rows: Indices) -> Places:
        """Return the points as the surrogates must see them, also those outside the space."""
        places = self._estimates.places
        return self.points[rows] if places is None else places[rows]

    def may_lead(self, rows: Indices) -> Mask:
        """Mark the rows that may be the one to beat."""
        return self._merits[rows] < LARGEST

    def failed(self, rows: Indices) -> Mask:
        return np.isnan(self.values[rows])

    def without_mended_failures(self, rows: Indices) -> Indices:
        """Leave out each failure whose point has been given a value in a later row."""
        has_failed = self.failed(rows)
        if has_failed.all() or not has_failed.any() or self._estimates.places is not None:
            return rows
        keys = list(keys_of(self.points[rows]))
        working = set(compress(keys, ~has_failed))
        return rows[~has_failed | np.array([key not in working for key in keys])]

    def margins(self, rows: Indices) -> Floats:
        """Return the margins as a matrix, which has no columns until a limit has been broken.

        A point with another number of margins than the first success has its least in each column.
        """
        margins = self._estimates.scores.margins
        if margins is None or self._lowest_miss == inf:
            return np.empty((len(rows), 0))
        count = next(filter(None, map(len, margins)), 0)
        listed = (margins[row] for row in rows.tolist())
        return np.array(
            [m if len(m) == count else np.full(count, m.min(initial=1.0)) for m in listed]
        )

    def rank(self, row: int | None) -> Rank:
        return LAST if row is None else rank_of(self.violations.item(row), self._merits.item(row))

    def best_first(self, rows: Indices) -> Indices:
        return rows[best_first(self.violations[rows], self._merits[rows], self.values[rows])]
