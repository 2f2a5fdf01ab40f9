"""Measuring the time of an evaluation, and noticing when it has passed its cap."""

import inspect
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any, ClassVar

from bpbopt.objectives.family import Family, own_family, spent_between
from bpbopt.records.evaluation import CPU_SECONDS, PROCESS_SECONDS, TIMES, WALL_SECONDS, Outputs

_SHORTEST_WAIT = 0.005


@dataclass
class Timekeeping:
    """What an objective does about time."""

    #: Whether the measured times become outputs.
    is_reported: bool = False
    #: The name of the time that a cap applies to, if there are caps.
    clock: str | None = None
    #: These are the names of the times that the objective reports itself. No measured time replaces
    #: a missing one, because the evaluation has then failed, and its short measured time could make
    #: it the best.
    own: set[str] = field(default_factory=set)

    def added_to(self, outputs: Outputs, times: Outputs) -> Outputs:
        """Return `outputs` with the measured `times` added, if times are to be reported.

        A time that the objective reports itself takes the place of the measured time of that name.
        """
        if not self.is_reported:
            return outputs
        self.own |= outputs.keys() & set(TIMES)
        if self.clock is not None and self.clock in outputs:
            times = times | {PROCESS_SECONDS: times[self.clock]}
        return outputs | {name: seconds for name, seconds in times.items() if name not in self.own}


def times_named_by(function: Callable[..., Any]) -> set[str]:
    """Return the times that a function's code has as keys, so that it will give them itself."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    groups = (
        each if isinstance(each, tuple) else (each,) for each in getattr(code, "co_consts", ())
    )
    return {name for group in groups for name in TIMES if name in group}


class Stopwatch:
    """Adds up the time inside `with` blocks. CPU time includes what descendants use meanwhile."""

    #: The stopwatches that are running in this process, and the thread of each.
    _running: ClassVar[dict["Stopwatch", int]] = {}

    def __init__(self, counts_this_process: bool) -> None:
        self._counts_this_process = counts_this_process
        self._totals = {WALL_SECONDS: 0.0, CPU_SECONDS: 0.0}
        #: Whether another thread of an executor has run an evaluation at the same time.
        self._has_company = False

    def _own_cpu(self) -> float:
        if not self._counts_this_process:
            return 0.0
        # An executor's other threads run other evaluations.
        is_main = threading.current_thread() is threading.main_thread()
        return time.process_time() if is_main else time.thread_time()

    def __enter__(self) -> None:
        thread = self._running[self] = threading.get_ident()
        for other, its_thread in self._running.copy().items():
            if its_thread != thread:
                self._has_company = other._has_company = True
        self._before = own_family().read()
        self._cpu, self._started = self._own_cpu(), time.perf_counter()

    def __exit__(self, *exception: object) -> None:
        self._totals[WALL_SECONDS] += time.perf_counter() - self._started
        self._totals[CPU_SECONDS] += self._own_cpu() - self._cpu
        del self._running[self]
        family = own_family()
        before, after = self._before, family.read()
        if self._has_company:
            before = before | {pid: after[pid] for pid in family.of_other_threads()}
        self._totals[CPU_SECONDS] += spent_between(before, after)

    def times(self) -> Outputs:
        return {name: max(round(seconds, 6), 1e-6) for name, seconds in self._totals.items()}


class CapWatch:
    """Watches a family of processes, from now on."""

    def __init__(self, family: Family, clock: str | None, cap: float) -> None:
        self._family = family
        self._clock = clock
        self._cap = cap if clock else inf
        self._before = family.read() if clock == CPU_SECONDS and cap < inf else {}
        self._started = self._next_look = time.perf_counter()

    def seconds_to_wait(self) -> float:
        """Return the seconds until the cap must be checked again, or 0 if it has been passed."""
        now = time.perf_counter()
        if self._clock != CPU_SECONDS or self._cap == inf:
            return max(self._cap - (now - self._started), 0.0)
        if now >= self._next_look:
            left = self._cap
            if now > self._started + _SHORTEST_WAIT:
                left -= spent_between(self._before, self._family.read())
            if left <= 0:
                return 0.0
            self._next_look = now + max(
                left / (os.cpu_count() or 1), _SHORTEST_WAIT, self._cap / 20
            )
        return self._next_look - now
