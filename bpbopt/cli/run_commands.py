"""bpbopt run, resume and check."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bpbopt._util.platforms import quoted
from bpbopt.cli import console, options
from bpbopt.cli.answer_summary import show_runs
from bpbopt.cli.check_summary import show_check, show_size, trouble_in
from bpbopt.cli.invocation import Invocation, output_path, slaves_to_plan_for
from bpbopt.cli.progress import run_progress
from bpbopt.config.loading import Config
from bpbopt.errors import GaveUp, InputError, RunError, StorageError, Unavailable
from bpbopt.slaves.environment import most_slaves
from bpbopt.slaves.pool import Pool
from bpbopt.storage import files
from bpbopt.storage.catalogues.copies import edited_originals
from bpbopt.storage.folder import CONFIG, RELATED, SWEEP, Folder, has_evaluations, read_identity
from bpbopt.storage.identity import AnotherProblem
from bpbopt.study.actions.check import size_of, try_one_point
from bpbopt.study.actions.runner import Ended, Runner
from bpbopt.study.setup.definition import Study


@options.overriding(
    "seed",
    "repeats",
    "method",
    "sample_size",
    "radius",
    "max_evals",
    "max_steps",
    "max_seconds",
    "max_failures",
    "retries",
    "past",
    "related",
    "slaves",
    "delay_ms",
    "delay_kind",
    "delay_sigma",
    "keep",
    "asynchronous",
)
def run(
    context: typer.Context,
    config_file: options.ConfigFile = None,
    out: options.Out = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    parallel: options.Parallel = False,
    dask: options.Dask = None,
    **overrides: Any,
) -> None:
    """Run a search, print the best point, and write a run folder.

    Example: bpbopt run config.toml --max-evals 500 --slaves 4
    """
    invocation = Invocation(context, as_json, quiet)
    with invocation.working():
        config = invocation.config(config_file, **overrides)
        pool = invocation.pool_for_a_run(config, parallel, dask)
        study = invocation.study(config, slaves_to_plan_for(pool, config))
        if "asynchronous" in config.overridden and pool is None:
            invocation.note("--async is ignored without slaves: add --slaves N.")
        label = config.path.stem if config.path and config.path.name != CONFIG else "run"
        with Folder.fresh(output_path(out, label)) as folder:
            ended = _execute(invocation, study, folder, pool)
    _finish(invocation, study, ended, folder.path)


@options.overriding(
    "max_evals",
    "max_steps",
    "max_seconds",
    "max_failures",
    "retries",
    "retry_failed",
    "slaves",
    "asynchronous",
)
def resume(
    context: typer.Context,
    run_folder: options.RunArgument,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    parallel: options.Parallel = False,
    dask: options.Dask = None,
    **overrides: Any,
) -> None:
    """Continue a run. Nothing in its journal is evaluated again; --max-evals extends it.

    Example: bpbopt resume runs/first --max-evals 2000
    """
    invocation = Invocation(context, as_json, quiet)
    run_folder = run_folder.expanduser()
    path = run_folder.absolute()
    if (path / SWEEP).exists():
        raise InputError(f"{run_folder} is a sweep: repeat its command with --out {run_folder}")
    identity = read_identity(path, run_folder)  # Its refusals come before any about the config.
    with invocation.working():
        originals = edited_originals(path, identity)
        config = Config(run_folder / CONFIG, overrides, originals)
        config.drop_starts_at_removed_items()
        if not config.names_an_objective:
            raise InputError(f"{run_folder} was made in Python: pass it as run_dir there again")
        if has_evaluations(path):
            config.given.pop("past", None)  # The journal holds them, and the source may be gone.
        if (path / RELATED).exists():
            config.given.pop("related", None)
        pool = invocation.pool_for_a_run(config, parallel, dask)
        for original in originals.values():
            invocation.note(f"Reading {console.shown(original)} again, in place of the run's copy.")
        with Folder(path) as folder, _offering_a_new_run(run_folder):
            # The study's notes were given at the start of the run.
            study = config.study(slaves_to_plan_for(pool, config))
            catalogues = study.problem.codec.catalogues.values() if originals else ()
            for note in dict.fromkeys(note for items in catalogues for note in items.notes):
                invocation.note(note)
            if not study.is_own:
                invocation.note(
                    "Test functions keep no journal: the run starts again from its seed."
                )
            ended = _execute(invocation, study, folder, pool)
    _finish(invocation, study, ended, path)


@contextmanager
def _offering_a_new_run(folder: Path) -> Iterator[None]:
    try:
        yield
    except AnotherProblem as error:
        config, old = quoted(str(folder / CONFIG)), quoted(str(folder))
        cure = f"To start a new run that keeps its results:\n  bpbopt run {config} --from {old}"
        raise InputError(f"{error}\n{cure}") from None


def _execute(invocation: Invocation, study: Study, folder: Folder, pool: Pool | None) -> Ended:
    settings = study.settings
    if study.has_default_budget:
        invocation.note(
            f"No max_evals or max_seconds: the default budget is {settings.max_evals:,}."
        )
    manner = ", asynchronously" if study.is_asynchronous else ""
    if pool and pool.follows_the_workers:
        so_far = "none" if pool.waits_because else pool.size
        invocation.note(f"Running on {pool.name}{manner}. Worker threads so far: {so_far}.")
        if limit := _limit_on_growth(study):
            invocation.note(limit)
    elif pool:
        invocation.note(f"Running with {pool.size} slaves on {pool.name}{manner}.")
        if pool.size > settings.sample_size and not study.is_asynchronous:
            invocation.note(
                f"Some will idle: a sample has only {settings.sample_size} points (-K)."
            )
    stores_slaves = not invocation.has_slaves_from_outside
    with closing(Runner(study, folder, stores_slaves)) as runner:
        for warning in runner.warnings:
            console.warn(warning)
        with run_progress(runner, invocation.quiet):
            return runner.run_all(pool)


def _limit_on_growth(study: Study) -> str | None:
    """Say what would keep a cluster's further workers idle, if anything would."""
    entries, batch = most_slaves(study.settings.env), study.settings.sample_size
    if not study.is_asynchronous and batch < entries:
        cure = "raise -K" if study.settings.method == "paper" else "pass --async, or raise -K"
        return f"A batch has {batch} points, so no more run at once. For more workers, {cure}."
    if entries < sys.maxsize:
        return f"[parallel.env] has entries for {entries} at once. Further workers will idle."
    return None


