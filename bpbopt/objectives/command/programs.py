"""Running a program, never through a shell, and explaining why one will not start."""

import codecs
import os
import selectors
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from math import inf
from pathlib import Path
from typing import IO

from bpbopt.errors import writing
from bpbopt.objectives import installing
from bpbopt.objectives.command.scanner import Scanner
from bpbopt.objectives.command.step_lines import StepLines
from bpbopt.objectives.family import bury_orphans, own_family
from bpbopt.objectives.room import Room
from bpbopt.objectives.timing import CapWatch
from bpbopt.slaves.ending import end_descendants

_READ_BYTES = 65_536
#: A running program is checked at the first interval, in seconds. The second interval applies when
#: no pipe or process descriptor is left to signal the program's exit.
_LOOK_SECONDS, _POLL_SECONDS = 0.1, 0.002
_SHELLS = ("sh", "bash", "dash", "ksh", "zsh", "csh", "tcsh")


def run_program(
    arguments: list[str],
    given: str,
    folder: Path,
    scanners: tuple[Scanner, Scanner],
    room: Room,
    clock: str | None = None,
    cap: float = inf,
    steps: StepLines | None = None,
) -> int | None:
    """Run the program with `given` as its standard input, and return its exit status.

    The scanners read its standard output and error. It is stopped if its time on `clock` passes
    `cap` or if `steps` says so, and then has no status. Call this only in a process whose other
    children are what earlier programs have left.
    """
    output, errors = scanners
    # Into a pipe, Python would hold its steps back until it ends.
    environment = {"PYTHONUNBUFFERED": "1", **os.environ} if steps else None
    left_by_others = own_family().read().keys()
    watch = CapWatch(own_family(), clock, cap)
    pipe = subprocess.PIPE
    with (
        file_with(given) as stdin,  # A pipe would block if the program never reads it.
        subprocess.Popen(
            arguments, cwd=folder, env=environment, stdin=stdin, stdout=pipe, stderr=pipe
        ) as process,
    ):
        assert process.stdout and process.stderr
        streams = {process.stdout.fileno(): output, process.stderr.fileno(): errors}
        is_stopped = _follow(process, streams, watch, room, steps)
        if is_stopped:
            end_descendants([os.getpid()], spared=left_by_others)
        output.finish()
        errors.finish()
        status = process.wait()
    bury_orphans()
    return None if is_stopped else status


@contextmanager
def file_with(text: str) -> Iterator[IO[bytes]]:
    data = text.encode() + b"\n"
    with ExitStack() as stack:
        with writing(f"a temporary file in {tempfile.tempdir or 'TMPDIR'}"):
            file = stack.enter_context(tempfile.TemporaryFile(buffering=0))
            while data:
                data = data[file.write(data) :]
            file.seek(0)
        yield file


def _follow(
    process: subprocess.Popen[bytes],
    scanners: dict[int, Scanner],
    watch: CapWatch,
    room: Room,
    steps: StepLines | None,
) -> bool:
    """Read until the program ends or must be stopped, and return whether it must.

    Its pipes do not tell: it may close them and go on, or leave a child that holds them open.
    """
    reads_after_exit = 32  # That is more than the pipes can hold.
    next_look = time.monotonic() + _LOOK_SECONDS
    with selectors.DefaultSelector() as selector, ExitStack() as stack:
        for descriptor in scanners:
            selector.register(descriptor, selectors.EVENT_READ)
        with suppress(AttributeError, OSError):  # Only Linux can wake us at the exit.
            if sys.platform == "linux":
                exit_descriptor = os.pidfd_open(process.pid)
                stack.callback(os.close, exit_descriptor)
                selector.register(exit_descriptor, selectors.EVENT_READ)
        while reads_after_exit:
            exited = process.poll() is not None
            reads_after_exit -= exited
            wait = 0.0
            if not exited:
                wait = min(watch.seconds_to_wait(), steps.look() if steps else inf)
                if not wait:
                    return True
                wait = min(wait, _LOOK_SECONDS if selector.get_map() else _POLL_SECONDS)
            if time.monotonic() >= next_look:
                room.look()
                bury_orphans(but_for=process.pid)
                next_look = time.monotonic() + _LOOK_SECONDS
            ready = [key.fd for key, _ in selector.select(wait) if key.fd in scanners]
            if exited and not ready:
                break
            for descriptor in ready:
                if data := os.read(descriptor, _READ_BYTES):
                    scanners[descriptor].feed(data)
                    is_standard_output = descriptor == next(iter(scanners))
                    if steps and not steps.feed(data, is_standard_output):
                        return True
                else:
                    selector.unregister(descriptor)
    return False


def why_it_cannot_run(program: str, folder: Path) -> str | None:
    """Explain why the program cannot run, or return None. Relative paths start in `folder`."""
    found = shutil.which(str(folder / program) if "/" in program else program)
    if found:
        return _fault_of_script(program, _start_of(Path(found)), folder)
    if (folder / program).is_file():
        cure = f"chmod +x {program}" if "/" in program else f'write "./{program}"'
        return f'cannot run "{program}" as it is: {cure}'
    if " " in program:
        return f'found no program "{program}": give each argument as a string of its own'
    where = folder if "/" in program else "PATH"
    return f'found no program "{program}" in {where}{installing.for_program(program)}'


def why_it_did_not_start(program: str, folder: Path, error: Exception) -> str:
    if reason := why_it_cannot_run(program, folder):
        return reason
    if isinstance(error, FileNotFoundError) or "Exec format" in str(error):
        return (
            f'"{program}" exists, but was built for another system: build it again here ({error})'
        )
    return f"{program}: {error}"


def line_end_hint(arguments: list[str], folder: Path) -> str:
    """Return a hint if `sh script` failed on Windows line ends, which the shell does not say."""
    if Path(arguments[0]).name in _SHELLS:
        for script in arguments[1:3]:
            if b"\r\n" in _start_of(folder / script):
                return _windows_line_ends(script)
    return ""


def _start_of(path: Path) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(512)
    except (OSError, ValueError):
        return b""


def _windows_line_ends(script: str) -> str:
    return f'"{script}" has Windows line ends (CRLF): save it with LF, or run dos2unix {script}'


def _fault_of_script(program: str, start: bytes, folder: Path) -> str | None:
    if start.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return f'"{program}" starts with a byte-order mark: save it as plain UTF-8, with #! first'
    if not start.startswith(b"#!"):
        if not start or b"\0" in start:
            return None  # It is a binary, or a file that we may run but not read.
        return (
            f'"{program}" does not start with #!: add a first line such as #!/bin/sh, or name its '
            f'interpreter in the command, as in ["sh", "{program}"]'
        )
    line = os.fsdecode(start[2:].partition(b"\n")[0]).replace("\t", " ").strip(" ")
    interpreter, _, rest = line.partition(" ")
    name = rest.strip(" ")
    is_looked_up = Path(interpreter).name == "env" and name and not name.startswith("-")
    if (name if is_looked_up else interpreter).endswith("\r"):
        return _windows_line_ends(program)
    if not shutil.which(str(folder / interpreter)):
        missing = interpreter
    elif is_looked_up and not shutil.which(str(folder / name) if "/" in name else name):
        missing = name
    else:
        return None
    return (
        f'"{program}" names the interpreter "{missing}" in its #! line, and there is none: '
        "install it, or correct that line"
    )
