"""Scoring an evaluation's outputs. It is separate, so that a new limit needs no new evaluation."""

from dataclasses import replace
from math import inf, isfinite, nan

import numpy as np

from bpbopt._util.texts import first_few
from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.expression_checks import quoted, quoting
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.margins import Margins
from bpbopt.problem.expressions.operations import (
    NOT_FINITE,
    Lacking,
    NoCell,
    Off,
    Undefined,
    numeric,
)
from bpbopt.problem.problem import BY_VALUE, Problem
from bpbopt.problem.quantities import advice_on_a_constant
from bpbopt.records.curves import Curve
from bpbopt.records.evaluation import VALUE, Evaluation, Failure, Outcome, Outputs, Score
from bpbopt.records.ranking import violation_of
from bpbopt.records.scores import Scores
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.samples import Sample

MISSING_OUTPUT = "missing output"
_UNUSABLE = "unusable output"
_NO_MARGINS = np.empty(0)

#: The expressions that have no value at a point, each with the reason.
_Gaps = list[tuple[Expression, Undefined]]


class Scorer:
    def __init__(self, problem: Problem, forgives_gaps: bool = False) -> None:
        """Prepare to score evaluations by the problem's objectives and constraints.

        With `forgives_gaps`, a limit whose outputs are missing counts as only just met.
        """
        self._problem = problem
        self.quantities = problem.quantities
        self._forgives_gaps = forgives_gaps
        #: With constraints but no `objective`, it is None until outputs show if there is a `value`.
        self.has_objective: bool | None = True
        if problem.constraints and problem.objective is None:
            self.has_objective = None
        self._needs_positives = problem.is_raced and problem.pooling.aggregate == "geomean"
        self._is_plain = not (problem.objective or problem.constraints or self._needs_positives)
        self._named = problem.outputs_named()
        expressions = [*problem.limits, *problem.goals]
        used = {name for expression in expressions for name in expression.names}
        self._variables = [name for name in problem.codec.coders if name in used]

    @property
    def needed(self) -> list[str]:
        """The outputs without which an evaluation has failed, wherever they decide its score."""
        needs_value = self.has_objective and self._problem.objective is None
        return [*self._named, VALUE] if needs_value and VALUE not in self._named else self._named

    def scores(self, sample: Sample, outcome: Outcome) -> Scores:
        """Score the outcome for a search, and store each evaluation's `score` in it."""
        problem = self._problem
        if isinstance(outcome.results, np.ndarray) and self._is_plain:
            return Scores(-outcome.results if problem.maximize else outcome.results)
        outcome.results = evaluations = outcome.evaluations(sample)
        found = [self.score(evaluation) for evaluation in evaluations]
        values = [self._signed(each) for each in found]
        if self.has_objective is False:
            values = [nan if each.failure else 0.0 for each in found]
        margins = None
        if problem.constraints:
            margins = [_NO_MARGINS if each.margins is None else each.margins for each in found]
        objectives = None
        if problem.is_trade_off:
            count = len(problem.goals)
            objectives = np.array([each.values or [nan] * count for each in found]) * problem.signs
            objectives[np.isinf(values)] = inf
        scores = Scores(np.array(values), margins, self.has_objective is not False, objectives)
        if any(each.is_stopped for each in found):
            scores.are_stopped = np.array([each.is_stopped for each in found])
        if (formula := problem.formula) and formula.outputs and not problem.is_raced:
            scores.outputs = [
                formula.read(each.result if isinstance(each.result, dict) and is_whole else {})
                for each, is_whole in zip(evaluations, ~scores.stopped(), strict=True)
            ]
        if steps := problem.steps:
            curves = [
                steps.at_the_rungs(each.curve, score.finals, len(problem.signs))
                for each, score in zip(evaluations, found, strict=True)
            ]
            scores.curves = np.array(curves) * problem.signs
        return scores

    def _signed(self, score: Score) -> float:
        problem = self._problem
        if score.failure and problem.failure_value is not None:
            return problem.sign * problem.failure_value
        return score.measurement(problem.sign)[0]

    def real_scores(self, scores: Scores, outcome: Outcome) -> Scores:
        """Return `scores` with NaN for each value that only stands in, and so is no answer."""
        if self._problem.failure_value is None and scores.are_stopped is None:
            return scores
        values = np.where(scores.stopped(), nan, scores.values)
        values[list(outcome.failures())] = nan
        return replace(scores, values=values)

    def score(self, evaluation: Evaluation) -> Score:
        if evaluation.score is None:
            evaluation.score = self._score(evaluation)
        if self.has_objective is None and not (
            evaluation.score.failure or evaluation.score.is_stopped
        ):
            self._note_whether_there_is_an_objective(evaluation, evaluation.score)
        return evaluation.score

    def _note_whether_there_is_an_objective(self, evaluation: Evaluation, score: Score) -> None:
        """Set `has_objective`, if this evaluation shows whether there is an output named `value`.

        An evaluation that breaks a constraint may have left `value` out for that reason, so the
        lack of `value` there proves nothing. A race cannot wait for more evaluations, so in a race
        any evaluation without `value` means that there is no objective.
        """
        if isinstance(evaluation.result, dict) and VALUE in evaluation.result:
            self.has_objective = True
        elif score.is_feasible or self._problem.is_raced:
            self.has_objective = False

    def _score(self, evaluation: Evaluation) -> Score:
        outputs = evaluation.result
        if isinstance(outputs, Failure):
            return Score(None, None, outputs)
        if evaluation.is_stopped:
            return self._score_at_a_stop(outputs, evaluation.curve)
        if self._is_plain and type(value := outputs.get(VALUE)) is float and isfinite(value):
            return Score(value, None, None)
        if self.has_objective is None and VALUE in outputs:
            self.has_objective = True
        names = names_at(self._problem, evaluation.point, outputs, self._named, self._variables)
        if evaluation.outside:
            names |= evaluation.outside.x
        gaps: _Gaps = []
        try:
            values = self._values(names, outputs, gaps)
            margins = self._margins(evaluation.point, names, [] if self._forgives_gaps else gaps)
        except InputError as error:
            return Score(None, None, Failure(_UNUSABLE, str(error)))
        if evaluation.bounds:
            return Score(values[0] if values else None, None, None, is_stopped=True)
        # Where a limit is broken, nothing that is missing could make the point feasible.
        if gaps and not violation_of(margins):
            return Score(None, None, _failure_for(gaps, outputs, names))
        if self._needs_positives and min(values, default=1) <= 0:
            detail = f'aggregate = "geomean" needs values above 0, and got {min(values):g}'
            return Score(None, None, Failure("not positive", detail))
        found = None if margins is None else np.array(margins)
        return Score(values[0] if values else None, found, None, values if values[1:] else ())

    def _score_at_a_stop(self, times: Outputs, curve: Curve | None) -> Score:
        if self._problem.steps and curve:
            last = [point[1:] for point in curve.points if None not in point][-1]
            return Score(last[0], None, None, last if last[1:] else (), is_stopped=True)
        if (clock := self._problem.clock) and clock in times:
            return Score(times[clock], None, None, is_stopped=True)
        return Score(None, None, Failure("stopped", "it was stopped early under other settings"))

    def _values(self, names: Outputs, outputs: Outputs, gaps: _Gaps) -> tuple[float, ...]:
        """Return the value of each objective, or none at all if one of them has none."""
        goals = self._problem.goals
        if not goals and self.has_objective:
            goals, names = [BY_VALUE], {VALUE: outputs.get(VALUE)}
        values = []
        for goal in goals:
            try:
                values.append(value_of(goal, names))
            except Undefined as error:
                gaps.append((goal, error))
        return tuple(values) if len(values) == len(goals) else ()

    def _margins(self, point: Point, names: Outputs, gaps: _Gaps) -> Margins | None:
        problem = self._problem
        if not problem.constraints:
            return None
        margins = []
        for limit in problem.limits:
            try:
                margins += margins_of(limit, names)
            except Undefined as error:
                gaps.append((limit, error))
                margins.append(0.0)
        if problem.cheap:  # A stored point may break one that has been tightened since.
            margins.append(0.0 - problem.cheap.violation(point))
        return margins


