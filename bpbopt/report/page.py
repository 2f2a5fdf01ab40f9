"""Putting the page together."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from bpbopt.errors import InputError
from bpbopt.experiments.sweep_folder import read_finished, sweep_rows
from bpbopt.report import formatting, verdicts
from bpbopt.report.experiment_plots import speedup_plot, sweep_plot
from bpbopt.report.run_page import describe_run
from bpbopt.storage import files
from bpbopt.storage.folder import CONFIG, IDENTITY, SPEEDUP, SWEEP, is_in_use
from bpbopt.version import __version__


def write_report(folder: Path) -> Path:
    kinds = {
        IDENTITY: ("run", describe_run),
        SWEEP: ("sweep", _sweep),
        SPEEDUP: ("speedup", _speedup),
    }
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
        "nearness": verdicts.nearness,
        "count": lambda number: f"{number:,.0f}",
        "png": lambda image: "data:image/png;base64," + base64.b64encode(image).decode(),
    }
    return environment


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
