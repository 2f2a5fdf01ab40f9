"""The rows of a sheet that may be its answer, as a history."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import stdtrit

from bpbopt.history.history import History
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer
from bpbopt.records.evaluation import GAP, VALUE, Evaluation, Outcome, sample_of
from bpbopt.records.ranking import Rank
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.results.answer import answer_of
from bpbopt.study.results.formatting import value
from bpbopt.study.setup.past import Past
from bpbopt.study.setup.replicates import Scatter

#: This number replaces the infinite end of a bound such as ≥90. If the row is at its worst at that
#: end, the row's result is unknown.
_VAST = 1e60
_MOST_BOUNDS = 6


def _rank(problem: Problem, evaluation: Evaluation) -> tuple[Rank, list[float]]:
    """Return the key by which rows are ranked. In a trade-off, later objectives break ties."""
    score = evaluation.score
    assert score is not None
    return score.rank(problem.sign), np.multiply(score.values or 0, problem.signs).tolist()


def _at_its_worst(problem: Problem, evaluation: Evaluation, scorer: Scorer) -> Evaluation | None:
    """Return the row with each bound at its worse end, or None if that leaves anything open.

    So a yield of ≥90 is at least 90, and an impurity of <1 meets a limit of 5.
    """
    bounds = {name: ends for name, ends in (evaluation.bounds or {}).items() if ends != GAP}
    if not evaluation.bounds or not isinstance(evaluation.result, dict):
        return evaluation
    if len(bounds) > _MOST_BOUNDS:
        return None
    corners = []
    # The ends that were written come first, and so win a tie.
    for ends in product(
        *(sorted(np.clip(each, -_VAST, _VAST).tolist(), key=abs) for each in bounds.values())
    ):
        outputs = evaluation.result | dict(zip(bounds, ends, strict=True))
        corners.append(replace(evaluation, result=outputs, bounds=None, score=None))
        if scorer.score(corners[-1]).failure:
            return None
    worst = max(corners, key=lambda corner: _rank(problem, corner))
    return worst if worst is corners[0] else None


def _contenders(problem: Problem, past: Past) -> list[tuple[Evaluation, Evaluation, list[int]]]:
    """Return each row that may be the best: as it counts, as it was given, and its numbers.

    A row that is merely off the grid counts. One beyond the ranges does not.
    """
    scorer = Scorer(problem)
    return [
        (worst, given, numbers)
        for given, numbers in zip(past.evaluations, past.numbers, strict=True)
        if not given.failure and given.is_within_range
        if (worst := _at_its_worst(problem, given, scorer))
    ]


def answer_of_rows(problem: Problem, past: Past) -> dict[str, Any]:
    """Return the answer among a sheet's rows, with its `rows` and the outputs that are `bounds`."""
    contenders = _contenders(problem, past)
    history = History(problem, problem.codec.space.empty(), keeps_estimates=False)
    if counted := [worst for worst, _, _ in contenders]:
        history.record(range(len(counted)), sample_of(counted), Outcome(counted), is_new=True)
    answer = answer_of(history) | {"improved_at": None}  # Rows are in no order of time.
    outputs: Any = answer["outputs"]
    for worst, given, numbers in contenders:
        if worst is history.best:
            bounds = [name for name in given.bounds or () if name in outputs]
            answer |= {"bounds": bounds, "rows": numbers}
    if problem.is_trade_off:
        rows = {id(worst): numbers for worst, _, numbers in contenders}
        front: Any = answer["front"]
        for entry, member in zip(front, history.front.members(), strict=True):
            entry["rows"] = rows[id(member)]
    return answer


def worth_of(best: dict[str, Any], problem: Problem) -> str:
    """Return the best row's objective, as in "yield = 90 %", or "" if it has no value."""
    if best["fun"] is None:
        return ""
    is_a_bound = {*best["bounds"]} & {*problem.outputs_named(problem.goals), VALUE}
    equation = problem.units.equation(problem.objective_name, value(best["fun"], 7))
    return equation + " or better" * bool(is_a_bound)


def how_sure(problem: Problem, past: Past, sheet: Sheet) -> str:
    """Say whether the best feasible row's lead over the next best row is more than noise.

    This is Student's two-sided t test at 5%, with the variance pooled over all of the sheet's
    replicates. A sheet without replicates does not show its noise, so no test is made.
    """
    goal = problem.goals_or_value[0]
    ranked = sorted(
        (problem.sign * score.value, numbers, given)
        for worst, given, numbers in _contenders(problem, past)
        if (score := worst.score) and score.is_feasible and score.value is not None
    )
    if not ranked or problem.is_a_formula(goal):
        return ""
    scatter = Scatter(problem, goal, past.evaluations)
    counts = [scatter.count(given) for _, _, given in ranked[:2]]
    basis = (
        f"This is the mean of {counts[0]} results." if counts[0] > 1 else "It was measured once."
    )
    if len(ranked) < 2:
        return basis
    lead, rival = ranked[1][0] - ranked[0][0], sheet.short_name(min(ranked[1][1]))
    unit = problem.units.of(goal.text)
    unit = "percentage point" + "s" * (value(lead, 3) != "1") if unit == "%" else unit
    amount = f"{value(lead, 3)} {unit}".rstrip()
    said = f"{basis} It leads {rival} by {amount}" if lead else f"{basis} It ties with {rival}"
    freedom = sum(scatter.count(each) - 1 for each in past.evaluations)
    if not freedom:
        return f"{said}. No setting was repeated, so the noise is unknown: repeat this row."
    error = (scatter.variance * (1 / counts[0] + 1 / counts[1])) ** 0.5
    if lead > stdtrit(freedom, 0.975) * error:
        return f"{said}, which is more than the scatter of replicates can explain."
    return f"{said}, which the scatter of replicates can explain." if lead else f"{said}."
