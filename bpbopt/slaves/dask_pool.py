"""Slaves on a Dask cluster, whose workers may join and leave. Each worker thread is one slave."""

import json
import logging
import re
import secrets
import threading
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bpbopt.errors import InputError, Unavailable
from bpbopt.slaves.environment import most_slaves
from bpbopt.slaves.executor_pool import SECONDS_BETWEEN_COUNTS, ExecutorPool
from bpbopt.slaves.executor_worker import Order, answer, end_children, was_killed
from bpbopt.slaves.pool import Crash, Interrupt

#: A point counts as a crash once this many processes have been killed while they evaluated it.
MOST_LOSSES = 10
_SECONDS_TO_CONNECT = 10
#: At its end, a run waits this long for the workers to confirm that its processes are gone.
_SECONDS_TO_END = 15


class DaskPool(ExecutorPool):
    name = "Dask"

    def __init__(self, executor: Any, size: int, in_children: bool = False) -> None:
        """Make a pool of `size` slaves on `executor`, which comes from a Dask client.

        If `size` is 0, the number of slaves follows the cluster as workers come and go. With
        `in_children`, every task runs in a child process of its worker, and that child can be
        ended.
        """
        self._client = executor._client
        self._address = self._client.scheduler.address
        #: This maps each worker's address to its number of threads. A thread keeps it up to date.
        self._threads: dict[str, int] = self._client.nthreads()
        super().__init__(executor, size or self._count_slaves())
        self.follows_the_workers = not size
        self._in_children = in_children
        #: This maps each slave to the worker that it was last sent to.
        self._homes: dict[int, str] = {}
        #: This counts, for each busy slave, how often a process or a Dask worker was lost while it
        #: had the slave's current task.
        self._losses = Counter[int]()
        #: This holds Dask's key and the preferred worker of each unfinished task that has one.
        self._preferring: dict[Future[Any], tuple[str, str]] = {}
        #: These tasks were cancelled because they had lost their worker, and must be sent again.
        self._stranded: set[Future[Any]] = set()
        self._has_children = False
        self._closed = threading.Event()
        self._follow_the_workers()
        threading.Thread(target=self._keep_counting, daemon=True).start()

    def _keep_counting(self) -> None:
        """Ask the scheduler for its workers. A scheduler that is slow must not hold up the run."""
        while not self._closed.wait(SECONDS_BETWEEN_COUNTS):
            with suppress(Exception):  # A scheduler that has gone shows in the tasks' futures.
                self._threads = self._client.nthreads()
                self._cancel_stranded_tasks()

    def _cancel_stranded_tasks(self) -> None:
        """Cancel each task that waits for a worker that has left.

        Dask moves such a task to another worker only if there is one at that moment, and does not
        offer the task to a worker that joins later.
        """
        preferring = self._preferring.copy().items()
        homeless = {key: future for future, (key, home) in preferring if home not in self._threads}
        if homeless:
            # A task that has just finished is no longer processing, but a worker holds its result.
            # Cancelling that task would evaluate its point again.
            by_worker = self._client.processing(), self._client.has_what()
            placed = {key for each in by_worker for keys in each.values() for key in keys}
            for key in homeless.keys() - placed:
                self._stranded.add(homeless[key])
                homeless[key].cancel()

    def _count_slaves(self) -> int:
        threads = list(self._threads.values())
        # Workers that have been asked for, and still wait in a queue, count too.
        coming = len(getattr(self._client.cluster, "plan", ())) - len(threads)
        return max(sum(threads) + max(coming, 0) * max(threads, default=1), 1)

    def _follow_the_workers(self) -> None:
        self.waits_because = None if self._threads else "the Dask cluster has no worker"
        if self.follows_the_workers:
            environment = self._parcel.job.environment if self._parcel else None
            self.size = min(self._count_slaves(), most_slaves(environment))

    def send(self, slave: int, message: Any) -> None:
        self._losses[slave] = 0
        super().send(slave, message)

    def _submit(self, order: Order) -> Future[Any]:
        key = f"bpbopt-{secrets.token_hex(16)}"
        options: dict[str, Any] = {"key": key}
        self._has_children |= order.in_a_child
        # Naming a preferred worker also lets Dask use any other worker, which would override a
        # restriction that the user has given the executor. So no worker is named if the executor
        # has any options.
        may_prefer = order.in_a_child and not self._executor._kwargs
        if home := self._home_of(order.slave) if may_prefer else None:
            options |= {"workers": [home], "allow_other_workers": True}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # A large job goes only once.
            future: Future[Any] = self._executor.submit(_answer_on_a_worker, order, **options)
        if home:
            self._preferring[future] = key, home
        return future

    def _home_of(self, slave: int) -> str | None:
        """Choose a worker with a free thread, if possible the one that has this slave's child."""
        threads = Counter(self._threads)
        busy = Counter(self._homes.get(order.slave, "") for order in self._running.values())
        home = self._homes.pop(slave, None)
        free = threads - busy
        if home not in free:
            home = next(iter(threads - Counter(self._homes.values()) or free), None)
        if home:
            self._homes[slave] = home
        return home

    def _reply_to(self, order: Order, future: Future[Any]) -> Any:
        """Return a task's reply, or send the task again if its worker or its process was killed.

        After `MOST_LOSSES` kills in a row, the task counts as a crash.
        """
        self._preferring.pop(future, None)
        try:
            reply = super()._reply_to(order, future)
        except CancelledError:
            if future not in self._stranded:
                raise
            self._losses[order.slave] += 1
        except Exception as error:
            if type(error).__name__ != "KilledWorker":
                raise
            # Dask raises KilledWorker only after it has tried several workers by itself.
            self._losses[order.slave] += getattr(error, "allowed_failures", 0) + 1
        else:
            is_killed = isinstance(reply, Crash) and was_killed(reply)
            if not (is_killed or isinstance(reply, Interrupt)):
                return reply
            self._losses[order.slave] += 1
        if (losses := self._losses[order.slave]) >= MOST_LOSSES:
            return Crash(f"its process or its Dask worker was killed {losses} times in a row")
        # The next try runs in a child process. If the point is to blame, only that child dies.
        self._start(replace(order, in_a_child=True))
        return None

    def _error(self, what: str, cause: Exception) -> Exception:
        if self._client.status == "connecting" or "scheduler-connection-lost" in repr(cause):
            return Unavailable(f"the Dask scheduler at {self._address} has gone away")
        if isinstance(cause, CancelledError) and self._in_children:
            return Unavailable(f"the Dask scheduler at {self._address} has dropped our tasks")
        return super()._error(what, cause)

    def cancel_tasks(self) -> None:
        super().cancel_tasks()
        self._preferring.clear()

    def close(self) -> None:
        """Cancel all tasks, and wait until the workers have ended what they ran for us."""
        self._closed.set()
        with suppress(Exception):  # A worker that cannot be reached ends its tasks by itself.
            super().close()
            if self._has_children and self._client.status == "running":
                self._client.run(
                    _end_children_of, self._id, on_error="ignore", callback_timeout=_SECONDS_TO_END
                )


