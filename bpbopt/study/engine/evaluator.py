"""Turning requests into outcomes, in this process or on a pool of slaves."""

import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from math import ceil
from time import perf_counter
from typing import Generic, NamedTuple, Self, TypeVar

from bpbopt.errors import RunError
from bpbopt.objectives.base import Objective
from bpbopt.records.evaluation import TRY_AGAIN, Failure, Outcome, failed
from bpbopt.slaves.environment import Environment, applied
from bpbopt.slaves.local_pool import LocalPool
from bpbopt.slaves.numbering import as_slave
from bpbopt.slaves.pool import BrokenPool, Crash, Job, Pool, checked
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.samples import Request
from bpbopt.study.engine.pauses import Pauses, Refusals

Ticket = TypeVar("Ticket")

# A chunk of points should take long enough that the cost of its message does not matter, and be
# short enough that few points wait behind a slow one.
_SHORTEST_CHUNK_SECONDS = 0.002
_LONGEST_CHUNK_SECONDS = 0.1
_TOLD_TO_END = re.compile(r"SIG(TERM|HUP|INT)\b|signal (15|1|2)\b|status (143|129|130|-15)\b")
_SECONDS_FOR_OUR_SIGNAL = 0.5
#: While tasks pause, the evaluator returns to its caller after this number of seconds.
_LOOK_SECONDS = 0.1
#: While tasks pause, the evaluator looks for replies at intervals of this number of seconds.
_POLL_SECONDS = 0.002


@dataclass
class Sampling(Job):
    """A slave's work, Step 2 of Algorithm 1: draw the points, evaluate them, and time both."""

    metric: Metric
    objective: Objective
    environment: Environment | None = None

    def open(self) -> None:
        self.objective.open()

    def __call__(self, request: Request) -> Outcome:
        started = perf_counter()
        sample = request.sample(self.metric)
        outcome = self.objective.evaluate(sample)
        if sample is not request:
            outcome.drawn = sample
        outcome.took(perf_counter() - started)
        if any(
            _TOLD_TO_END.search(f"{each.cause} {each.detail}") for each in outcome.own_failures()
        ):
            # The objective seems to have been ended by a signal. If the whole job is being
            # cancelled, this process gets the signal too during the sleep, and no failure is
            # recorded.
            time.sleep(_SECONDS_FOR_OUR_SIGNAL)
        return outcome

    def is_spoilt_by_a_signal(self, reply: Outcome) -> bool:
        return bool(reply.own_failures())

    def close(self) -> None:
        self.objective.close()


class _Task(NamedTuple, Generic[Ticket]):
    ticket: Ticket
    #: These are the rows of the ticket's request that `part` holds.
    rows: range
    part: Request
    refusals: Refusals = Refusals()


class UnderWay(NamedTuple):
    slave: int
    request: Request
    #: When it was sent, by `perf_counter`.
    started: float


#: A callback that runs before each wait for an evaluation. It gets a function that lists the tasks
#: under way.
OnWait = Callable[[Callable[[], list[UnderWay]]], None]


class PoolFailure(RunError):
    """A pool broke with `points` under way."""

    def __init__(self, message: str, points: list[Point]) -> None:
        super().__init__(message)
        self.points = points


