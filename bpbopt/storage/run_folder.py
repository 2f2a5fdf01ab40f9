"""The files of a run: what it is about, its journal, and its results."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bpbopt.objectives.sources import Source
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import Evaluation
from bpbopt.storage import files
from bpbopt.storage.catalogues import copies
from bpbopt.storage.catalogues.changes import warnings_on_changes, warnings_on_removals
from bpbopt.storage.data_copy import keep_copy, warnings_on_data
from bpbopt.storage.edits import check_for_edits
from bpbopt.storage.folder import CONFIG, FRONT, HISTORY, IDENTITY, JOURNAL, RESULT, TIMING
from bpbopt.storage.identity import identity_of, refuse_another_problem
from bpbopt.storage.journal import Journal, read_journal
from bpbopt.storage.table import EvaluationTable


@contextmanager
def _unless_held_open() -> Iterator[None]:
    """Warn instead of failing if the `with` block cannot write a table that is open elsewhere.

    This happens on Windows when Excel has the table open. A warning is enough, since the journal
    has every result.
    """
    try:
        yield
    except files.HeldOpen as error:
        logging.getLogger("bpbopt").warning(
            "%s. No result is lost, but the table is out of date until the run or a resume "
            "writes it again.",
            error,
        )


class RunFolder:
    """Writes into a folder that is new, or that holds an earlier part of the same run."""

    def __init__(
        self,
        path: Path,
        problem: Problem,
        config: dict[str, Any],
        sources: dict[str, Source],
        keeps_journal: bool,
        least_conditions: int,
    ) -> None:
        self._path = path
        self._problem = problem
        is_new = not (path / IDENTITY).exists()
        stored = {} if is_new else files.read_document(path / IDENTITY)
        if not is_new:
            refuse_another_problem(stored, problem, path)
        self.warnings = check_for_edits(path, problem.codec, sources, is_new)
        self.warnings += warnings_on_changes(path, stored, problem.codec)
        may_differ = not is_new and bool(self.warnings or not problem.is_repeatable)
        #: New evaluations are marked with this number, and values are comparable for certain only
        #: if they have the same number. The number rises at a resume after which values may differ:
        #: when the objective or its inputs have changed, or the objective is noisy or timed.
        self.conditions: int = max(stored.get("conditions", 1) + may_differ, least_conditions)
        self.journal = Journal(path / JOURNAL, problem) if keeps_journal else None
        if self.journal:
            self.warnings += warnings_on_removals(problem.codec, self.journal.stored())
        identity = files.document(**identity_of(problem), conditions=self.conditions)
        if problem.data:
            self.warnings += warnings_on_data(path, stored.get("data"), problem.data)
            identity["data"] = keep_copy(path, stored.get("data"), problem.data)
        if problem.codec.catalogues:
            identity["catalogues"] = copies.keep(path, stored, problem.codec)
        files.write_toml(path / CONFIG, config)
        files.write_document(path / IDENTITY, identity)
        copies.remove_outdated(path, stored, identity)

    def reopen_journal(self) -> Journal:
        """Read the journal anew, as a resume would, and mend a line that was left half written."""
        if self.journal:
            self.journal.close()
        self.journal = Journal(self._path / JOURNAL, self._problem)
        return self.journal

    def write_results(self, results: dict[str, Any]) -> None:
        files.write_document(self._path / RESULT, results)
        with _unless_held_open():
            files.write_rows(self._path / TIMING, results["table"])

    def write_history(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        with _unless_held_open():
            files.write_csv(self._path / HISTORY, header, rows)

    def write_evaluations(self) -> None:
        if not self.journal:
            return
        table = EvaluationTable(
            self._problem, lambda: read_journal(self._path / JOURNAL, self._problem)
        )
        with _unless_held_open():
            files.write_csv(self._path / "evaluations.csv", table.header, table.rows())

    def write_front(self, members: list[tuple[int, Evaluation]]) -> None:
        """Write front.csv. With one objective, remove the one that an earlier trade-off left."""
        if self._problem.is_trade_off:
            table = EvaluationTable(self._problem, lambda: members)
            with _unless_held_open():
                files.write_csv(self._path / FRONT, table.header, table.rows())
        else:
            with suppress(OSError):
                (self._path / FRONT).unlink()

    def close(self) -> None:
        if self.journal:
            self.journal.close()
