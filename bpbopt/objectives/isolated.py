"""An objective run in a child process, so that it can be timed out and leaves nothing behind."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf
from threading import get_ident
from typing import Any

from bpbopt.errors import RunError
from bpbopt.objectives.base import Objective
from bpbopt.objectives.family import Family
from bpbopt.objectives.timing import CapWatch
from bpbopt.records.evaluation import Evaluation, Failure, Outcome, failed
from bpbopt.slaves.child import LIVENESS_SECONDS, Child
from bpbopt.slaves.pool import Crash, Install, Job, checked
from bpbopt.spaces.samples import Sample

#: With a timeout, a build may take ten times the timeout, and at least 600 seconds.
_BUILD_TIMEOUTS, _BUILD_SECONDS = 10, 600


@dataclass
class _Evaluating(Job):
    objective: Objective

    def open(self) -> None:
        self.objective.open()

    def __call__(self, order: tuple[str, Sample]) -> Any:
        method, sample = order
        return getattr(self.objective, method)(sample)


@dataclass
class Isolated(Objective):
    objective: Objective
    timeout: float | None
    #: The time that caps apply to, unless the objective enforces them itself.
    clock: str | None = None
    needs_preparing: bool = False
    #: This function is called with the child's process id now and then during a wait. It may raise
    #: an exception to end the wait.
    on_wait: Callable[[int], None] | None = None
    #: Each thread has its own child, since an executor's threads share this object.
    _children: dict[int, Child] = field(default_factory=dict, init=False)

    def open(self) -> None:
        message = Install.of(_Evaluating(self.objective))
        child = self._children[get_ident()] = Child()
        child.send(message)
        if isinstance(reply := checked(child.receive()), Crash):
            raise RunError(f"the objective could not be loaded: {reply.detail}")

    def evaluate(self, sample: Sample) -> Outcome:
        return Outcome([self._alone(sample.part(row, row + 1)) for row in range(len(sample))])

    def _alone(self, sample: Sample) -> Evaluation:
        failure = self.get_ready_for(sample)
        return failed(sample, failure) if failure else self.evaluate_prepared(sample)

    def get_ready_for(self, sample: Sample) -> Failure | None:
        """Start the child if there is none, and let it prepare the sample's one point."""
        if get_ident() not in self._children:
            self.open()
        if not self.needs_preparing:
            return None
        patience = self.timeout and max(_BUILD_TIMEOUTS * self.timeout, _BUILD_SECONDS)
        failure: Failure | None = self._ask("prepare", sample, patience, inf)
        return failure

    def evaluate_prepared(self, sample: Sample) -> Evaluation:
        cap = inf if sample.caps is None else sample.caps.item(0)
        reply = self._ask("evaluate", sample, self.timeout, cap)
        if reply is None:
            [stopped] = Outcome.of(sample, [{str(self.clock): cap}]).evaluations(sample)
            return replace(stopped, is_stopped=True)
        return failed(sample, reply) if isinstance(reply, Failure) else reply.evaluations(sample)[0]

    def _ask(self, method: str, sample: Sample, timeout: float | None, cap: float) -> Any:
        """Return the child's reply, a failure if it gave none, or None if it passed the cap."""
        child = self._children[get_ident()]
        watch = CapWatch(Family(child.pid), self.clock, cap)
        child.send((method, sample))
        deadline = time.monotonic() + (timeout or inf)
        wait = 0.0
        while not child.has_reply(wait):
            if self.on_wait:
                self.on_wait(child.pid)
            wait = min(deadline - time.monotonic(), watch.seconds_to_wait(), LIVENESS_SECONDS)
            if wait <= 0:
                is_late = time.monotonic() >= deadline
                self.close()
                return Failure("timeout", f"killed after {timeout:g} s") if is_late else None
        reply = checked(child.receive())
        if isinstance(reply, Crash):
            self.close()
            return Failure("crash", reply.detail)
        return reply

    def close(self) -> None:
        if child := self._children.pop(get_ident(), None):
            child.dismiss()
            child.kill()
