"""The folders of builds: one for each point, shared by all its instances and replications."""

import shutil
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from bpbopt.records.evaluation import Failure
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.keys import key_of

if sys.platform != "win32":
    import fcntl

BUILDS = "builds"
#: For make, which names no sources, files beside the config are copied up to this size.
_MOST_SOURCE_BYTES = 10_000_000
_NO_SOURCES = (".o", ".a", ".so", ".toml")


def build_folder(work_root: Path, point: Point, stamp: str) -> Path:
    """Return the path of the folder that holds the build for `point`.

    The folder's name includes `stamp`, which changes with the source files, so that a resumed run
    does not use a stale build.
    """
    return work_root / BUILDS / f"{key_of(point):016x}-{stamp}"


def build_once(folder: Path, build: Callable[[], Failure | None]) -> Failure | None:
    """Fill `folder` unless that is done. Another slave that needs it waits for the lock."""
    done = folder.with_suffix(".done")
    if done.exists() and folder.is_dir():
        return None
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("ab") as lock:
        with suppress(OSError):  # Some cluster file systems have no locks.
            if sys.platform != "win32":
                fcntl.flock(lock, fcntl.LOCK_EX)
        if done.exists() and folder.is_dir():
            return None
        done.unlink(missing_ok=True)
        failure = build()
        if failure is None:
            done.touch()
        return failure


def remove_builds(work_root: Path, but_for: Collection[Point]) -> None:
    kept = tuple(build_folder(work_root, point, "").name for point in but_for)
    # The .done files are removed first, and a build folder stays if its .done file could not be
    # removed. Otherwise a half-removed build could pass for a finished one.
    with suppress(OSError):
        paths = sorted((work_root / BUILDS).glob("*"), key=Path.is_dir)
        for path in (path for path in paths if not path.name.startswith(kept)):
            with suppress(OSError):
                if not path.is_dir():
                    path.unlink()
                elif not path.with_suffix(".done").exists():
                    shutil.rmtree(path)


def implied_files(
    build: Sequence[list[str]], commands: Sequence[list[str]], folder: Path
) -> Iterator[str]:
    """Yield what a build needs from `folder` where the config lists no `files`."""
    made_later = {Path(line[0]) for line in commands}
    for argument in (argument for line in (*build, *commands) for argument in line[1:]):
        path = Path(argument)
        is_inside = not path.is_absolute() and ".." not in path.parts
        with suppress(OSError):  # An argument may be too long for a file's name.
            if is_inside and path not in made_later and (folder / path).is_file():
                yield str(path)
    if any(Path(line[0]).name in ("make", "gmake") for line in build):
        for path in sorted(folder.iterdir()):
            # What an earlier make has left would seem up to date, and would never be built anew.
            is_made = path.suffix in _NO_SOURCES or Path(path.name) in made_later
            if path.is_file() and not is_made and path.stat().st_size <= _MOST_SOURCE_BYTES:
                yield path.name
