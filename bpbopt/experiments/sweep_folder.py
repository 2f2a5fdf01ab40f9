"""The files of a sweep and of a speed-up experiment."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bpbopt._util.averages import mean
from bpbopt.errors import writing
from bpbopt.storage import files
from bpbopt.study.engine.clock import mean_timing

FINISHED = "sweep.jsonl"


def add_finished(folder: Path, run: dict[str, Any]) -> None:
    with writing(folder / FINISHED), (folder / FINISHED).open("a", encoding="utf-8") as file:
        file.write("\n" + json.dumps(run))  # The newline comes first, to seal off a torn line.


def read_finished(folder: Path) -> Iterator[dict[str, Any]]:
    if (folder / FINISHED).exists():
        for line in (folder / FINISHED).read_bytes().splitlines():
            try:
                yield json.loads(line)
            except ValueError:  # A kill tore this line, so its run counts as unfinished.
                continue


def sweep_rows(runs: Sequence[dict[str, Any]], repeats: int) -> list[dict[str, Any]]:
    """Return the means of the cells that have all their repeats."""
    cells: dict[tuple[str, int, int], list[dict[str, Any]]] = {}
    for run in runs:
        cells.setdefault((run["function"], run["K"], run["R"]), []).append(run)
    rows = []
    for (function, size, radius), cell in cells.items():
        values = [run["fun"] for run in cell if run["fun"] is not None]
        if not all(run.get("feasible", True) for run in cell):
            values = []  # A mean of the lucky repeats alone would flatter the cell.
        if len(cell) >= repeats:
            row = {"function": function, "K": size, "R": radius}
            rows.append(row | {"fun": mean(values) if values else None, **mean_timing(cell)})
    return rows


def write_table(path: Path, document: dict[str, Any]) -> None:
    """Write the document, and its rows beside it as CSV."""
    files.write_document(path, document)
    files.write_rows(path.with_suffix(".csv"), document["rows"])
