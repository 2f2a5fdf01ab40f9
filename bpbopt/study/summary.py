"""What a run has found, as a `Result` for Python and as result.json for files and commands."""

from collections.abc import Sequence
from typing import Any

from bpbopt.storage import files
from bpbopt.study.result import MESSAGES, Result
from bpbopt.study.run import Run
from bpbopt.study.timing import mean_timing

_FEWEST_TO_SUSPECT = 4


def result_of(run: Run) -> Result:
    problem = run.study.problem
    point, value = run.best()
    estimate = run.search.estimate()
    return Result(
        x=None if point is None else problem.codec.for_result(point),
        fun=value,
        nfev=run.count,
        nit=len(run.history),
        success=point is not None and run.stop_reason not in ("failed", "interrupted"),
        message=_message(run),
        stop_reason=run.stop_reason,
        seed=run.study.settings.seed,
        stderr=estimate.stderr if estimate else None,
        interval=estimate.interval(problem.sign) if estimate else None,
        failures=dict(run.failures.by_cause.most_common()),
        timing=run.clock.timing(run.count),
        history=run.history,
    )


def _message(run: Run) -> str:
    if run.stop_reason == "max_evals" and run.study.has_default_budget:
        return f"the default budget of {run.count} evaluations is spent; set max_evals for more"
    return str(run.error or MESSAGES[run.stop_reason])


def notes_on(run: Run) -> list[str]:
    worked = run.count - run.failures.by_cause.total()
    if worked < _FEWEST_TO_SUSPECT or run.incumbent.has_seen_a_difference:
        return []
    return [f"All {worked:,} values are equal. Check that the variables reach the objective."]


def entry_of(function: str, run: Run) -> dict[str, Any]:
    """An entry of `runs` in result.json."""
    result = result_of(run)
    point = run.best()[0]
    settings = run.study.settings
    return {
        "function": function,
        "method": settings.method,
        "seed": settings.seed,
        "slaves": settings.slaves,
        "x": None if point is None else run.study.problem.codec.plain(point),
        "fun": result.fun,
        "stderr": result.stderr,
        "interval": result.interval,
        "stop_reason": result.stop_reason,
        "message": result.message,
        "iterations": result.nit,
        "failed": sum(result.failures.values()),
        "failures": result.failures,
        **result.timing,
        "notes": notes_on(run),
        "startup": run.clock.startup,
    }


def results_of(entries: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """result.json. Runs that were cut short stay out of a mean that has whole runs in it."""
    table = []
    for function in dict.fromkeys(entry["function"] for entry in entries):
        runs = [entry for entry in entries if entry["function"] == function]
        runs = [run for run in runs if run["stop_reason"] not in ("interrupted", "failed")] or runs
        table.append({"function": function, "slaves": runs[0]["slaves"], **mean_timing(runs)})
    return files.document(runs=list(entries), table=table)
