"""Ending what a process has started: SIGTERM, a short wait, and then SIGKILL.

srun and other front ends pass SIGTERM on to work that runs elsewhere. SIGKILL would leave it.
"""

import signal
import sys
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any

SECONDS_OF_GRACE = 2.0
#: A process that dies of one of these was told to end, and did not crash.
INTERRUPTS = [signal.SIGINT, signal.SIGTERM]
if sys.platform != "win32":
    INTERRUPTS.append(signal.SIGHUP)


def end_descendants(pids: Iterable[int], spared: Collection[int] = ()) -> None:
    """End all descendants of these processes, even those that have left the process group."""
    import psutil

    def descendants() -> list[Any]:
        found = []
        for pid in parents:
            with suppress(psutil.Error):
                found += psutil.Process(pid).children(recursive=True)
        return [process for process in found if process.pid not in spared]

    def is_running(process: Any) -> bool:
        with suppress(psutil.Error):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    parents = list(pids)
    told = descendants()
    for process in told:
        with suppress(psutil.Error):
            process.terminate()
    deadline = time.monotonic() + SECONDS_OF_GRACE
    while any(map(is_running, told)) and time.monotonic() < deadline:
        time.sleep(0.01)
    for process in (*told, *descendants()) if told else ():
        with suppress(psutil.Error):
            process.kill()
