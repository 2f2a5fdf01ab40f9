"""The record of a teardown that is owed, from before its setup starts until the teardown has run.

A record is a file. Its first line has all that is needed to run the teardown without the config,
and each further line names a process: a command of the setup or teardown, or a server that the
setup has left running.
"""

import json
import os
import secrets
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import IO

from bpbopt._util.locks import try_lock
from bpbopt.errors import writing
from bpbopt.objectives.command.untimed import Ran, Untimed
from bpbopt.slaves.ending import ProcessName, end_with_descendants, is_running, name_of_process
from bpbopt.slaves.launchers import environment_for_children

#: The folder of the records, within a run folder.
TEARDOWNS = "teardowns"
#: The suffixes of a record, and of the file that says why a teardown has failed.
OWED, FAILED = ".owed", ".failed"
#: The kinds of process that a record names.
_COMMAND, SERVER = "command", "server"
#: Ending an evaluation's processes may take this long, on top of the teardown's own time limits.
_SECONDS_TO_END = 15.0
POLL_SECONDS = 0.02
#: These words tell the user when a teardown ran, if its setup had failed or been cut short.
AFTER_AN_UNFINISHED_SETUP = " after an unfinished setup"


@dataclass
class Teardown:
    commands: list[list[str]]
    #: The folder in which the commands run, and the one to use if that folder has been removed.
    folder: str
    config_folder: str
    #: The commands' standard input, which is the point.
    given: str
    #: The variables that bpbopt set. The rest of the environment may hold secrets, and is not kept.
    environment: dict[str, str]
    timeout: float
    #: The path of the run folder when the record was written. If the run folder has moved since,
    #: this path is replaced by the new one in `commands` and `folder`.
    run_folder: str
    machine: str
    #: The process that asked for the evaluation, and the one that runs its setup and teardown.
    slave: ProcessName
    supervisor: ProcessName

    @property
    def is_here(self) -> bool:
        return self.machine == socket.gethostname()

    @property
    def is_abandoned(self) -> bool:
        return self.is_here and not (is_running(self.slave) and is_running(self.supervisor))

    @property
    def most_seconds(self) -> float:
        """The longest time that a supervisor takes to end its evaluation and run this teardown."""
        return self.timeout * len(self.commands) + _SECONDS_TO_END

    def moved_to(self, run_folder: Path) -> "Teardown":
        old, new = f"{self.run_folder}/", f"{run_folder}/"
        commands = [[argument.replace(old, new) for argument in line] for line in self.commands]
        return replace(self, commands=commands, folder=self.folder.replace(old, new))


class Record:
    """A record that this process has locked, so that no other process runs its teardown."""

    def __init__(self, path: Path, file: IO[bytes], teardown: Teardown) -> None:
        self._path = path
        self._file = file
        self._teardown = teardown

    def note_process(self, pid: int, kind: str = _COMMAND) -> None:
        """Note a process, so that it can be ended if this process is killed."""
        with suppress(OSError):
            self._file.write(json.dumps([kind, name_of_process(pid)]).encode() + b"\n")

    def run_teardown(self, on_wait: Callable[[int], None]) -> list[Ran]:
        """Run every command, also after one has failed, since each may release something."""
        teardown = self._teardown
        folders = map(Path, (teardown.folder, teardown.config_folder))
        untimed = Untimed(
            next(filter(os.path.isdir, folders), self._path.parent),
            teardown.given,
            environment_for_children() | teardown.environment,
            "teardown_timeout",
            teardown.timeout,
        )
        return [untimed.run(line, self.note_process, on_wait) for line in teardown.commands]

    def discharge(self, ran: list[Ran], occasion: str = "") -> None:
        """Remove the record. If a command has failed, leave a file that says so in its place."""
        # After a failed setup there is often nothing to stop, and the setup's error matters more.
        is_expected = occasion == AFTER_AN_UNFINISHED_SETUP
        failed = (each for each in ran if each.trouble)
        if complaints := [str(each.trouble) if is_expected else each.complaint for each in failed]:
            text = f"The teardown failed{occasion} at {self._teardown.given}: "
            with suppress(OSError):
                draft = self._path.with_suffix(".tmp")
                draft.write_text(text + "\n".join(complaints), "utf-8", "replace")
                draft.replace(self._path.with_suffix(FAILED))
        with suppress(OSError):
            self._path.unlink()


@contextmanager
def recording(folder: Path, workdir: Path | None, teardown: Teardown) -> Iterator[Record]:
    """Write a record that survives a power cut, and hold its lock meanwhile."""
    path = folder / f"{workdir.name if workdir else 'point'}-{secrets.token_hex(6)}{OWED}"
    draft = path.with_suffix(".tmp")
    with writing(path):
        file = draft.open("ab", buffering=0)
    with file:
        with writing(path):
            try_lock(file)
            line = json.dumps(asdict(teardown)).encode() + b"\n"
            while line:
                line = line[file.write(line) :]
            os.fsync(file.fileno())
            draft.replace(path)
        with suppress(OSError):  # Some file systems cannot sync a folder.
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        yield Record(path, file, teardown)


def owed_in(folder: Path) -> dict[Path, Teardown]:
    owed = {}
    for path in sorted(folder.glob(f"*{OWED}")):
        with suppress(OSError, ValueError, TypeError):  # Its teardown may have just ended.
            first_line = path.read_bytes().partition(b"\n")[0]
            owed[path] = Teardown(**json.loads(first_line)).moved_to(folder.parent)
    return owed


def work_folders_in_use(folder: Path) -> set[str]:
    """Return the names of the work folders that the teardowns in `folder` still need."""
    return {path.name.partition("-")[0] for path in folder.glob(f"*{OWED}")}


def take_failures(folder: Path) -> list[str]:
    """Return what failed teardowns have said since the last call, and remove their files."""
    texts = []
    for path in sorted(folder.glob(f"*{FAILED}")):
        with suppress(OSError):
            text = path.read_text("utf-8")
            path.unlink()
            texts.append(text)
    return texts


def settle(path: Path, teardown: Teardown, on_wait: Callable[[], None] = lambda: None) -> None:
    """Wait for a record's supervisor to end, and run the teardown if the supervisor has not.

    The record must have been written on this machine. If the supervisor does not end in time, the
    teardown is not run and the record is kept.
    """
    deadline = time.monotonic() + teardown.most_seconds
    with suppress(FileNotFoundError), path.open("r+b", buffering=0) as file:
        while is_running(teardown.supervisor) or not try_lock(file):
            if time.monotonic() > deadline:
                return
            on_wait()
            time.sleep(POLL_SECONDS)
        if not path.exists():
            return
        processes = file.read().splitlines()[1:]
        # Commands that are still running are ended first, because a setup command might otherwise
        # start its server after the teardown has run.
        _end_noted(processes, _COMMAND)
        record = Record(path, file, teardown)
        ran = record.run_teardown(lambda pid: on_wait())
        if any(each.trouble for each in ran):
            _end_noted(processes, SERVER)
        record.discharge(ran, " after a kill")


def _end_noted(lines: list[bytes], kind: str) -> None:
    for line in lines:
        with suppress(ValueError):  # A kill may have cut the line short.
            its_kind, process = json.loads(line)
            if its_kind == kind and is_running(process):
                end_with_descendants(process[0])
