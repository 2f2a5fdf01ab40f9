"""bpbopt run, resume and check."""

import shlex
from functools import partial
from pathlib import Path

import typer

from bpbopt.cli import console, options
from bpbopt.cli.invocation import Invocation, output_path
from bpbopt.cli.progress import run_progress
from bpbopt.cli.summaries import show_check, show_runs
from bpbopt.errors import InputError, RunError
from bpbopt.experiments.checking import check_experiment
from bpbopt.experiments.experiment import Experiment, prepare
from bpbopt.experiments.running import Ended, run_experiment
from bpbopt.slaves.pool import Pool
from bpbopt.storage import files
from bpbopt.storage.folder import CONFIG, IDENTITY, SWEEP, Folder


def run(
    context: typer.Context,
    config_file: options.ConfigFile = None,
    out: options.Out = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    seed: options.Seed = None,
    repeats: options.Repeats = None,
    method: options.Method = None,
    sample_size: options.SampleSize = None,
    radius: options.Radius = None,
    max_evals: options.MaxEvals = None,
    max_seconds: options.MaxSeconds = None,
    slaves: options.Slaves = None,
    parallel: options.Parallel = False,
    delay_ms: options.DelayMs = None,
    delay_kind: options.DelayKind = None,
) -> None:
    """Run a search, print the best point and the timing table, and write a run folder.

    Example: bpbopt run config.toml --max-evals 500 --slaves 4
    """
    invocation = Invocation(context, as_json, quiet)
    with invocation.working():
        config = invocation.config(
            config_file,
            seed=seed,
            repeats=repeats,
            method=method,
            sample_size=sample_size,
            radius=radius,
            max_evals=max_evals,
            max_seconds=max_seconds,
            slaves=slaves,
            delay_ms=delay_ms,
            delay_kind=delay_kind,
        )
        pool = invocation.slaves(config.tables.parallel.slaves, parallel)
        experiment = prepare(config, pool.size if pool else 0)
        label = config.path.stem if config.path and config.path.name != CONFIG else "run"
        with Folder.fresh(output_path(out, label)) as folder:
            ended = _execute(invocation, experiment, folder, pool)
    _finish(invocation, experiment, ended, folder.path)


def resume(
    context: typer.Context,
    run_folder: options.RunFolder,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    max_evals: options.MaxEvals = None,
    max_seconds: options.MaxSeconds = None,
    slaves: options.Slaves = None,
    parallel: options.Parallel = False,
) -> None:
    """Continue a run. Nothing in its journal is evaluated again; --max-evals extends it.

    Example: bpbopt resume runs/first --max-evals 2000
    """
    invocation = Invocation(context, as_json, quiet)
    path = run_folder.absolute()
    if (path / SWEEP).exists():
        raise InputError(f"{run_folder} is a sweep: repeat its command with --out {run_folder}")
    if not (path / IDENTITY).exists():
        raise InputError(f"{run_folder} is not a run folder: it has no {IDENTITY}")
    files.read_document(path / IDENTITY)  # A newer format is the first thing to say.
    with invocation.working():
        config = invocation.config(
            run_folder / CONFIG, max_evals=max_evals, max_seconds=max_seconds, slaves=slaves
        )
        source = config.tables.problem
        if not (source.function or source.python or source.command):
            raise InputError(f"{run_folder} was made in Python: pass it as run_dir there again")
        pool = invocation.slaves(config.tables.parallel.slaves, parallel)
        with Folder(path) as folder:
            experiment = prepare(config, pool.size if pool else 0)
            if not experiment.is_own:
                invocation.note(
                    "Test functions keep no journal: the run starts again from its seed."
                )
            ended = _execute(invocation, experiment, folder, pool)
    _finish(invocation, experiment, ended, path)


def _execute(
    invocation: Invocation, experiment: Experiment, folder: Folder, pool: Pool | None
) -> Ended:
    settings = experiment.settings
    if settings.default_budget:
        invocation.note(
            f"No max_evals or max_seconds: the default budget is {settings.max_evals:,}."
        )
    if pool:
        invocation.note(f"Running with {pool.size} slaves on {pool.name}.")
        if pool.size > settings.sample_size:
            invocation.note(
                f"Some will idle: a sample has only {settings.sample_size} points (-K)."
            )
    with run_progress(invocation.quiet) as on_start:
        return run_experiment(experiment, folder, pool, on_start)


def _finish(invocation: Invocation, experiment: Experiment, ended: Ended, path: Path) -> None:
    show = partial(show_runs, problem=experiment.problem, emulation=experiment.emulation)
    folder = shlex.quote(console.shown(path))
    invocation.finish(ended, show, f"The best so far is saved. To go on: bpbopt resume {folder}")
    invocation.note(f"Saved in {console.shown(path)}")


def check(
    context: typer.Context,
    config_file: options.ConfigFile = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    seed: options.Seed = None,
    method: options.Method = None,
    sample_size: options.SampleSize = None,
    radius: options.Radius = None,
    max_evals: options.MaxEvals = None,
    slaves: options.Slaves = None,
) -> None:
    """Validate a config, evaluate one point, and estimate the run time.

    Example: bpbopt check config.toml --slaves 8
    """
    invocation = Invocation(context, as_json, quiet)
    with invocation.working():
        config = invocation.config(
            config_file,
            seed=seed,
            method=method,
            sample_size=sample_size,
            radius=radius,
            max_evals=max_evals,
            slaves=slaves,
        )
        invocation.slaves(0)
        count = config.tables.parallel.slaves
        document = check_experiment(prepare(config, count), count)
    error = RunError(f"the evaluation failed: {document['failure']}")
    invocation.finish(Ended(document, error=error if document["failure"] else None), show_check, "")
