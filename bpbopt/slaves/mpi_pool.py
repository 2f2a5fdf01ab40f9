"""Slaves as MPI ranks. Rank 0 is the master, and slave i is rank i + 1."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from bpbopt._util import forks
from bpbopt.errors import InputError
from bpbopt.slaves.ending import INTERRUPTS, end_descendants
from bpbopt.slaves.launchers import SRUN_CURE, Launch
from bpbopt.slaves.mpi_launch import no_library
from bpbopt.slaves.pool import Interrupt, Pool, Slave

Found = TypeVar("Found")

_WORK, _STOP = 1, 2  # Message tags. A slave answers _STOP with _STOP.
_SECONDS_TO_STOP = 6.0
_WATCH_SECONDS = 0.1


def _poll(look: Callable[[], Found | None], deadline: float = float("inf")) -> Found:
    """Poll, sleeping a fiftieth of the time waited so far. A blocking receive would burn a core."""
    started = time.perf_counter()
    while (found := look()) is None and (found := look()) is None:
        if (now := time.perf_counter()) > deadline:
            raise TimeoutError
        time.sleep(min(max((now - started) / 50, 1e-5), 1e-2))
    return found


def _has_only_pmix(mpi: Any) -> bool:
    """Open MPI 4 may have been built with Slurm's own PMI library, but Debian's is not."""
    return mpi.get_vendor()[1] >= (5,) or "Debian" in mpi.Get_library_version()


class World:
    """Non-blocking messages between the ranks, safe to use from two threads."""

    def __init__(self, launch: Launch) -> None:
        srun_mismatch = InputError(SRUN_CURE.format(size=launch.size))
        if not launch.can_be_joined:
            raise srun_mismatch
        try:
            import mpi4py

            mpi4py.rc(initialize=False, finalize=True)
            with warnings.catch_warnings(action="ignore"):  # Each rank would warn of a mismatch.
                from mpi4py import MPI
        except (ImportError, RuntimeError, OSError) as error:
            raise no_library(str(error)) from error
        library = MPI.get_vendor()[0]
        mismatch = InputError(
            f"the launcher and the library that mpi4py loaded ({library}) belong to different "
            "MPIs. Use that library's own mpirun, or set MPI4PY_LIBMPI to the launcher's library"
        )
        # Check before MPI starts, because a library may abort under another MPI's launcher.
        if launch.launcher == ("Hydra" if library == "Open MPI" else "Open MPI"):
            raise mismatch
        if launch.launcher == "srun":
            mismatch = srun_mismatch
            if library == "Open MPI" and "PMIX_RANK" not in os.environ and _has_only_pmix(MPI):
                raise mismatch
        MPI.Init_thread()
        self._mpi = MPI
        self._comm = MPI.COMM_WORLD.Dup()
        self.rank = self._comm.Get_rank()
        self.size = self._comm.Get_size()
        if launch.size not in (None, self.size):
            raise mismatch
        self.allows_threads = MPI.Query_thread() >= MPI.THREAD_SERIALIZED
        self._lock = threading.Lock()
        self._sending: list[Any] = []
        self._receiving: tuple[Any, int, int] | None = None

    def send(self, rank: int, message: Any, tag: int = _WORK) -> None:
        with self._lock:
            self._sending.append(self._comm.isend(message, rank, tag))

    def look(self) -> tuple[int, int, Any] | None:
        """Return the rank, tag and content of the next whole message, if there is one."""
        with self._lock:
            self._sending = [request for request in self._sending if not request.Test()]
            if self._receiving is None:
                status = self._mpi.Status()
                if (header := self._comm.improbe(status=status)) is None:
                    return None
                self._receiving = header.irecv(), status.Get_source(), status.Get_tag()
            request, rank, tag = self._receiving
            arrived, message = request.test()
            if not arrived:
                return None
            self._receiving = None
            return rank, tag, message

    def stop_is_waiting(self) -> bool:
        with self._lock:
            return self._comm.Iprobe(0, _STOP) or self._comm.Iprobe(0, _STOP)

    def flush(self) -> None:
        with self._lock:
            _poll(lambda: self._mpi.Request.Testall(self._sending) or None)

    def abort(self, status: int) -> None:
        self._mpi.COMM_WORLD.Abort(status)


class MpiPool(Pool):
    name = "MPI"

    def __init__(self, world: World) -> None:
        self._world = world
        self.size = world.size - 1
        self._arrived: tuple[int, int, Any] | None = None

    def send(self, slave: int, message: Any) -> None:
        self._world.send(slave + 1, message)

    def has_reply(self) -> bool:
        self._arrived = self._arrived or self._world.look() or self._world.look()
        return self._arrived is not None

    def receive(self) -> tuple[int, Any]:
        rank, _, reply = self._arrived or _poll(self._world.look)
        self._arrived = None
        if isinstance(reply, Interrupt):
            # The master's own copy of the slave's signal may come a moment later. The master's
            # handler ignores a repeated signal, so that copy cannot break into the saving.
            signal.raise_signal(signal.SIGTERM)
        return rank - 1, reply

    def close(self, status: int = 1) -> None:
        """Stop all ranks. If one does not answer in time, abort the job with this exit status."""
        running = set(range(1, self._world.size))
        for rank in running:
            self._world.send(rank, None, _STOP)
        deadline = time.perf_counter() + _SECONDS_TO_STOP
        try:
            while running:
                rank, tag, _ = _poll(self._world.look, deadline)
                if tag == _STOP:
                    running.discard(rank)
        except TimeoutError:
            self._world.abort(status)


class MpiSlave:
    """Serves the master. A second thread watches for the stop while an evaluation runs."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._busy = self._signalled = False
        self._finished = threading.Event()

    def serve(self) -> None:
        os.dup2(2, 1)  # What an objective prints must not mix with the master's output.
        forks.handle_unless_ignored(INTERRUPTS, self._note_signal)
        if sys.platform != "win32":
            forks.handle_signal(signal.SIGUSR2, self._break_off)
        slave = Slave()
        watcher = threading.Thread(target=self._watch, daemon=True)
        if self._world.allows_threads:
            watcher.start()
        while (message := _poll(self._world.look))[1] != _STOP:
            reply = Interrupt()
            with suppress(KeyboardInterrupt):
                self._busy = True
                reply = slave.answer(message[2])
                self._busy = False
            is_spoilt = self._signalled and slave.is_spoilt_by_a_signal(reply)
            self._world.send(0, Interrupt() if is_spoilt else reply)
        self._finished.set()
        if watcher.is_alive():
            watcher.join()
        slave.close()
        self._world.send(0, None, _STOP)
        self._world.flush()

    def _note_signal(self, *_: object) -> None:
        self._signalled = True  # Only the master ends the job: it has results to write first.

    def _break_off(self, *_: object) -> None:
        if self._busy:
            self._busy = False
            raise KeyboardInterrupt

    def _watch(self) -> None:
        has_reported = False
        while not self._finished.wait(_WATCH_SECONDS):
            if self._signalled and not has_reported:
                has_reported = True
                self._world.send(0, Interrupt())
            if self._busy and self._world.stop_is_waiting():
                end_descendants([os.getpid()])
                if sys.platform != "win32":
                    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR2)
