"""What the pages of a sweep and of a speed-up experiment show."""

from pathlib import Path
from typing import Any

from bpbopt.experiments.sweep_folder import read_finished, sweep_rows
from bpbopt.report.experiment_plots import speedup_plot, sweep_plot
from bpbopt.storage import files
from bpbopt.storage.folder import SPEEDUP, SWEEP
from bpbopt.study.results import formatting


def describe_sweep(folder: Path) -> dict[str, Any]:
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


def describe_speedup(folder: Path) -> dict[str, Any]:
    speedup = files.read_document(folder / SPEEDUP)
    return {"speedup": speedup, "plot": speedup_plot(speedup) if speedup["rows"] else None}
