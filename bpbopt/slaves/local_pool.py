"""Slaves as processes on this machine. One that dies is replaced."""

from dataclasses import replace
from multiprocessing.connection import wait
from typing import Any

from bpbopt._util import size_limits
from bpbopt.errors import RunError
from bpbopt.slaves.child import LIVENESS_SECONDS, Child
from bpbopt.slaves.ending import end_descendants
from bpbopt.slaves.environment import variables_of
from bpbopt.slaves.pool import Crash, Install, Pool, checked


class LocalPool(Pool):
    name = "local processes"

    def __init__(self, size: int) -> None:
        size_limits.LOCAL_SLAVES.check(size, "slaves")
        self.size = size
        self._children: dict[int, Child] = {}
        self._job: Install | None = None

    def send(self, slave: int, message: Any) -> None:
        if isinstance(message, Install):
            self._job = message
        child = self._children.get(slave)
        if child is None or child.has_exited:
            variables = variables_of(self._job.environment if self._job else None, slave)
            child = self._children[slave] = Child(variables)
            if self._job is not None and message is not self._job:
                child.send(replace(self._job, slave=slave))
                if isinstance(reply := checked(child.receive()), Crash):
                    raise RunError(f"a slave could not restart: {reply.detail}")
        child.send(message)

    def has_reply(self) -> bool:
        return bool(wait([child.connection for child in self._children.values() if child.busy], 0))

    def receive(self) -> tuple[int, Any]:
        busy = {child.connection: slave for slave, child in self._children.items() if child.busy}
        while True:
            ready = wait(busy, LIVENESS_SECONDS)
            # A process that the dead slave forked may hold its pipe open.
            ready = ready or [pipe for pipe in busy if self._children[busy[pipe]].has_exited]
            if ready:
                slave = busy[ready[0]]  # type: ignore[index]
                if isinstance(reply := self._children[slave].receive(), Crash):
                    del self._children[slave]
                return slave, reply

    def close(self) -> None:
        for child in self._children.values():
            child.dismiss()
        end_descendants(child.pid for child in self._children.values() if child.busy)
        while self._children:
            self._children.popitem()[1].kill()
