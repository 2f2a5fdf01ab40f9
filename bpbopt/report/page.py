"""Putting the page together."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from bpbopt.errors import InputError
from bpbopt.experiments.sweep_folder import read_finished, sweep_rows
from bpbopt.report import formatting, progress_plots, variable_plots
from bpbopt.report.experiment_plots import speedup_plot, sweep_plot
from bpbopt.report.stored_run import Leader, StoredRun
from bpbopt.report.timeline_plot import timeline_plot
from bpbopt.storage import files
from bpbopt.storage.folder import CONFIG, IDENTITY, SPEEDUP, SWEEP, is_in_use
from bpbopt.version import __version__

_LEADERS = 10
_MOST_DIFFERENCES = 8


def write_report(folder: Path) -> Path:
    kinds = {IDENTITY: ("run", _run), SWEEP: ("sweep", _sweep), SPEEDUP: ("speedup", _speedup)}
    marker = next((name for name in kinds if (folder / name).is_file()), None)
    if marker is None:
        raise InputError(f"{folder} holds no run, sweep or speed-up experiment")
    kind, describe = kinds[marker]
    config = folder / CONFIG
    page = (
        _templates()
        .get_template(f"{kind}.html")
        .render(
            name=folder.resolve().name,
            version=__version__,
            running=is_in_use(folder),
            config=config.read_text("utf-8", "replace") if config.exists() else None,
            **describe(folder),
        )
    )
    files.write_text(folder / "report.html", page)
    return folder / "report.html"


def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "value": formatting.value,
        "figure": formatting.figure,
        "duration": formatting.duration,
        "setting": formatting.setting,
        "output": formatting.output,
        "bounds": formatting.bounds,
        "count": lambda number: f"{number:,.0f}",
        "png": lambda image: "data:image/png;base64," + base64.b64encode(image).decode(),
    }
    return environment


def _run(folder: Path) -> dict[str, Any]:
    run = StoredRun(folder)
    evaluations = run.evaluations
    leaders = run.leaders(_LEADERS + 1)
    best = formatting.best_run(run.runs, run.maximize)
    if best is None and leaders:
        point, value, _, is_feasible = leaders[0]
        outputs = {} if run.noisy else evaluations.best_outputs
        best = {
            "x": run.codec.plain(point),
            "fun": value,
            "feasible": is_feasible,
            "outputs": outputs,
        }
    if best is not None:  # Format 1 lacks these.
        best = {
            "interval": None,
            "feasible": True,
            "outputs": {},
            "intervals": {},
            "broken": [],
        } | best
    columns, values, violations = variable_plots.columns_of(run)
    plot_inputs = columns, values, violations, run.maximize
    is_many = len(columns) > variable_plots.MOST_PANELS
    in_histories = sum(history["evaluations"][-1] for history in run.histories.values())
    total = max(len(evaluations.values), sum(entry["N"] for entry in run.runs), in_histories)
    bests = np.array([history["best"][-1] for history in run.histories.values()] or [np.nan])
    latest = (np.fmax if run.maximize else np.fmin).reduce(bests)
    return {
        "run": run,
        "best": best,
        "best_value": best["fun"] if best else None if np.isnan(latest) else latest,
        "total": total,
        "runners_up": _runners_up(run, best["x"], leaders) if best else [],
        "convergence": progress_plots.convergence_plot(run) if total else None,
        "regions": progress_plots.regions_plot(run) if run.histories else None,
        "panels": variable_plots.panels_plot(*plot_inputs) if len(values) else None,
        "overview": variable_plots.overview_plot(*plot_inputs) if len(values) and is_many else None,
        "most_panels": variable_plots.MOST_PANELS,
        "timeline": timeline_plot(evaluations),
        "times": _times(run),
        "seconds": np.percentile(evaluations.seconds, (50, 100))
        if len(evaluations.values)
        else None,
    }


def _runners_up(run: StoredRun, best_x: Any, leaders: list[Leader]) -> list[dict[str, Any]]:
    """Each as its differences from the best point, which stay short however many the variables."""
    names = run.codec.column_names()
    best = run.codec.cells(run.codec.encode(best_x))
    rows = []
    for point, value, times, is_feasible in leaders:
        cells = zip(names, run.codec.cells(point), best, strict=True)
        changes = [
            f"{name} is off" if cell is None else f"{name} = {'none' if cell == '' else cell}"
            for name, cell, of_best in cells
            if repr(cell) != repr(of_best)
        ]
        if changes and is_feasible:
            shown = changes[:_MOST_DIFFERENCES]
            rows.append(
                {
                    "value": value,
                    "times": times,
                    "changes": shown,
                    "more": len(changes) - len(shown),
                }
            )
    return rows[:_LEADERS]


def _times(run: StoredRun) -> dict[str, float]:
    """Wall seconds by their use, as in T_P = S/p + A + C."""
    if not run.runs:
        return {"evaluating, summed over the slaves": float(run.evaluations.seconds.sum())}
    return {
        "drawing and evaluating (S/p)": sum(r["S"] / max(r["slaves"], 1) for r in run.runs),
        "the algorithm (A)": sum(r["A"] for r in run.runs),
        "communication and waiting (C)": sum(max(r["C"] or 0, 0) for r in run.runs),
        "start-up": sum(r["startup"] for r in run.runs),
    }


def _sweep(folder: Path) -> dict[str, Any]:
    sweep = files.read_document(folder / SWEEP)
    if len(sweep["rows"]) < sweep["cells"]:  # sweep.json lags behind a running or killed sweep.
        sweep["rows"] = sweep_rows(list(read_finished(folder)), sweep["repeats"]) or sweep["rows"]
    functions = dict.fromkeys(row["function"] for row in sweep["rows"])
    groups = [[row for row in sweep["rows"] if row["function"] == name] for name in functions]
    return {
        "sweep": sweep,
        "best_cells": [formatting.best_cell(rows, sweep["maximize"]) for rows in groups],
        "plot": sweep_plot(sweep) if sweep["rows"] else None,
    }


def _speedup(folder: Path) -> dict[str, Any]:
    speedup = files.read_document(folder / SPEEDUP)
    return {"speedup": speedup, "plot": speedup_plot(speedup) if speedup["rows"] else None}
