"""A Python process that serves a job, can be killed with all it started, and never outlives us."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from bpbopt._util import forks
from bpbopt._util.platforms import needs_wsl
from bpbopt.slaves.ending import INTERRUPTS, SECONDS_OF_GRACE, end_descendants
from bpbopt.slaves.launchers import environment_for_children
from bpbopt.slaves.pool import Crash, Interrupt, Slave

# Unlike multiprocessing, this does not run the user's main script again.
_BOOT = (
    "import json, sys; given = json.loads(sys.argv[1]); sys.path[:] = given.pop('path');"
    "from bpbopt.slaves.child import serve; serve(**given)"
)
# The first process leaves at once, so its fork is no descendant of the process that started it.
_DETACHED_BOOT = (
    "import os; os.fork() and os._exit(0);"
    "import importlib, json, sys; given = json.loads(sys.argv[1]); sys.path[:] = given['path'];"
    "from multiprocessing.connection import Connection;"
    "importlib.import_module(given['module']).serve(Connection(given['descriptor']))"
)
#: A wait checks this often whether the other process is still alive.
LIVENESS_SECONDS = 0.25


def _start_python(
    code: str, variables: dict[str, str], **given: Any
) -> tuple[subprocess.Popen[bytes], Connection]:
    if sys.platform == "win32":
        raise needs_wsl("a child process")
    ours, theirs = Pipe()
    forks.keep_private(ours)
    given |= {"path": [str(entry) for entry in sys.path], "descriptor": theirs.fileno()}
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", code, json.dumps(given)],
            stdin=subprocess.DEVNULL,
            env=environment_for_children() | variables,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
    return process, ours


def start_detached(module: str) -> Connection:
    """Run `serve(connection)` of a module in a process that, unlike a `Child`, can outlive us."""
    process, connection = _start_python(_DETACHED_BOOT, {}, module=module)
    process.wait()
    return connection


class Child:
    def __init__(self, variables: dict[str, str] | None = None) -> None:
        """Start the child process, and open a connection to it.

        The child gets this process's environment variables, with `variables` set on top of them.
        """
        script = getattr(sys.modules["__main__"], "__file__", None)
        self._process, self.connection = _start_python(
            _BOOT, variables or {}, parent=os.getpid(), script=script
        )
        self.pid = self._process.pid
        self.busy = False

    @property
    def has_exited(self) -> bool:
        return self._process.poll() is not None

    def send(self, message: Any) -> None:
        self.busy = True
        with suppress(OSError):  # A dead child is found, and reported, by `receive`.
            self.connection.send(message)

    def has_reply(self, seconds: float) -> bool:
        return self.connection.poll(seconds) or self.has_exited

    def receive(self) -> Any:
        while not self.has_reply(LIVENESS_SECONDS):
            pass
        with suppress(EOFError, OSError):
            if not self.has_exited or self.connection.poll():
                reply = self.connection.recv()
                self.busy = False
                return reply
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        if self._process.returncode is None:  # It hangs, or is slow to die on a busy machine.
            self.kill()
        if -self._process.returncode in INTERRUPTS:
            self._end_its_group()
            return Interrupt()
        self.kill()
        return Crash(f"the process {describe_exit(self._process.returncode)}")

    def _end_its_group(self) -> None:
        """End the processes that the dead child left behind, with the usual time of grace."""
        if sys.platform == "win32":
            raise needs_wsl("a child process")
        deadline = time.monotonic() + SECONDS_OF_GRACE
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, signal.SIGTERM)
            while time.monotonic() < deadline:
                time.sleep(0.01)
                os.killpg(self.pid, 0)
        self.kill()

    def dismiss(self) -> None:
        """Ask an idle child to leave. `kill` must follow."""
        if not self.busy:
            self.connection.close()

    def kill(self) -> None:
        if sys.platform == "win32":
            raise needs_wsl("a child process")
        if self.connection.closed and not self.busy:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(2)
        if not self.has_exited:
            end_descendants([self.pid])
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)  # This also reaches orphaned processes.
        self._process.wait()
        self.connection.close()


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


def serve(descriptor: int, parent: int, script: str | None) -> None:
    """Answer the parent's messages until it closes the pipe."""
    if script and Path(script).is_file():
        # Workers that the objective spawns then import the user's script, as they would there.
        sys.modules["__main__"].__file__ = script
    os.set_inheritable(descriptor, False)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    slave = Slave()
    connection = Connection(descriptor)
    forks.keep_private(connection)
    with suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            reply = slave.answer(connection.recv())
            with suppress(OSError):  # A log on a full disk must not look like a crash.
                sys.stdout.flush()
            connection.send(reply)
    slave.close()


def _die_with(parent: int) -> None:
    if sys.platform == "win32":
        raise needs_wsl("a child process")
    while os.getppid() == parent:
        time.sleep(LIVENESS_SECONDS)
    end_descendants([os.getpid()])
    os.killpg(0, signal.SIGKILL)
