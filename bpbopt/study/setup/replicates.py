"""The noise of a quantity, as the replicates among past results show it."""

from collections.abc import Sequence
from contextlib import suppress
from math import isfinite

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.operations import Undefined
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import value_of
from bpbopt.records.evaluation import Evaluation, Outputs


class Scatter:
    """The pooled variance within replicates of one expression. It is 0 if there are none."""

    def __init__(
        self, problem: Problem, quantity: Expression, evaluations: Sequence[Evaluation]
    ) -> None:
        self._problem = problem
        self._quantity = quantity
        groups = [np.array(values) for each in evaluations if len(values := self._values(each)) > 1]
        with np.errstate(all="ignore"):
            squares = sum(float(((values - values.mean()) ** 2).sum()) for values in groups)
        variance = squares / max(sum(len(values) - 1 for values in groups), 1)
        self.variance = variance if isfinite(variance) else 0.0

    def _values(self, evaluation: Evaluation) -> list[float]:
        rows = evaluation.rows or ()
        found = (value_in(self._problem, self._quantity, evaluation, row) for row in rows)
        return [value for value in found if value is not None]

    def count(self, evaluation: Evaluation) -> int:
        """Return the number of rows that the evaluation's value is the mean of."""
        return max(len(self._values(evaluation)), 1)


def value_in(
    problem: Problem, quantity: Expression, evaluation: Evaluation, outputs: Outputs
) -> float | None:
    """Return the quantity at the evaluation's point with these outputs, if it is a number there."""
    coders = problem.codec.coders
    names = {name: outputs.get(name) for name in quantity.names if name not in coders}
    if variables := [name for name in quantity.names if name in coders]:
        names |= problem.codec.plain_by_name(evaluation.point, variables)
        names |= evaluation.outside.x if evaluation.outside else {}
    with suppress(Undefined, InputError):
        return value_of(quantity, names)
    return None
