"""What a search sees of some evaluations. The problem makes these from the outputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpbopt.records.estimate import Measurement
from bpbopt.records.ranking import best_first, violation_of
from bpbopt.spaces.arrays import Floats, Indices, Mask


@dataclass(slots=True)
class Scores:
    """The signed values and the margins of n evaluations."""

    #: The objective's values (n,). Lower is better, and NaN is a failure. A point that breaks a
    #: limit and gave no value has +inf, here and in all of its `objectives`.
    values: Floats
    #: Each point has a margin for each limit, which is met at 0 or more. A failure has none.
    margins: list[Floats] | None = None
    #: It is False if any point that meets the limits will do. All values are then 0.
    has_objective: bool = True
    #: A trade-off has a column here for each objective. The first column is `values`.
    objectives: Floats | None = None
    #: Which evaluations were stopped early. Their values are only what they had come to.
    are_stopped: Mask | None = None
    #: With steps, the signed value of each objective at each rung, or NaN where there was none. The
    #: shape is (evaluations, rungs, objectives).
    curves: Floats | None = None
    #: Where values are known to be noisy, the variance of each objective's value, (n, k).
    variances: Floats | None = None
    #: If the objective is a `Formula`, this holds a vector for each evaluation: the entries of the
    #: outputs that the formula uses, as `Formula.read` orders them. The vector is empty if some
    #: entries are not known.
    outputs: list[Floats] | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def table(self) -> Floats:
        """The values, with a row per evaluation and a column per objective, even if only one."""
        return self.values[:, None] if self.objectives is None else self.objectives

    def violations(self) -> Floats:
        """Return 0 for a point that meets all limits, and NaN for a failure."""
        amounts = [violation_of(margins) for margins in self.margins] if self.margins else 0.0
        return np.where(np.isnan(self.values), np.nan, amounts)

    def ranking(self) -> Indices:
        """Return the rows from the best on: feasible points, then misses, then failures."""
        merits = self.values
        # A point ranks high if it leads in one objective or in their sum.
        if self.objectives is not None:
            places = self.objectives.argsort(axis=0).argsort(axis=0)
            merits = np.minimum(places.min(axis=1), places.sum(axis=1).argsort().argsort())
        return best_first(self.violations(), merits)

    def stopped(self) -> Mask:
        return np.zeros(len(self), bool) if self.are_stopped is None else self.are_stopped

    def measurement(self, row: int) -> Measurement:
        return self.values.item(row), None if self.margins is None else self.margins[row]

    def take(self, rows: Indices) -> "Scores":
        margins = None if self.margins is None else [self.margins[row] for row in rows.tolist()]
        objectives = None if self.objectives is None else self.objectives[rows]
        are_stopped = None if self.are_stopped is None else self.are_stopped[rows]
        curves = None if self.curves is None else self.curves[rows]
        variances = None if self.variances is None else self.variances[rows]
        return Scores(
            self.values[rows],
            margins,
            self.has_objective,
            objectives,
            are_stopped,
            curves,
            variances,
            None if self.outputs is None else [self.outputs[row] for row in rows.tolist()],
        )

    @staticmethod
    def joined(parts: Sequence["Scores"]) -> "Scores":
        values = np.concatenate([part.values for part in parts])
        has_objective = all(part.has_objective for part in parts)
        margins = [row for part in parts for row in part.margins or ()]
        tables = [part.objectives for part in parts if part.objectives is not None]
        objectives = np.concatenate(tables) if tables else None
        joined = Scores(
            values, None if parts[0].margins is None else margins, has_objective, objectives
        )
        if any(part.are_stopped is not None for part in parts):
            joined.are_stopped = np.concatenate([part.stopped() for part in parts])
        if curves := [part.curves for part in parts if part.curves is not None]:
            joined.curves = np.concatenate(curves)
        if any(part.outputs is not None for part in parts):
            listed = (part.outputs or [np.empty(0)] * len(part) for part in parts)
            joined.outputs = [row for rows in listed for row in rows]
        if known := [part.variances for part in parts if part.variances is not None]:
            exact = np.zeros((len(values), known[0].shape[1]))
            joined.variances = np.concatenate(
                [exact[: len(part)] if part.variances is None else part.variances for part in parts]
            )
        return joined


class FeasibleFirst:
    """The ranking as one number for each point, for a search that cannot see margins.

    That number is the violation until some point is feasible. From then on it is the value, and
    NaN for a point that is not feasible. The search must then forget the numbers that it had.
    """

    def __init__(self) -> None:
        self.has_found_one = False

    def merits(self, scores: Scores) -> tuple[Floats, bool]:
        """Return the numbers, and whether their meaning has just changed."""
        if scores.margins is None:
            return scores.values, False
        violations = scores.violations()
        had_found_one = self.has_found_one
        self.has_found_one = had_found_one or bool((violations == 0).any())
        if not self.has_found_one:
            return violations, False
        return np.where(violations == 0, scores.values, np.nan), not had_found_one


def least_margin(margins: Floats) -> float:
    """Return the least margin that is not exactly 0, since 0 mostly means "does not apply"."""
    return float(margins[margins != 0].min()) if margins.any() else 0.0
