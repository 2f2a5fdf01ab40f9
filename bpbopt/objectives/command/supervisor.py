"""Evaluations with a `setup` or a `teardown`, which a supervisor process runs for each slave.

The supervisor is not a descendant of the slave or the master, so it survives when they are killed.
It then stops the evaluation and runs the teardown. A server that a setup starts descends from the
supervisor and not from the evaluated command, so the command's timeout does not kill the server,
and the command's measured time does not include the server's.
"""

import json
import os
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from threading import get_ident
from typing import Any

from bpbopt.errors import InputError, RunError, writing
from bpbopt.objectives.base import Objective
from bpbopt.objectives.command import owed
from bpbopt.objectives.command.objective import CommandObjective, Execution
from bpbopt.objectives.command.untimed import Ran, Untimed
from bpbopt.objectives.family import adopt_orphans, bury_orphans
from bpbopt.objectives.isolated import Isolated
from bpbopt.records.evaluation import TRY_AGAIN, Evaluation, Failure, Outcome, failed
from bpbopt.slaves.child import LIVENESS_SECONDS, start_detached
from bpbopt.slaves.ending import (
    INTERRUPTS,
    ProcessName,
    descendant_ids,
    end_descendants,
    name_of_process,
)
from bpbopt.slaves.pool import Crash, Job, Slave, checked
from bpbopt.slaves.shipping import pack, unpack
from bpbopt.spaces.samples import Sample

SETUP_SECONDS, TEARDOWN_SECONDS = 600.0, 60.0


@dataclass
class Surroundings:
    """What a supervisor must know, besides the commands."""

    #: The folder for the records of the teardowns that are owed.
    records: Path
    #: A file that the master removes to end all evaluations. The master then also waits for their
    #: teardowns, and reports those that fail. Without this file, each slave does so itself.
    lease: Path | None
    setup_timeout: float
    teardown_timeout: float
    #: The environment variables that bpbopt sets, which a teardown needs after a kill too.
    own_variables: Sequence[str]

    @property
    def has_ended(self) -> bool:
        try:
            if self.lease:
                self.lease.open("rb").close()  # NFS may answer a mere `stat` from its cache.
        except OSError as error:
            return isinstance(error, FileNotFoundError)
        return False


@dataclass
class Supervised(Objective):
    """The objective that a slave calls, which passes each point to the slave's supervisor."""

    command: CommandObjective
    surroundings: Surroundings
    #: Each thread has its own supervisor, since an executor's threads share this object.
    _connections: dict[int, Connection] = field(default_factory=dict, init=False)
    _busy_threads: set[int] = field(default_factory=set, init=False)

    def open(self) -> None:
        if self.surroundings.has_ended:
            folder, machine = self.surroundings.records, socket.gethostname()
            raise RunError(f"a setup or teardown needs {folder}, which {machine} cannot see")
        self._connections[get_ident()] = start_detached(__name__)
        job = _Supervising(self.command, self.surroundings, name_of_process(os.getpid()))
        if isinstance(reply := self._ask(pack(job)), Crash):
            raise RunError(f"the objective could not be loaded: {reply.detail}")

    def evaluate(self, sample: Sample) -> Outcome:
        return Outcome([self._alone(sample.part(row, row + 1)) for row in range(len(sample))])

    def _alone(self, sample: Sample) -> Evaluation:
        if self.surroundings.has_ended:
            raise KeyboardInterrupt
        if get_ident() not in self._connections:
            self.open()
        reply: Evaluation | Crash = self._ask(sample)
        self._report_failures()
        if isinstance(reply, Crash):
            self.open()  # The new supervisor runs the teardown that the dead one owed.
            return failed(sample, Failure("crash", reply.detail))
        return reply

    def _ask(self, message: Any) -> Any:
        connection = self._connections[get_ident()]
        self._busy_threads.add(get_ident())
        try:
            connection.send(message)
            reply = connection.recv()
        except (EOFError, OSError):
            self.close()
            if self.surroundings.has_ended:
                raise KeyboardInterrupt from None
            return Crash("the process that runs the setup and the teardown was killed")
        self._busy_threads.discard(get_ident())
        return checked(reply)

    def close(self) -> None:
        if (connection := self._connections.pop(get_ident(), None)) is None:
            return
        # A master writes its results first, and only then waits for the teardowns under way.
        leaves_the_wait = get_ident() in self._busy_threads and self.surroundings.lease
        self._busy_threads.discard(get_ident())
        with connection, suppress(EOFError, OSError):
            connection.send(None)
            while not leaves_the_wait:
                connection.recv_bytes()
        self._report_failures()

    def _report_failures(self) -> None:
        if self.surroundings.lease is None:
            for text in owed.take_failures(self.surroundings.records):
                print(f"warning: {text}", file=sys.stderr)


