"""What the commands that run something share: the config, the slaves, and how they end."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import typer

from bpbopt._util.platforms import quoted
from bpbopt.cli import console
from bpbopt.cli.start import Ranks
from bpbopt.config.loading import PAPER_EXPERIMENT, Config
from bpbopt.errors import InputError, StorageError
from bpbopt.slaves import mpi_launch
from bpbopt.slaves.environment import most_slaves
from bpbopt.slaves.launchers import current_launch
from bpbopt.slaves.local_pool import LocalPool
from bpbopt.slaves.pool import Pool
from bpbopt.storage import files
from bpbopt.storage.folder import CONFIG, new_path
from bpbopt.study.actions.runner import Ended
from bpbopt.study.setup.definition import Study, notes_on_ignored

INTERRUPTED = 130


class Invocation:
    def __init__(self, context: typer.Context, as_json: bool, quiet: bool) -> None:
        #: This holds the other ranks, if a launcher started us.
        started: Ranks | None = context.obj
        self.ranks = started.pool if started else None
        self._launcher = started.launcher if started else None
        #: These are the options that chose a Dask cluster, if one is in use.
        self._dask_options: str | None = None
        self.as_json = as_json
        self.quiet = quiet
        self._held_notes: list[str] | None = []
        self.resources = ExitStack()

    def note(self, text: str) -> None:
        if not self.quiet:
            console.note(text, "dim")

    def config(self, path: Path | None, **overrides: Any) -> Config:
        if path is not None:
            path = path.expanduser()
            return Config(path / CONFIG if (path / CONFIG).is_file() else path, overrides)
        if Path(CONFIG).exists():
            self._note_once(f"Using ./{CONFIG}.")
            return Config(Path(CONFIG), overrides)
        self._note_once("No config given or found: using the paper's Rastrigin experiment.")
        others = sorted(
            path.name for path in Path().glob("*.toml") if path.name != "pyproject.toml"
        )
        if others:
            cure = f"To use one, name it, as in: bpbopt run {quoted(others[0])}"
            self._note_once(f"This folder has {', '.join(others[:20])}. {cure}")
        return Config(PAPER_EXPERIMENT, overrides)

    def study(self, config: Config, slaves: int) -> Study:
        study = config.study(slaves)
        of_flags = notes_on_ignored(study.settings, config.overridden)
        for note in dict.fromkeys((*config.notes, *study.notes, *of_flags)):
            self._note_once(note)
        return study

    def _note_once(self, text: str) -> None:
        """Hold notes until `slaves` is called, since a restart under MPI would repeat them."""
        if self._held_notes is None:
            self.note(text)
        else:
            self._held_notes.append(text)

    def slaves(self, wanted: int, use_mpi: bool = False) -> Pool | None:
        if self.ranks is None and use_mpi:
            raise typer.Exit(self._restart_under_mpi(wanted or mpi_launch.default_slaves()))
        for note in self._held_notes or ():
            self.note(note)
        self._held_notes = None
        if self.ranks is not None:
            if wanted not in (0, self.ranks.size):
                self.note(f"Using the launcher's {self.ranks.size} slaves instead of {wanted}.")
            return self.ranks
        if not wanted:
            return None
        pool = LocalPool(wanted)
        self.resources.callback(pool.close)
        return pool

    def pool_for_a_run(self, config: Config, use_mpi: bool, dask: str | None) -> Pool | None:
        """Return the slaves of `run` or `resume`. `dask` is the value of --dask."""
        if dask is None:
            return self.slaves(config.slaves, use_mpi)
        from bpbopt.slaves.dask_pool import connected

        if use_mpi or self.ranks is not None:
            other = "drop --parallel" if use_mpi else "start bpbopt without mpirun or srun"
            raise InputError(f"--dask evaluates on Dask's workers, and not on MPI: {other}")
        # The number of slaves in a config is meant for one machine, and the flag for this run.
        is_fixed = "slaves" in config.overridden
        size = config.slaves if is_fixed else 0
        self.slaves(0)
        if config.slaves and not is_fixed:
            self.note(f"Using all Dask workers instead of the config's {config.slaves} slaves.")
        self._dask_options = f"--dask {quoted(dask)}" + f" --slaves {size}" * bool(size)
        return self.resources.enter_context(connected(dask, size))

    @property
    def is_a_lone_rank(self) -> bool:
        """Tell whether we run under mpirun -n 1. A single task of srun does not count."""
        launch = current_launch()
        return self.ranks is None and launch is not None and launch.launcher != "srun"

    @property
    def has_slaves_from_outside(self) -> bool:
        """Tell whether the user's own launcher or a Dask cluster provides the slaves."""
        return self._launcher in ("srun", "mpirun") or self._dask_options is not None

    def command_to_resume(self, folder: str) -> str:
        """Repeat this command's launcher, so that no job for a cluster lands on its login node."""
        command = f"bpbopt resume {folder}"
        if self._dask_options:
            return f"{command} {self._dask_options}"
        if self.ranks is None:
            return command
        if self._launcher == "--parallel":
            return f"{command} --parallel"
        if self._launcher == "srun":
            kind = "pmix" if "PMIX_RANK" in os.environ else "pmi2"
            return f"srun --mpi={kind} -n {self.ranks.size + 1} {command}"
        return f"mpirun -n {self.ranks.size + 1} {command}"

    def _restart_under_mpi(self, slaves: int) -> int:
        if self.is_a_lone_rank:
            raise InputError(
                "MPI needs a master and at least one slave, but the launcher started 1 rank. "
                "Use mpirun -n 2 or more, or drop --parallel"
            )
        # The launcher puts pipes between the master and our terminal.
        columns = console.out.width if console.out.is_terminal and console.err.is_terminal else 0
        self.resources.close()
        os.chdir(console.STARTED_IN)
        return mpi_launch.launch(mpi_launch.find_launcher(), slaves, sys.argv[1:], columns)

    @contextmanager
    def working(self) -> Iterator[None]:
        with self.resources:
            self.resources.enter_context(console.stdout_reserved(self.as_json))
            yield

    def finish(self, ended: Ended, show: Callable[[dict[str, Any]], None], next_step: str) -> None:
        if self.as_json:
            sys.stdout.write(files.as_json(ended.document))
        elif not isinstance(ended.error, StorageError):  # Its one line must not get lost.
            show(ended.document)
        if ended.error:
            raise ended.error
        if ended.interrupted:
            console.note(f"Interrupted. {next_step}")
            raise typer.Exit(INTERRUPTED)


def slaves_to_plan_for(pool: Pool | None, config: Config) -> int:
    """Return the number of slaves that a study is checked and sized for.

    A cluster with one worker or none may grow, so its study must be safe for several slaves.
    """
    if pool and pool.follows_the_workers:
        return max(pool.size, min(2, most_slaves(config.given.get("env"))))
    return pool.size if pool else 0


def output_path(out: Path | None, label: str) -> Path:
    """Return the output folder, relative to where the command started."""
    if out is None:
        return new_path(label, console.STARTED_IN / "runs")
    return console.STARTED_IN / out.expanduser()
