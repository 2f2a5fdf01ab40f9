"""The many evaluations of one point in a race, as one result that people can read."""

from collections.abc import Sequence
from contextlib import suppress
from math import inf

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.operations import Undefined
from bpbopt.problem.expressions.syntax import shown_name
from bpbopt.problem.nearness import Nearness, nearness_to_limits
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import margins_of, names_at
from bpbopt.records.estimate import Estimate, pooled_margins
from bpbopt.records.evaluation import VALUE, Evaluation, Outputs, Score
from bpbopt.records.outputs import mean_outputs
from bpbopt.records.ranking import violation_of
from bpbopt.spaces.arrays import Floats, Point


def outputs_of(trials: Sequence[Evaluation]) -> list[Outputs]:
    """Return the outputs of the scored trials that ran to their end and worked."""
    worked = (each for each in trials if not each.is_stopped and not each.failure)
    return [each.result for each in worked if isinstance(each.result, dict)]


def pooled_evaluation(
    problem: Problem, point: Point, estimates: Sequence[Estimate], trials: Sequence[Evaluation]
) -> Evaluation:
    """Combine the trials of a point into one evaluation.

    Each output and quantity is its mean over the trials. One that is itself an objective gets that
    objective's aggregate, such as the median, instead.
    """
    worked = (each for each in trials if outputs_of([each]))
    outputs = mean_outputs(list(map(problem.quantities.added_to, worked)))
    pairs = zip(problem.signs, estimates, strict=True)
    values = tuple(sign * each.value + 0.0 for sign, each in pairs if abs(each.value) < inf)
    for text, value in zip(problem.directions, values, strict=False):
        if shown_name(text) in outputs and (problem.goals or text == VALUE):
            outputs[shown_name(text)] = value
    score = Score(
        values[0] if values else None, estimates[0].margins, None, values if values[1:] else ()
    )
    return Evaluation(point, None, outputs, sum(each.seconds for each in trials), score=score)


def pooled_nearness(
    problem: Problem, point: Point, trials: Sequence[Evaluation], safety: Floats | None
) -> list[Nearness]:
    """Say how a point stands with each constraint, by the rule that decides if it is feasible.

    With `safety`, each mean margin must exceed its entry there. So a limit may have room and yet
    not be met.
    """
    found = outputs_of(trials)
    if problem.pooling.limits_everywhere and found:
        by_trial = [nearness_to_limits(problem, point, outputs) for outputs in found]
        return [min(each, key=_slack) for each in zip(*by_trial, strict=True)]
    at_the_means = nearness_to_limits(problem, point, mean_outputs(found))
    nearness, first = [], 0
    for constraint, near in zip(problem.constraints, at_the_means, strict=True):
        if not constraint.on_grid:
            margins = _mean_margins(problem, constraint, point, found)
            # The mean of a non-linear expression differs from its value at the mean outputs. Where
            # the two verdicts differ, the value and the room would mislead, so they are left out.
            is_met = not violation_of(margins)
            near = near if near.met == is_met else Nearness(constraint.text, is_met)
            needed = () if safety is None else safety[first : first + len(margins)]
            if len(needed) == len(margins) and (margins < needed).any():
                near = near._replace(met=False)
            first += len(margins) or 1
        nearness.append(near)
    return nearness


def _slack(near: Nearness) -> tuple[bool, float]:
    return near.met, inf if near.room is None else near.room


def _mean_margins(
    problem: Problem, limit: Expression, point: Point, found: list[Outputs]
) -> Floats:
    named = problem.outputs_named([limit])
    rows = []
    for outputs in found:
        with suppress(InputError, Undefined):
            names = names_at(problem, point, outputs, named, list(problem.codec.coders))
            rows.append(np.array(margins_of(limit, names)))
    return pooled_margins(rows, problem.pooling) if rows else np.empty(0)
