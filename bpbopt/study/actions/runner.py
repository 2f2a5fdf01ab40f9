"""The one way from a study to its runs, and to the files that record them."""

from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from bpbopt.errors import GaveUp, RunError, StorageError
from bpbopt.objectives.base import Objective
from bpbopt.objectives.command.builds import remove_builds
from bpbopt.problem.scoring import Scorer
from bpbopt.records.evaluation import Evaluation, Failure, sample_of
from bpbopt.slaves.pool import Pool
from bpbopt.spaces.samples import Sample
from bpbopt.storage.folder import Folder
from bpbopt.storage.imports import import_into
from bpbopt.storage.journal import Journal
from bpbopt.storage.related import read_related, write_related
from bpbopt.storage.run_folder import RunFolder
from bpbopt.storage.status import remove_status
from bpbopt.study.actions.teardowns import Teardowns
from bpbopt.study.engine.clock import Iteration
from bpbopt.study.engine.evaluator import UnderWay
from bpbopt.study.engine.loop import drive
from bpbopt.study.engine.replay import Replay
from bpbopt.study.engine.run import Run
from bpbopt.study.engine.status import StatusWriter
from bpbopt.study.engine.work_folders import WORK, WorkFolders, work_folders_of
from bpbopt.study.results.final_test import trials_to_test
from bpbopt.study.results.summary import entry_of, results_of
from bpbopt.study.setup.definition import Study
from bpbopt.study.setup.stored_config import stored_config

_CHECKPOINT_SECONDS = 3.0
# Rewriting the history may take this share of the run's time.
_CHECKPOINT_SHARE = 0.01


class Ended(NamedTuple):
    """What there is to show, also when the work was cut short."""

    document: dict[str, Any]
    interrupted: bool = False
    error: RunError | None = None


def for_listed_trials(study: Study, count: int) -> Study:
    """Return the study with settings under which `count` listed trials are all run in full."""
    # The limits on failures and on evaluations are set too high to be reached. Points that
    # always fail may come first, and must not end the run. `max_evals` is not simply removed,
    # because a study of Algorithm 1 without a budget is subject to limits on its size.
    beyond = count * (1 + study.settings.retries) + 1
    return study.changed(
        max_evals=beyond, max_steps=None, target=None, max_failures=beyond, capping=False
    )


