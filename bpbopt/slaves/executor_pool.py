"""Slaves behind any `concurrent.futures.Executor`, which stays its owner's to shut down."""

import secrets
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any

from bpbopt.errors import RunError
from bpbopt.slaves.cores import usable_cores
from bpbopt.slaves.executor_worker import JobIsUnknown, Order, Parcel, answer, end_children
from bpbopt.slaves.pool import BrokenPool, Job, Pool

SECONDS_BETWEEN_COUNTS = 0.5
#: A job of up to this size goes with every task. A larger one goes only to a worker that asks.
_BYTES_OF_A_SMALL_JOB = 50_000


class ExecutorPool(Pool):
    name = "an executor"

    def __init__(self, executor: Executor, size: int) -> None:
        """Make a pool of `size` slaves, whose tasks run on `executor`.

        If `size` is 0, the pool has as many slaves as the executor has workers.
        """
        self._executor: Any = executor
        self.size = size or _workers_of(executor)
        self._running: dict[Future[Any], Order] = {}
        # Unlike `wait`, a callback also hears of a future that a shutdown has cancelled.
        self._done: SimpleQueue[Future[Any]] = SimpleQueue()
        self._id = secrets.token_hex(8)
        self._job_id = self._id
        self._parcel: Parcel | None = None
        #: These are the slaves that have had a task of the current job.
        self._started: set[int] = set()
        self._in_children = False
        self._ending: Exception | None = None

    def install(self, job: Job) -> None:
        self._parcel = Parcel(job)  # Workers cannot be addressed, so the tasks carry the job.
        self._job_id = f"{self._id}-{secrets.token_hex(4)}"
        self._started.clear()
        if job.environment:
            self._parcel.pack()

    def send(self, slave: int, message: Any) -> None:
        assert self._parcel is not None
        packed = self._parcel.packed
        is_large = packed is not None and len(packed.packed_job) > _BYTES_OF_A_SMALL_JOB
        job = None if is_large and slave in self._started else self._parcel
        self._started.add(slave)
        # A worker may be a thread, or serve several slaves in turn, or have imported the user's
        # module long ago. Only a process that starts with a slave's variables is sure to obey them.
        in_a_child = self._in_children or bool(self._parcel.job.environment)
        self._start(Order(self._job_id, job, slave, message, in_a_child))

    def _start(self, order: Order) -> None:
        try:
            future = self._submit(order)
        except Exception as error:  # `receive` raises it once the running tasks have replied.
            self._ending = self._ending or self._error("the executor took no more work", error)
            return
        self._running[future] = order
        future.add_done_callback(self._done.put)

    def _submit(self, order: Order) -> Future[Any]:
        return self._executor.submit(answer, order)

    def has_reply(self) -> bool:
        self._follow_the_workers()
        return not self._done.empty()

    def receive(self) -> tuple[int, Any] | None:
        self._follow_the_workers()
        if self._ending and not self._running:
            raise self._ending
        try:
            future = self._done.get(timeout=SECONDS_BETWEEN_COUNTS)
        except Empty:
            return None
        order = self._running.pop(future)
        try:
            reply = self._reply_to(order, future)
        except Exception as error:
            self._ending = self._ending or self._error("the executor failed", error)
            return None
        return None if reply is None else (order.slave, reply)

    def _follow_the_workers(self) -> None:
        """Bring `size` and `waits_because` up to date, in a pool whose workers come and go."""

    def _reply_to(self, order: Order, future: Future[Any]) -> Any:
        """Return the reply of a finished future, or None if the order had to be sent again."""
        reply = future.result()
        if isinstance(reply, JobIsUnknown):
            self._start(replace(order, job=self._parcel))
            return None
        return reply

    def _error(self, what: str, cause: Exception) -> Exception:
        error: Exception
        if self._parcel and self._parcel.refusal:
            return self._parcel.refusal
        if isinstance(cause, BrokenExecutor):
            error = BrokenPool(f"the executor broke: {cause}", isinstance(cause, BrokenProcessPool))
        elif isinstance(cause, CancelledError):
            error = RunError("the executor was shut down, or cancelled an evaluation")
        else:
            error = RunError(f"{what}: {cause!r}")
        error.__cause__ = cause
        return error

    def cancel_tasks(self) -> None:
        for future in self._running:
            future.cancel()
        # The cancelled futures put themselves in the old queue, which nobody reads.
        self._running, self._done = {}, SimpleQueue()

    def close(self) -> None:
        self.cancel_tasks()
        end_children(self._id)  # An executor's threads keep their children in this process.


def _workers_of(executor: Executor) -> int:
    """Count the workers of a standard or mpi4py executor. They share no way to tell."""
    count = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    return int(count or usable_cores())
