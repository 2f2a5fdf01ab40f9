"""The table that proposers read: each point's estimate, in the units of the objective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpbopt.history.curves import final_values, learning_curves
from bpbopt.records import pareto
from bpbopt.records.scores import Scores
from bpbopt.spaces.arrays import Floats, Indices, Mask, Places, Points
from bpbopt.spaces.layout import Layout


@dataclass(frozen=True)
class Estimates:
    """A row for each point. Values are signed so that less is better, and are never warped.

    A value is the measured one if the point has one exact evaluation. It is the extrapolated final
    value if the evaluation was stopped early, and the estimated aggregate in a race.
    """

    points: Points
    scores: Scores
    #: The sum by which each point misses the limits. It is NaN for a failure.
    violations: Floats
    #: It is False for a past result that guides the surrogates but cannot be the answer.
    may_lead: Mask
    #: If some past results lie outside the space, this holds the fractional codes of all rows.
    #: For those results, `points` then holds the nearest point of the space.
    places: Places | None = None

    @classmethod
    def of(cls, points: Points, scores: Scores) -> "Estimates":
        return cls(points, scores, scores.violations(), np.ones(len(points), bool))

    @classmethod
    def joined(cls, parts: Sequence["Estimates"]) -> "Estimates":
        places = [each.points if each.places is None else each.places for each in parts]
        return cls(
            np.concatenate([each.points for each in parts]),
            Scores.joined([each.scores for each in parts]),
            np.concatenate([each.violations for each in parts]),
            np.concatenate([each.may_lead for each in parts]),
            None if all(each.places is None for each in parts) else np.concatenate(places),
        )

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Indices) -> "Estimates":
        places = None if self.places is None else self.places[rows]
        scores = self.scores.take(rows)
        return Estimates(
            self.points[rows], scores, self.violations[rows], self.may_lead[rows], places
        )

    def cautious_values(self) -> Floats:
        """Return each value plus its standard error, so that one lucky trial does not lead."""
        values, variances = self.scores.values, self.scores.variances
        return values if variances is None else values + np.sqrt(variances[:, 0])


def with_final_values(measured: Estimates, layout: Layout) -> Estimates:
    """Give each stopped evaluation its extrapolated final values, and margins.

    A stopped evaluation has no margins, so it takes those of the nearest point that finished.
    """
    scores = measured.scores
    are_stopped = scores.stopped()
    finished = (~are_stopped & ~np.isnan(scores.values) & measured.may_lead).nonzero()[0]
    if not are_stopped.any() or not len(finished):
        return measured
    table = scores.table.copy()
    nearest_to_feasible = measured.violations[finished] == measured.violations[finished].min()
    best = table[finished[nearest_to_feasible]]
    table[are_stopped] = final_values(
        learning_curves(scores), are_stopped, best[pareto.are_the_best(best)]
    )
    margins, violations = scores.margins and list(scores.margins), measured.violations.copy()
    if margins:
        for row in are_stopped.nonzero()[0]:
            distances = layout.distances(measured.points[finished], measured.points[row])
            nearest = finished[distances.argmin()]
            margins[row], violations[row] = margins[nearest], violations[nearest]
    objectives = None if scores.objectives is None else table
    scores = replace(scores, values=table[:, 0], objectives=objectives, margins=margins)
    return replace(measured, scores=scores, violations=violations)
