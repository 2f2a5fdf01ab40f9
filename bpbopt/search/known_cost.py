"""A known cost is an objective that names only variables, so that it needs no evaluation.

Evaluations are then needed only for the limits. A point *can win* if its cost is lower than that of
the best feasible point so far.
"""

from dataclasses import dataclass

import numpy as np

from bpbopt.problem.formula import Formula
from bpbopt.problem.problem import Problem
from bpbopt.search.parameters import Parameters
from bpbopt.spaces.arrays import Floats, Points


@dataclass(frozen=True, kw_only=True)
class KnownCostParameters:
    #: Whether an objective that names only variables is computed. Otherwise it is modelled.
    computes_costs: bool = True


class KnownCost:
    def __init__(self, formula: Formula) -> None:
        self._formula = formula

    @classmethod
    def of(cls, problem: Problem, parameters: Parameters, index: int = 0) -> "KnownCost | None":
        """Return the objective with this index, if it is known.

        With a `failure_value` it is not, since a failure then replaces the formula's value.
        """
        is_wanted = parameters.of(KnownCostParameters).computes_costs
        if not (is_wanted and problem.goals) or problem.failure_value is not None:
            return None
        formula = Formula.of(problem.goals[index], problem.signs[index], problem.codec)
        return cls(formula) if formula and formula.names_variables and not formula.outputs else None

    def __call__(self, points: Points) -> Floats:
        """Return each point's signed cost, or +∞ if the formula has no value there."""
        costs = self._formula(self._formula.known(points)) if len(points) else np.empty(0)
        return np.where(np.isfinite(costs), costs, np.inf)
