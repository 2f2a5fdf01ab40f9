"""Filling in what past results lack. Each output is learned from the rows that have it."""

from collections.abc import Sequence
from dataclasses import replace
from math import isfinite

import numpy as np

from bpbopt._util import blas
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import VALUE, Evaluation, Outputs, finite_ends
from bpbopt.search.surrogates.regression import Regression, rows_to_model
from bpbopt.spaces.arrays import Floats
from bpbopt.spaces.layout import Layout

_FEWEST_TO_MODEL = 3


def imputed(
    problem: Problem, evaluations: Sequence[Evaluation], known: Sequence[Evaluation]
) -> list[Evaluation]:
    """Return copies in which each gap or bound has become its likeliest value.

    An output that no row has is the same everywhere if an objective names it, and else stays out.
    """
    filled: list[Outputs] = [finite_ends(each.bounds) for each in evaluations]
    of_goals = problem.outputs_named(problem.goals) if problem.goals else [VALUE]
    for name in {name: None for each in evaluations for name in each.bounds or ()}:
        lacking = [row for row, each in enumerate(evaluations) if name in (each.bounds or ())]
        sources = [each for each in known if _number(each, name) is not None]
        if len(sources) >= _FEWEST_TO_MODEL:
            guesses = _guesses(problem, name, sources, [evaluations[row] for row in lacking])
            for row, guess in zip(lacking, guesses, strict=True):
                filled[row][name] = guess
            continue
        values = [_number(each, name) or 0.0 for each in sources] + [
            f[name] for f in filled if name in f
        ]
        for row in lacking if values or name in of_goals else ():
            filled[row].setdefault(name, float(np.median(values)) if values else 1.0)
    return [
        replace(each, result=each.result | outputs, bounds=None, score=None)
        if isinstance(each.result, dict)
        else each
        for each, outputs in zip(evaluations, filled, strict=True)
    ]


def _number(evaluation: Evaluation, name: str) -> float | None:
    value = evaluation.result.get(name) if isinstance(evaluation.result, dict) else None
    return float(value) if isinstance(value, int | float) and isfinite(value) else None


def _guesses(
    problem: Problem, name: str, sources: list[Evaluation], lacking: list[Evaluation]
) -> list[float]:
    layout = Layout(problem.codec.space)
    points = np.array([each.point for each in sources])
    sources = [
        sources[row]
        for row in rows_to_model(layout, points, np.array([each.point for each in lacking]))
    ]
    values = np.array([_number(each, name) for each in sources])
    sign = -1 if problem.directions.get(name) == "max" else 1
    with blas.one_thread(), np.errstate(all="ignore"):
        model = Regression(layout, np.array([each.places for each in sources]), sign * values)
        draws = sign * model.draws(np.array([each.places for each in lacking]))
    return [
        _median_within(row, *(each.bounds or {})[name], is_positive=bool(values.min() >= 0))
        for row, each in zip(draws, lacking, strict=True)
    ]


def _median_within(draws: Floats, low: float, high: float, is_positive: bool) -> float:
    """Return the median of the draws between the ends, or else the end that is nearest to them."""
    draws = np.maximum(draws, 0) if is_positive and high > 0 else draws
    inside = draws[(low <= draws) & (draws <= high)]
    return float(np.median(inside if len(inside) else draws).clip(low, high))
