"""What a run has found, as a `Result` for Python and as result.json for files and commands."""

from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from itertools import repeat
from typing import Any

from bpbopt._util.texts import last_lines
from bpbopt.history.archive import Archive
from bpbopt.problem.problem import Problem
from bpbopt.storage import files
from bpbopt.storage.table import EvaluationTable
from bpbopt.study.engine.clock import mean_timing
from bpbopt.study.engine.run import Run
from bpbopt.study.engine.stop_rules import MESSAGES
from bpbopt.study.results.answer import answer_of
from bpbopt.study.results.failure_patterns import shared_by_failures
from bpbopt.study.results.identifiability import findings_on_parameters
from bpbopt.study.results.notebook import html_of
from bpbopt.study.results.ranges import notes_on_ranges
from bpbopt.study.results.related import related_entries
from bpbopt.study.results.result import Result, on_demand
from bpbopt.study.results.savings import notes_on_steps

_FEWEST_TO_SUSPECT = 4
#: A summary shows this number of lines from the end of an error.
_LINES_OF_AN_ERROR = 3
_IDLE_SHARE_TO_NOTE = 0.25
#: Below this, slaves mostly wait for messages, so running asynchronously would not help.
CHEAP_MILLISECONDS = 2.0


def _facts_of(run: Run, as_plain: bool) -> dict[str, Any]:
    """Return the answer from the run's history, and what only the run itself knows."""
    answer = answer_of(run.history, run.study.settings.method, run.stop_reason, as_plain)
    return answer | {
        # A fit's parameters are examined only once the run has ended, since a callback gets a
        # result after each batch and the analysis would slow the run down.
        **(findings_on_parameters(run.history) if run.stop_reason else {"undetermined": []}),
        "related": related_entries(run.study, run.proposer),
        "seed": run.study.settings.seed,
        "stop_reason": run.stop_reason,
        "message": _message(run, answer),
        "failures": dict(run.failures.by_cause.most_common()),
    }


def result_of(run: Run) -> Result:
    facts, history = _facts_of(run, as_plain=False), run.history
    result = Result(
        **{field.name: facts[field.name] for field in fields(Result) if field.name in facts},
        nfev=history.count,
        nit=len(run.iterations),
        success=facts["feasible"] and run.stop_reason not in ("failed", "interrupted"),
        timing=run.clock.timing(history.count),
        history=run.iterations,
    )
    archive = history.archive
    listing = (
        list if archive is None else partial(_flat_dicts, history.problem, archive, len(archive))
    )
    return on_demand(result, partial(html_of, facts, history.problem), listing)


def _flat_dicts(problem: Problem, archive: Archive, mark: int) -> list[dict[str, Any]]:
    return EvaluationTable(problem, lambda: zip(repeat(0), archive.evaluations(mark))).dicts()


def _message(run: Run, answer: dict[str, Any]) -> str:
    if run.error:
        return str(run.error)
    message = MESSAGES[run.stop_reason]
    if run.stop_reason == "max_evals" and run.study.has_default_budget:
        message = (
            f"the default budget of {answer['N']} evaluations is spent; set max_evals for more"
        )
    if run.stop_reason == "exhausted" and run.study.problem.rejects_points:
        message = "every point that the constraints allow has been tried"
    if run.stop_reason == "max_steps" and run.budget.room > 0:
        message = "the budget of steps has no room for more search and the answer's confirmation"
    if answer["violation"] is not None:
        message += ", and no point has met all constraints"
    count = run.study.problem.instance_count
    if answer["evidence"] and (met := answer["evidence"]["instances"]) < count:
        message += f"; the value is an estimate from {met:,} of {count:,} instances"
    return message


def notes_on(run: Run) -> list[str]:
    absent = [] if run.error else run.outputs.never_given()
    notes = [f"So far, {finding}" for finding in absent]
    if run.study.problem.quantities and not run.error and (best := run.history.best):
        notes += [f"At the answer, {fault}." for fault in run.study.problem.quantities.faults(best)]
    if run.study.problem.steps:
        notes += notes_on_steps(
            run.study.problem, run.history.evaluations(), is_a_program=run.study.recipe is not None
        )
    notes += notes_on_ranges(run.study.problem.codec, run.history.best_points())
    equal = 0 if run.history.incumbent.has_seen_a_difference else run.history.incumbent.equal_values
    if (
        equal >= _FEWEST_TO_SUSPECT
        and run.history.scorer.has_objective
        and not run.study.problem.is_trade_off
    ):
        notes.append(
            f"All {equal:,} values are equal. Check that the variables reach the objective."
        )
    timing = run.clock.timing(run.history.count)
    if run.refusals:
        times = "once" if run.refusals == 1 else f"{run.refusals:,} times"
        notes.append(f"A trial asked to be tried again {times}, which cost no budget.")
    is_batched = run.clock.slaves > 1 and not run.study.is_asynchronous and not run.refusals
    if is_batched and timing.T_P and (timing.S1 or 0) >= CHEAP_MILLISECONDS:
        idle = 1 - timing.S / (run.clock.slaves * timing.T_P)
        cure = "Set asynchronous = true under [parallel], or pass --async"
        if run.study.settings.method == "paper":
            cure = "Raise sample_size (-K), or use the adaptive method with --async"
        if not run.study.is_from_config:
            cure = "Pass asynchronous=True"
            cure += ', with method="adaptive"' * (run.study.settings.method == "paper")
        if idle > _IDLE_SHARE_TO_NOTE:
            notes.append(
                f"The slaves were idle {idle:.0%} of the time, waiting on batches. {cure}."
            )
    return notes


def _failure_details(run: Run) -> dict[str, dict[str, list[str]]]:
    """Return for each cause the end of its latest `error`, and what is `shared` by its points."""
    log = run.failures
    shared = shared_by_failures(run.study.problem, log.first_trials()) if log.by_cause else {}
    return {
        cause: {
            "error": last_lines(log.latest[cause].detail, _LINES_OF_AN_ERROR),
            "shared": shared.get(cause, []),
        }
        for cause in log.by_cause
    }


def entry_of(function: str, run: Run) -> dict[str, Any]:
    """Return an entry of `runs` in result.json."""
    settings = run.study.settings
    return {
        "function": function,
        "method": settings.method,
        "slaves": run.clock.slaves,
        **_facts_of(run, as_plain=True),
        "target": settings.target,
        "iterations": len(run.iterations),
        "failed": run.failures.by_cause.total(),
        "old_failures": run.failures.old,
        "failure_details": _failure_details(run),
        **run.clock.timing(run.history.count),
        "notes": notes_on(run),
        "startup": run.clock.startup,
    }


def results_of(entries: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return result.json. A mean leaves out runs that were cut short, unless all of them were."""
    table = []
    for function in dict.fromkeys(entry["function"] for entry in entries):
        runs = [entry for entry in entries if entry["function"] == function]
        runs = [run for run in runs if run["stop_reason"] not in ("interrupted", "failed")] or runs
        table.append({"function": function, "slaves": runs[0]["slaves"], **mean_timing(runs)})
    return files.document(runs=list(entries), table=table)
