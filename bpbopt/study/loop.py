"""The one loop: ask, evaluate, record, tell."""

from collections.abc import Callable
from time import perf_counter

from bpbopt.errors import RunError
from bpbopt.objectives.base import Objective
from bpbopt.slaves.pool import Pool
from bpbopt.study.evaluator import Evaluator, Sampling
from bpbopt.study.run import Run


def drive(
    run: Run,
    objective: Objective,
    pool: Pool | None = None,
    after_batch: Callable[[Run], object] = lambda run: False,
) -> None:
    """Take the run to its stop. An interrupt or a failure ends it too, and keeps the best so far.

    A true value from `after_batch` stops the run.
    """
    started = perf_counter()
    try:
        with Evaluator(Sampling(run.study.metric, objective), pool) as evaluator:
            run.clock.start(startup=perf_counter() - started)
            # Drawing points one by one would cost as much for each as for a whole sample.
            while batch := run.next_batch(as_points=objective.chunking == "single"):
                for rows, outcome in evaluator.evaluate(batch.todo, run.may_evaluate):
                    run.record(batch, rows, outcome)
                run.settle(batch)
                if after_batch(run):
                    run.stop("callback")
    except KeyboardInterrupt:
        run.stop("interrupted")
    except RunError as error:
        run.stop("failed", error)
