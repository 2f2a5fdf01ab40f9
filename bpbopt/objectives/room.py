"""Telling whether storage, and not the point, is to blame for what became of an evaluation."""

import errno
import os
import secrets
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import inf
from pathlib import Path
from time import perf_counter

from bpbopt.errors import NO_PERMISSION, STORAGE_ERRNOS, StorageError

if sys.platform != "win32":
    import resource

_PROBE = bytes(512)
#: A failure is blamed on storage if fewer than `_LEAST_BYTES` were free. If the objective complains
#: of a full disk, the bound is `_AMPLE_BYTES`, because a compiler removes its half-written file
#: before the free space can be measured.
_LEAST_BYTES, _AMPLE_BYTES = 32_768, 2**30
#: `check_not_full` measures the free space only if that takes at most this number of seconds, or at
#: most this share of the evaluation's time. On a network file system it can be slow.
_CHEAP_SECONDS, _SHARE = 1e-4, 0.05
_REFUSALS = (*NO_PERMISSION, errno.EROFS)


class Room:
    """Watches the storage that evaluations use. Its checks raise `StorageError`."""

    def __init__(self, ours: Sequence[Path], theirs: Sequence[Path] = ()) -> None:
        """bpbopt writes to `ours`. The objective may write to `theirs`, and to temporary files."""
        self._ours = list(ours)
        self._theirs = list(theirs)
        with suppress(OSError):
            self._theirs.append(Path(tempfile.gettempdir()))
        self._were_writable: set[Path] = set()
        self._least_free: dict[Path, float] = {}
        #: The most that each kind of folder has held after work that ended well.
        self._needed: dict[Path, int] = {}
        self._quickest_look = inf

    def note_what_is_writable(self) -> None:
        """Note which of the objective's folders can be written to at the start.

        A folder that has been read-only all along cannot explain a later failure.
        """
        self._were_writable = {folder for folder in self._theirs if not _probe(folder)}

    def begin(self) -> None:
        """Forget how full the storage was during earlier evaluations."""
        self._least_free = {}

    def look(self) -> None:
        """Note how full the storage is, since it may have room again when the evaluation ends."""
        for folder in (*self._ours, *self._theirs):
            self._least_free[folder] = min(self._least_free.get(folder, inf), _free_bytes(folder))

    def check_not_full(self, seconds_of_work: float) -> None:
        """Raise `StorageError` if bpbopt's storage is full, which may have spoilt a result."""
        if max(_CHEAP_SECONDS, _SHARE * seconds_of_work) < self._quickest_look < inf:
            return
        started = perf_counter()
        if not _free_bytes(self._ours[0]):
            raise _error(self._ours[0], errno.ENOSPC)
        self._quickest_look = min(self._quickest_look, perf_counter() - started)

    def check_success(self, complaints: str, workdir: Path | None, files: Sequence[Path]) -> None:
        """Raise `StorageError` if storage may have spoilt an evaluation that seemed to succeed.

        A program may ignore a failed write, and leave its work folder or `files` cut off.
        """
        self._check_places(self._ours[:1] if workdir else [], files)
        self._check_complaints(complaints)
        held = _checked_size(workdir, files)
        if workdir:
            self._needed[workdir.parent] = max(self._needed.get(workdir.parent, 0), held)

    def check_failure(
        self, complaints: str, workdir: Path | None = None, files: Sequence[Path] = ()
    ) -> None:
        """Raise `StorageError` if storage may have caused a failure.

        `complaints` is what the objective has said. `files` are the outputs that it wrote.
        """
        self.look()
        self._check_places([*self._ours, *self._were_writable], files)
        held = _checked_size(workdir, files)
        lacking = self._needed.get(workdir.parent, 0) - held if workdir else 0
        for folder in (*self._ours, *self._were_writable):
            if self._least_free[folder] < max(_LEAST_BYTES, lacking * (folder in self._ours)):
                raise _error(folder, errno.ENOSPC)
        self._check_complaints(complaints)

    def _check_places(self, must_be_writable: list[Path], files: Sequence[Path]) -> None:
        for folder in dict.fromkeys([*must_be_writable, *(path.parent for path in files)]):
            number = _probe(folder)
            if number and (folder in must_be_writable or number not in _REFUSALS):
                raise _error(folder, number)
            if self._least_free.get(folder) == 0:
                raise _error(folder, errno.ENOSPC)

    def _check_complaints(self, complaints: str) -> None:
        """Believe what the objective says of storage, as far as the storage bears it out."""
        folders = [*self._ours, *self._theirs]
        if os.strerror(errno.ENOSPC) in complaints:
            self.look()
            fullest = min(folders, key=self._least_free.__getitem__, default=None)
            if fullest and self._least_free[fullest] < _AMPLE_BYTES:
                raise _error(fullest, errno.ENOSPC)
        _check_limits(complaints)
        for number in (errno.EROFS, errno.EIO, errno.EACCES):
            for folder in folders if os.strerror(number) in complaints else ():
                # Permission is denied for many reasons, so that needs a folder that has changed.
                is_excuse = number != errno.EACCES or folder in self._were_writable
                if is_excuse and _probe(folder) == number:
                    raise _error(folder, number)


