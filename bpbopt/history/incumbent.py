"""The best evaluation of a run, and the starting points that it is compared with."""

from collections.abc import Sequence
from math import isnan

import numpy as np

from bpbopt.records.evaluation import Evaluation, Outcome
from bpbopt.records.ranking import LAST, Rank, best_first, rank_of, violation_of
from bpbopt.records.scores import Scores
from bpbopt.spaces.arrays import Floats, Points
from bpbopt.spaces.keys import keys_of


class Incumbent:
    """The best evaluation so far: a feasible one if there is any, and else the nearest miss."""

    def __init__(self) -> None:
        self.evaluation: Evaluation | None = None
        self.rank = LAST
        #: The serial is negative for an imported evaluation.
        self.serial = 0
        self._first_value: float | None = None
        self.has_seen_a_difference = False
        #: The number of values that equal the first one. Counting ends once two values differ.
        self.equal_values = 0

    def offer(
        self, serials: Sequence[int], points: Points, scores: Scores, outcome: Outcome
    ) -> None:
        """Keep the best of these evaluations, if it beats the best evaluation so far.

        A tie goes to the point that was asked for first, whichever result arrived first.
        """
        values = scores.values
        row = int(values.argmin())
        violation = 0.0
        if scores.margins is not None or isnan(values.item(row)):
            violations = scores.violations()
            row = int(best_first(violations, values)[0])
            violation = violations.item(row)
        value = values.item(row)
        if isnan(value):
            return
        if not self.has_seen_a_difference:
            self._compare(values[np.isfinite(values)])
        rank = rank_of(violation, value)
        if (rank, serials[row]) < (self.rank, self.serial):
            self.evaluation = outcome.evaluation(points, row)
            self.rank = rank
            self.serial = serials[row]

    def _compare(self, values: Floats) -> None:
        if not len(values):
            return
        if self._first_value is None:
            self._first_value = values.item(0)
        equal = int(np.count_nonzero(values == self._first_value))
        self.equal_values += equal
        self.has_seen_a_difference = equal < len(values)


class Baseline:
    """What the user's starting points gave, outside a race."""

    def __init__(self, starts: Points) -> None:
        self._keys = set(keys_of(starts))
        #: By key, the rank and the evaluation of each start that has worked.
        self.found: dict[int, tuple[Rank, Evaluation]] = {}

    def offer(self, points: Points, scores: Scores, outcome: Outcome) -> None:
        for row, key in enumerate(keys_of(points) if self._keys else ()):
            if key in self._keys:
                value, margins = scores.measurement(row)
                if not isnan(value):
                    rank = rank_of(violation_of(margins), value)
                    self.found[key] = rank, outcome.evaluation(points, row)
