"""The entry point: which rank does what, signals, and the exit status."""

import os
import signal
import sys
import time
import traceback
from typing import NoReturn

from bpbopt import forks
from bpbopt.errors import InputError, RunError
from bpbopt.slaves.mpi_launch import TERMINAL_COLUMNS, Launch, current_launch
from bpbopt.slaves.mpi_pool import MpiPool, MpiSlave, World
from bpbopt.slaves.pool import Pool

# Under a launcher one Ctrl-C can arrive several times, and must not break into the saving.
_SECONDS_BETWEEN_INTERRUPTS = 5.0


class _Interrupts:
    """Makes SIGINT and SIGTERM a KeyboardInterrupt, but holds one back during start-up."""

    def __init__(self) -> None:
        self._last = float("-inf")
        self._armed = self.pending = False
        for number in (signal.SIGINT, signal.SIGTERM):
            forks.handle_signal(number, self._handle)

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
    sys.exit(_under_launcher(launch, interrupts))


def _under_launcher(launch: Launch, interrupts: _Interrupts) -> int:
    """Only the master reads the command line, so each message appears once."""
    columns = os.environ.pop(TERMINAL_COLUMNS, None)
    try:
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

        console.look_past_launcher(int(columns) if columns else None)
        status = _command(pool if pool.size else None, interrupts)
    except BaseException:
        traceback.print_exc()
    sys.stdout.flush()
    pool.close(status)
    return status


def _command(ranks: Pool | None, interrupts: _Interrupts) -> int:
    # Slaves need none of the command line, and start sooner without it.
    from bpbopt.cli import console
    from bpbopt.cli.app import app

    console.spell_out_unprintable()
    try:
        interrupts.arm()
        app(prog_name="bpbopt", obj=ranks)
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(end.code is not None)
    except KeyboardInterrupt:
        console.note("Interrupted.")
        return 130
    except (InputError, RunError) as error:
        console.note(f"error: {error}", "red")
        return 2 if isinstance(error, InputError) else 1
    finally:
        interrupts.disarm()
    return 0
