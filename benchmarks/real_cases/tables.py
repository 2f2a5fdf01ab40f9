"""Tables in which a configuration's result is looked up. docs/benchmarks.md names their sources.

The folder holds NAME.csv for each, and index.json, which gives each NAME its "domain", its
"ordered" columns, and its result columns as "goals" ("min" or "max"). The first goal is used.
"""

import csv
import json
from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import bpbopt

from .case import Case

#: No constant of the method was set from any other table. Related tables stay together.
TUNED_ON = {"arylation", "suzuki", "crossed_barrel", "llvm10", "tfbind8_six6", "trna", "svm_grid"}
TUNED_ON |= {"gpu_convolution_a100", "gpu_convolution_mi250x", "storm_rollingsort"}
TUNED_ON |= {"storm_wordcount6", "7z"}


def tables(folder: Path) -> Iterator[Case]:
    for name, about in json.loads((folder / "index.json").read_text()).items():
        yield _table(name, about, folder / f"{name}.csv")


def _table(name: str, about: dict, path: Path) -> Case:
    rows = list(csv.DictReader(path.read_text().splitlines()))
    goal, direction = next(iter(about["goals"].items()))
    readers = {
        column: float if column in about["ordered"] else str
        for column in rows[0]
        if column not in about["goals"]
    }
    results = {
        tuple(read(row[column]) for column, read in readers.items()): float(row[goal])
        * (1 if direction == "min" else -1)
        for row in rows
    }
    space = {
        column: (bpbopt.Levels if read is float else bpbopt.Choice)(sorted(set(values)))
        for (column, read), values in zip(readers.items(), zip(*results, strict=True), strict=True)
    }
    ordered = sorted(results.values())

    def look_up(x: dict) -> dict | None:
        cost = results.get(tuple(x.values()))
        return None if cost is None else {"cost": cost}

    group = "tuning tables" if name in TUNED_ON else "held-out tables"
    shortfall = partial(bisect_left, ordered)
    return Case(name, group, space, look_up, (40, 100), shortfall, about["domain"])
