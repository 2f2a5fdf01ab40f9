"""What a sheet's rows predict for other points, with an 80% interval."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

from bpbopt._util import blas
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.syntax import as_a_name, shown_name
from bpbopt.problem.formula import Formula
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import GAP, Evaluation, finite_ends
from bpbopt.search.surrogates.ard_model import PriorMean
from bpbopt.search.surrogates.regression import (
    FEWEST_VALUES,
    Regression,
    Replicates,
    bent_above_zero,
    rows_to_model,
)
from bpbopt.spaces.arrays import Floats, Places, Points
from bpbopt.spaces.layout import Layout
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.setup.imputation import imputed
from bpbopt.study.setup.replicates import Scatter, value_in

#: This maps each predicted quantity to its `value` and `interval`.
Prediction = dict[str, dict[str, Any]]
#: The rows that have a quantity, each with its value.
_Known = list[tuple[Evaluation, float]]

_MOST_PREDICTED = 8
#: A column with one of these names and no unit is a share of a whole.
_SHARES = re.compile(
    r"(\w+[ _])?(yield|purity|conversion|selectivity|recovery|accuracy|viability|ee)", re.I
)


def predictions_at(
    problem: Problem,
    sheet: Sheet,
    evaluations: Sequence[Evaluation],
    nearest: Points,
    places: Places,
    trends: Sequence[PriorMean],
) -> list[Prediction]:
    """Predict each objective and each constrained output. `trends` are those of related studies."""
    predictions: list[Prediction] = [{} for _ in places]
    worked = [each for each in evaluations if not each.failure]
    if len(worked) < FEWEST_VALUES or not len(places):
        return predictions
    quantities = dict(zip(problem.directions, problem.goals_or_value, strict=True))
    for name in problem.outputs_named(problem.limits):
        quantities.setdefault(name, Expression(as_a_name(name)))
    filled, at_the_ends = _with_bounds_filled(problem, worked), list(map(_at_its_ends, worked))
    for index, (name, quantity) in enumerate(list(quantities.items())[:_MOST_PREDICTED]):
        known, as_written = (_known(problem, quantity, rows) for rows in (filled, at_the_ends))
        if len(known) < FEWEST_VALUES:
            continue
        sign = -1 if problem.directions.get(name) == "max" else 1
        trend = trends[index] if index < len(trends) else None
        predict = partial(_quantiles, problem, quantity, sign, trend, nearest, places)
        figures = predict(known)
        written = np.array([value for _, value in as_written])
        if len(written) >= FEWEST_VALUES and sorted(written) != sorted(v for _, v in known):
            # A result of ≥90 may also be just 90, so the interval has to hold in that case too.
            others = predict(as_written)
            figures[:, 0] = np.minimum(figures[:, 0], others[:, 0])
            figures[:, 2] = np.maximum(figures[:, 2], others[:, 2])
        figures = kept_possible(figures, written, sheet, name)
        formula = Formula.of(quantity, 1.0, problem.codec)
        if formula and formula.names_variables and not formula.outputs:
            # A formula of the variables alone is exact at the points of the space.
            exact = formula(formula.known(nearest))
            is_exact = (places == nearest).all(axis=1) & np.isfinite(exact)
            figures[is_exact] = exact[is_exact, None]
        for prediction, (low, median, high) in zip(predictions, figures.tolist(), strict=True):
            prediction[name] = {"value": median, "interval": [low, high]}
    return predictions


def _with_bounds_filled(problem: Problem, evaluations: list[Evaluation]) -> list[Evaluation]:
    """Replace each bound, such as ≥90, by its likeliest value. A missing output stays missing."""
    bounded = [
        replace(each, bounds={name: ends for name, ends in each.bounds.items() if ends != GAP})
        for each in evaluations
        if each.bounds
    ]
    return [each for each in evaluations if not each.bounds] + imputed(
        problem, bounded, evaluations
    )


def _at_its_ends(evaluation: Evaluation) -> Evaluation:
    """Replace each bound by its finite end, such as ≥90 by 90, which is surely possible."""
    if not evaluation.bounds or not isinstance(evaluation.result, dict):
        return evaluation
    outputs = evaluation.result | finite_ends(evaluation.bounds)
    return replace(evaluation, result=outputs, bounds=None, score=None)


def _known(problem: Problem, quantity: Expression, rows: list[Evaluation]) -> _Known:
    return [(row, value) for row in rows if (value := _number(problem, quantity, row)) is not None]


def _quantiles(
    problem: Problem,
    quantity: Expression,
    sign: int,
    trend: PriorMean | None,
    nearest: Points,
    places: Places,
    known: _Known,
) -> Floats:
    """Return the low end, the median and the high end at each of the places, as (m, 3)."""
    layout = Layout(problem.codec.space)
    kept = rows_to_model(layout, np.array([row.point for row, _ in known]), nearest)
    sources = [known[row][0] for row in kept]
    scatter = Scatter(problem, quantity, sources)
    counts = np.array(list(map(scatter.count, sources)), np.float64)
    with blas.one_thread(), np.errstate(all="ignore"):
        model = Regression(
            layout,
            np.array([each.places for each in sources]),
            sign * np.array([known[row][1] for row in kept]),
            Replicates(scatter.variance, counts) if scatter.variance else None,
            trend,
        )
        return np.sort(sign * model.quantiles(places), axis=0).T


def _number(problem: Problem, quantity: Expression, evaluation: Evaluation) -> float | None:
    outputs = evaluation.result
    assert isinstance(outputs, dict)
    if len(quantity.names) == 1 and isinstance(outputs.get(*quantity.names), bool | str):
        return None
    return value_in(problem, quantity, evaluation, outputs)


def _ceiling(sheet: Sheet, name: str, values: Floats) -> float:
    """Return 100 for a percentage, 1 for a fraction, and else infinity."""
    if values.min() < 0 or values.max() > 100:
        return inf
    if sheet.is_in_percent(name):
        return 100
    if _SHARES.fullmatch(sheet.heading_of(name)):
        return 1 if 0.5 < values.max() <= 1 else 100
    return inf


@np.errstate(all="ignore")
def kept_possible(figures: Floats, values: Floats, sheet: Sheet | None, name: str) -> Floats:
    """Compress the predictions of a result, so that they stay between 0 and any ceiling.

    The floor of 0 applies only if none of the measured `values` is negative. There is a ceiling
    only if the result is a percentage or a fraction in a sheet.
    """
    ceiling = _ceiling(sheet, shown_name(name), values) if sheet else inf
    if values.min() >= 0:
        figures = bent_above_zero(figures, values.min())
    if ceiling < inf:
        figures = np.where(
            figures > values.max(),
            ceiling - bent_above_zero(ceiling - figures, ceiling - values.max()),
            figures,
        )
    return figures
