"""Reading a run folder, finished or not."""

import csv
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bpbopt.averages import mean
from bpbopt.errors import InputError
from bpbopt.problem.codec import UNNAMED, Codec
from bpbopt.problem.evaluation import VALUE, Failure
from bpbopt.problem.variables import variable_from
from bpbopt.spaces.arrays import Floats, Indices, Point, Points
from bpbopt.spaces.keys import keys_of
from bpbopt.storage import files
from bpbopt.storage.folder import HISTORY, IDENTITY, JOURNAL, RESULT
from bpbopt.storage.journal import read_journal
from bpbopt.study.result import Iteration


@dataclass
class Evaluations:
    """The journal. A failure has the value NaN."""

    points: Points
    values: Floats
    seconds: Floats
    repeats: Indices
    failure_counts: Counter[str]
    first_failures: dict[str, tuple[Point, Failure]]


class StoredRun:
    def __init__(self, path: Path) -> None:
        identity = files.read_document(path / IDENTITY)
        variables = {name: variable_from(table) for name, table in identity["variables"].items()}
        self.codec = Codec(variables if identity["named"] else variables[UNNAMED])
        self.noisy = identity["noisy"]
        self.maximize = identity["maximize"]
        self.evaluations = _evaluations(path / JOURNAL, self.codec)
        self.histories = _histories(path / HISTORY)
        results = files.read_document(path / RESULT) if (path / RESULT).exists() else {}
        self.runs: list[dict[str, Any]] = results.get("runs", [])
        if len(self.evaluations.values) > sum(run["N"] for run in self.runs):
            self.runs = []  # The run was resumed after that result was written.

    def leaders(self, count: int) -> list[tuple[Point, float, int]]:
        """The best points, with their mean and replications. With noise, the most raced first."""
        points = self.evaluations.points
        values = self.evaluations.values
        rows_of: dict[int, list[int]] = {}
        for row, key in enumerate(keys_of(points) if len(points) else ()):
            if not np.isnan(values[row]):
                rows_of.setdefault(key, []).append(row)
        listed = values.tolist()
        ranked = [(r[0], mean([listed[i] for i in r]), len(r)) for r in rows_of.values()]
        sign = -1 if self.maximize else 1
        ranked.sort(key=lambda item: (-item[2] if self.noisy else 0, sign * item[1]))
        return [(points[row], mean, times) for row, mean, times in ranked[:count]]


def _evaluations(path: Path, codec: Codec) -> Evaluations:
    points = bytearray()
    rows = []
    counts = Counter[str]()
    firsts = dict[str, tuple[Point, Failure]]()
    for repeat, entry in read_journal(path, codec):
        result = entry.result
        if isinstance(result, Failure):
            counts[result.cause] += 1
            firsts.setdefault(result.cause, (entry.point, result))
        value = np.nan if isinstance(result, Failure) else result[VALUE]
        points += entry.point.tobytes()
        rows.append((value, entry.seconds, repeat))
    values, seconds, repeats = np.array(rows).reshape(-1, 3).T
    matrix = np.frombuffer(points, codec.space.dtype).reshape(-1, codec.space.n)
    return Evaluations(matrix, values, seconds, repeats.astype(np.int64), counts, firsts)


def _histories(path: Path) -> dict[tuple[str, str], dict[str, Floats]]:
    """The columns of history.csv, by function and seed."""
    if not path.exists():
        return {}
    names = Iteration._fields
    series: dict[tuple[str, str], list[list[float]]] = {}
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            for row in csv.DictReader(file):
                cells = [float(row[name] or "nan") for name in names]
                series.setdefault((row["function"], row["seed"]), []).append(cells)
    except (KeyError, ValueError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error!r}. Delete it to do without") from error
    return {key: dict(zip(names, np.array(rows).T, strict=True)) for key, rows in series.items()}
