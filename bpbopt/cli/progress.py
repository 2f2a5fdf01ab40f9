"""Live displays. They read the run a few times a second, and are silent off a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from rich.live import Live
from rich.progress import MofNCompleteColumn, Progress
from rich.text import Text

from bpbopt.cli import console
from bpbopt.report import formatting
from bpbopt.study.run import Run
from bpbopt.study.runner import Runner


@contextmanager
def run_progress(runner: Runner, quiet: bool) -> Iterator[None]:
    def render() -> Text:
        status = _status(runner.name, runner.run) if runner.run else ""
        # Room for the terminal's echo of Ctrl-C, which would otherwise wrap and strand the line.
        return Text(status[: console.err.width - 4])

    if quiet or not console.err.is_terminal:
        yield
        return
    with Live(
        console=console.err,
        get_renderable=render,
        transient=True,
        redirect_stdout=console.out.is_terminal,
    ):
        yield


def _status(function: str, run: Run) -> str:
    max_evals = run.study.settings.max_evals
    budget = f"/{max_evals:,}" if max_evals else ""
    best = run.history[-1].best if run.history else None
    failed = sum(list(run.failures.by_cause.values()))
    return (
        f"{run.count:,}{budget} evaluations  best {formatting.value(best)}  "
        f"radius {run.search.radius}  {f'{failed} failed  ' if failed else ''}"
        f"{run.clock.seconds:.0f} s  {formatting.printable(function)}"
    )


@contextmanager
def runs_progress(total: int, done: int, quiet: bool) -> Iterator[Callable[[], None]]:
    """A bar with the time left. Yields the function to call as each run ends."""
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console.err,
        transient=True,
        speed_estimate_period=86_400,
        redirect_stdout=False,
        disable=quiet or not console.err.is_terminal,
    ) as bar:
        yield partial(bar.advance, bar.add_task("runs", total=total, completed=done))
