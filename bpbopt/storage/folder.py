"""An output folder, which one process at a time may write."""

import time
import tomllib
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any, Self

import numpy as np

from bpbopt._util import forks, locks
from bpbopt.errors import InputError, writing
from bpbopt.problem.codec import Codec
from bpbopt.spaces.arrays import Points
from bpbopt.storage import files

CONFIG = "config.toml"
IDENTITY = "run.json"
RESULT = "result.json"
JOURNAL = "evaluations.jsonl"
ABLATION = "ablation.json"
RELATED = "related.jsonl"
DATA = "copy-of-data.csv"
HISTORY = "history.csv"
FRONT = "front.csv"
TIMING = "timing.csv"
SWEEP = "sweep.json"
SPEEDUP = "speedup.json"
_LOCK = ".lock"
#: This marks a folder that we took empty, so that it can be reused if we are killed while starting.
_STARTING = ".starting"
_KINDS = (IDENTITY, SWEEP, SPEEDUP)
_OUR_FILES = (CONFIG, IDENTITY, RESULT, JOURNAL, HISTORY, TIMING, SWEEP, SPEEDUP)


class Folder:
    """Makes the folder if need be, and holds its lock until closed or killed."""

    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().absolute()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = (self.path / _LOCK).open("ab")
        except OSError as error:
            reason = "it is a file" if self.path.is_file() else error.strerror
            raise InputError(f"cannot write to the folder {path}: {reason}") from error
        forks.keep_private(self._lock)
        # Try twice, because a report that looks at the lock holds it for an instant.
        if not locks.try_lock(self._lock):
            time.sleep(0.2)
            if not locks.try_lock(self._lock):
                self._lock.close()
                raise InputError(f"{path} is in use by another bpbopt process")

    @classmethod
    def fresh(cls, path: Path) -> Self:
        """Open the folder, and refuse it if it holds results already."""
        folder = cls(path)
        is_abandoned = (folder.path / _STARTING).exists() and not has_evaluations(folder.path)
        names = _KINDS if is_abandoned else _OUR_FILES
        if taken := next((name for name in names if (folder.path / name).exists()), None):
            folder.close()
            is_run = (folder.path / IDENTITY).exists()
            cure = f", or continue that run with `bpbopt resume {path}`" if is_run else ""
            what = "a run" if is_run else taken
            raise InputError(f"{path} already holds {what}. Choose another folder{cure}")
        with ExitStack() as on_failure, writing(f"to the folder {path}"):
            on_failure.callback(folder.close)
            (folder.path / CONFIG).unlink(missing_ok=True)  # A killed start may have left one.
            (folder.path / _STARTING).touch()
            on_failure.pop_all()
        return folder

    def stored_config(self) -> dict[str, Any]:
        return read_config(self.path)

    def close(self) -> None:
        with suppress(OSError):  # A mark that is left in a read-only folder does no harm.
            is_begun = any((self.path / name).exists() for name in _KINDS)
            is_half_begun = not is_begun and any((self.path / name).exists() for name in _OUR_FILES)
            if not self._lock.closed and not is_half_begun:
                (self.path / _STARTING).unlink(missing_ok=True)
        locks.release(self._lock)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def read_identity(folder: Path, as_typed: Path | None = None) -> dict[str, Any]:
    """Return run.json. Refuse a folder that holds no run, or one of a newer format."""
    if not (folder / IDENTITY).is_file():
        raise InputError(f"{as_typed or folder} is not a run folder: it has no {IDENTITY}")
    return files.read_document(folder / IDENTITY)


def has_evaluations(folder: Path) -> bool:
    return (folder / JOURNAL).exists() and (folder / JOURNAL).stat().st_size > 0


def read_config(folder: Path) -> dict[str, Any]:
    path = folder / CONFIG
    if not path.exists():
        return {}
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from error


def starts_in(config: Mapping[str, Any], codec: Codec) -> Points:
    """Return the starting points of a folder's config, skipping any that are no longer valid."""
    given = config.get("start", [])
    starts = [codec.space.empty()]
    for start in given if isinstance(given, list) else [given]:
        with suppress(InputError):
            starts.append(codec.encode(codec.as_given(start))[None])
    return np.concatenate(starts)


def is_in_use(path: Path) -> bool:
    try:
        with (path / _LOCK).open("rb") as file:
            return locks.is_locked(file)
    except OSError:
        return False


def new_path(label: str, parent: Path) -> Path:
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{label}"
    for attempt in count(1):
        path = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            path.mkdir(parents=True)
            break
        except OSError as error:
            if not path.exists():
                raise InputError(f"cannot make {path}: {error.strerror}. Use --out") from error
    return path
