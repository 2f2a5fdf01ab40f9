"""evaluations.jsonl: one line an evaluation, appended when it finishes and never rewritten."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple

from bpbopt.errors import InputError, RunError
from bpbopt.objectives.base import Failure, Outcome
from bpbopt.problem.codec import Codec
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.samples import Sample

# A write survives the death of the process. Surviving the machine's takes a sync, which is slow.
_SYNC_SECONDS = 1.0
# Reading and mending must agree on this, or a line that was read could be cut off.
_NOT_AN_ENTRY = (ValueError, KeyError, TypeError, AttributeError)


class Entry(NamedTuple):
    #: Which of the repeats it belongs to.
    run: int
    point: Point
    seed: int | None
    result: float | Failure
    seconds: float


def read_journal(path: Path, codec: Codec) -> Iterator[Entry]:
    """Every whole entry. A last line that a crash or a running writer left torn is passed over."""
    if not path.is_file():
        return
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            try:
                if line.strip():
                    yield _entry(json.loads(line), codec)
            except _NOT_AN_ENTRY as error:
                if line.endswith(b"\n"):
                    raise InputError(
                        f"line {number} of {path} is damaged ({error}). Delete that line to go on"
                    ) from error


def _entry(fields: dict[str, Any], codec: Codec) -> Entry:
    result: float | Failure
    if "failure" in fields:
        result = Failure(str(fields["failure"]), str(fields.get("detail", "")))
    elif not isfinite(result := float(fields["value"])):
        raise ValueError("the value is not finite")
    point = codec.encode(fields["x"])
    return Entry(int(fields["run"]), point, fields.get("seed"), result, float(fields["seconds"]))


class Journal:
    def __init__(self, path: Path, codec: Codec) -> None:
        self._path = path
        self._codec = codec
        self._stored: dict[int, list[Entry]] = {}
        for entry in read_journal(path, codec):
            self._stored.setdefault(entry.run, []).append(entry)
        self._file = path.open("ab+", buffering=0)
        self._mend_last_line()
        self._synced = time.monotonic()

    def take_stored(self, run: int) -> list[Entry]:
        return self._stored.pop(run, [])

    def _mend_last_line(self) -> None:
        start = end = self._file.seek(0, os.SEEK_END)
        tail = b""
        while start and b"\n" not in tail:
            start = max(start - 65_536, 0)
            tail = os.pread(self._file.fileno(), end - start, start)
        if torn := tail.rpartition(b"\n")[2]:
            try:
                _entry(json.loads(torn), self._codec)
            except _NOT_AN_ENTRY:
                self._file.truncate(end - len(torn))
            else:
                self._file.write(b"\n")

    def append(self, run: int, sample: Sample, outcome: Outcome) -> None:
        lines = []
        for row, result in enumerate(outcome.results()):
            fields: dict[str, Any] = {"run": run, "x": self._codec.plain(sample.points[row])}
            if sample.seeds is not None:
                fields["seed"] = sample.seeds.item(row)
            if isinstance(result, Failure):
                fields |= {"value": None, "failure": result.cause, "detail": result.detail}
            else:
                fields["value"] = result
            fields["seconds"] = round(outcome.seconds / len(sample), 6)
            lines.append(json.dumps(fields, allow_nan=False) + "\n")
        try:
            self._write("".join(lines).encode())
        except OSError as error:
            raise RunError(
                f"cannot write {self._path}: {error.strerror}. The run stopped, so that no more "
                f"work goes unrecorded; make room, then resume it. Not saved: {lines[0].strip()}"
            ) from error

    def _write(self, data: bytes) -> None:
        while data:
            data = data[self._file.write(data) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        with suppress(OSError, ValueError):
            os.fsync(self._file.fileno())
        self._file.close()
