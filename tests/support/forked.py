"""The tests' end of the fork server: starting it, and following a command that it has forked."""

import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from tests.support import fork_client, fork_server


class ForkServer:
    """The server starts when it is first needed."""

    def __init__(self):
        self._process = self._address = None

    @property
    def pid(self):
        return self._process and self._process.pid

    def fork(self, arguments, cwd, environment):
        try:
            return Fork(self._started(), arguments, cwd, environment)
        except (OSError, ValueError):
            self.close()
            raise

    def client(self):
        """Return the words that stand for `bpbopt` where another program is to start it."""
        return [sys.executable, "-I", "-S", fork_client.__file__, self._started()]

    def close(self):
        if self._process is not None:
            self._process.kill()
            # If the server has failed, this says why.
            sys.stderr.write(self._process.communicate()[1].decode())
            shutil.rmtree(Path(self._address).parent)
            self._process = None

    def _started(self):
        if self._process is None:
            self._address = str(Path(tempfile.mkdtemp(), "forks"))
            with socket.socket(socket.AF_UNIX) as listener:
                listener.bind(self._address)
                listener.listen()
                self._process = subprocess.Popen(
                    [sys.executable, "-P", fork_server.__file__, str(listener.fileno())],
                    stdin=subprocess.PIPE,
                    # A fork keeps the server's sys.stdout and sys.stderr, which must expect pipes.
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    pass_fds=[listener.fileno()],
                    cwd="/",
                    start_new_session=True,
                )
        return self._address


class Fork:
    """A running command, with the part of `subprocess.Popen`'s interface that tests use."""

    def __init__(self, address, arguments, cwd, environment):
        self.args, self.returncode = arguments, None
        (out, their_out), (err, their_err) = os.pipe(), os.pipe()
        self.stdout, self.stderr = os.fdopen(out), os.fdopen(err)
        theirs = [os.open(os.devnull, os.O_RDONLY), their_out, their_err]
        try:
            self._replies = fork_client.ask_for_a_fork(address, arguments, cwd, environment, theirs)
        finally:
            for descriptor in theirs:
                os.close(descriptor)
        self.pid = int(self._replies.readline())

    def send_signal(self, number):
        # Once its status has been sent, its process id may belong to another process.
        if self.returncode is None and not select.select([self._replies], [], [], 0)[0]:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def communicate(self, timeout):
        with self.stdout, self.stderr, self._replies:
            out, err, status = _read_to_the_end([self.stdout, self.stderr, self._replies], timeout)
        self.returncode = int(status)
        return out, err


def _read_to_the_end(files, seconds):
    deadline, read, unfinished = time.monotonic() + seconds, dict.fromkeys(files, b""), set(files)
    while unfinished:
        if time.monotonic() > deadline:
            raise TimeoutError(f"the command did not end, and printed {list(read.values())}")
        for file in select.select(unfinished, [], [], 1)[0]:
            read[file] += (data := os.read(file.fileno(), 2**16))
            if not data:
                unfinished.remove(file)
    return [data.decode() for data in read.values()]
