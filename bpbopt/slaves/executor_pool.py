"""Slaves behind any `concurrent.futures.Executor`, which stays its owner's to shut down."""

import os
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import replace
from typing import Any

from bpbopt.errors import InputError, RunError
from bpbopt.slaves.pool import Install, Job, Pool, Slave


class _Parcel:
    """A job that is packed only if the executor pickles it. Threads get the job itself."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.refusal: InputError | None = None
        self._packed: bytes | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            self._packed = self._packed or Install.of(self.job).packed_job
        except InputError as error:
            self.refusal = error
            raise
        return Install, (self._packed,)


class ExecutorPool(Pool):
    name = "an executor"

    def __init__(self, executor: Executor, size: int) -> None:
        self.size = size
        self._executor = executor
        self._running: dict[Future[Any], int] = {}
        self._parcel: _Parcel | None = None
        self._sent = 0

    def install(self, job: Job) -> None:
        self._parcel = _Parcel(job)  # An executor cannot address its workers, so each task has it.

    def send(self, slave: int, message: Any) -> None:
        assert self._parcel is not None
        self._sent += 1
        try:
            future = self._executor.submit(
                _answer, self._parcel, slave, message, (id(self), self._sent)
            )
        except Exception as error:
            raise self._error(f"the executor took no more work: {error}") from error
        self._running[future] = slave

    def receive(self) -> tuple[int, Any]:
        future = next(iter(wait(self._running, return_when=FIRST_COMPLETED).done))
        slave = self._running.pop(future)
        try:
            return slave, future.result()
        except Exception as error:
            raise self._error(f"the executor failed: {error!r}") from error

    def _error(self, message: str) -> Exception:
        return (self._parcel and self._parcel.refusal) or RunError(message)

    def close(self) -> None:
        for future in self._running:
            future.cancel()


def workers_of(executor: Executor) -> int:
    """Executors have no common way to tell. These cover mpi4py's, the standard ones and Dask's."""
    count = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    if not count and hasattr(client := getattr(executor, "_client", None), "nthreads"):
        count = sum(client.nthreads().values())  # type: ignore[union-attr]
    return int(count or os.cpu_count() or 1)


def _answer(parcel: _Parcel | Install, number: int, task: Any, serial: object) -> Any:
    """`serial` keeps executors that cache by argument, as Dask does, from merging tasks."""
    slave = Slave()
    try:
        job = parcel.job if isinstance(parcel, _Parcel) else replace(parcel, slave=number)
        return slave.answer(job) or slave.answer(task)
    finally:
        slave.close()
