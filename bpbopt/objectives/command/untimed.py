"""Running one command of a `setup` or a `teardown`, whose time is no part of an evaluation's."""

import os
import shlex
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, NamedTuple

from bpbopt.errors import writing
from bpbopt.objectives.command import programs
from bpbopt.objectives.command.last_line import cleaned, decode
from bpbopt.slaves.child import describe_exit
from bpbopt.slaves.ending import end_with_descendants

_SHOWN_BYTES = 1500
_SHORTEST_WAIT, _LONGEST_WAIT = 0.001, 0.05


class Ran(NamedTuple):
    arguments: list[str]
    #: The exit status. It is None if the command did not start, or passed its time limit.
    status: int | None
    #: What went wrong, as in "pg_ctl exited with status 1". It is empty after a success.
    trouble: str
    #: The end of what the command printed, on both streams.
    output: str = ""

    @property
    def complaint(self) -> str:
        return f"{self.trouble}\n{self.output}".strip()

    @property
    def log(self) -> str:
        return f"$ {shlex.join(self.arguments)}\n{self.output}\n"


class Untimed(NamedTuple):
    """How the commands of one setup or one teardown are run."""

    folder: Path
    #: The standard input of each command.
    given: str
    environment: Mapping[str, str]
    #: The config's key for the time limit of each command, and that limit in seconds.
    limit_key: str
    limit: float

    def run(
        self,
        arguments: list[str],
        on_start: Callable[[int], None],
        on_wait: Callable[[int], None],
    ) -> Ran:
        """Run the command. Both callbacks get its process id, and an exception ends the command.

        Its output goes to a file. A server that the command leaves running inherits that file,
        whereas a pipe would block or kill the server once nobody reads from the pipe.
        """
        with programs.file_with(self.given) as stdin, _output_file() as output:
            try:
                process = subprocess.Popen(
                    arguments,
                    cwd=self.folder,
                    env=self.environment,
                    stdin=stdin,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
            except (OSError, ValueError) as error:
                reason = programs.why_it_did_not_start(arguments[0], self.folder, error)
                return Ran(arguments, None, reason)
            try:
                on_start(process.pid)
                status = self._wait_for(process, on_wait)
            finally:
                if process.poll() is None:
                    end_with_descendants(process.pid)
                    process.wait()
            output.seek(max(output.seek(0, os.SEEK_END) - _SHOWN_BYTES, 0))
            end = output.read(_SHOWN_BYTES)
        trouble = f"{arguments[0]} was killed after {self.limit:g} s ({self.limit_key})"
        if status is not None:
            trouble = f"{arguments[0]} {describe_exit(status)}" if status else ""
        return Ran(arguments, status, trouble, cleaned(decode(end)).strip())

    def _wait_for(
        self, process: subprocess.Popen[bytes], on_wait: Callable[[int], None]
    ) -> int | None:
        started = time.monotonic()
        while process.poll() is None and (waited := time.monotonic() - started) < self.limit:
            on_wait(process.pid)
            time.sleep(min(max(waited / 10, _SHORTEST_WAIT), _LONGEST_WAIT))
        return process.returncode


def _output_file() -> IO[bytes]:
    with writing(f"a temporary file in {tempfile.tempdir or 'TMPDIR'}"):
        return tempfile.TemporaryFile("a+b", buffering=0)
