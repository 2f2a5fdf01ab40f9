"""evaluations.jsonl: one line an evaluation, appended when it finishes and never rewritten."""

import json
import os
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from math import inf, isfinite
from pathlib import Path
from typing import Any

from bpbopt.errors import InputError, RunError, writing
from bpbopt.problem.outputs import outputs_from
from bpbopt.problem.placement import place
from bpbopt.problem.problem import Problem
from bpbopt.records.curves import Curve
from bpbopt.records.evaluation import VALUE, Evaluation, Failure, Outputs, Score, TrialKey
from bpbopt.spaces.samples import SEARCH, Role
from bpbopt.storage import strict_json
from bpbopt.storage.older_roles import OlderRoles

# A write survives the death of the process. Surviving the machine's takes a sync, which is slow.
_SYNC_SECONDS = 1.0
# These errors mean that a line is not a valid entry. Reading the journal and mending its last line
# must catch the same errors, or the mending could cut off a line that has been read.
_NOT_AN_ENTRY = (ValueError, KeyError, TypeError, AttributeError)
#: This field marks an imported line that takes the place of earlier ones for its trial.
_CORRECTS = "corrects"
#: This field marks a line of `bpbopt ablate`. Its value is a digest of the objective's sources.
_ABLATION = "ablation"


def read_journal(path: Path, problem: Problem) -> Iterator[tuple[int, Evaluation]]:
    """Yield each evaluation with its repeat.

    Skip corrected imports, a torn last line, and the instances that the problem no longer has. Also
    skip the trials of ablations, which are no part of the search, its budget or its answer.
    """
    for repeat, evaluation, ablation in _read_lines(path, problem):
        if ablation is None:
            yield repeat, evaluation


def _read_lines(path: Path, problem: Problem) -> Iterator[tuple[int, Evaluation, str | None]]:
    """Yield each evaluation with its repeat and, if an ablation made it, that line's mark."""
    if not path.is_file():
        return
    with path.open("rb") as file:
        corrections = _last_corrections(file, problem)
        file.seek(0)
        older_roles = OlderRoles(path.parent, problem.codec)
        for number, line in enumerate(file, 1):
            try:
                if line.strip():
                    fields = json.loads(line)
                    repeat, evaluation = _entry(fields, problem)
                    is_older = evaluation.serial is None and evaluation.role == SEARCH
                    if problem.noisy and is_older and evaluation.source is None:
                        evaluation.role = older_roles.of(repeat, evaluation)
                    if problem.instances and evaluation.instance is None:
                        continue
                    may_be_corrected = corrections and evaluation.source is not None
                    if not may_be_corrected or number >= corrections.get(evaluation.key, 0):
                        yield repeat, evaluation, fields.get(_ABLATION)
            except _NOT_AN_ENTRY as error:
                if line.endswith(b"\n"):
                    raise InputError(
                        f"line {number} of {path} is damaged ({error}). Delete that line to go on"
                    ) from error


def _last_corrections(lines: Iterable[bytes], problem: Problem) -> dict[TrialKey, int]:
    """Return the number of the line that last corrected each imported trial."""
    mark = f'"{_CORRECTS}"'.encode()
    found = {}
    for number, line in enumerate(lines, 1):
        if mark in line:
            with suppress(*_NOT_AN_ENTRY):  # `_read_lines` reports a damaged line.
                if (fields := json.loads(line)).get(_CORRECTS):
                    found[_entry(fields, problem)[1].key] = number
    return found


