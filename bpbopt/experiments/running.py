"""Running an experiment's functions and repeats into a run folder."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from bpbopt.errors import RunError
from bpbopt.experiments.experiment import Experiment
from bpbopt.slaves.pool import Pool
from bpbopt.storage.folder import Folder
from bpbopt.study.loop import drive
from bpbopt.study.run import Run
from bpbopt.study.run_folder import RunWriter, results_of


class Ended(NamedTuple):
    """What there is to show, also when the work was cut short."""

    document: dict[str, Any]
    interrupted: bool = False
    error: RunError | None = None


def run_experiment(
    experiment: Experiment, folder: Folder, pool: Pool | None, on_start: Callable[[str, Run], None]
) -> Ended:
    slaves = pool.size if pool else 0
    config = experiment.resolved(folder.path, slaves)
    writer = RunWriter(folder, experiment.problem, config, journalled=experiment.is_own)
    interrupted = False
    error = None
    try:
        for function, index in product(experiment.functions, range(experiment.repeats)):
            settings = experiment.settings.repeat(index)
            run = Run(experiment.problem, settings, slaves, writer.journal, index)
            on_start(function, run)
            objective = experiment.objective(function, folder.path)
            drive(run, objective, pool, partial(writer.checkpoint, function))
            writer.add(function, run)
            interrupted = run.stop_reason == "interrupted"
            error = run.error
            if interrupted or error:
                break
    except KeyboardInterrupt:
        interrupted = True
    try:
        return Ended(writer.finish(), interrupted, error)
    except RunError as unwritten:
        return Ended(results_of(writer.entries), interrupted, error or unwritten)