def _check_limits(complaints: str) -> None:
    """Raise an error if the objective has run into a quota, or into the limit on a file's size."""
    if sys.platform == "win32":  # There the text of EDQUOT is "Unknown error", which says nothing.
        return
    if os.strerror(errno.EDQUOT) in complaints:  # How much of a quota is left cannot be read.
        raise StorageError(f"the objective cannot write: {os.strerror(errno.EDQUOT)}")
    too_large = (os.strerror(errno.EFBIG), str(signal.strsignal(signal.SIGXFSZ)))
    if _largest_file() < inf and any(words in complaints for words in too_large):
        raise StorageError(f"the objective cannot write: {too_large[0]} (see ulimit -f)")


def _error(path: Path, number: int) -> StorageError:
    return StorageError(f"cannot write to {path}: {os.strerror(number)}")


def _probe(folder: Path) -> int | None:
    """Write a temporary file, and return the number of the error if the storage refuses."""
    try:
        if sys.platform == "win32":
            # There tempfile tries other names for hours in a folder that denies access. See
            # https://github.com/python/cpython/issues/66305.
            path = folder / f".bpbopt-{secrets.token_hex(8)}.tmp"
            try:
                path.write_bytes(_PROBE)
            finally:
                with suppress(OSError):  # A virus scanner may have the file open.
                    path.unlink()
        else:
            with tempfile.TemporaryFile(dir=folder) as file:
                file.write(_PROBE)
    except OSError as error:
        return error.errno if error.errno in STORAGE_ERRNOS else None
    return None


def _free_bytes(folder: Path) -> float:
    if sys.platform == "win32":
        with suppress(OSError):
            usage = shutil.disk_usage(folder)
            return usage.free if usage.total else inf
        return inf
    try:
        status = os.statvfs(folder)
    except OSError:
        return inf
    if not status.f_blocks or status.f_flag & os.ST_RDONLY:  # Its figures then mean nothing.
        return inf
    if status.f_files and not status.f_ffree:
        return 0
    return status.f_frsize * (status.f_bavail if os.geteuid() else status.f_bfree)


def _largest_file() -> float:
    if sys.platform == "win32":
        return inf
    else:
        limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        return inf if limit == resource.RLIM_INFINITY else limit


def _checked_size(workdir: Path | None, files: Sequence[Path]) -> int:
    """Return the bytes that were written. A file of just the largest size has been cut off."""
    total, largest = 0, _largest_file()
    for path in {*map(str, files), *_files_in(workdir)}:
        with suppress(OSError):
            size = os.lstat(path).st_size
            total += size
            if size == largest:
                raise _error(Path(path), errno.EFBIG)
    return total


def _files_in(folder: Path | None) -> Iterator[str]:
    for parent, _, names in os.walk(folder) if folder else ():
        yield from (f"{parent}/{name}" for name in names)
