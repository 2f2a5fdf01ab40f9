"""The files of a run: what it is about, its journal, and its results."""

import json
from collections.abc import Iterator, Sequence
from time import perf_counter
from typing import Any

from bpbopt.errors import InputError
from bpbopt.objectives.base import Failure
from bpbopt.problem.codec import UNNAMED
from bpbopt.storage import files
from bpbopt.storage.folder import CONFIG, HISTORY, IDENTITY, JOURNAL, RESULT, TIMING, Folder
from bpbopt.storage.journal import Journal, read_journal
from bpbopt.study.result import Iteration, mean_timing
from bpbopt.study.run import Run
from bpbopt.study.settings import Problem, Settings

_CHECKPOINT_SECONDS = 3.0
# Rewriting the history may take this share of the run's time.
_CHECKPOINT_SHARE = 0.01


def entry_of(function: str, run: Run) -> dict[str, Any]:
    """An entry of `runs` in result.json."""
    result = run.result()
    point = run.best_point
    return {
        "function": function,
        "method": run.settings.method,
        "seed": run.settings.seed,
        "slaves": run.slaves,
        "x": None if point is None else run.problem.codec.plain(point),
        "fun": result.fun,
        "stderr": result.stderr,
        "interval": result.interval,
        "stop_reason": result.stop_reason,
        "message": result.message,
        "iterations": result.nit,
        "failed": sum(result.failures.values()),
        "failures": result.failures,
        **result.timing,
        "startup": run.clock.startup,
    }


def results_of(entries: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """result.json. Runs that were cut short stay out of a mean that has whole runs in it."""
    table = []
    for function in dict.fromkeys(entry["function"] for entry in entries):
        runs = [entry for entry in entries if entry["function"] == function]
        runs = [run for run in runs if run["stop_reason"] not in ("interrupted", "failed")] or runs
        table.append({"function": function, "slaves": runs[0]["slaves"], **mean_timing(runs)})
    return files.document(runs=list(entries), table=table)


class RunWriter:
    """Writes into a folder that is new, or that holds an earlier part of the same run."""

    def __init__(
        self, folder: Folder, problem: Problem, config: dict[str, Any], journalled: bool
    ) -> None:
        self._path = folder.path
        self._problem = problem
        identity = {
            "variables": problem.codec.description(),
            "named": problem.codec.named,
            "noisy": problem.noisy,
            "maximize": problem.maximize,
        }
        is_new = not (self._path / IDENTITY).exists()
        if not is_new:
            self._refuse_changes(files.read_document(self._path / IDENTITY), identity)
        self.journal = Journal(self._path / JOURNAL, problem.codec) if journalled else None
        files.write_toml(self._path / CONFIG, config)
        if is_new:
            files.write_document(self._path / IDENTITY, files.document(**identity))
        self.entries: list[dict[str, Any]] = []
        self._histories: list[tuple[str, int, Sequence[Iteration]]] = []
        self._next_checkpoint = perf_counter() + _CHECKPOINT_SECONDS

    def _refuse_changes(self, stored: dict[str, Any], now: dict[str, Any]) -> None:
        was, new = stored["variables"], now["variables"]
        pairs = [(name, was.get(name), new.get(name)) for name in was | new]
        pairs += [(key, stored.get(key), now[key]) for key in ("noisy", "maximize", "named")]
        changes = [
            f"{name}: was {_show(before)}, is now {_show(after)}"
            for name, before, after in pairs
            if _show(before) != _show(after)
        ]
        if changes:
            raise InputError(
                f"the run in {self._path} has another problem, so it cannot be continued:\n  "
                + "\n  ".join(changes)
            )

    def checkpoint(self, function: str, run: Run) -> None:
        """Now and then, save the history so far, for a report or in case of a kill."""
        if (started := perf_counter()) > self._next_checkpoint:
            self._write_history([*self._histories, (function, run.settings.seed, run.history)])
            pause = max((perf_counter() - started) / _CHECKPOINT_SHARE, _CHECKPOINT_SECONDS)
            self._next_checkpoint = started + pause

    def add(self, function: str, run: Run) -> None:
        self.entries.append(entry_of(function, run))
        self._histories.append((function, run.settings.seed, run.history))

    def finish(self) -> dict[str, Any]:
        """The result goes first: some launchers kill a quarter of a second after their signal."""
        results = results_of(self.entries)
        try:
            files.write_document(self._path / RESULT, results)
            files.write_rows(self._path / TIMING, results["table"])
            self._write_history(self._histories)
        finally:
            if self.journal:
                self.journal.close()
        if self.journal:
            seed = ["seed"] if self._problem.noisy else []
            header = [*self._problem.codec.column_names(), *seed]
            # A variable may itself be called "value".
            for name in ("value", "failure", "seconds", "run"):
                header.append(f"({name})" if name in header else name)
            files.write_csv(self._path / "evaluations.csv", header, self._evaluation_rows())
        return results

    def _write_history(self, histories: Sequence[tuple[str, int, Sequence[Iteration]]]) -> None:
        rows = ((*row, function, seed) for function, seed, history in histories for row in history)
        files.write_csv(self._path / HISTORY, [*Iteration._fields, "function", "seed"], rows)

    def _evaluation_rows(self) -> Iterator[list[Any]]:
        codec = self._problem.codec
        for entry in read_journal(self._path / JOURNAL, codec):
            result = entry.result
            outcome = [None, result.cause] if isinstance(result, Failure) else [result, None]
            seed = [entry.seed] if self._problem.noisy else []
            yield [*codec.cells(entry.point), *seed, *outcome, entry.seconds, entry.run]


def settings_tables(problem: Problem, settings: Settings, slaves: int) -> dict[str, Any]:
    """The tables of config.toml that the command line and Python write alike."""

    def table(*names: str) -> dict[str, Any]:
        return {k: v for k in names if (v := getattr(settings, k)) is not None}

    start = {}
    if problem.start is not None:
        plain = problem.codec.plain(problem.start)
        start["start"] = plain if problem.codec.named else {UNNAMED: plain}
    return {
        **start,
        "search": table("method", "sample_size", "radius", "delta", "metric"),
        "stop": table("max_evals", "max_seconds", "target"),
        "parallel": {"slaves": slaves},
    }


def _show(value: Any) -> str:
    return "absent" if value is None else json.dumps(value, ensure_ascii=False, sort_keys=True)