def _finish(invocation: Invocation, study: Study, ended: Ended, path: Path) -> None:
    show = partial(show_runs, study=study)
    resume = invocation.command_to_resume(quoted(console.shown(path)))
    if isinstance(ended.error, StorageError):
        error = StorageError(f"{ended.error}. No point is to blame. Mend that, then: {resume}")
        invocation.finish(ended._replace(error=error), show, "")
    for note in dict.fromkeys(note for run in ended.document["runs"] for note in run["notes"]):
        invocation.note(note)
    if isinstance(ended.error, Unavailable):
        cure = f"No point is to blame. Mend that, then: {resume}"
        ended = ended._replace(error=RunError(f"{ended.error}\n{cure}"))
    if isinstance(ended.error, GaveUp) and any(run["failed"] for run in ended.document["runs"]):
        cure = f"The rest of the budget is intact. Mend the cause, then: {resume} --retry-failed"
        ended = ended._replace(error=RunError(f"{ended.error}\n{cure}"))
    invocation.finish(ended, show, f"The best so far is saved. To go on: {resume}")
    if study.is_own:
        invocation.note("For more, give the folder to `bpbopt best` or `bpbopt report`.")
    invocation.note(f"Saved in {console.shown(path)}")
    if study.problem.constraints and not any(run["feasible"] for run in ended.document["runs"]):
        reasons = {run["stop_reason"] for run in ended.document["runs"]}
        raise RunError(f"no point has met all constraints. {_cure_for_a_miss(reasons, resume)}")


def _cure_for_a_miss(stop_reasons: set[str], resume: str) -> str:
    """Advise a larger budget only if the budget is what ended the run."""
    if "exhausted" in stop_reasons:
        return "Every point has been tried, so ease a constraint or widen the variables"
    for budget in ("max_steps", "max_evals", "max_seconds"):
        if budget in stop_reasons:
            return f"To search on: {resume} --{budget.replace('_', '-')} N"
    return "The search ended by itself, so try another seed or method, or ease a constraint"


@options.overriding("seed", "method", "sample_size", "radius", "max_evals", "slaves")
def check(
    context: typer.Context,
    config_file: options.ConfigFile = None,
    show: Annotated[
        bool, typer.Option("--show", help="Also show the commands, the files and every output.")
    ] = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    **overrides: Any,
) -> None:
    """Validate a config, evaluate one point, and estimate the run time.

    Example: bpbopt check config.toml --slaves 8
    """
    invocation = Invocation(context, as_json, quiet)
    with invocation.working():
        config = invocation.config(config_file, **overrides)
        invocation.slaves(0)
        if config.is_for_a_sheet:
            document = size_of(config.study_for_a_sheet())
        else:
            study = invocation.study(config, config.slaves)
            document = try_one_point(study, keeps_files=show, runs=console.STARTED_IN / "runs")
    if config.is_for_a_sheet:
        invocation.finish(Ended(files.document(**document)), show_size, "")
        invocation.note("It has no python or command to try, so it is for `bpbopt suggest`.")
        return
    trouble = trouble_in(document)
    ended = Ended(document, error=RunError(trouble) if trouble else None)
    invocation.finish(ended, partial(show_check, problem=study.problem, in_full=show), "")
