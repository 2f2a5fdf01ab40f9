"""The seam behind which all parallelism hides: slaves that hold one job and take tasks."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from bpbopt.errors import InputError, RunError, StorageError
from bpbopt.slaves.environment import Environment, applied
from bpbopt.slaves.numbering import as_slave
from bpbopt.slaves.shipping import in_main, pack, unpack

Ticket = TypeVar("Ticket")


class Job(ABC):
    """What a slave does with each task. It is sent once."""

    #: A slave gets its share of these variables before it unpacks the job.
    environment: Environment | None = None

    def open(self) -> None:  # noqa: B027
        pass

    @abstractmethod
    def __call__(self, task: Any) -> Any: ...

    def is_spoilt_by_a_signal(self, reply: Any) -> bool:
        """Tell whether a signal that the slave has received may have caused this reply."""
        return True

    def close(self) -> None:  # noqa: B027
        pass


@dataclass(frozen=True)
class Install:
    """The message that gives a slave its job."""

    packed_job: bytes
    #: The receiving slave's number. With None, the process keeps the number that it inherited.
    slave: int | None = None
    environment: Environment | None = None

    @classmethod
    def of(cls, job: Job) -> "Install":
        return cls(pack(job), environment=job.environment)


@dataclass(frozen=True)
class Reopen:
    """The message that has a slave open its last job again, which saves unpacking the job."""

    #: The slave's number from now on.
    slave: int


@dataclass(frozen=True)
class Crash:
    """The reply that stands in for a slave that died."""

    detail: str


@dataclass(frozen=True)
class Fault:
    """The reply of a slave whose job raised. An objective's own failures are outcomes instead."""

    detail: str
    is_of_storage: bool = False


class BrokenPool(RunError):
    """No slave is left, and nobody knows which task is to blame."""

    def __init__(self, message: str, was_local: bool) -> None:
        super().__init__(message)
        #: Whether its slaves were processes on this machine.
        self.was_local = was_local


class Interrupt:
    """The reply of a slave that was told to stop."""


def checked(reply: Any) -> Any:
    if isinstance(reply, Fault):
        if reply.is_of_storage:
            raise StorageError(reply.detail)
        raise RunError(f"a slave failed: {reply.detail}")
    if isinstance(reply, Interrupt):
        raise KeyboardInterrupt
    return reply


class Slave:
    """A slave's side of the exchange: one reply to each message."""

    def __init__(self) -> None:
        self._job: Job | None = None
        self._closing = ExitStack()
        #: These are the last packed job as `unpack` returned it, and that job's environment.
        self._unpacked: tuple[Job, dict[str, Any]] | None = None
        self._environment: Environment | None = None

    @property
    def has_unpacked_a_job(self) -> bool:
        return self._unpacked is not None

    def answer(self, message: Any) -> Any:
        """Open a job or run a task. A job is packed if it comes from another process."""
        try:
            if isinstance(message, Install | Reopen | Job):
                return self._open(message)
            assert self._job is not None
            return self._job(message)
        except KeyboardInterrupt:
            return Interrupt()
        except (InputError, RunError) as error:
            return Fault(str(error), isinstance(error, StorageError))
        except BaseException:
            return Fault(traceback.format_exc().rstrip())

    def is_spoilt_by_a_signal(self, reply: Any) -> bool:
        is_ours = reply is None or isinstance(reply, Fault | Interrupt)
        return is_ours or self._job is None or self._job.is_spoilt_by_a_signal(reply)

    def _open(self, job: Install | Reopen | Job) -> None:
        self.close()
        if isinstance(job, Install):
            self._unpacked, self._environment = None, job.environment
        if not isinstance(job, Job):
            if job.slave is not None:
                self._closing.enter_context(as_slave(job.slave))
            self._closing.enter_context(applied(self._environment, job.slave or 0))
            if isinstance(job, Install):
                self._unpacked = unpack(job.packed_job)
            assert self._unpacked is not None
            job, from_main = self._unpacked
            self._closing.enter_context(in_main(from_main))
        self._job = job
        self._closing.callback(job.close)
        job.open()

    def close(self) -> None:
        self._job = None
        self._closing.close()


class Pool(ABC):
    #: The name that users see: "MPI", "local processes", "Dask" or "an executor".
    name: str
    #: How many slaves get work. It may be lowered, to use only the first few.
    size: int
    #: Whether `size` changes as workers join and leave.
    follows_the_workers = False
    #: Why no task can run just now, such as "the Dask cluster has no worker", for the user to read.
    waits_because: str | None = None

    @abstractmethod
    def send(self, slave: int, message: Any) -> None: ...

    @abstractmethod
    def has_reply(self) -> bool:
        """Tell whether `receive` would return without waiting."""

    @abstractmethod
    def receive(self) -> tuple[int, Any] | None:
        """Wait for any slave's next reply. Return None to let the caller read `size` again."""

    def cancel_tasks(self) -> None:
        """Cancel all tasks, so that none replies. Only a pool with a `waits_because` is asked."""
        raise NotImplementedError

    def _next_reply(self) -> tuple[int, Any]:
        while (received := self.receive()) is None:
            pass
        return received

    @abstractmethod
    def close(self) -> None:
        """End all slaves, busy or not."""

    def install(self, job: Job) -> None:
        message = Install.of(job)
        for slave in range(self.size):
            self.send(slave, replace(message, slave=slave))
        for _ in range(self.size):
            if isinstance(reply := checked(self._next_reply()[1]), Crash):
                raise RunError(f"a slave could not start: {reply.detail}")

    def dispatch(
        self, next_task: Callable[[], tuple[Ticket, Any] | None]
    ) -> Iterator[tuple[Ticket, Any]]:
        """Give each slave a task as it comes free, and yield each task's ticket with its reply."""
        free = list(reversed(range(self.size)))
        tickets = dict[int, Ticket]()
        while True:
            while free and (task := next_task()) is not None:
                slave = free.pop()
                tickets[slave] = task[0]
                self.send(slave, task[1])
            if not tickets:
                return
            slave, reply = self._next_reply()
            reply = checked(reply)
            free.append(slave)
            yield tickets.pop(slave), reply
