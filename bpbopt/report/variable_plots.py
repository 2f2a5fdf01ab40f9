"""The value against each variable."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bpbopt.report.figures import COLOURS, drawable, new_figure, png_of, scale_for, style, thinned
from bpbopt.report.formatting import printable
from bpbopt.report.stored_run import StoredRun
from bpbopt.spaces.arrays import Floats, Indices

MOST_PANELS = 16
_BINS = 25
_MOST_LABELS = 10


class Column(NamedTuple):
    name: str
    codes: Indices
    levels: int
    #: The label of each code, for a choice. Otherwise a code stands for low + step · code.
    labels: list[Any] | None = None
    low: int = 1
    step: int = 1

    def bins(self) -> Indices:
        return (self.codes * (min(self.levels, _BINS) / self.levels)).astype(np.int64)


def columns_of(run: StoredRun) -> tuple[list[Column], Floats]:
    """A column for each variable, and for each item of a permutation its place; and the values."""
    worked = ~np.isnan(run.evaluations.values)
    points = run.evaluations.points[worked]
    columns = []
    for (name, coder), part in zip(run.codec.coders.items(), run.codec.space.columns, strict=True):
        about = coder.description
        codes = points[:, part]
        levels = coder.block.levels
        if "permutation" in about:
            places = codes.argsort(axis=1).astype(codes.dtype)
            items = enumerate(about["permutation"])
            columns += [
                Column(f"{name}: place of {item}", places[:, j], levels) for j, item in items
            ]
            continue
        scale = about.get("choices"), about.get("low", 0), about.get("step", 1)
        for j in range(coder.block.size):
            label = f"{name}[{j}]" if coder.is_vector else name
            columns.append(Column(label, codes[:, j], levels, *scale))
    return columns, run.evaluations.values[worked]


def _mean_ranks(column: Column, ranks: Floats) -> tuple[Floats, Indices]:
    bins = column.bins()
    width = min(column.levels, _BINS)
    counts = np.bincount(bins, minlength=width)
    return np.bincount(bins, ranks, width) / np.where(counts, counts, np.nan), counts


def _ranks(values: Floats, maximize: bool) -> Floats:
    """0 for the best value, 1 for the worst."""
    signed = -values if maximize else values
    return np.sort(signed).searchsorted(signed) / max(len(values) - 1, 1)


def panels_plot(columns: list[Column], values: Floats, maximize: bool) -> bytes:
    """Of many variables, those that go with the widest spread of ranks."""
    ranks = _ranks(values, maximize)
    values = drawable(values)

    def influence(index: int) -> float:
        means, counts = _mean_ranks(columns[index], ranks)
        return float(np.nansum(counts * (means - ranks.mean()) ** 2))

    shown = sorted(sorted(range(len(columns)), key=influence)[-MOST_PANELS:])
    across = min(len(shown), 4)
    down = -(-len(shown) // across)
    with style():
        figure = new_figure(min(9, 4 * across), 2 * down + 0.4)
        grid = figure.subplots(
            down, across, sharey=True, squeeze=False, gridspec_kw={"hspace": 0.12}
        ).ravel()
        for axes, index in zip(grid, shown, strict=False):
            draw_panel(axes, columns[index], values, int(ranks.argmin()))
        for axes in grid[len(shown) :]:
            axes.set_visible(False)
        scale_for(grid[0], values)
        figure.supylabel("value", fontsize=9.5)
        return png_of(figure)


def draw_panel(axes: Axes, column: Column, values: Floats, best: int) -> None:
    rows = thinned(len(values), 1500)
    x = column.low + column.step * column.codes.astype(float)
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(rows)) * column.step
    axes.scatter(x[rows] + jitter, values[rows], s=9, color=COLOURS[0], alpha=0.4, linewidths=0)
    axes.scatter(x[best], values[best], s=70, color=COLOURS[1], marker="*", zorder=3)
    axes.set_title(_short(column.name, 30), fontsize=9)
    if column.labels is not None:
        ticks = labelled_codes(column.levels, int(column.codes[best]))
        labels = [_short(str(column.labels[code]), 12) for code in ticks]
        slanted = sum(map(len, labels)) > 18
        alignment: Any = (
            {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        )
        axes.set_xticks(ticks, labels, fontsize=8, **alignment)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))


def labelled_codes(levels: int, best: int) -> list[int]:
    """Evenly spaced codes that include the best one, and few enough for their labels to fit."""
    stride = -(-levels // _MOST_LABELS)
    return list(range(best % stride, levels, stride))


def overview_plot(columns: list[Column], values: Floats, maximize: bool) -> bytes:
    """All variables in one picture: the mean rank of the evaluations in each part of a range."""
    ranks = _ranks(values, maximize)
    cells = np.empty((_BINS, len(columns)))
    for index, column in enumerate(columns):
        means, _ = _mean_ranks(column, ranks)
        cells[:, index] = means[np.arange(_BINS) * len(means) // _BINS]
    with style():
        figure = new_figure(9, 3.4)
        axes = figure.subplots()
        image = axes.imshow(
            cells, origin="lower", aspect="auto", cmap="viridis_r", interpolation="nearest"
        )
        figure.colorbar(image, label="mean rank (0 best, 1 worst)")
        ticks = range(0, len(columns), len(columns) // 20 + 1)
        names = [_short(columns[tick].name, 22) for tick in ticks]
        axes.set_xticks(ticks, names, rotation=45, ha="right", fontsize=8)
        axes.set_yticks([0, _BINS - 1], ["low end", "high end"])
        return png_of(figure)


def _short(text: str, length: int) -> str:
    text = " ".join(printable(text).split())
    return text if len(text) <= length else f"{text[: length // 2 - 1]}…{text[-length // 2 :]}"
