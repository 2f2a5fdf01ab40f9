"""The paper's first experiment: a grid of K and R, with whole runs spread over the slaves."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from bpbopt.errors import GaveUp, InputError, RunError, StorageError
from bpbopt.experiments.sweep_folder import add_finished, read_finished, sweep_rows, write_table
from bpbopt.slaves.environment import Environment, variables_of
from bpbopt.slaves.numbering import slave_number
from bpbopt.slaves.pool import Crash, Job, Pool
from bpbopt.storage import files
from bpbopt.storage.catalogues import copies
from bpbopt.storage.data_copy import keep_copy, refuse_other_data
from bpbopt.storage.edits import check_for_edits
from bpbopt.storage.folder import CONFIG, SWEEP, Folder
from bpbopt.study.actions.runner import Ended
from bpbopt.study.engine.loop import drive
from bpbopt.study.engine.run import Run
from bpbopt.study.engine.work_folders import WORK, work_folders_of
from bpbopt.study.results.summary import entry_of
from bpbopt.study.setup.definition import Study
from bpbopt.study.setup.stored_config import stored_config


class Task(NamedTuple):
    function: str
    K: int
    R: int
    repeat: int


@dataclass
class WholeRuns(Job):
    study: Study
    output: Path
    environment: Environment | None = None

    def open(self) -> None:
        """Narrow `env` to this slave's own environment variables.

        Each run on a slave is serial, and would otherwise take the first slave's variables.
        """
        self.study = self.study.changed(env=variables_of(self.environment, slave_number()))

    def __call__(self, task: Task) -> dict[str, Any] | GaveUp:
        try:
            return self.run(task, None)
        except GaveUp as error:
            return error

    def run(self, task: Task, pool: Pool | None) -> dict[str, Any]:
        slaves = pool.size if pool else 0
        cell = self.study.changed(sample_size=task.K, radius=task.R, slaves=slaves)
        work_root = self.output / WORK / f"K{task.K}-R{task.R}-{task.repeat}"
        run = Run(cell.repeat(task.repeat), work=work_folders_of(cell, work_root))
        drive(run, cell.objective(task.function, work_root), pool, folder=self.output)
        if run.error:
            raise run.error
        if run.stop_reason == "interrupted":
            raise KeyboardInterrupt
        return task._asdict() | entry_of(task.function, run)


class Sweep:
    def __init__(
        self, study: Study, sizes: Sequence[int], radii: Sequence[int], folder: Folder
    ) -> None:
        self._study = study
        self._path = folder.path
        self._cells = list(product(study.names, sizes, radii))
        self.tasks = [Task(*cell, i) for cell in self._cells for i in range(study.settings.repeats)]
        config = stored_config(study, folder.path, {})
        earlier = folder.stored_config()
        _refuse_other_settings(earlier, config, folder.path)
        if data := study.problem.data:
            refuse_other_data(folder.path, data)
            keep_copy(folder.path, None, data)
        codec = study.problem.codec
        copies.refuse_other_items(folder.path, codec)
        copies.keep(folder.path, {}, codec)
        self.warnings = check_for_edits(folder.path, codec, study.sources(), is_new=not earlier)
        files.write_toml(folder.path / CONFIG, config)
        self._finished = {
            Task(*(entry[name] for name in Task._fields)): entry
            for entry in read_finished(self._path)
        }
        self.todo = [task for task in self.tasks if task not in self._finished]
        files.write_document(self._path / SWEEP, self._document())

    def run(self, pool: Pool | None, on_finish: Callable[[], None]) -> Ended:
        interrupted = False
        error: RunError | None = None
        try:
            for task, entry in self._results(pool):
                if not isinstance(entry, GaveUp):
                    add_finished(self._path, entry)
                    self._finished[task] = entry
                elif self._finished:  # The objective works, so the other runs may too.
                    error = RunError(
                        f"with K = {task.K}, R = {task.R}, repeat {task.repeat}: {entry}"
                    )
                else:
                    raise entry
                on_finish()
        except KeyboardInterrupt:
            interrupted = True
        except StorageError:
            with suppress(StorageError):
                write_table(self._path / SWEEP, self._document())
            raise
        except RunError as failure:
            error = failure
        document = self._document()
        write_table(self._path / SWEEP, document)
        return Ended(document, interrupted, error)

    def _results(self, pool: Pool | None) -> Iterator[tuple[Task, dict[str, Any] | GaveUp]]:
        job = WholeRuns(self._study, self._path, self._study.settings.env)
        if pool is None or not self.todo:
            yield from ((task, job(task)) for task in self.todo)
            return
        pool.install(job)
        tasks = ((task, task) for task in self.todo)
        for task, reply in pool.dispatch(lambda: next(tasks, None)):
            if isinstance(reply, Crash):
                raise RunError(f"the slave with K = {task.K}, R = {task.R} died: {reply.detail}")
            yield task, reply

    def _document(self) -> dict[str, Any]:
        study = self._study
        runs = [self._finished[task] for task in self.tasks if task in self._finished]
        return files.document(
            rows=sweep_rows(runs, study.settings.repeats),
            cells=len(self._cells),
            repeats=study.settings.repeats,
            maximize=study.problem.maximize,
            emulation=study.emulation,
        )


def _refuse_other_settings(stored: dict[str, Any], now: dict[str, Any], path: Path) -> None:
    def settings(config: dict[str, Any]) -> dict[str, Any]:
        flat = {"seed": config.get("seed"), "[start]": config.get("start")}
        for table in ("problem", "quantities", "variables", "outputs", "search", "stop"):
            flat |= {f"[{table}] {key}": value for key, value in config.get(table, {}).items()}
        # The grid may grow: finished runs stay valid.
        free = ("[search] sample_size", "[search] radius", "[problem] folder", "[problem] keep")
        flat.setdefault("[problem] delay_sigma", 0.0)  # Format 1 lacks it.
        return {key: value for key, value in flat.items() if key not in free}

    was, new = settings(stored), settings(now)
    for key in was | new if stored else ():
        if was.get(key) != new.get(key):
            raise InputError(
                f"{path} holds a sweep with other settings: {key} was {was.get(key)!r}, "
                f"and is now {new.get(key)!r}. Choose another folder"
            )
