"""Slaves behind any `concurrent.futures.Executor`, which stays its owner's to shut down."""

import os
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

from bpbopt.errors import RunError
from bpbopt.slaves.pool import Install, Job, Pool, Slave


class ExecutorPool(Pool):
    name = "an executor"

    def __init__(self, executor: Executor, size: int) -> None:
        self.size = size
        self._executor = executor
        self._running: dict[Future[Any], int] = {}
        self._job = Install(b"")
        self._sent = 0

    def install(self, job: Job) -> None:
        self._job = Install.of(job)  # An executor cannot address its workers, so each task has it.

    def send(self, slave: int, message: Any) -> None:
        self._sent += 1
        try:
            future = self._executor.submit(_answer, self._job, message, (id(self), self._sent))
        except RuntimeError as error:
            raise RunError(f"the executor took no more work: {error}") from error
        self._running[future] = slave

    def receive(self) -> tuple[int, Any]:
        future = next(iter(wait(self._running, return_when=FIRST_COMPLETED).done))
        slave = self._running.pop(future)
        try:
            return slave, future.result()
        except Exception as error:
            raise RunError(f"the executor failed: {error!r}") from error

    def close(self) -> None:
        for future in self._running:
            future.cancel()


def workers_of(executor: Executor) -> int:
    """Executors have no common way to tell. These cover mpi4py's, the standard ones and Dask's."""
    count = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    if not count and hasattr(client := getattr(executor, "_client", None), "nthreads"):
        count = sum(client.nthreads().values())  # type: ignore[union-attr]
    return int(count or os.cpu_count() or 1)


def _answer(job: Install, task: Any, serial: object) -> Any:
    """`serial` keeps executors that cache by argument, as Dask does, from merging tasks."""
    slave = Slave()
    try:
        return slave.answer(job) or slave.answer(task)
    finally:
        slave.close()
