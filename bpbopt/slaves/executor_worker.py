"""What an executor's worker does with a task, and what it keeps for the next one."""

import os
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from bpbopt.errors import InputError
from bpbopt.slaves.child import LIVENESS_SECONDS, Child, describe_exit
from bpbopt.slaves.environment import variables_of
from bpbopt.slaves.pool import Crash, Fault, Install, Interrupt, Job, Reopen, Slave

#: Most executors cannot tell their workers that a run is over, so an idle child process is ended
#: after this time. That frees what the objective holds, such as a GPU's memory.
_IDLE_SECONDS = 10.0
_SIGKILL = 9


class Parcel:
    """A job that is packed only if the executor pickles it. Threads get the job itself."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.refusal: InputError | None = None
        self.packed: Install | None = None

    def pack(self) -> Install:
        try:
            self.packed = self.packed or Install.of(self.job)
        except InputError as error:
            self.refusal = error
            raise
        return self.packed

    def __reduce__(self) -> tuple[Any, ...]:
        return Install, (self.pack().packed_job, None, self.job.environment)


@dataclass(frozen=True)
class Order:
    """One task, with all that a worker needs to run it."""

    #: This names the job among those of all runs that share the executor.
    job_id: str
    #: The job, or None if the job is large and the worker probably has it from an earlier order.
    job: Parcel | Install | None
    slave: int
    task: Any
    #: Whether the task runs in a child process of the worker, and not in the worker itself.
    in_a_child: bool


class JobIsUnknown:
    """The reply of a worker that must be sent the order again, with the job."""


class _KeptChild:
    """A child process that keeps a job loaded between tasks, and runs one task at a time."""

    def __init__(self, job_id: str, variables: dict[str, str]) -> None:
        self.job_id = job_id
        self.variables = variables
        self.child = Child(variables)
        self.owner = os.getpid()
        #: The number of the slave that the child process currently acts as. It is None until the
        #: child has loaded the job.
        self.slave: int | None = None
        #: While the child is idle, this timer waits to end it. It is None while the child works.
        self.timer: threading.Timer | None = None
        self.must_end = False
        self.has_ended = threading.Event()

    def ask(self, message: Any, is_abandoned: Callable[[], bool]) -> Any:
        self.child.send(message)
        while not self.child.has_reply(LIVENESS_SECONDS):
            if self.must_end or is_abandoned():
                raise KeyboardInterrupt
        return self.child.receive()

    def end(self) -> None:
        try:
            self.child.dismiss()
            self.child.kill()
        finally:
            with _lock:
                _children.remove(self)
            self.has_ended.set()

    def claim(self) -> bool:
        """Take this child for the calling thread's sole use, if the child is idle."""
        with _lock:
            timer, self.timer = self.timer, None
        if timer:
            timer.cancel()
        return timer is not None

    def end_if_idle(self) -> None:
        if self.claim():
            self.end()

    def release(self) -> None:
        with _lock:
            if not self.must_end:
                self.timer = threading.Timer(_IDLE_SECONDS, self.end_if_idle)
                self.timer.daemon = True
                self.timer.start()
                return
        self.end()


_lock = threading.Lock()
_children: list[_KeptChild] = []
#: This holds the packed form of the latest job that this process has been sent, by the job's id.
_packed: dict[str, Install] = {}
#: Each thread keeps the id of its latest job, and a `Slave` that has unpacked that job.
_of_thread = threading.local()


def answer(order: Order, is_abandoned: Callable[[], bool] = lambda: False) -> Any:
    """Run an order's task, and return the reply.

    If the task runs in a child process, the child is ended once `is_abandoned` returns True.
    """
    global _packed
    job = order.job or _packed.get(order.job_id)
    if job is None:
        return JobIsUnknown()
    if isinstance(job, Parcel):
        if not order.in_a_child:
            return _answer_here(Slave(), job.job, order.task)
        job = job.pack()
    _packed = {order.job_id: job}
    install = replace(job, slave=order.slave)
    if order.in_a_child:
        return _answer_in_a_child(order, install, is_abandoned)
    job_id, slave = getattr(_of_thread, "latest", (None, Slave()))
    is_unpacked = job_id == order.job_id and slave.has_unpacked_a_job
    if not is_unpacked:
        slave = Slave()
        _of_thread.latest = order.job_id, slave
    return _answer_here(slave, Reopen(order.slave) if is_unpacked else install, order.task)


def _answer_here(slave: Slave, opening: Job | Install | Reopen, task: Any) -> Any:
    try:
        return slave.answer(opening) or slave.answer(task)
    finally:
        slave.close()


def _answer_in_a_child(order: Order, install: Install, is_abandoned: Callable[[], bool]) -> Any:
    kept = _child_for(order, variables_of(install.environment, order.slave))
    is_sound = False
    try:
        if kept.slave != order.slave:
            opening = install if kept.slave is None else Reopen(order.slave)
            refusal = kept.ask(opening, is_abandoned)
            if isinstance(refusal, Crash) and not was_killed(refusal):
                return Fault(f"it could not start: {refusal.detail}")
            if refusal:
                return refusal
            kept.slave = order.slave
        reply = kept.ask(order.task, is_abandoned)
        is_sound = not kept.child.has_exited
        return reply
    except KeyboardInterrupt:
        return Interrupt()
    finally:
        if is_sound:
            kept.release()
        else:
            kept.end()


def was_killed(crash: Crash) -> bool:
    """Tell whether SIGKILL caused a crash. Unlike other crashes, that may come from outside."""
    return crash.detail.endswith(describe_exit(-_SIGKILL))


def _own_children() -> list[_KeptChild]:
    """List the kept children that this process has started.

    A forked worker inherits its parent's list of children, and must leave the parent's alone.
    """
    with _lock:
        return [kept for kept in _children if kept.owner == os.getpid()]


def _child_for(order: Order, variables: dict[str, str]) -> _KeptChild:
    """Take an idle child that fits the order, or start one.

    A library such as CUDA reads its variables once, so a child never changes its variables. A
    new child replaces an idle one, so that a worker never has more children than threads.
    """
    candidates = sorted(_own_children(), key=lambda kept: kept.slave != order.slave)
    for kept in candidates:
        if (kept.job_id, kept.variables) == (order.job_id, variables) and kept.claim():
            if not kept.child.has_exited:
                return kept
            kept.end()
    if unfit := next((kept for kept in candidates if kept.claim()), None):
        unfit.end()
    kept = _KeptChild(order.job_id, variables)
    with _lock:
        _children.append(kept)
    return kept


def end_children(pool_id: str) -> None:
    """End the children that this process keeps for a pool's jobs, and wait until they are gone."""
    ending = [kept for kept in _own_children() if kept.job_id.startswith(pool_id)]
    for kept in ending:
        kept.must_end = True
    for kept in ending:
        kept.end_if_idle()
        kept.has_ended.wait()
