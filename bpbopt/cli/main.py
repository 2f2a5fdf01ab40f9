"""The entry point: which rank does what, signals, and the exit status."""

import os
import sys
import time
import traceback
from contextlib import suppress
from typing import NoReturn

from bpbopt._util import forks
from bpbopt._util.platforms import needs_wsl
from bpbopt.cli.start import Ranks
from bpbopt.errors import InputError, RunError, storage_errno
from bpbopt.slaves import mpi_launch
from bpbopt.slaves.ending import INTERRUPTS
from bpbopt.slaves.launchers import Launch, current_launch
from bpbopt.slaves.mpi_pool import MpiPool, MpiSlave, World

# Under a launcher one Ctrl-C can arrive several times, and must not break into the saving.
_SECONDS_BETWEEN_INTERRUPTS = 5.0


class _Interrupts:
    """Makes SIGINT, SIGTERM and SIGHUP a KeyboardInterrupt, but not before start-up is over."""

    def __init__(self) -> None:
        self._last = float("-inf")
        self._armed = self.pending = False
        forks.handle_unless_ignored(INTERRUPTS, self._handle)

    def arm(self) -> None:
        self._armed = True
        if self.pending:
            self._handle()

    def disarm(self) -> None:
        self._armed = False

    def _handle(self, *_: object) -> None:
        self.pending = True
        if self._armed and time.monotonic() - self._last > _SECONDS_BETWEEN_INTERRUPTS:
            self._last = time.monotonic()
            raise KeyboardInterrupt


def main() -> NoReturn:
    interrupts = _Interrupts()
    launch = current_launch()
    if launch is None or launch.size == 1:
        sys.exit(_command(None, interrupts))
    if not _needs_ranks(sys.argv[1:]):
        sys.exit(_command(None, interrupts) if launch.rank == 0 else 0)
    sys.exit(_under_launcher(launch, interrupts))


def _needs_ranks(arguments: list[str]) -> bool:
    """Tell whether the command must start MPI on all ranks.

    `check` has no use for slaves, but it imports the user's module, which may start MPI.
    """
    commands = ("run", "resume", "check", "ablate", "sweep", "speedup")
    evaluates = arguments[:1] and arguments[0] in commands
    return bool(evaluates) and not {"--help", "-h"} & set(arguments)


def _under_launcher(launch: Launch, interrupts: _Interrupts) -> int:
    """Run this process as one rank of an MPI job, and return its exit status.

    Rank 0 is the master, and the other ranks serve it as slaves. Only the master reads the command
    line, so that each message appears once.
    """
    starter = os.environ.pop(mpi_launch.STARTER, None)
    try:
        if sys.platform == "win32":
            raise needs_wsl("MPI")
        world = World(launch)
    except InputError as error:
        if launch.rank == 0:
            print(f"error: {error}", file=sys.stderr, flush=True)
        else:
            time.sleep(1)  # Open MPI would kill rank 0 before it has spoken.
        return 2
    if world.rank > 0:
        try:
            MpiSlave(world).serve()
        except BaseException:  # Any other way out would hang the job.
            traceback.print_exc()
            world.abort(1)
        return 0
    pool = MpiPool(world)
    status = 1
    try:
        from bpbopt.cli import console

        console.look_past_launcher(int(starter or 0) or None)
        if starter is not None:
            mpi_launch.follow_starter()
        ranks = Ranks(pool, "srun" if launch.launcher == "srun" else "mpirun")
        ranks = ranks if starter is None else Ranks(pool, "--parallel")
        status = _command(ranks if pool.size else None, interrupts)
    except BaseException:
        traceback.print_exc()
    sys.stdout.flush()
    pool.close(status)
    return status


def _command(ranks: Ranks | None, interrupts: _Interrupts) -> int:
    # Slaves need none of the command line, and start sooner without it.
    from bpbopt.cli import console
    from bpbopt.cli.app import app
    from bpbopt.cli.invocation import INTERRUPTED

    console.spell_out_unprintable()
    try:
        interrupts.arm()
        try:
            # On Windows, Typer would take a column such as "yield [%]" for a pattern of files.
            app(prog_name="bpbopt", obj=ranks, windows_expand_args=False)
        except SystemExit:
            with suppress(BrokenPipeError):
                sys.stdout.flush()  # Output that cannot be saved is an error too.
            raise
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(end.code is not None)
    except KeyboardInterrupt:
        console.note("Interrupted.")
        return INTERRUPTED
    except (InputError, RunError) as error:
        _last_words(str(error))
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        if not (number := storage_errno(error)):
            raise
        what = f"use {error.filename}" if error.filename else "write the output"
        _last_words(f"cannot {what}: {os.strerror(number)}")
        return 1
    finally:
        interrupts.disarm()
    return 0


def _last_words(error: str) -> None:
    """Print the error. Give up a stream that is full, or Python would complain as it exits."""
    from bpbopt.cli import console

    with suppress(OSError):
        console.note(f"error: {error}", "red")
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
