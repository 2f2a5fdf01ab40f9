"""bpbopt ablate."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bpbopt._util.platforms import quoted
from bpbopt.cli import console, options
from bpbopt.cli.invocation import INTERRUPTED, Invocation, slaves_to_plan_for
from bpbopt.cli.progress import evaluations_progress
from bpbopt.config.loading import Config
from bpbopt.errors import InputError, RunError, StorageError, Unavailable
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import Evaluation
from bpbopt.slaves.pool import Pool
from bpbopt.storage import files
from bpbopt.storage.edits import edited_sources
from bpbopt.storage.folder import (
    ABLATION,
    CONFIG,
    IDENTITY,
    JOURNAL,
    Folder,
    is_in_use,
    read_identity,
)
from bpbopt.storage.identity import identity_of
from bpbopt.storage.journal import read_journal
from bpbopt.study.actions.ablation import path as greedy
from bpbopt.study.actions.ablation.bench import bench_in
from bpbopt.study.actions.ablation.changes import Changes
from bpbopt.study.actions.ablation.trials import Trials
from bpbopt.study.actions.runner import Ended
from bpbopt.study.results import ablation_text
from bpbopt.study.results.formatting import duration
from bpbopt.study.setup.definition import Study

if TYPE_CHECKING:
    from bpbopt.report.stored_run import StoredRun

_BUDGET = "The most evaluations. Default: enough for every step, up to 500 or the run's own number."


@options.overriding("retries", "retry_failed", "slaves")
def ablate(
    context: typer.Context,
    run_folder: options.RunArgument,
    max_evals: Annotated[
        int | None, typer.Option("--max-evals", metavar="N", min=1, help=_BUDGET)
    ] = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    parallel: options.Parallel = False,
    dask: options.Dask = None,
    **overrides: Any,
) -> None:
    """Measure which of the changes from the start to the answer bring the gain.

    Example: bpbopt ablate runs/first
    """
    # These imports are made here because they load SciPy, which is slow.
    from bpbopt.report.ablation import changes_to_ablate
    from bpbopt.report.stored_run import StoredRun

    invocation = Invocation(context, as_json, quiet)
    path = run_folder.expanduser().absolute()
    read_identity(path, run_folder)
    if is_in_use(path):
        raise InputError(f"{run_folder} is still under way, so its answer may change. Let it end")
    with invocation.working():
        run = StoredRun(path)
        changes = changes_to_ablate(run)
        if isinstance(changes, str):
            raise InputError(f"nothing to ablate: {run_folder} {changes}")
        config = Config(path / CONFIG, overrides)
        config.drop_starts_at_removed_items()
        # The settings `past` and `related` are dropped because only a search needs them, and the
        # files that they name may no longer exist.
        for name in ("past", "related"):
            config.given.pop(name, None)
        config.given["retry_failed"] = "retry_failed" in config.overridden
        pool = invocation.pool_for_a_run(config, parallel, dask)
        with Folder(path):
            study = config.study(slaves_to_plan_for(pool, config))
            if identity_of(study.problem) != identity_of(run.problem):
                raise InputError(
                    f"the problem in {run_folder / CONFIG} has been edited since the answer was "
                    f"found. First run: bpbopt resume {quoted(str(run_folder))}"
                )
            go_on = "The evaluations so far are saved. To go on, repeat the command"
            try:
                document = _measure(invocation, run, study, changes, pool, max_evals)
            except KeyboardInterrupt:
                console.note(f"Interrupted. {go_on}.")
                raise typer.Exit(INTERRUPTED) from None
            except (StorageError, Unavailable) as error:
                raise RunError(f"{error}\n{go_on}") from error
    invocation.finish(Ended(document), partial(_show, problem=run.problem), "")
    if any(each["failed"] for each in document["tried"]):
        invocation.note("Some trials failed. If no point was to blame, add --retry-failed.")
    invocation.note(f"Saved in {console.shown(path / ABLATION)}. `bpbopt report` shows it too.")


def _measure(
    invocation: Invocation,
    run: "StoredRun",
    study: Study,
    changes: Changes,
    pool: Pool | None,
    max_evals: int | None,
) -> dict[str, Any]:
    """Ablate the run, whose folder the caller has locked, and write ablation.json."""
    from bpbopt.report.ablation import current_ablation, subject_of

    problem = study.problem
    if max_evals is None:
        earlier = (current_ablation(run) or {}).get("max_evals", 0)
        max_evals = max(greedy.default_budget(problem, changes, run.count), earlier)
    edited = edited_sources(run.path, study.sources())
    for name in edited:
        console.warn(f"{name} has changed since the run, so every point is evaluated afresh.")
    seconds = run.evaluations.seconds[~run.evaluations.are_imported]
    pace = f", of about {duration(float(seconds.mean()))} each" if len(seconds) else ""
    invocation.note(f"Making at most {max_evals:,} evaluations{pace}. --max-evals changes that.")
    _raise_format(run.path)
    with bench_in(run.path, study, pool) as bench:
        trials = Trials(
            problem,
            study.settings.seed,
            bench.evaluate,
            max_evals,
            of_the_run=() if edited else _still_valid(run.path, problem),
            stored=bench.journal.stored(),
            retries_failures=study.settings.retry_failed,
        )
        start = run.answer().get("start") or {}
        is_proven = bool(start.get("is_beaten") or not start.get("feasible", True))
        with evaluations_progress(bench.journal.added, invocation.quiet) as bench.on_progress:
            found = greedy.ablate(problem, changes, trials, is_proven)
    found["is_beaten_on_the_test"] = (run.answer().get("test") or {}).get("is_beaten")
    summary = ablation_text.headline(found)
    document = files.document(summary=summary, **found, subject=subject_of(run))
    files.write_document(run.path / ABLATION, document)
    return document


def _raise_format(folder: Path) -> None:
    """Update the format version in the run's identity file to the current version.

    Older releases of bpbopt then refuse the folder. Otherwise they would mistake the ablation's
    evaluations in the journal for evaluations of the search.
    """
    identity = files.read_document(folder / IDENTITY)
    if identity["format"] < files.FORMAT:
        files.write_document(folder / IDENTITY, identity | files.document())


def _still_valid(folder: Path, problem: Problem) -> Iterator[Evaluation]:
    """Yield the evaluations of the run that the ablation can reuse instead of repeating them.

    Nothing is reused if the problem is noisy or timed. An evaluation is also left out if it was
    stopped early, was imported, or was made before the objective was last edited.
    """
    if problem.is_repeatable:
        conditions = files.read_document(folder / IDENTITY).get("conditions", 1)
        for _, each in read_journal(folder / JOURNAL, problem):
            is_whole = not (each.is_stopped or each.only_informs)
            if is_whole and each.source is None and each.conditions == conditions:
                yield each


def _show(ablation: dict[str, Any], problem: Problem) -> None:
    if gain := ablation_text.whole_gain(ablation, problem):
        console.say(gain)
    console.say(ablation_text.headline(ablation, "it" if gain else "the gain"), "bold")
    console.table(*ablation_text.table(ablation, problem))
    console.say()
    for remark in ablation_text.remarks(ablation, problem):
        console.say(remark)
    console.say(f"That took {ablation['evaluations']:,} evaluations beyond the run's own.")