class Evaluator(Generic[Ticket]):
    """Evaluates on `pool`, or in this process when there is none."""

    def __init__(
        self,
        job: Sampling,
        pool: Pool | None,
        on_wait: OnWait | None = None,
        patience: float | None = None,
    ) -> None:
        """Prepare to run `job` on the points that will be submitted.

        A trial that asks to be tried again is repeated for `patience` seconds. If `patience` is
        None, such a trial is returned as a failure.
        """
        self._repeats_refused = patience is not None
        self.pauses = Pauses[_Task[Ticket]](patience or 0.0)
        #: These are the finished rows of a task whose other rows asked to be tried again.
        self._finished: deque[tuple[Ticket, range, Outcome]] = deque()
        self._on_wait = on_wait
        self._job = job
        self._pool = pool
        self._chunking = job.objective.chunking
        self._seconds_per_point = _LONGEST_CHUNK_SECONDS
        self._queue: deque[Iterator[_Task[Ticket]]] = deque()
        #: This counts the points that have been submitted and not started.
        self.waiting = 0
        #: This maps each busy slave to its task and the time at which that was sent.
        self._running: dict[int, tuple[_Task[Ticket], float]] = {}
        self._free: list[int] = []
        self._known_slaves = 0
        self._rescued: Iterator[tuple[Ticket, range, Outcome]] | None = None

    def __enter__(self) -> Self:
        with ExitStack() as opened:
            if self._pool:
                self._pool.install(self._job)
            else:
                opened.enter_context(as_slave(None))
                opened.enter_context(applied(self._job.environment))
                opened.callback(self._job.close)
                self._job.open()
            self._closing = opened.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.close()

    @property
    def slaves(self) -> int:
        return self._pool.size if self._pool else 1

    @property
    def is_idle(self) -> bool:
        return not (self.waiting or self._running or self._finished or self.pauses.tasks)

    @property
    def waits_because(self) -> str | None:
        """Why some or all tasks cannot run just now, for the user to read."""
        return self.pauses.reason or (self._pool.waits_because if self._pool else None)

    def has_result(self) -> bool:
        return self._pool is not None and bool(self._running) and self._pool.has_reply()

    def submit(self, ticket: Ticket, request: Request, may_start: Callable[[], bool]) -> None:
        self._queue.append(self._chunks(ticket, request))
        self.waiting += len(request)
        self.start(may_start)

    def start(self, may_start: Callable[[], bool]) -> None:
        """Give each free slave a task. Once `may_start` says no, all that waits is dropped."""
        pool = self._pool
        if self.pauses:
            self._end_pauses(may_start)
        if pool is None or self._rescued or self.pauses.is_overdue:
            return
        self._free[:0] = reversed(range(self._known_slaves, pool.size))  # A cluster may grow.
        self._known_slaves = max(self._known_slaves, pool.size)
        while (
            self._free and len(self._running) < pool.size and (task := self._next_task(may_start))
        ):
            slave = self._free.pop()
            self._running[slave] = task, perf_counter()
            pool.send(slave, task.part)

    def cancel_tasks_without_workers(self) -> None:
        """Take back the tasks that were sent to the pool, if the pool has no worker to run them."""
        if self._pool and not self.has_result() and self._pool.waits_because:
            self._pool.cancel_tasks()
            self._free += self._running
            self._running.clear()

    def _end_pauses(self, may_start: Callable[[], bool]) -> None:
        """Queue the tasks whose pauses are over. Slaves that have paused get work last."""
        if not may_start():
            self.pauses.drop_tasks()
            self._next_task(may_start)  # This drops the queue.
        tasks, slaves = self.pauses.end_those_due()
        self._queue.appendleft(iter(tasks))
        self.waiting += sum(len(task.rows) for task in tasks)
        self._free[:0] = slaves if self._pool else ()

    def _next_task(self, may_start: Callable[[], bool]) -> _Task[Ticket] | None:
        if self.waiting and not may_start():
            self._queue.clear()
            self.waiting = 0
        while self._queue:
            if task := next(self._queue[0], None):
                self.waiting -= len(task.rows)
                return task
            self._queue.popleft()
        return None

    def next_result(self, may_start: Callable[[], bool]) -> tuple[Ticket, range, Outcome] | None:
        """Wait for some rows and their outcome. Return None if the wait ends without any."""
        if self._finished:
            return self._finished.popleft()
        if self.pauses.is_overdue and not self._running:
            raise self.pauses.error()
        if self.pauses and not self._rescued and not self._has_reply_within(_LOOK_SECONDS):
            return None
        if self._pool is None:
            task = self._next_task(may_start)
            if task and self._on_wait:
                part = task.part
                self._on_wait(lambda: [UnderWay(0, part, perf_counter())])
            return task and self._result_of(task, 0, self._job(task.part))
        if self._rescued:
            return next(self._rescued)
        if self._on_wait:
            self._on_wait(self._under_way)
        try:
            received = self._pool.receive() if self._running else None
        except BrokenPool as error:
            self._rescued = self._rescue(error)
            return None
        if received is None:
            return None
        slave, reply = received[0], checked(received[1])
        task, sent = self._running.pop(slave)
        if isinstance(reply, Crash):
            if len(task.rows) > 1:  # Only one at a time shows which point is to blame.
                self._free.append(slave)
                self._queue.appendleft(self._singly(task))
                self.waiting += len(task.rows)
                return None
            reply = Outcome(
                [failed(task.part.sample(self._job.metric), Failure("crash", reply.detail))]
            )
            reply.took(perf_counter() - sent)
        reply.slave = slave
        return self._result_of(task, slave, reply)

    def _has_reply_within(self, seconds: float) -> bool:
        """Wait briefly. A pool's own wait could outlast the pauses that are under way."""
        if self._on_wait:
            self._on_wait(self._under_way)
        deadline = perf_counter() + seconds
        while not self.has_result() and perf_counter() < deadline:
            time.sleep(_POLL_SECONDS)
        return self.has_result()

    def _result_of(
        self, task: _Task[Ticket], slave: int, outcome: Outcome
    ) -> tuple[Ticket, range, Outcome] | None:
        """Return a task's result and free its slave, unless a trial asks to be tried again."""
        refusal = next(filter(_asks_to_try_again, outcome.own_failures()), None)
        if refusal is None or not self._repeats_refused:
            self._free += [slave] if self._pool else ()
            self.pauses.note_success(slave)
            cost = outcome.seconds / len(outcome)
            self._seconds_per_point = max((self._seconds_per_point + cost) / 2, 1e-9)
            return task.ticket, task.rows, outcome
        task = task._replace(refusals=self.pauses.begin(slave, task.refusals, refusal.detail))
        evaluations = outcome.evaluations(task.part.sample(self._job.metric))
        if all(_asks_to_try_again(each.result) for each in evaluations):
            self.pauses.hold(task, slave)
            return None
        for single, each in zip(self._singly(task), evaluations, strict=True):
            if _asks_to_try_again(each.result):
                self.pauses.hold(single, slave)
            else:
                alone = Outcome([each], each.seconds, slave=slave)
                self._finished.append((task.ticket, single.rows, alone))
        return None

    def _under_way(self) -> list[UnderWay]:
        return [UnderWay(slave, task.part, sent) for slave, (task, sent) in self._running.items()]

    def _rescue(self, error: BrokenPool) -> Iterator[tuple[Ticket, range, Outcome]]:
        """Find out which point broke the pool, or every resume would die on it. Then give up."""
        tasks = [task for task, _ in self._running.values()]
        if error.was_local:
            pool = LocalPool(min(len(tasks), 16))
            apart: Evaluator[_Task[Ticket]] = Evaluator(self._job, pool)
            with closing(pool), apart:
                for task in tasks:
                    apart.submit(task, task.part, _always)
                for whole, rows, outcome in apart.results():
                    if not any(map(_asks_to_try_again, outcome.own_failures())):
                        yield whole.ticket, whole.rows[rows.start : rows.stop], outcome
        points = [point for task in tasks for point in task.part.sample(self._job.metric).points]
        raise PoolFailure(str(error), points) from error

    def results(self) -> Iterator[tuple[Ticket, range, Outcome]]:
        """Yield the results of all that has been submitted."""
        while not self.is_idle:
            if result := self.next_result(_always):
                yield result
            self.start(_always)

    def evaluate(self, ticket: Ticket, request: Request) -> list[Outcome]:
        self.submit(ticket, request, _always)
        return [outcome for _, _, outcome in self.results()]

    def _singly(self, task: _Task[Ticket]) -> Iterator[_Task[Ticket]]:
        for row in range(len(task.rows)):
            yield task._replace(rows=task.rows[row : row + 1], part=task.part.part(row, row + 1))

    def _chunks(self, ticket: Ticket, request: Request) -> Iterator[_Task[Ticket]]:
        """Yield a chunk for each slave in rounds, ever smaller so that all end together."""
        count = len(request)
        start = 0
        while start < count:
            size = self._chunk_size(count - start)
            for _ in range(self.slaves):
                if start < count:
                    stop = min(start + size, count)
                    part = request if stop - start == count else request.part(start, stop)
                    yield _Task(ticket, range(start, stop), part)
                    start = stop

    def _chunk_size(self, left: int) -> int:
        share = ceil(left / self.slaves)
        if self._chunking != "by_cost":
            return share if self._chunking == "even" else 1
        shortest = int(_SHORTEST_CHUNK_SECONDS / self._seconds_per_point)
        longest = int(_LONGEST_CHUNK_SECONDS / self._seconds_per_point)
        return max(min((3 * share + 1) // 4, longest), min(share, shortest), 1)


def _asks_to_try_again(result: object) -> bool:
    return isinstance(result, Failure) and result.cause == TRY_AGAIN


def _always() -> bool:
    return True
