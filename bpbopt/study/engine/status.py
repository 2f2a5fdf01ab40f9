"""Telling watchers how a run stands, each time that it is about to wait for an evaluation."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path
from time import perf_counter
from typing import Any

from bpbopt.spaces.samples import Sample
from bpbopt.storage.status import write_status
from bpbopt.study.engine.evaluator import UnderWay
from bpbopt.study.engine.run import Run

#: Writing may take this share of the time, and so many seconds in one burst. So a run with slow
#: evaluations tells of every change, and one with fast ones loses no speed.
_SHARE, _BURST_SECONDS = 0.003, 0.05
_MOST_SLAVES = 200


class StatusWriter:
    def __init__(self, folder: Path, is_own: bool) -> None:
        self._folder = folder
        self._burst = _BURST_SECONDS if is_own else 0.0
        self._last = perf_counter()
        self._next = self._longest_silence = 0.0

    def __call__(
        self,
        run: Run,
        under_way: Callable[[], Iterable[UnderWay]],
        earlier_runs: list[dict[str, Any]],
    ) -> None:
        started = perf_counter()
        if started < self._next:
            return
        self._longest_silence = max(self._longest_silence, started - self._last)
        settings = run.study.settings
        earlier = sum(entry["N"] for entry in earlier_runs)
        runs = settings.repeats * len(run.study.names)
        left = seconds_left(run)
        if left is not None:
            left += (runs - len(earlier_runs) - 1) * (left + run.clock.seconds)
        tasks = sorted(under_way(), key=lambda task: task.slave)[:_MOST_SLAVES]
        write_status(
            self._folder,
            {
                "evaluations": earlier + run.history.count,
                "max_evals": settings.max_evals and settings.max_evals * runs,
                "seconds_left": left,
                "waits_because": run.waits_because,
                "slaves": max(run.clock.slaves, 1),
                "tasks": [_described(run, task, started) for task in tasks],
                "longest_silence": self._longest_silence,
            },
        )
        self._last = perf_counter()
        self._next = (
            max(self._next, started - self._burst / _SHARE) + (self._last - started) / _SHARE
        )


def seconds_left(run: Run) -> float | None:
    settings, made = run.study.settings, run.made_here
    to_make = settings.max_evals - run.history.count if settings.max_evals else None
    if settings.max_steps and (used := settings.max_steps - run.budget.work_left) > 0:
        by_work = int(run.history.count * (settings.max_steps / used - 1))
        to_make = by_work if to_make is None else min(to_make, by_work)
    return run.clock.seconds_left(made, to_make)


def _described(run: Run, task: UnderWay, now: float) -> dict[str, Any]:
    problem, request = run.study.problem, task.request
    described: dict[str, Any] = {
        "slave": task.slave,
        "since": time.time() - (now - task.started),
        "points": len(request),
    }
    if isinstance(request, Sample) and run.study.is_own:
        instance = request.scenarios()[0].instance
        described["x"] = problem.codec.rounded(problem.codec.plain_by_name(request.points[0]))
        if problem.instances and instance is not None:
            described["instance"] = problem.instances.labels[instance]
    return described