class _Supervising(Job):
    """The supervisor's side: for each point, the build, the setup, the command and the teardown."""

    #: The pipe to the slave. During an evaluation the slave can only send the order to end, or
    #: close the pipe, so anything that can be read then means that the evaluation must stop.
    connection: Connection

    def __init__(
        self, command: CommandObjective, surroundings: Surroundings, slave: ProcessName
    ) -> None:
        self._command = command
        self._surroundings = surroundings
        self._slave = slave
        self._signals = 0

    def open(self) -> None:
        for number in INTERRUPTS:
            signal.signal(number, self._note_signal)
        adopt_orphans()
        command = self._command
        self._isolated = Isolated(
            command,
            command.timeout,
            needs_preparing=bool(command.recipe.build),
            on_wait=self._look_around,
        )
        with writing(self._surroundings.records):
            self._surroundings.records.mkdir(parents=True, exist_ok=True)
        self._settle_abandoned_teardowns()
        self._isolated.open()

    def _note_signal(self, *_: object) -> None:
        self._signals += 1

    def _look_around(self, busy_child: int) -> None:
        """Raise KeyboardInterrupt if the evaluation must end."""
        bury_orphans(but_for=busy_child)
        if self._signals or self.connection.poll() or self._surroundings.has_ended:
            raise KeyboardInterrupt

    def _settle_abandoned_teardowns(self) -> None:
        """Run the teardowns that killed slaves or supervisors on this machine have left undone.

        The next setup may need a resource, such as a port, that one of those teardowns releases.
        """
        for path, teardown in owed.owed_in(self._surroundings.records).items():
            if teardown.is_abandoned and teardown.supervisor[0] != os.getpid():
                owed.settle(path, teardown)

    def __call__(self, sample: Sample) -> Evaluation:
        self._settle_abandoned_teardowns()
        if failure := self._isolated.get_ready_for(sample):
            return failed(sample, failure)
        [attempt] = self._command.attempts(sample)
        try:
            attempt.fill_workdir()
            teardown = self._teardown_of(attempt)
        except (OSError, InputError, UnicodeError) as error:
            return failed(sample, Failure("input or output files", str(error)))
        earlier = descendant_ids(os.getpid())
        setup: list[Ran] = []
        with owed.recording(self._surroundings.records, attempt.workdir, teardown) as record:
            try:
                # To end a run, the master removes the lease file and then waits for the teardowns
                # that have a record. The lease is checked here, after the record is written, so
                # that no setup can start without the master waiting for its teardown.
                self._look_around(0)
            except KeyboardInterrupt:
                record.discharge([])
                raise
            occasion = owed.AFTER_AN_UNFINISHED_SETUP
            try:
                if failure := self._set_up(attempt, record, setup):
                    return failed(sample, failure)
                occasion = ""
                for pid in descendant_ids(os.getpid()) - earlier:
                    record.note_process(pid, owed.SERVER)
                return self._isolated.evaluate_prepared(sample)
            except BaseException:
                self._isolated.close()
                raise
            finally:
                ran = self._tear_down(record, occasion, earlier)
                attempt.label_after_teardown([r.log for r in setup], [r.log for r in ran])

    def _teardown_of(self, attempt: Execution) -> owed.Teardown:
        surroundings = self._surroundings
        return owed.Teardown(
            commands=list(attempt.lines(self._command.recipe.teardown)),
            folder=str(attempt.folder),
            config_folder=str(self._command.recipe.folder),
            given=json.dumps(attempt.given),
            environment={n: os.environ[n] for n in surroundings.own_variables if n in os.environ},
            timeout=surroundings.teardown_timeout,
            run_folder=str(surroundings.records.parent),
            machine=socket.gethostname(),
            slave=self._slave,
            supervisor=name_of_process(os.getpid()),
        )

    def _set_up(self, attempt: Execution, record: owed.Record, ran: list[Ran]) -> Failure | None:
        """Run the setup's commands until one fails, and add each to `ran`."""
        recipe, limit = self._command.recipe, self._surroundings.setup_timeout
        given = json.dumps(attempt.given)
        untimed = Untimed(attempt.folder, given, os.environ, "setup_timeout", limit)
        try:
            for arguments in attempt.lines(recipe.setup):
                ran.append(last := untimed.run(arguments, record.note_process, self._look_around))
                if last.trouble:
                    cause = TRY_AGAIN if last.status in recipe.try_again_codes else "setup"
                    return Failure(cause, last.complaint)
        except InputError as error:
            return Failure("setup", str(error))
        return None

    def _tear_down(self, record: owed.Record, occasion: str, earlier: set[int]) -> list[Ran]:
        """Run the teardown, and end leftover processes if the setup or teardown did not succeed.

        `earlier` holds the ids of the processes that ran before the setup, which are spared.
        """
        signals = self._signals
        ran = record.run_teardown(lambda pid: bury_orphans(but_for=pid))
        has_failed = any(each.trouble for each in ran)
        if has_failed and self._signals > signals:
            # A signal to the whole job has hit the teardown too, so the teardown stays owed.
            raise KeyboardInterrupt
        # A server that was still starting may have escaped even a teardown that ended well.
        if has_failed or occasion:
            end_descendants([os.getpid()], spared=earlier)
        record.discharge(ran, occasion)
        bury_orphans()
        return ran

    def wait_for_a_point(self) -> Sample | None:
        """Return None if no more points will come."""
        while not self._surroundings.has_ended:
            if self.connection.poll(LIVENESS_SECONDS):
                sample: Sample | None = self.connection.recv()
                return sample
        return None

    def close(self) -> None:
        self._isolated.close()
        end_descendants([os.getpid()])


def serve(connection: Connection) -> None:
    """Be a supervisor, until the slave at the other end of `connection` is done or dead."""
    slave = Slave()
    with suppress(EOFError, OSError, KeyboardInterrupt):
        if (packed := connection.recv()) is None:
            return
        job = unpack(packed)[0]
        job.connection = connection
        connection.send(slave.answer(job))
        while (sample := job.wait_for_a_point()) is not None:
            connection.send(slave.answer(sample))
    slave.close()