def _entry(fields: dict[str, Any], problem: Problem) -> tuple[int, Evaluation]:
    codec = problem.codec
    result: Outputs | Failure
    if "outputs" in fields:  # The value and any failure then follow from today's objective.
        given = fields["outputs"] or {}
        # Drop the stored quantities, since they are computed again from the current expressions.
        for name in fields.get("quantities", ()):
            given.pop(name, None)
        result = outputs_from(given)
    elif "failure" in fields:
        result = Failure(str(fields["failure"]), str(fields.get("detail", "")))
    else:
        result = {VALUE: float(fields["value"])}
        if not isfinite(result[VALUE]):
            raise ValueError("the value is not finite")
    outside = None
    if fields.get("outside") or codec.removed_items(codec.by_name(fields["x"])):
        point, outside = place(codec, codec.by_name(fields["x"]))
    else:
        point = codec.encode(fields["x"])
    seconds = float(fields["seconds"])
    workdir = str(fields["workdir"]) if "workdir" in fields else None
    slave = int(fields.get("slave", 0))
    started = float(fields["started"]) if "started" in fields else None
    evaluation = Evaluation(point, fields.get("seed"), result, seconds, workdir, slave, started)
    evaluation.attempt = max(int(fields.get("try", 1)), 1)
    evaluation.source = str(fields["imported"]) if "imported" in fields else None
    if evaluation.source is not None and (evaluation.seed or 0) < 0:  # See `_fields`.
        evaluation.seed, evaluation.replicate = None, -fields["seed"]
    evaluation.outside = outside
    evaluation.serial = int(fields["serial"]) if "serial" in fields else None
    evaluation.conditions = max(int(fields.get("conditions", 1)), 1)
    if "role" in fields:
        if fields["role"] not in ("answer", "start") or int(fields["round"]) < 1:
            raise ValueError("the role is not known")
        evaluation.role = Role(fields["role"], int(fields["round"]))
    evaluation.is_stored = True
    evaluation.is_stopped = bool(fields.get("stopped"))
    if "curve" in fields:
        points = [(work, value, *others) for work, value, *others in fields["curve"]]
        evaluation.curve = Curve(
            points, int(fields["reports"]), fields["work"], fields.get("oddity")
        )
    if "bounds" in fields:
        evaluation.bounds = {
            name: (-inf if low is None else float(low), inf if high is None else float(high))
            for name, (low, high) in fields["bounds"].items()
        }
    if "rows" in fields:
        evaluation.rows = [
            each for each in map(outputs_from, fields["rows"]) if isinstance(each, dict)
        ]
    if problem.instances:
        evaluation.instance = problem.instances.labelled(fields["instance"])
    return int(fields["run"]), evaluation


def _fields(
    repeat: int, evaluation: Evaluation, problem: Problem, corrected: Collection[TrialKey]
) -> dict[str, Any]:
    codec = problem.codec
    fields: dict[str, Any] = {"run": repeat, "x": codec.plain(evaluation.point)}
    if evaluation.outside:
        fields |= {"x": codec.as_given(evaluation.outside.x), "outside": True}
    if evaluation.source is not None:
        fields["imported"] = evaluation.source
        if evaluation.key in corrected:
            fields[_CORRECTS] = True
    if evaluation.serial is not None:
        fields["serial"] = evaluation.serial
    if evaluation.conditions > 1:
        fields["conditions"] = evaluation.conditions
    if evaluation.role != SEARCH:
        fields |= {"role": evaluation.role.name, "round": evaluation.role.round}
    if evaluation.attempt > 1:
        fields["try"] = evaluation.attempt
    if problem.instances and evaluation.instance is not None:
        fields["instance"] = problem.instances.labels[evaluation.instance]
    if evaluation.is_stopped:
        fields["stopped"] = True
    if evaluation.seed is not None:
        fields["seed"] = evaluation.seed
    elif evaluation.replicate:  # The format writes a sheet's nth replication as the seed −n.
        fields["seed"] = -evaluation.replicate
    result = evaluation.result
    score = evaluation.score
    if score is None:  # Bare numbers are scored as one array, so they have no score of their own.
        assert not isinstance(result, Failure)
        score = Score(result[VALUE], None, None)
    fields["value"] = score.value
    if score.margins is not None:
        fields["feasible"] = score.is_feasible
    if score.failure:
        fields |= {"failure": score.failure.cause, "detail": score.failure.detail}
    is_bare = score.failure is None and result == {VALUE: score.value} and score.value is not None
    if not isinstance(result, Failure) and not is_bare:
        fields["outputs"] = result
    if problem.quantities and not isinstance(result, Failure):
        fields["outputs"] = outputs = problem.quantities.added_to(evaluation) | result
        fields["quantities"] = [name for name in outputs if name not in result]
    if bounds := evaluation.bounds:
        fields["bounds"] = {
            name: [end if isfinite(end) else None for end in ends] for name, ends in bounds.items()
        }
    if evaluation.rows:
        fields["rows"] = evaluation.rows
    if curve := evaluation.curve:
        fields |= {"curve": curve.points, "reports": curve.reports, "work": curve.work}
        fields |= {"oddity": curve.oddity} if curve.oddity else {}
    if evaluation.workdir:
        fields["workdir"] = evaluation.workdir
    if evaluation.started is not None:
        fields |= {"slave": evaluation.slave, "started": round(evaluation.started, 4)}
    fields["seconds"] = round(evaluation.seconds, 6)
    return fields


