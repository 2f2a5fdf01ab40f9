"""How a run went: its best value, radius and number of balls over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bpbopt.report.figures import (
    COLOURS,
    drawable,
    new_figure,
    png_of,
    scale_for,
    scatter,
    style,
    thinned,
)
from bpbopt.report.stored_run import StoredRun


def convergence_plot(run: StoredRun) -> bytes:
    with style():
        figure = new_figure(9, 3.6)
        axes = figure.subplots()
        shown = [np.empty(0)]
        evaluations = run.evaluations
        for repeat in np.unique(evaluations.repeats)[:10]:
            values = drawable(evaluations.values[evaluations.repeats == repeat])
            numbers = np.arange(1, len(values) + 1)
            rows = thinned(len(values))
            is_feasible = evaluations.violations[evaluations.repeats == repeat] == 0
            scatter(axes, numbers[rows], values[rows], is_feasible[rows], "#7B8794")
            if not run.noisy:
                best = (np.fmax if run.maximize else np.fmin).accumulate(
                    np.where(is_feasible, values, np.nan)
                )
                axes.plot(numbers, best, drawstyle="steps-post", color=COLOURS[0])
            shown.append(values)
        if run.noisy or not len(evaluations.values):
            _histories(axes, run, "best")
            shown += [drawable(history["best"]) for history in run.histories.values()]
        scale_for(axes, np.concatenate(shown))
        axes.set(xlabel="evaluations", ylabel="value")
        return png_of(figure)


def regions_plot(run: StoredRun) -> bytes:
    with style():
        figure = new_figure(9, 2.8)
        for axes, column in zip(figure.subplots(1, 2), ("radius", "balls"), strict=True):
            _histories(axes, run, column)
            axes.set(xlabel="evaluations", ylabel=column, ylim=(0, None))
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
            axes.xaxis.set_major_locator(MaxNLocator(5))
        return png_of(figure)


def _histories(axes: Axes, run: StoredRun, column: str) -> None:
    """One line for each run, and one colour for each function."""
    functions = list(dict.fromkeys(function for function, _ in run.histories))
    labelled = set()
    for (function, _), history in run.histories.items():
        x, y = history["evaluations"], drawable(history[column])
        if column != "best" and (width := len(x) // 200) > 1:  # Means, or it is a solid smear.
            x, y = (a[: len(a) // width * width].reshape(-1, width).mean(axis=1) for a in (x, y))
        colour = COLOURS[functions.index(function) % len(COLOURS)]
        label = None if function in labelled else function
        axes.step(x, y, color=colour, linewidth=1.2, alpha=0.85, label=label)
        labelled.add(function)
    if len(functions) > 1:
        axes.legend()
