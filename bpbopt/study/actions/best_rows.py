"""The rows of a sheet that may be its answer, as a history."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from bpbopt.history.history import History
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer
from bpbopt.records.evaluation import GAP, Evaluation, Outcome, sample_of
from bpbopt.records.ranking import Rank
from bpbopt.study.results.answer import answer_of
from bpbopt.study.setup.past import Past

#: This stands for the open end of a bound. A result that depends on it is not known.
_VAST = 1e60
_MOST_BOUNDS = 6


def _rank(problem: Problem, evaluation: Evaluation) -> tuple[Rank, list[float]]:
    """In a trade-off, the later objectives break ties."""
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
        if not given.failure and (given.outside is None or given.outside.is_within_range)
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
    return answer
