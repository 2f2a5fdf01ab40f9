"""The processor time of a process's descendants, whether they live or have ended."""

import ctypes
import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

if sys.platform != "win32":
    import resource

_LOAD = Path("/proc/loadavg")
_PR_SET_CHILD_SUBREAPER = 36
#: With this flag of Linux, a wait concerns only the children that the calling thread has started.
_WNOTHREAD = 0x20000000
#: Remembered process ids are checked again after this number of seconds, since the system may have
#: given an id to another process.
_MEMORY_SECONDS = 1.0


class Used(NamedTuple):
    """The seconds of one process, and those of the children that it has waited for."""

    own: float
    of_ended: float


#: What each member of a family has used so far, by process id.
Reading = dict[int, Used]


def spent_between(before: Reading, after: Reading) -> float:
    own = of_ended = 0.0
    for pid, used in after.items():
        earlier = before.get(pid, Used(0.0, 0.0))
        own += max(used.own - earlier.own, 0.0)
        of_ended += used.of_ended - earlier.of_ended
    # When a member ends, all its time moves to `of_ended` of the process that waited for it. The
    # part that the member had used before the first reading must not count.
    of_ended -= sum(sum(used) for pid, used in before.items() if pid not in after)
    return own + max(of_ended, 0.0)


class Family:
    """A process and its descendants. Of the calling process, only its ended children count.

    Going through all processes takes milliseconds, so it remembers who is a member and who is not.
    """

    def __init__(self, root: int) -> None:
        self.root = root
        #: Each member's `psutil.Process`, parents first, and the root's child that it stems from.
        self._members: dict[int, tuple[Any, int]] = {}
        self._strangers: set[int] = set()
        self._latest: Reading = {}
        self._newest_pid: bytes | None = None
        self._refreshed = time.monotonic()

    def read(self) -> Reading:
        if sys.platform == "win32":  # Windows keeps no account of the children that have ended.
            return {}
        is_ours = self.root == os.getpid()
        if not is_ours or self._members or _has_child():
            self._find_members()
        while True:
            reading: Reading = {}
            if sys.platform != "win32" and is_ours:
                ended = resource.getrusage(resource.RUSAGE_CHILDREN)
                reading[self.root] = Used(0.0, ended.ru_utime + ended.ru_stime)
            count = len(self._members)
            for pid, (process, _) in list(self._members.items()):
                if used := self._used_by(process):
                    reading[pid] = used
                else:
                    del self._members[pid]
            # A member that has just ended may be missing from its parent's figure.
            if len(self._members) == count:
                self._latest = reading
                return reading

    def of_other_threads(self) -> set[int]:
        """Return the members that stem from a child of another thread of this process."""
        return {pid for pid, (_, top) in self._members.items() if not _is_of_this_thread(top)}

    def is_asleep(self) -> bool:
        """Tell whether no member of the last reading runs, or waits for a processor or a disk."""
        import psutil

        for process, _ in self._members.values():
            try:
                if process.status() in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP):
                    return False
            except psutil.Error:
                return False
        return True

    def _find_members(self) -> None:
        import psutil

        if time.monotonic() - self._refreshed > _MEMORY_SECONDS:
            self._members = {
                pid: each for pid, each in self._members.items() if each[0].is_running()
            }
            self._strangers, self._newest_pid = set(), None
            self._refreshed = time.monotonic()
        newest = _newest_pid()
        if newest and newest == self._newest_pid:
            return
        self._newest_pid = newest
        pids = set(psutil.pids())
        children: dict[int, list[Any]] = {}
        for pid in pids - self._strangers - self._members.keys():
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                if pid != self.root:
                    children.setdefault(process.ppid(), []).append(process)
                elif pid != os.getpid():
                    self._members[pid] = process, pid
        parents = [self.root, *self._members]
        for parent in parents:
            for process in children.pop(parent, ()):
                top = process.pid if parent == self.root else self._members[parent][1]
                self._members[process.pid] = process, top
                parents.append(process.pid)
        self._strangers = pids - self._members.keys()

    def _used_by(self, process: Any) -> Used | None:
        import psutil

        try:
            # This is the id of the process's CPU clock, which is far finer than its ticks.
            own: float | None = None
            if sys.platform == "linux":
                own = time.clock_gettime(~process.pid << 3 | 2)
            latest = self._latest.get(process.pid)
            if latest and latest.own == own:  # It has not run, so it has waited for no child.
                return latest
            times = process.cpu_times()
        except (OSError, psutil.Error):
            return None
        return Used(own or times.user + times.system, times.children_user + times.children_system)


_of_thread = threading.local()


def own_family() -> Family:
    """Return the family of this process. Each thread has its own, and so needs no lock."""
    family: Family | None = getattr(_of_thread, "family", None)
    if family is None or family.root != os.getpid():
        family = _of_thread.family = Family(os.getpid())
    return family


def adopt_orphans() -> None:
    """Stay the ancestor of what a program leaves running. `bury_orphans` must then be called."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def bury_orphans(but_for: int = 0) -> None:
    """Wait for the children that have ended. Other code may be waiting only for `but_for`.

    Until then an ended server is a zombie, which a script that polls its id takes to be running.
    """
    if sys.platform == "linux":
        flags = os.WEXITED | os.WNOHANG | os.WNOWAIT
        with suppress(ChildProcessError):
            while (ended := os.waitid(os.P_ALL, 0, flags)) and ended.si_pid != but_for:
                os.waitpid(ended.si_pid, 0)


def _has_child() -> bool:
    return sys.platform != "linux" or _can_wait_for(os.P_ALL, 0, 0)


def _is_of_this_thread(pid: int) -> bool:
    return sys.platform == "linux" and _can_wait_for(os.P_PID, pid, _WNOTHREAD)


def _can_wait_for(kind: int, pid: int, flags: int) -> bool:
    if sys.platform == "win32":
        return False
    try:
        os.waitid(kind, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT | flags)
    except OSError:
        return False
    return True


def _newest_pid() -> bytes | None:
    """Return the id that Linux gave out last. While that stays the same, no process is new."""
    with suppress(OSError, IndexError), _LOAD.open("rb", buffering=0) as file:
        newest = file.read(200).split()[4]
        return newest if newest != b"0" else None  # Some sandboxes show only zeros.
    return None
