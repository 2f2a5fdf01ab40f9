"""Progress on standard error: a live line on a terminal, and a line now and then in a log."""

from collections.abc import Callable, Iterator, Sized
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from time import monotonic, strftime

from rich.live import Live
from rich.progress import MofNCompleteColumn, Progress
from rich.text import Text

from bpbopt._util.texts import printable
from bpbopt.cli import console
from bpbopt.study.actions.runner import Runner
from bpbopt.study.engine.run import Run
from bpbopt.study.engine.status import seconds_left
from bpbopt.study.results import formatting

#: A log gets its first line of progress after `_FIRST_PAUSE` seconds. The pause then doubles with
#: each line, up to `_LONGEST_PAUSE` seconds.
_FIRST_PAUSE, _LONGEST_PAUSE = 10.0, 600.0


class _Log:
    def __init__(self, status: Callable[[], str]) -> None:
        self._status = status
        self._pause = _FIRST_PAUSE
        self._due = monotonic() + self._pause

    def __call__(self) -> None:
        if monotonic() >= self._due and (status := self._status()):
            console.note(f"{strftime('%H:%M:%S')}  {status}")
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            self._due = monotonic() + self._pause


@contextmanager
def _showing(status: Callable[[], str], quiet: bool) -> Iterator[Callable[[], None]]:
    """Show the text that `status` returns, and yield the function to call before each wait."""
    if quiet or not console.err.is_terminal:
        yield (lambda: None) if quiet else _Log(status)
        return
    with Live(
        console=console.err,
        # Leave room for the terminal's echo of Ctrl-C, which would wrap and strand the line.
        get_renderable=lambda: Text(status()[: console.err.width - 4]),
        transient=True,
        redirect_stdout=console.out.is_terminal,
    ):
        yield lambda: None


@contextmanager
def run_progress(runner: Runner, quiet: bool) -> Iterator[None]:
    def status() -> str:
        return _status(runner.name, runner.run) if runner.run else ""

    with _showing(status, quiet) as runner.on_progress:
        yield


def _status(function: str, run: Run) -> str:
    study = run.study
    max_evals = study.settings.max_evals
    parts = [f"{run.history.count:,}{f'/{max_evals:,}' if max_evals else ''} evaluations"]
    if study.problem.is_trade_off and not study.problem.is_raced:
        parts.append(f"front {len(run.history.front):,}")
    elif not study.problem.is_trade_off:
        parts.append(
            f"best {formatting.value(run.iterations[-1].best if run.iterations else None)}"
        )
    if failed := sum(list(run.failures.by_cause.values())):
        parts.append(f"{failed} failed")
    if reason := run.waits_because:
        return "  ".join([*parts, f"waiting: {printable(reason)}"])
    left = seconds_left(run)
    parts.append(f"{formatting.rough(run.clock.seconds)} elapsed")
    if left is not None:
        parts[-1] += f", {formatting.rough(left)} left"
    if study.settings.method == "paper":
        parts.append(f"radius {run.proposer.radius}")
    if not study.is_own:
        parts.append(function)
    if study.settings.repeats > 1:
        parts.append(f"run {run.repeat + 1} of {study.settings.repeats}")
    return "  ".join(parts)


def evaluations_progress(made: Sized, quiet: bool) -> AbstractContextManager[Callable[[], None]]:
    """Show the length of `made` as it grows. The context gives the function to call at a wait."""
    return _showing(lambda: f"{len(made):,} evaluations so far", quiet)


@contextmanager
def runs_progress(total: int, done: int, quiet: bool) -> Iterator[Callable[[], None]]:
    """Show a bar with the time left, and yield the function to call as each run ends."""
    with Progress(
        *Progress.get_default_columns(),
        "left",
        MofNCompleteColumn(),
        console=console.err,
        transient=True,
        speed_estimate_period=86_400,
        redirect_stdout=False,
        disable=quiet or not console.err.is_terminal,
    ) as bar:
        yield partial(bar.advance, bar.add_task("runs", total=total, completed=done))
