"""`minimize` and `maximize`."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from typing import Any, Unpack

from bpbopt import limits
from bpbopt.api.setup import SearchOptions, Session, refuse_unknown
from bpbopt.checks import positive, whole
from bpbopt.errors import InputError
from bpbopt.objectives.base import Objective
from bpbopt.objectives.function import FunctionObjective
from bpbopt.objectives.isolated import Isolated
from bpbopt.problem.variables import Variables
from bpbopt.slaves.executor_pool import ExecutorPool, workers_of
from bpbopt.slaves.local_pool import LocalPool
from bpbopt.slaves.pool import Pool
from bpbopt.study.loop import drive
from bpbopt.study.result import Result
from bpbopt.study.run import Run


class Options(SearchOptions, total=False):
    workers: int | None
    executor: Executor | None
    vectorized: bool
    timeout: float | None
    callback: Callable[[Result], object] | None


def minimize(f: Callable[..., Any], space: Variables, **options: Unpack[Options]) -> Result:
    """Find the point of `space` at which `f` is smallest.

    `space` is an `Integers`, `Choice` or `Permutation`, or a dict of them by name.

    Keywords:
        max_evals, max_seconds, target: When to stop. Without the first two, 1000 evaluations.
        seed: Makes the run repeatable. By default one is drawn, and given as `result.seed`.
        x0: A point to evaluate first.
        method: "adaptive" (the default), or "paper" for Algorithm 1 as published.
        sample_size: Points in each batch.
        radius, delta, metric: The first radius R, the criterion's bound δ, and the metric.
        workers: How many local processes evaluate `f`; -1 for one on each core.
        executor: Any `concurrent.futures.Executor`, to evaluate on instead.
        vectorized: `f` takes a batch, one point a row, and returns one value for each.
        timeout: Seconds after which an evaluation is killed and counted as failed.
        noisy: `f` is random and takes a keyword `seed`.
        feasible: A cheap test. A point that it rejects is never evaluated.
        callback: Gets the `Result` so far after each batch. A true value stops the run.
        run_dir: A folder that records every evaluation. The same folder again continues the run.

    Raises ValueError for a bad argument, and `RunError` if the run cannot go on, as when the
    first 10 evaluations all fail. Ctrl-C returns the best so far.
    """
    return _optimize(f, space, False, options)


def maximize(f: Callable[..., Any], space: Variables, **options: Unpack[Options]) -> Result:
    """Find the point of `space` at which `f` is largest. The keywords are those of `minimize`."""
    return _optimize(f, space, True, options)


def _optimize(f: Callable[..., Any], space: Variables, maximizes: bool, options: Options) -> Result:
    refuse_unknown(options, Options)
    callback = options.get("callback")
    timeout = options.get("timeout")
    if not callable(f) or not (callback is None or callable(callback)):
        raise InputError(f"expected a function, not {callback if callable(f) else f!r}")
    timeout = None if timeout is None else positive("timeout", timeout)
    with ExitStack() as stack:
        pool = _pool(options.get("workers"), options.get("executor"))
        name = getattr(f, "__name__", type(f).__name__)
        session = Session(name, space, maximizes, pool.size if pool else 0, options)
        run = stack.enter_context(closing(session)).run
        if pool:
            stack.callback(pool.close)
        objective: Objective = FunctionObjective(
            f, run.problem.codec, options.get("vectorized", False)
        )

        def after_iteration(run: Run) -> object:
            session.checkpoint()
            try:
                return callback and callback(run.result())
            except StopIteration:  # SciPy's way to stop
                return True

        drive(run, Isolated(objective, timeout) if timeout else objective, pool, after_iteration)
    if run.error:
        raise run.error
    return run.result()


def _pool(workers: int | None, executor: Executor | None) -> Pool | None:
    count = 0 if workers is None else whole("workers", workers, least=-1)
    if count == -1:
        count = os.cpu_count() or 1
    limits.SLAVES.check(count)
    if executor is None:
        return LocalPool(count) if count else None
    if not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    if hasattr(executor, "get_executor"):  # A Dask client's own futures are not the standard kind.
        return _pool(workers, executor.get_executor())
    return ExecutorPool(executor, count or workers_of(executor))
