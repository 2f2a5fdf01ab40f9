"""The one loop: ask, evaluate, record, tell. A policy says when it is time to ask."""

import logging
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

from bpbopt._util.texts import printable
from bpbopt.errors import RunError
from bpbopt.objectives.base import Objective
from bpbopt.objectives.room import Room
from bpbopt.records.evaluation import Outcome
from bpbopt.slaves.pool import Pool
from bpbopt.study.engine.batch import Batch
from bpbopt.study.engine.evaluator import Evaluator, OnWait, PoolFailure, Sampling
from bpbopt.study.engine.run import Run
from bpbopt.study.engine.work_folders import WORK

#: An asynchronous run keeps one spare point for each group of this number of slaves, so that a
#: slave need not wait while the search chooses a point.
_SLAVES_FOR_A_SPARE_POINT = 32
#: The reason for a wait is logged again after this number of seconds.
_SECONDS_BETWEEN_NEWS = 600.0


class _InBatches:
    """Hear of all points before asking again. Then nothing depends on who finished first."""

    def __init__(self, run: Run, evaluator: Evaluator[Batch]) -> None:
        self._run = run
        self._evaluator = evaluator

    def is_time_to_ask(self) -> bool:
        return self._evaluator.is_idle

    def may_start(self) -> bool:
        return self._run.rules.may_evaluate()


class _Asynchronous(_InBatches):
    """Have the next points ready, but first serve any slave that has come free."""

    def is_time_to_ask(self) -> bool:
        evaluator = self._evaluator
        reserve = evaluator.slaves // _SLAVES_FOR_A_SPARE_POINT
        has_room = evaluator.waiting <= reserve and not evaluator.pauses.is_overdue
        return has_room and not evaluator.has_result()

    def may_start(self) -> bool:
        return not self._run.rules.is_due()


class _NewsOfWaits:
    """Logs why a run waits: at once, and then seldom, since a trouble may last for hours."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._next = 0.0

    def tell(self, reason: str, is_a_refusal: bool) -> None:
        if perf_counter() >= self._next:
            self._next = perf_counter() + _SECONDS_BETWEEN_NEWS
            news = f"Waiting: {printable(reason)}"
            if is_a_refusal:
                news += f"\nThe trial is tried again for up to {self._patience:g} s."
            logging.getLogger("bpbopt").warning(news)


def drive(
    run: Run,
    objective: Objective,
    pool: Pool | None = None,
    after_batch: Callable[[Run], object] = lambda run: False,
    on_wait: OnWait | None = None,
    *,
    folder: Path | None = None,
) -> None:
    """Take the run to its stop. An interrupt or a failure ends it too, and keeps the best so far.

    A true value from `after_batch` stops the run. Evaluations that are under way still finish.
    No result is recorded while the storage of the output `folder` is in trouble.
    """
    started = perf_counter()
    is_asynchronous = run.study.is_asynchronous and pool is not None
    # Drawing points one by one would cost as much for each as for a whole sample.
    as_points = objective.chunking == "single"
    room = None
    if folder and run.study.is_own:
        room = Room([folder, folder / WORK], [run.study.settings.folder])
        room.note_what_is_writable()
    job = Sampling(run.study.metric, objective, run.study.settings.env)
    patience = run.study.settings.try_again_seconds
    news = _NewsOfWaits(patience)
    if pool:
        run.clock.slaves = pool.size  # A study on a small cluster is planned for more slaves.
    try:
        with Evaluator[Batch](job, pool, on_wait, patience) as evaluator:
            policy = (_Asynchronous if is_asynchronous else _InBatches)(run, evaluator)
            run.clock.start(startup=perf_counter() - started)
            while run.stop_reason is None:
                if policy.is_time_to_ask():
                    if run.settle_all() and after_batch(run):
                        run.rules.ask_to_stop("callback")
                    is_winding_down = not evaluator.is_idle and run.rules.is_due()
                    if not is_winding_down and (batch := run.next_batch(as_points)):
                        evaluator.submit(batch, batch.todo, policy.may_start)
                        continue
                if result := evaluator.next_result(policy.may_start):
                    if room:
                        _check_storage(room, result[2])
                    run.record(*result)
                run.waits_because, run.refusals = evaluator.waits_because, evaluator.pauses.count
                if run.waits_because:
                    news.tell(run.waits_because, is_a_refusal=bool(evaluator.pauses.reason))
                    if run.clock.is_up:
                        evaluator.cancel_tasks_without_workers()
                evaluator.start(policy.may_start)
                run.clock.slaves = max(run.clock.slaves, pool.size if pool else 0)
    except KeyboardInterrupt:
        run.stop("interrupted")
    except PoolFailure as error:
        points = "\n  ".join(str(run.study.problem.codec.plain(x)) for x in error.points[:20])
        named = RunError(f"{error}\nThese points were under way:\n  {points}")
        named.__cause__ = error.__cause__
        run.stop("failed", named)
    except RunError as error:
        run.stop("failed", error)


def _check_storage(room: Room, outcome: Outcome) -> None:
    """Raise `StorageError` if storage may have spoilt the outcome.

    A program's slave has checked that already, unless the program timed out. For a Python function,
    this is the only check.
    """
    if failures := outcome.own_failures():
        room.begin()
        room.check_failure("\n".join(failure.detail for failure in failures))
    else:
        room.check_not_full(outcome.seconds)
