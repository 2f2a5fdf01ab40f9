"""The plots of a sweep and of a speed-up experiment, as PNG, from their JSON documents."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bpbopt.report.figures import COLOURS, drawable, new_figure, png_of, style

_MOST_LABELLED_CELLS = 150


def sweep_plot(document: dict[str, Any]) -> bytes:
    rows = document["rows"]
    functions = list(dict.fromkeys(row["function"] for row in rows))
    panels = {"T_S": "time T_S (s)", "N": "evaluations N"}
    if len({row["fun"] for row in rows}) > 1:
        panels["fun"] = "best value"
    with style():
        figure = new_figure(5.2 * len(panels), 3.6 * len(functions) + 0.3)
        grid = figure.subplots(len(functions), len(panels), squeeze=False)
        for function, line in zip(functions, grid, strict=True):
            for (field, title), axes in zip(panels.items(), line, strict=True):
                _heat_map(axes, [row for row in rows if row["function"] == function], field)
                axes.set_title(f"{function}: {title}")
        if document["emulation"]:
            figure.suptitle(document["emulation"])
        return png_of(figure)


def _heat_map(axes: Axes, rows: list[dict[str, Any]], field: str) -> None:
    sizes, radii = (sorted({row[axis] for row in rows}) for axis in "KR")
    cells = np.full((len(sizes), len(radii)), np.nan)
    for row in rows:
        cells[sizes.index(row["K"]), radii.index(row["R"])] = row[field]
    image = axes.imshow(drawable(cells), origin="lower", aspect="auto", cmap="viridis")
    low, high = image.get_clim()
    axes.figure.colorbar(image, ax=axes)
    for axis, values, name in ((axes.xaxis, radii, "radius R"), (axes.yaxis, sizes, "sample K")):
        every = len(values) // 13 + 1
        axis.set_ticks(range(0, len(values), every), map(str, values[::every]))
        axis.set_label_text(name)
    if cells.size <= _MOST_LABELLED_CELLS and len(radii) <= 12:
        for y, x in np.ndindex(cells.shape):
            if np.isfinite(value := float(cells[y, x])):
                label = f"{value / 1000:.0f}k" if 10_000 <= value < 1e7 else f"{value:.4g}"
                label = f"{value:.2g}" if field == "T_S" and value < 100 else label
                colour = "black" if value - low > 0.6 * (high - low) else "white"
                axes.text(x, y, label, ha="center", va="center", color=colour, fontsize=7)


def speedup_plot(document: dict[str, Any]) -> bytes:
    measured = document["backend"] is not None
    with style():
        figure = new_figure(10.5 if measured else 6.5, 4.2)
        axes, *times = figure.subplots(1, 1 + measured, squeeze=False)[0]
        for index, model in enumerate(document["models"]):
            key = model["function"], model["K"]
            rows = [row for row in document["rows"] if (row["function"], row["K"]) == key]
            name = f"{key[0]}, K = {key[1]}" if measured else key[0]
            colour = COLOURS[index % len(COLOURS)]
            parallel = [r for r in rows if r["slaves"]]
            if measured:
                _line(axes, parallel, "measured", "o-", colour, f"{name}: measured")
                _line(times[0], rows, "seconds", "o-", colour, name)
            if "measured_async" in rows[0]:
                _line(axes, parallel, "measured_async", "s-.", colour, f"{name}: asynchronous")
                _line(times[0], rows, "seconds_async", "s-.", colour, f"{name}: asynchronous")
            _line(axes, parallel, "predicted", "x--", colour, f"{name}: predicted")
        most = max(row["slaves"] for row in document["rows"])
        highest = max(
            max(r["predicted"], r["measured"] or 0, r.get("measured_async", 0))
            for r in document["rows"]
        )
        axes.plot([0, most], [0, most], ":", color="grey", label="ideal")
        axes.axhline(1, color="lightgrey", zorder=0)
        axes.set(ylabel="speed-up", ylim=(0, min(1.5 * highest, max(most, highest) * 1.05)))
        for panel in times:
            panel.set(ylabel="mean total time (s)", ylim=(0, None))
        for panel in (axes, *times):
            panel.set_xlabel("slaves" if panel is axes else "slaves (0 is the serial run)")
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
            panel.legend(fontsize=8)
        title = f"Speed-up on {document['backend']}" if measured else "Predicted speed-up"
        figure.suptitle(f"{title} ({document['emulation']})" if document["emulation"] else title)
        return png_of(figure)


def _line(
    axes: Axes, rows: list[dict[str, Any]], field: str, shape: str, colour: str, label: str
) -> None:
    slaves = [row["slaves"] for row in rows]
    values = [row[field] for row in rows]
    axes.plot(slaves, values, shape, color=colour, label=label, markersize=4)
