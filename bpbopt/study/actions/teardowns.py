"""The master's part in teardowns: see to those that are owed, and report those that fail."""

import secrets
import shlex
import sys
import time
from contextlib import suppress
from pathlib import Path

from bpbopt.errors import writing
from bpbopt.objectives.command import owed

#: Only the first failures are printed as they happen, since every teardown may fail alike.
_MOST_WARNINGS = 3
#: The user is told of a wait for teardowns once it has lasted this long.
_SILENT_SECONDS = 1.0


class Teardowns:
    """The teardowns of one run folder, which the caller must have locked."""

    def __init__(self, run_folder: Path, warns: bool = True) -> None:
        self._folder = run_folder / owed.TEARDOWNS
        self._warns = warns
        self.failures: list[str] = []
        self._out_of_reach: set[Path] = set()
        self._time_to_speak = float("inf")

    def run_those_owed(self) -> None:
        """Run the teardowns that a killed run owed, whatever the config says today."""
        self._end_leases()
        self._out_of_reach = {p for p, t in owed.owed_in(self._folder).items() if not t.is_here}
        self._settle()
        for note in self._notes_on_owed():
            self._say(f"warning: {note}")

    def begin(self) -> Path:
        """Create the lease file, and return its path.

        Supervisors evaluate only while this file exists, so removing the file ends all evaluations.
        """
        lease = self._folder / f"{secrets.token_hex(6)}.lease"
        with writing(lease):
            self._folder.mkdir(exist_ok=True)
            lease.touch()
        return lease

    def end(self) -> None:
        """End the evaluations under way, and wait for their teardowns."""
        self._end_leases()
        self._settle()
        with suppress(OSError):  # The folder stays while a teardown is owed.
            for draft in self._folder.glob("*.tmp"):
                draft.unlink()
            self._folder.rmdir()

    def _end_leases(self) -> None:
        with suppress(OSError):
            for lease in self._folder.glob("*.lease"):
                lease.unlink()

    def _settle(self) -> None:
        started = time.monotonic()
        self._time_to_speak = started + _SILENT_SECONDS
        for path, teardown in owed.owed_in(self._folder).items():
            if teardown.is_here:
                with writing(path):
                    owed.settle(path, teardown, self._explain_the_wait)
            elif path not in self._out_of_reach:
                while path.exists() and time.monotonic() < started + teardown.most_seconds:
                    self._explain_the_wait()
                    time.sleep(owed.POLL_SECONDS)
        self.report_failures()

    def _explain_the_wait(self) -> None:
        if time.monotonic() > self._time_to_speak:
            self._time_to_speak = float("inf")
            self._say("Waiting for the teardown.")

    def report_failures(self) -> None:
        for text in owed.take_failures(self._folder):
            self.failures.append(text)
            if self._warns and len(self.failures) <= _MOST_WARNINGS:
                self._say(f"warning: {text}")

    def notes(self) -> list[str]:
        """Return what a summary must say of the teardowns that have failed or are still owed."""
        notes = self._notes_on_owed()
        if count := len(self.failures):
            many = f"{count:,} teardowns failed, and this is the last. " * (count > 1)
            notes.append(many + self.failures[-1])
        return notes

    def _notes_on_owed(self) -> list[str]:
        return [
            f"A teardown is owed on {teardown.machine}, and a resume with its master or a slave "
            f"there will run it. Or run it there yourself, in {teardown.folder}, and remove {path}:"
            + "".join(f"\n  {shlex.join(line)}" for line in teardown.commands)
            for path, teardown in owed.owed_in(self._folder).items()
            if teardown.commands
        ]

    @staticmethod
    def _say(text: str) -> None:
        with suppress(OSError):  # After a hang-up there is no terminal to write to.
            print(text, file=sys.stderr, flush=True)
