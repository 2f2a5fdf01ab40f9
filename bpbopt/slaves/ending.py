"""Ending what a process has started: SIGTERM, a short wait, and then SIGKILL.

srun and other front ends pass SIGTERM on to work that runs elsewhere. SIGKILL would leave it.
"""

import signal
import sys
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

SECONDS_OF_GRACE = 2.0
#: A process that dies of one of these was told to end, and did not crash.
INTERRUPTS = [signal.SIGINT, signal.SIGTERM]
if sys.platform != "win32":
    INTERRUPTS.append(signal.SIGHUP)
#: A process's id, the seconds from the machine's boot to its start, and a name for that boot. The
#: last two tell the process from a later one with the same id.
ProcessName = tuple[int, float, str]
#: The time of the boot is known only to a second, and shifts when the clock is set.
_START_TOLERANCE = 1.5


def name_of_process(pid: int) -> ProcessName:
    import psutil

    with suppress(psutil.Error):
        booted = psutil.boot_time()
        boot = str(booted)
        with suppress(OSError):
            boot = Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
        return pid, psutil.Process(pid).create_time() - booted, boot
    return pid, float("-inf"), ""


def is_running(name: ProcessName) -> bool:
    import psutil

    pid, started, boot = name
    _, started_now, boot_now = name_of_process(pid)
    with suppress(psutil.Error):
        is_same = boot == boot_now and abs(started_now - started) < _START_TOLERANCE
        return is_same and _is_alive(psutil.Process(pid))
    return False


def descendant_ids(pid: int) -> set[int]:
    return {process.pid for process in _descendants([pid])}


def end_descendants(pids: Iterable[int], spared: Collection[int] = ()) -> None:
    """End all descendants of these processes, even those that have left the process group."""
    parents = list(pids)
    _end(lambda: [process for process in _descendants(parents) if process.pid not in spared])


def end_with_descendants(pid: int) -> None:
    import psutil

    with suppress(psutil.Error):
        root = psutil.Process(pid)
        _end(lambda: [root, *_descendants([pid])] if _is_alive(root) else [])


def _descendants(parents: list[int]) -> list[Any]:
    import psutil

    found = []
    for pid in parents:
        with suppress(psutil.Error):
            found += psutil.Process(pid).children(recursive=True)
    return found


def _is_alive(process: Any) -> bool:
    import psutil

    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _end(find: Callable[[], list[Any]]) -> None:
    """End the processes that `find` returns, and then any that have started in the meantime."""
    import psutil

    told = find()
    for process in told:
        with suppress(psutil.Error):
            process.terminate()
    deadline = time.monotonic() + SECONDS_OF_GRACE
    while any(map(_is_alive, told)) and time.monotonic() < deadline:
        time.sleep(0.01)
    for process in (*told, *find()) if told else ():
        with suppress(psutil.Error):
            process.kill()
