"""Turning a request into outcomes, in this process or on a pool of slaves."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from math import ceil
from time import perf_counter

from bpbopt.objectives.base import Objective
from bpbopt.problem.evaluation import Failure, Outcome, failed
from bpbopt.slaves.numbering import as_slave
from bpbopt.slaves.pool import Crash, Job, Pool
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.samples import Request

# Long enough to hide the cost of a message, short enough that little waits behind a slow point.
_SHORTEST_CHUNK_SECONDS = 0.002
_LONGEST_CHUNK_SECONDS = 0.1


@dataclass
class Sampling(Job):
    """A slave's work, Step 2 of Algorithm 1: draw the points, evaluate them, and time both."""

    metric: Metric
    objective: Objective

    def open(self) -> None:
        self.objective.open()

    def __call__(self, request: Request) -> Outcome:
        started = perf_counter()
        sample = request.sample(self.metric)
        outcome = self.objective.evaluate(sample)
        if sample is not request:
            outcome.drawn = sample
        outcome.took(perf_counter() - started)
        return outcome

    def close(self) -> None:
        self.objective.close()


class Evaluator:
    """Evaluates on `pool`, or in this process when there is none."""

    def __init__(self, job: Sampling, pool: Pool | None) -> None:
        self._job = job
        self._pool = pool
        self._chunking = job.objective.chunking
        self._slaves = pool.size if pool else 1
        self._seconds_per_point = _LONGEST_CHUNK_SECONDS

    def __enter__(self) -> "Evaluator":
        with ExitStack() as opened:
            if self._pool:
                self._pool.install(self._job)
            else:
                opened.enter_context(as_slave(None))
                opened.callback(self._job.close)
                self._job.open()
            self._closing = opened.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.close()

    def evaluate(
        self, request: Request, may_start: Callable[[], bool]
    ) -> Iterator[tuple[range, Outcome]]:
        """Rows and their outcome, as they finish. No more are started once `may_start` says no."""
        if self._pool:
            yield from self._on_slaves(self._pool, request, may_start)
        elif self._chunking == "even":
            yield range(len(request)), self._job(request)
        else:
            for rows in self._chunks(len(request)):
                if not may_start():
                    return
                yield rows, self._timed(self._job(request.part(rows.start, rows.stop)))

    def _on_slaves(
        self, pool: Pool, request: Request, may_start: Callable[[], bool]
    ) -> Iterator[tuple[range, Outcome]]:
        chunks = self._chunks(len(request))
        suspects = deque[range]()

        def next_task() -> tuple[range, Request] | None:
            rows = (suspects.popleft() if suspects else next(chunks, None)) if may_start() else None
            return None if rows is None else (rows, request.part(rows.start, rows.stop))

        for rows, reply in pool.dispatch(next_task):
            if not isinstance(reply, Crash):
                yield rows, self._timed(reply)
            elif len(rows) > 1:  # Only one at a time shows which point is to blame.
                suspects.extend(range(row, row + 1) for row in rows)
            else:
                sample = request.part(rows.start, rows.stop).sample(self._job.metric)
                yield rows, Outcome([failed(sample, Failure("crash", reply.detail))])

    def _timed(self, outcome: Outcome) -> Outcome:
        cost = outcome.seconds / len(outcome)
        self._seconds_per_point = max((self._seconds_per_point + cost) / 2, 1e-9)
        return outcome

    def _chunks(self, count: int) -> Iterator[range]:
        """One chunk for each slave in a round, smaller in each round so that all end together."""
        start = 0
        while start < count:
            size = self._chunk_size(count - start)
            for _ in range(self._slaves):
                if start < count:
                    stop = min(start + size, count)
                    yield range(start, stop)
                    start = stop

    def _chunk_size(self, left: int) -> int:
        share = ceil(left / self._slaves)
        if self._chunking != "by_cost":
            return share if self._chunking == "even" else 1
        shortest = int(_SHORTEST_CHUNK_SECONDS / self._seconds_per_point)
        longest = int(_LONGEST_CHUNK_SECONDS / self._seconds_per_point)
        return max(min((3 * share + 1) // 4, longest), min(share, shortest), 1)