class Runner:
    """Owns `folder`, which is new or holds an earlier part of the same study, until closed."""

    def __init__(self, study: Study, folder: Folder | None, stores_slaves: bool = True) -> None:
        """Open the folder, if there is one.

        `stores_slaves` is false if a launcher or a cluster provides the slaves. Their number is
        then left out of the stored config, or a plain resume would start as many local processes.
        """
        self._stores_slaves = stores_slaves
        self.study = study
        #: These are the latest run and the name of its objective.
        self.run: Run | None = None
        self.name = study.names[0]
        self._entries: list[dict[str, Any]] = []
        self._histories: list[tuple[str, int, Sequence[Iteration]]] = []
        self._fronts: list[tuple[int, Evaluation]] = []
        self._next_checkpoint = perf_counter() + _CHECKPOINT_SECONDS
        self._folder = folder
        self._path = folder.path if folder else None
        self._files: RunFolder | None = None
        #: These say what has changed since the folder's earlier evaluations, or the imported ones.
        self.warnings = list(study.warnings)
        #: Each evaluation is marked with the number of the conditions under which it was made.
        #: Imported results have the number 1. If they come from another objective, which the study
        #: warns of, this run's evaluations get the number 2.
        self._conditions = 2 if study.warnings else 1
        self._has_had_a_success = False
        self._work: WorkFolders | None = None
        self._status = StatusWriter(folder.path, study.is_own) if folder else None
        self._teardowns = Teardowns(folder.path) if folder else None
        #: This callback is called before each wait for an evaluation.
        self.on_progress: Callable[[], None] = lambda: None
        if folder is not None:
            try:
                self._open(folder)
            except BaseException:
                folder.close()
                raise

    def _open(self, folder: Folder) -> None:
        study = self.study
        remove_status(folder.path)  # A run that was killed has left its own.
        if self._teardowns:
            self._teardowns.run_those_owed()
        config = stored_config(
            study if self._stores_slaves else study.changed(slaves=0),
            folder.path,
            folder.stored_config(),
        )
        self._files = RunFolder(
            folder.path, study.problem, config, study.sources(), study.is_own, self._conditions
        )
        self._conditions = self._files.conditions
        self.warnings += self._files.warnings
        if study.related:
            write_related(folder.path, study.related)
        elif study.settings.related is None:
            self.study = study.with_related(read_related(folder.path))
        journal = self._files.journal
        if journal:
            self.warnings += import_into(journal, study.past, study.problem.codec)
        stored = journal.stored() if journal else []
        self._has_had_a_success = any(not isinstance(each.result, Failure) for each in stored)
        self._work = work_folders_of(study, folder.path / WORK, stored)

    @property
    def _journal(self) -> Journal | None:
        return self._files.journal if self._files else None

    @property
    def imported(self) -> Sequence[Evaluation]:
        return self._journal.imported if self._journal else self.study.past

    def start(self, name: str, repeat: int = 0) -> Run:
        study = self.study.repeat(repeat)
        self.name = name
        journal = self._journal
        stored = journal.take_stored(repeat) if journal else ()
        self.run = Run(
            study, journal, repeat, self._work, stored=stored, conditions=self._conditions
        )
        self._histories.append((name, study.settings.seed, self.run.iterations))
        return self.run

    def restart(self, run: Run, told: list[Evaluation]) -> Run:
        """Replace a run that an exception has left in an unknown state, and keep its results.

        Those are the journal's or, without a journal, the evaluations that were `told`.
        """
        if self._files:
            told = self._files.reopen_journal().take_stored(run.repeat)
        self.run = Run(
            run.study,
            self._journal,
            run.repeat,
            self._work,
            stored=told,
            earlier=run,
            conditions=self._conditions,
        )
        return self.run

    def run_all(
        self, pool: Pool | None, after_batch: Callable[[Run], object] = lambda run: False
    ) -> Ended:
        """Run every objective and repeat. A true value from `after_batch` stops a run."""

        def checkpoint_and_ask(run: Run) -> object:
            self.checkpoint()
            return after_batch(run)

        work_root = self._work.root if self._work else Path()
        path = self._path
        interrupted = False
        error = None
        try:
            teardowns = self._teardowns
            lease = teardowns.begin() if teardowns and self.study.has_surroundings else None
            for name, repeat in product(self.study.names, range(self.study.settings.repeats)):
                objective = self.study.objective(name, work_root, lease)
                retrial = self._try_failed_points(objective, pool, repeat)
                run = self.start(name, repeat)
                if retrial and retrial.stop_reason not in (None, "exhausted"):
                    run.stop(retrial.stop_reason, retrial.error)
                else:
                    drive(
                        run, objective, pool, checkpoint_and_ask, self._tell_watchers, folder=path
                    )
                if test := self.start_test(run):
                    drive(test, objective, pool, folder=path)
                    self.end_test(run, test)
                self.note_end(run)
                interrupted = run.stop_reason == "interrupted"
                error = run.error or error
                if interrupted or (run.error and not self._is_bad_luck(run.error)):
                    break
        except KeyboardInterrupt:
            interrupted = True
        try:
            self.write_results()
        except RunError as unwritten:
            error = error or unwritten
        try:
            self._end_teardowns()
        except KeyboardInterrupt:
            interrupted = True
        except RunError as unwritten:
            error = error or unwritten
        return Ended(results_of(self._entries), interrupted, error)

    def _end_teardowns(self) -> None:
        """Wait for the teardowns under way, and add their troubles to the last run's notes."""
        if not (self._teardowns and self._files):
            return
        try:
            self._teardowns.end()
        finally:
            if self._entries and (notes := self._teardowns.notes()):
                self._entries[-1]["notes"] += notes
                self._files.write_results(results_of(self._entries))

    def _tell_watchers(self, under_way: Callable[[], list[UnderWay]]) -> None:
        assert self.run is not None
        if self._status:
            self._status(self.run, under_way, self._entries)
        if self._teardowns and self.study.has_surroundings:
            self._teardowns.report_failures()
        self.on_progress()

    def _try_failed_points(
        self, objective: Objective, pool: Pool | None, repeat: int
    ) -> Run | None:
        """Retry the failures in a run of their own, so that the replay sees the new results."""
        journal = self._journal
        if journal is None or not self.study.settings.retry_failed:
            return None
        stored = journal.stored_of(repeat)
        scorer = Scorer(self.study.problem)
        # A sheet's failure in a noisy run has no seed of its own to repeat.
        imported = [e for e in journal.imported if not e.replicate]
        latest = Replay([e for e in (*imported, *stored) if not e.only_informs]).evaluations()
        failed = [evaluation for evaluation in latest if scorer.score(evaluation).failure]
        if not failed:
            return None
        study, serials = self.study.changed(retries=0), [each.serial for each in failed]
        self.run = run = self._run_of(sample_of(failed), study, repeat, serials)
        drive(run, objective, pool, folder=self._path)
        stored += run.history.evaluations()
        return None if isinstance(run.error, GaveUp) or run.stop_reason == "satisfied" else run

    def _run_of(
        self, sample: Sample, study: Study, repeat: int, serials: Sequence[int | None] = ()
    ) -> Run:
        """Return a run that evaluates just these trials, and adds them to the journal."""
        return Run(
            for_listed_trials(study, len(sample)),
            self._journal,
            repeat,
            self._work,
            listed=sample,
            serials=serials,
            conditions=self._conditions,
        )

    def start_test(self, run: Run) -> Run | None:
        """Return the run on the test instances that is due after `run`, if one is."""
        sample = trials_to_test(run)
        if not sample:
            return None
        return self._run_of(sample, run.study.changed(max_seconds=None), run.repeat)

    def end_test(self, run: Run, test: Run) -> None:
        """Add the results on the test instances to the run.

        Failed trials are just results of the test. If anything else has ended the test early, that
        becomes the run's stop reason and error.
        """
        run.history.tested += test.history.evaluations()
        if test.stop_reason != "exhausted" and not isinstance(test.error, GaveUp):
            run.stop_reason, run.error = test.stop_reason, test.error

    def _is_bad_luck(self, error: RunError) -> bool:
        """Tell whether a repeat gave up although the objective has worked before.

        The objective is then not broken, so the other repeats go on.
        """
        return isinstance(error, GaveUp) and self._has_had_a_success

    def checkpoint(self) -> None:
        """Now and then, save the history so far, for a report or in case of a kill."""
        started = perf_counter()
        if self._files and started > self._next_checkpoint:
            self._write_history(self._files)
            pause = max((perf_counter() - started) / _CHECKPOINT_SHARE, _CHECKPOINT_SECONDS)
            self._next_checkpoint = started + pause

    def note_end(self, run: Run) -> None:
        self._entries.append(entry_of(self.name, run))
        settings = self.study.settings
        if (
            self._work
            and settings.build
            and settings.keep != "all"
            and run.stop_reason != "interrupted"
            and not isinstance(run.error, StorageError)  # Slaves may still be building.
        ):
            remove_builds(self._work.root, but_for=[*run.history.best_points(), *run.study.starts])
        self._fronts += ((run.repeat, member) for member in run.history.front.members())
        self._has_had_a_success |= run.history.incumbent.evaluation is not None

    def write_results(self) -> None:
        """Write the run's files, starting with the result.

        The result comes first because some launchers kill a quarter of a second after their signal.
        """
        if self._files:
            self._files.write_results(results_of(self._entries))
            self._files.write_front(self._fronts)
            self._write_history(self._files)
            self._files.write_evaluations()
            if self._journal:
                self._journal.sync()

    def _write_history(self, files: RunFolder) -> None:
        rows = ((*row, name, seed) for name, seed, history in self._histories for row in history)
        files.write_history([*Iteration._fields, "function", "seed"], rows)

    @property
    def is_closed(self) -> bool:
        """Tell whether the folder has been closed. A runner without a folder never closes."""
        return self._folder is not None and self._files is None

    def close(self) -> None:
        if self._files and self._folder:
            remove_status(self._folder.path)
            self._files.close()
            self._files = None
        if self._folder:
            self._folder.close()