class Journal:
    def __init__(self, path: Path, problem: Problem) -> None:
        self._path = path
        self._problem = problem
        self._stored: dict[int, list[Evaluation]] = {}
        #: Imported evaluations count for every repeat.
        self.imported: list[Evaluation] = []
        self._read()
        with writing(path):
            self._file = path.open("ab+", buffering=0)
            self._mend_last_line()
        self._size = self._file.seek(0, os.SEEK_END)
        self._synced = time.monotonic()

    def _read(self) -> None:
        for repeat, evaluation in read_journal(self._path, self._problem):
            if evaluation.source is None:
                self.stored_of(repeat).append(evaluation)
            elif not self._problem.is_for_the_test(evaluation):
                self.imported.append(evaluation)

    def stored(self) -> list[Evaluation]:
        """Return the stored evaluations of all repeats that have not been taken yet."""
        return [evaluation for evaluations in self._stored.values() for evaluation in evaluations]

    def take_stored(self, repeat: int) -> list[Evaluation]:
        return self._stored.pop(repeat, [])

    def stored_of(self, repeat: int) -> list[Evaluation]:
        """Return the list itself, so that the caller can add to it before it is taken."""
        return self._stored.setdefault(repeat, [])

    def add_imported(self, evaluations: list[Evaluation]) -> None:
        """Append past results. Each supersedes any earlier import of the same trial."""
        if evaluations:
            self.append(0, evaluations, corrected={each.key for each in self.imported})
            keys = {each.key for each in evaluations}
            self.imported = [each for each in self.imported if each.key not in keys] + evaluations

    def _mend_last_line(self) -> None:
        start = end = self._file.seek(0, os.SEEK_END)
        tail = b""
        while start and b"\n" not in tail:
            start = max(start - 65_536, 0)
            self._file.seek(start)  # Writes go to the end all the same, since the file appends.
            tail = self._file.readall()
        if torn := tail.rpartition(b"\n")[2]:
            try:
                _entry(json.loads(torn), self._problem)
            except _NOT_AN_ENTRY:
                self._file.truncate(end - len(torn))
            else:
                self._file.write(b"\n")

    def append(
        self, repeat: int, evaluations: list[Evaluation], corrected: Collection[TrialKey] = ()
    ) -> None:
        self._append(_fields(repeat, each, self._problem, corrected) for each in evaluations)

    def _append(self, entries: Iterable[dict[str, Any]]) -> None:
        lines = [strict_json.dumps(fields) + "\n" for fields in entries]
        with writing(self._path):
            self._write("".join(lines).encode())
            size = os.fstat(self._file.fileno()).st_size
        # On Lustre with localflock, or NFS with nolock, the lock holds within one node only.
        if size > self._size:
            raise RunError(
                f"another process writes to {self._path} too, and this file system's locks did not "
                "keep it out. The run stopped; resume it once, when the other has stopped"
            )

    def _write(self, data: bytes) -> None:
        """Write all or nothing, or a resume would take a part of an import for the whole."""
        written = 0
        try:
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError:
            with suppress(OSError):
                if os.fstat(self._file.fileno()).st_size == self._size + written:
                    self._file.truncate(self._size)
            raise
        self._size += written
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self.sync()

    def sync(self) -> None:
        """Flush the journal to disk. A network file system may report a failed write only here."""
        with writing(self._path):
            os.fsync(self._file.fileno())
        self._synced = time.monotonic()

    def close(self) -> None:
        with suppress(OSError, ValueError):
            os.fsync(self._file.fileno())
        with suppress(OSError):
            self._file.close()


class AblationJournal(Journal):
    """The lines of a run's journal that `bpbopt ablate` writes, and that all other readers skip."""

    def __init__(self, path: Path, problem: Problem, version: str) -> None:
        """Open the journal at `path`, to read and append the evaluations of an ablation.

        Only evaluations of this `version` of the objective count as stored.
        """
        self._version = version
        self.of_all_versions: list[Evaluation] = []
        #: These evaluations have been appended since the journal was opened.
        self.added: list[Evaluation] = []
        super().__init__(path, problem)

    def _read(self) -> None:
        for repeat, evaluation, version in _read_lines(self._path, self._problem):
            if version is not None:
                self.of_all_versions.append(evaluation)
            if version == self._version:
                self.stored_of(repeat).append(evaluation)

    def append(
        self, repeat: int, evaluations: list[Evaluation], corrected: Collection[TrialKey] = ()
    ) -> None:
        mark = {_ABLATION: self._version}
        self._append(_fields(repeat, each, self._problem, corrected) | mark for each in evaluations)
        self.added += evaluations
