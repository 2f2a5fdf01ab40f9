"""Evaluating an ablation's trials with the run's objective and settings, in the run's folder."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from bpbopt._util.fingerprints import fingerprint
from bpbopt.errors import GaveUp
from bpbopt.objectives.command.builds import remove_builds
from bpbopt.problem.scoring import Scorer
from bpbopt.records.evaluation import Evaluation
from bpbopt.slaves.pool import Pool
from bpbopt.spaces.samples import Sample
from bpbopt.storage.folder import JOURNAL
from bpbopt.storage.journal import AblationJournal
from bpbopt.study.actions.ablation.trials import expecting_a_value
from bpbopt.study.actions.runner import for_listed_trials
from bpbopt.study.actions.teardowns import Teardowns
from bpbopt.study.engine.loop import drive
from bpbopt.study.engine.run import Run
from bpbopt.study.engine.work_folders import kept_folder, work_folders_of
from bpbopt.study.setup.definition import Study

#: An ablation keeps its work folders and builds in this subfolder of the run's folder, so that they
#: do not affect the numbering of the run's own work folders.
WORK = "ablation-work"


class Bench:
    """The objective, slaves and journal with which the trials of an ablation are evaluated."""

    def __init__(self, study: Study, folder: Path, pool: Pool | None, lease: Path | None) -> None:
        self._study, self._folder, self._pool = study, folder, pool
        version = fingerprint(sorted(study.sources().items()))[:8]
        self.journal = AblationJournal(folder / JOURNAL, study.problem, version)
        self._objective = study.objective(study.names[0], folder / WORK, lease)
        self._work = work_folders_of(study, folder / WORK, self.journal.of_all_versions)
        #: This callback is called before each wait for an evaluation, so that progress can be
        #: shown.
        self.on_progress: Callable[[], None] = lambda: None

    def evaluate(self, sample: Sample, serials: list[int], most: int) -> list[Evaluation]:
        """Evaluate the sample, write each attempt to the journal, and return the attempts.

        At most `most` attempts are made, including retries. A failed trial is returned like any
        other result, because an ablation may well try points at which the objective fails.
        """
        study = for_listed_trials(self._study, len(sample)).changed(max_seconds=None)
        study = study.changed(max_evals=min(most, study.settings.max_evals or most))
        run = Run(study, self.journal, 0, self._work, listed=sample, serials=serials)
        expecting_a_value(run.history.scorer)
        earlier = len(self.journal.added)
        drive(
            run,
            self._objective,
            self._pool,
            on_wait=lambda _: self.on_progress(),
            folder=self._folder,
        )
        if run.stop_reason == "interrupted":
            raise KeyboardInterrupt
        tries = self.journal.added[earlier:]
        is_about_points = isinstance(run.error, GaveUp) or run.error is run.outputs.error
        if run.error and not (tries and is_about_points):
            raise run.error
        return tries

    def remove_work(self) -> None:
        """Remove the ablation's builds and work folders, unless the settings say to keep them.

        The work folders of failed trials are kept, because they help the user to find the cause.
        The work folders that an earlier, interrupted ablation has left are removed too.
        """
        if self._study.settings.keep != "all":
            remove_builds(self._folder / WORK, but_for=())
        if self._work and not self._work.keeps_all:
            scorer = expecting_a_value(Scorer(self._study.problem))
            for each in (*self.journal.of_all_versions, *self.journal.added):
                folder = kept_folder(self._work.root, each.workdir)
                if folder and not scorer.score(each).failure:
                    shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def bench_in(folder: Path, study: Study, pool: Pool | None) -> Iterator[Bench]:
    """Yield a `Bench` for the run in `folder`, and clean up when the `with` block ends.

    The caller must have locked the folder. The objective's teardown commands have all run by the
    time the block is left.
    """
    teardowns = Teardowns(folder)
    teardowns.run_those_owed()
    lease = teardowns.begin() if study.has_surroundings else None
    try:
        bench = Bench(study, folder, pool, lease)
        with closing(bench.journal):
            yield bench
            bench.journal.sync()
    finally:
        teardowns.end()
    bench.remove_work()