def _answer_on_a_worker(order: Order) -> Any:
    from distributed import get_worker

    worker: Any = get_worker()
    key = worker.get_current_task()

    def is_abandoned() -> bool:
        # Dask cannot stop a running task. It only marks one whose client has cancelled it or died.
        state = getattr(worker.state.tasks.get(key), "state", "cancelled")
        return state == "cancelled" or worker.status.name in ("closing", "closed")

    return answer(order, is_abandoned)


async def _end_children_of(pool_id: str) -> None:
    import asyncio

    await asyncio.to_thread(end_children, pool_id)  # The worker's event loop must keep running.


@contextmanager
def connected(scheduler: str, size: int) -> Iterator[DaskPool]:
    """Yield a pool on the cluster with this scheduler's address, or with this scheduler file."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(f'--dask needs Dask ({error}): pip install "bpbopt[dask]"') from None
    # Dask logs tracebacks for troubles that the run reports in one line.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    is_an_address = re.fullmatch(r"\w+://.*|[^/]*:\d+", scheduler)
    address = scheduler if is_an_address else _address_in(Path(scheduler).expanduser())
    new_client: Any = distributed.Client
    try:
        client = new_client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except OSError:
        source = "" if is_an_address else f", which {scheduler} names"
        raise InputError(f"--dask: no Dask scheduler answers at {address}{source}") from None
    except Exception as error:
        raise InputError(f"--dask: cannot connect to {address}: {error}") from None
    try:
        pool = DaskPool(client.get_executor(), size, in_children=True)
        try:
            yield pool
        finally:
            pool.close()
    finally:
        with suppress(Exception):
            client.close(timeout=2)


def _address_in(path: Path) -> str:
    """Read a scheduler file. A scheduler that has just been started needs a moment to write it."""
    deadline = time.monotonic() + _SECONDS_TO_CONNECT
    while True:
        text = b""
        try:
            text = path.read_bytes()
            return str(json.loads(text)["address"])
        except (OSError, ValueError, LookupError, TypeError) as error:
            is_missing = isinstance(error, FileNotFoundError)
            may_come = is_missing or (isinstance(error, ValueError) and not text)
            if not may_come or time.monotonic() > deadline:
                fault = f"there is no file {path}" if is_missing else f"{path} names no scheduler"
                cure = "Give a scheduler file, or an address such as tcp://host:8786"
                raise InputError(f"--dask: {fault}. {cure}") from None
        time.sleep(0.1)
