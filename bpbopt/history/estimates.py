"""The table that proposers read: each point's estimate, in the units of the objective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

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


def learning_curves(scores: Scores) -> Floats:
    """Return a row for each evaluation, with its value at each rung and then its final value.

    An entry is NaN where the evaluation had no value. A failure has no values at all.
    """
    assert scores.curves is not None
    is_finished = ~scores.stopped() & np.isfinite(scores.values)
    table = np.column_stack([scores.curves, np.where(is_finished, scores.values, np.nan)])
    table[~is_finished & ~scores.stopped()] = np.nan
    return table


def with_final_values(measured: Estimates, layout: Layout) -> Estimates:
    """Give each stopped evaluation its extrapolated final value, and margins.

    A stopped evaluation has no margins, so it takes those of the nearest point that finished.
    """
    scores = measured.scores
    are_stopped = scores.stopped()
    finished = (~are_stopped & ~np.isnan(scores.values) & measured.may_lead).nonzero()[0]
    if not are_stopped.any() or not len(finished):
        return measured
    best = scores.values[finished[scores.take(finished).ranking()[0]]]
    # The evaluation was stopped for trailing the best one, so it must not become the one to beat.
    finals = np.fmax(_extrapolated(learning_curves(scores)), np.nextafter(best, np.inf))
    margins, violations = scores.margins and list(scores.margins), measured.violations.copy()
    if margins:
        for row in are_stopped.nonzero()[0]:
            distances = layout.distances(measured.points[finished], measured.points[row])
            nearest = finished[distances.argmin()]
            margins[row], violations[row] = margins[nearest], violations[nearest]
    scores = replace(scores, values=np.where(are_stopped, finals, scores.values), margins=margins)
    return replace(measured, scores=scores, violations=violations)


@np.errstate(all="ignore")
def _extrapolated(curves: Floats) -> Floats:
    """Return the final value of each of the `learning_curves`, estimated where it was stopped.

    A stopped curve keeps its gap to the median of the curves that went on. That gap is scaled by
    as much as their standard deviation changed from its last rung to the end.
    """
    finals = curves[:, -1].copy()
    for at_the_rung in curves.T[-2::-1]:
        went_on = ~np.isnan(at_the_rung) & ~np.isnan(finals)
        ends_here = ~np.isnan(at_the_rung) & np.isnan(finals)
        if went_on.any():
            then, later = at_the_rung[went_on], finals[went_on]
            scale = later.std() / then.std() if len(then) > 2 else 1.0
            scale = float(np.clip(np.nan_to_num(scale, nan=1.0), 0.1, 10))
            finals[ends_here] = np.nan_to_num(
                np.median(later) + scale * (at_the_rung[ends_here] - np.median(then))
            )
    return finals
