"""bpbopt speedup."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from bpbopt._util import size_limits
from bpbopt._util.checks import not_negative, positive
from bpbopt._util.platforms import needs_wsl
from bpbopt.cli import console, options
from bpbopt.cli.experiment_summaries import show_speedup
from bpbopt.cli.invocation import Invocation, output_path
from bpbopt.cli.progress import runs_progress
from bpbopt.errors import InputError
from bpbopt.experiments.grid import check_grid, parse_axis
from bpbopt.experiments.speedup import SpeedupExperiment, predict
from bpbopt.experiments.speedup_model import PAPER_MODELS, SpeedupModel
from bpbopt.experiments.sweep_folder import write_table
from bpbopt.slaves import mpi_launch
from bpbopt.slaves.cores import usable_cores
from bpbopt.slaves.pool import Pool
from bpbopt.storage import files
from bpbopt.storage.catalogues import copies
from bpbopt.storage.data_copy import keep_copy
from bpbopt.storage.folder import CONFIG, SPEEDUP, Folder
from bpbopt.study.actions.runner import Ended
from bpbopt.study.setup.stored_config import stored_config

# With no config, Rastrigin runs at the paper's cost per point, cut to half a minute in all.
_DEMONSTRATION = {"delay_ms": PAPER_MODELS["rastrigin"].S1, "max_evals": 2000}


@options.overriding(
    "seed",
    "repeats",
    "method",
    "max_evals",
    "delay_ms",
    "delay_kind",
    "delay_sigma",
    "asynchronous",
)
def speedup(
    context: typer.Context,
    config_file: options.ConfigFile = None,
    slaves: Annotated[
        str | None,
        Option("--slaves", "--workers", metavar="LIST", help="Such as 1,2,4. Default: 1:5."),
    ] = None,
    sample_sizes: Annotated[
        str | None, Option("-K", metavar="LIST", help="One series for each sample size.")
    ] = None,
    radii: Annotated[
        str | None, Option("-R", metavar="LIST", help="Radii to average each series over.")
    ] = None,
    paper: Annotated[
        bool, Option("--paper", help="Run nothing: the model with the paper's Table 1.")
    ] = False,
    s1: Annotated[
        float | None, Option("--s1", metavar="MS", help="Run nothing: the model's S₁, in ms.")
    ] = None,
    a1: Annotated[float | None, Option("--a1", metavar="MS", help="The model's A₁, in ms.")] = None,
    c1: Annotated[float | None, Option("--c1", metavar="MS", help="The model's C₁, in ms.")] = None,
    parallel: Annotated[
        bool | None,
        Option("--parallel/--local", help="MPI, or local processes. Default: MPI if installed."),
    ] = None,
    out: options.Out = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    **overrides: Any,
) -> None:
    """Measure the speed-up that slaves give, beside the prediction of the paper's model.

    Example: bpbopt speedup --slaves 1:5 -K 50,100,150
    """
    if sys.platform == "win32":
        raise needs_wsl("bpbopt speedup")
    invocation = Invocation(context, as_json, quiet)
    counts = None if slaves is None else parse_axis("--slaves", slaves, least=0)
    if counts is not None and not (counts := [count for count in counts if count]):
        raise InputError("--slaves needs a count above 0; the serial run is always made")
    figures = {k: v for k, v in {"S1": s1, "A1": a1, "C1": c1}.items() if v is not None}
    if paper or figures:
        if config_file is not None:
            raise InputError("--paper, --s1, --a1 and --c1 run nothing, so they take no config")
        ended = Ended(predict(_models(figures), counts or range(1, 21)))
        path = output_path(out, "speedup")
        with Folder.fresh(path):
            write_table(path / SPEEDUP, ended.document)
    else:
        if config_file is None and not Path(CONFIG).exists():
            overrides |= {k: v for k, v in _DEMONSTRATION.items() if overrides[k] is None}
        if overrides["asynchronous"] and overrides["method"] is None:
            overrides["method"] = "adaptive"  # Algorithm 1 would have nothing to compare.
        counts = counts or list(range(1, (invocation.ranks.size if invocation.ranks else 5) + 1))
        size_limits.SLAVES.check(counts[-1])
        with invocation.working():
            study = invocation.study(invocation.config(config_file, **overrides), counts[-1])
            sizes = parse_axis("-K", sample_sizes or str(study.settings.sample_size))
            first_radii = parse_axis("-R", radii or str(study.settings.radius))
            check_grid(study, sizes, first_radii, counts)
            pool = _slaves(invocation, counts[-1], parallel)
            if study.settings.delay_kind == "spin" and counts[-1] > usable_cores():
                invocation.note("There are more spinning slaves than this machine has cores.")
            path = output_path(out, "speedup")
            with Folder.fresh(path):
                files.write_toml(path / CONFIG, stored_config(study.changed(slaves=0), path, {}))
                if study.problem.data:
                    keep_copy(path, None, study.problem.data)
                copies.keep(path, {}, study.problem.codec)
                experiment = SpeedupExperiment(study, sizes, first_radii, counts, path)
                with runs_progress(experiment.runs, 0, quiet) as on_finish:
                    ended = experiment.run(pool, on_finish)
    if ended.document["rows"]:
        from bpbopt.report.experiment_plots import speedup_plot
        from bpbopt.report.figures import write_png

        write_png(path / "speedup.png", speedup_plot(ended.document))
    invocation.finish(ended, show_speedup, f"What was measured is in {console.shown(path)}")
    invocation.note(f"Saved in {console.shown(path)}")


def _models(figures: dict[str, float]) -> dict[str, SpeedupModel]:
    for name, milliseconds in figures.items():
        flag = f"--{name.lower()}"
        check = positive if name == "S1" else not_negative
        check(flag, milliseconds)
    if "S1" in figures:
        return {"model": replace(PAPER_MODELS["rastrigin"], **figures)}
    return {name: replace(model, **figures) for name, model in PAPER_MODELS.items()}


def _slaves(invocation: Invocation, most: int, use_mpi: bool | None) -> Pool:
    if invocation.ranks and invocation.ranks.size < most:
        raise InputError(
            f"{most} slaves need mpirun -n {most + 1}, not -n {invocation.ranks.size + 1}"
        )
    if use_mpi is None and invocation.ranks is None:
        use_mpi = not invocation.is_a_lone_rank and mpi_launch.is_available()
    pool = invocation.slaves(0 if invocation.ranks else most, bool(use_mpi))
    assert pool is not None
    invocation.note(f"Measuring on {pool.name}.")
    return pool
