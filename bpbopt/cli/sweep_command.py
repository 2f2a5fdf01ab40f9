"""bpbopt sweep."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bpbopt._util.platforms import needs_wsl, quoted
from bpbopt.cli import console, options
from bpbopt.cli.experiment_summaries import show_sweep
from bpbopt.cli.invocation import Invocation, output_path
from bpbopt.cli.progress import runs_progress
from bpbopt.errors import InputError
from bpbopt.experiments.grid import check_grid, parse_axis
from bpbopt.experiments.sweep import Sweep
from bpbopt.storage.folder import SWEEP, Folder

_AXIS = "100, 50,100,150 or 50:300:50 (inclusive)."


@options.overriding("seed", "repeats", "method", "max_evals", "slaves")
def sweep(
    context: typer.Context,
    sample_sizes: Annotated[str, typer.Argument(metavar="K", help=f"Sample sizes: {_AXIS}")],
    first_radii: Annotated[str, typer.Argument(metavar="R", help=f"First radii: {_AXIS}")],
    config_file: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="CONFIG", help="As for run.")
    ] = None,
    out: options.Out = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    parallel: options.Parallel = False,
    **overrides: Any,
) -> None:
    """Run a grid of K and R. The same command with the same --out completes an interrupted one.

    Example: bpbopt sweep 50:300:50 10:190:20 --repeats 3 --slaves 2
    """
    if sys.platform == "win32":
        raise needs_wsl("bpbopt sweep")
    invocation = Invocation(context, as_json, quiet)
    sizes = parse_axis("K", sample_sizes)
    radii = parse_axis("R", first_radii)
    with invocation.working():
        config = invocation.config(config_file, **overrides)
        slaves = invocation.ranks.size if invocation.ranks else config.slaves
        study = invocation.study(config, slaves).changed(slaves=0)  # Each run is serial.
        if study.problem.is_trade_off:
            raise InputError("a sweep compares one value, so it cannot have objectives")
        check_grid(study, sizes, radii)
        pool = invocation.slaves(config.slaves, parallel)
        if study.settings.method != "paper" and len(radii) > 1:
            invocation.note("Only the paper's method uses the radius, so R changes nothing.")
        path = output_path(out, "sweep")
        with Folder(path) if (path / SWEEP).exists() else Folder.fresh(path) as folder:
            stored_seed = folder.stored_config().get("seed")
            if "seed" not in config.given and stored_seed is not None:
                study = study.changed(seed=stored_seed)
            grid = Sweep(study, sizes, radii, folder)
            for warning in grid.warnings:
                console.warn(warning)
            if done := len(grid.tasks) - len(grid.todo):
                invocation.note(f"{done} of {len(grid.tasks)} runs are finished already.")
            with runs_progress(len(grid.tasks), done, quiet) as on_finish:
                ended = grid.run(pool, on_finish)
            if ended.document["rows"]:
                from bpbopt.report.experiment_plots import sweep_plot
                from bpbopt.report.figures import write_png

                write_png(path / "sweep.png", sweep_plot(ended.document))
    again = f"--out {quoted(console.shown(path))}"
    invocation.finish(ended, show_sweep, f"To complete the sweep, repeat the command with {again}")
    invocation.note(f"Saved in {console.shown(path)}")
