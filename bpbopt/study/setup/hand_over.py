"""Entering past results in a history, with their gaps filled in and their noise estimated."""

from collections.abc import Sequence

import numpy as np

from bpbopt.history.estimates import Estimates
from bpbopt.history.history import History
from bpbopt.problem.scoring import Scorer
from bpbopt.records.evaluation import Evaluation, Outcome
from bpbopt.spaces.arrays import Floats
from bpbopt.spaces.samples import Sample
from bpbopt.study.setup.replicates import Scatter


def hand_over(history: History, past: Sequence[Evaluation], are_final: bool = False) -> None:
    """Enter the past results in the history.

    A row that lacks an output, or lies between the values of the grid, normally only informs the
    models. If the results `are_final`, as for `suggest`, such a row may also count as the best.
    """
    problem = history.problem
    scatters = [Scatter(problem, goal, past) for goal in problem.goals_or_value]
    if others := [each for each in past if each.only_informs]:
        if any(each.bounds for each in others):
            from bpbopt.study.setup.imputation import imputed  # It imports SciPy, which is slow.

            others = imputed(problem, others, past)
        nearest = np.array([each.point for each in others])
        scores = Scorer(problem, forgives_gaps=True).scores(Sample(nearest), Outcome(others))
        scores.variances = _variances(others, scatters)
        is_within = np.array([each.is_within_range for each in others])
        places = np.array([each.places for each in others], np.float64)
        history.inform(
            Estimates(nearest, scores, scores.violations(), is_within & are_final, places)
        )
    history.inherit(past, _variances(past, scatters))


def _variances(evaluations: Sequence[Evaluation], scatters: list[Scatter]) -> Floats | None:
    if not any(scatter.variance for scatter in scatters):
        return None
    return np.array([[s.variance / s.count(each) for s in scatters] for each in evaluations])