def value_of(objective: Expression, names: Outputs) -> float:
    with quoting(objective.text):
        value = numeric(objective.value(names))
        if np.size(value) != 1:
            raise InputError("the objective must be one number: use sum, min, max or an index")
    if not isfinite(number := float(np.ravel(value)[0])):
        raise Undefined(NOT_FINITE)
    return number


def _failure_for(gaps: _Gaps, outputs: Outputs, names: Outputs) -> Failure:
    """Blame a missing output, an output that is not finite, an empty cell, or the expression."""
    for _, error in gaps:
        if isinstance(error, Lacking) and error.name not in outputs:
            detail = missing_output(error.name, list(outputs))
            return Failure(MISSING_OUTPUT, detail, missing=error.name)
    expression, error = gaps[0]
    suspects = [error.name] if isinstance(error, Lacking) else expression.names
    for name in filter(outputs.__contains__, suspects):
        entries = outputs[name] if isinstance(outputs[name], list) else [outputs[name]]
        if None in entries:
            return Failure("NaN", f"the output {name} is not a finite number")
        if inf in entries or -inf in entries:
            return Failure(
                "infinite",
                f'the output {name} is infinite, so "{expression.text}" has no finite value',
            )
    for column in expression.columns:
        chosen = names.get(column.variable, [])
        try:
            list(map(column.cell, chosen if isinstance(chosen, list) else [chosen]))
        except NoCell as lack:
            return Failure("empty cell", quoted(expression.text, str(lack)))
    return Failure(_UNUSABLE, quoted(expression.text, f"it meets {error}"))


def names_at(
    problem: Problem, point: Point, outputs: Outputs, named: list[str], variables: list[str]
) -> Outputs:
    """Return the `named` outputs, with None for those that did not come, and the variables."""
    return {name: outputs.get(name) for name in named} | problem.codec.plain_by_name(
        point, variables
    )


def margins_of(limit: Expression, names: Outputs) -> Margins:
    with quoting(limit.text):
        try:
            return limit.margins(names)
        except Off:  # A limit that needs a variable which is off does not apply.
            return [0.0]


def missing_output(name: str, given: list[str]) -> str:
    listed = first_few(given, 50)
    hint = advice_on_a_constant(name) or did_you_mean(name, given)
    if name == VALUE and not hint:
        hint = ". Name one of them as the `objective`"
    return f'the objective gave no output "{name}". It gave: {listed or "nothing"}{hint}'
