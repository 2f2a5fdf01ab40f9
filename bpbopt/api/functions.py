"""`minimize` and `maximize`."""

import logging
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from typing import Any, Unpack

from bpbopt._util import size_limits
from bpbopt._util.checks import whole
from bpbopt.api.keywords import MinimizeOptions, keyword_help, open_runner, settings_from
from bpbopt.errors import InputError
from bpbopt.problem.variables import Variables
from bpbopt.slaves.cores import usable_cores
from bpbopt.slaves.dask_pool import DaskPool
from bpbopt.slaves.executor_pool import ExecutorPool
from bpbopt.slaves.local_pool import LocalPool
from bpbopt.slaves.pool import Pool
from bpbopt.study.engine.failures import Streak
from bpbopt.study.engine.run import Run
from bpbopt.study.results.result import Result
from bpbopt.study.results.summary import result_of


def minimize(f: Callable[..., Any], space: Variables, **options: Unpack[MinimizeOptions]) -> Result:
    """Find the point of `space` at which `f` is smallest.

    `space` is a variable, such as `Integers`, or a dict of variables by name. Without `max_evals`
    or `max_seconds`, the budget is 1000 evaluations. `workers=-1` is one process for each core.

    Raises ValueError for a bad argument, and `RunError` if the run cannot go on, as when the
    first 10 evaluations all fail. Ctrl-C returns the best so far.
    """
    return optimize(f, space, settings_from(options, "minimize"))


minimize.__doc__ = f"{minimize.__doc__}{keyword_help('minimize')}"


def maximize(f: Callable[..., Any], space: Variables, **options: Unpack[MinimizeOptions]) -> Result:
    """Find the point of `space` at which `f` is largest. The keywords are those of `minimize`."""
    return optimize(f, space, settings_from(options, "minimize") | {"maximize": True})


def optimize(f: Callable[..., Any], space: Variables, given: dict[str, Any]) -> Result:
    """Run a study of `f`, with the settings in `given`.

    The keys of `given` are the names of settings and not Python's keywords, so the benchmarks can
    also pass `parameters`, which has no keyword.
    """
    if not callable(f):
        raise InputError(f"expected a function, not {f!r}")

    def after_batch(run: Run) -> object:
        try:
            return "callback" in given and given["callback"](result_of(run))
        except StopIteration:  # This is SciPy's way to stop.
            return True

    with ExitStack() as stack:
        pool = _pool(given.get("slaves"), given.get("executor"))
        if pool:
            stack.callback(pool.close)
        given = given | {"python": f, "slaves": pool.size if pool else 0}
        runner = stack.enter_context(closing(open_runner(space, given, depth=2)))
        for note in runner.study.notes:
            logging.getLogger("bpbopt").warning(note)
        ended = runner.run_all(pool, after_batch)
    if isinstance(ended.error, Streak) and "max_failures" not in given:
        # A program that sets no max_failures expects a result here, and not an exception.
        cure = "With run_dir, call again with retry_failed=True; or raise max_failures."
        logging.getLogger("bpbopt").warning("%s\n%s", ended.error, cure)
    elif ended.error:
        ended.error.result = result_of(runner.run) if runner.run else None
        raise ended.error
    if runner.run is None:  # Ctrl-C came before the search was built.
        raise KeyboardInterrupt
    for entry in ended.document["runs"]:
        for note in entry["notes"]:
            logging.getLogger("bpbopt").warning(note)
        for cause, details in entry["failure_details"].items():
            for sentence in details["shared"]:
                logging.getLogger("bpbopt").warning(f"{cause}: {sentence}.")
    return result_of(runner.run)


def _pool(workers: int | None, executor: Executor | None) -> Pool | None:
    count = 0 if workers is None else whole("workers", workers, least=-1)
    if count == -1:
        count = usable_cores()
    size_limits.SLAVES.check(count)
    if executor is None:
        return LocalPool(count) if count else None
    if not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    if hasattr(executor, "get_executor"):  # A Dask client's own futures are not the standard kind.
        return _pool(workers, executor.get_executor())
    is_of_dask = hasattr(getattr(executor, "_client", None), "nthreads")
    return DaskPool(executor, count) if is_of_dask else ExecutorPool(executor, count)
