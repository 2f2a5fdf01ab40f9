"""A fit at the answer: the measured and the fitted values, and the residuals."""

from typing import NamedTuple

import numpy as np

from bpbopt.problem.data import Data
from bpbopt.problem.fits import Series, series_of
from bpbopt.report.palette import BLUE, ORANGE
from bpbopt.report.plots.marks import Figure, axis, dots, figure, line
from bpbopt.report.rows import thinned
from bpbopt.report.stored_run import StoredRun
from bpbopt.spaces.arrays import Floats

_MOST_SERIES, _MOST_DOTS = 6, 2500


class FitPlots(NamedTuple):
    label: str
    plots: list[Figure]
    size: int
    is_thinned: bool
    #: The root mean square of the residuals, and the largest size of one.
    rms: float
    worst: float


def fit_plots(run: StoredRun) -> list[FitPlots]:
    best, data = run.answer(), run.problem.data
    if data is None or best["x"] is None:
        return []
    every = series_of(run.problem)
    compared = {series.heading for series in every}
    return [
        _plots(series, fitted, *_abscissa(data, compared, len(fitted)))
        for series in every[:_MOST_SERIES]
        if (fitted := series.fitted(run.codec.by_name(best["x"]), best["outputs"])) is not None
    ]


def _abscissa(data: Data, compared: set[str], count: int) -> tuple[str, Floats]:
    """Return the label and the values of the horizontal axis of a fit's plot.

    The axis is the first monotonic data column that is not in `compared`, or else the row numbers.
    """
    for heading, column in data.columns.items():
        steps = np.diff(column)
        is_monotonic = steps.any() and ((steps >= 0).all() or (steps <= 0).all())
        # A column that rarely changes probably numbers groups of rows, and makes a poor axis.
        is_varied = 4 * np.count_nonzero(steps) >= len(steps)
        if heading not in compared and len(column) == count and is_monotonic and is_varied:
            return heading, column
    return "measurement", np.arange(1.0, count + 1)


@np.errstate(all="ignore")
def _plots(series: Series, fitted: Floats, across: str, x: Floats) -> FitPlots:
    residuals = series.measured - fitted
    shown = np.union1d(thinned(len(x), _MOST_DOTS), np.abs(residuals).argmax())
    marker = {"size": 6 if len(x) < 200 else 3, "color": BLUE}
    hovering = {"hoverinfo": "x+y"}
    named = hovering | {"showlegend": True}
    values = [
        dots(x[shown], series.measured[shown], marker, "measured") | named,
        line(x[shown], fitted[shown], ORANGE, "fitted") | named,
    ]
    gaps = [dots(x[shown], residuals[shown], marker, "residual") | hovering]
    around_zero = axis(
        "measured − fitted", zeroline=True, zerolinecolor="black", rangemode="tozero"
    )
    plots = [
        figure(values, axis(across), axis(series.label)),
        figure(gaps, axis(across), around_zero),
    ]
    rms, worst = float(np.sqrt(np.mean(residuals**2))), float(np.abs(residuals).max())
    return FitPlots(series.label, plots, len(x), len(shown) < len(x), rms, worst)
