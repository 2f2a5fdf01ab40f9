"""Trying one point of an experiment, to see that it works and how long a run would take."""

import tempfile
from dataclasses import replace
from math import ceil, log
from pathlib import Path
from typing import Any

from bpbopt.experiments.experiment import Experiment
from bpbopt.objectives.base import Failure
from bpbopt.storage import files
from bpbopt.study.evaluator import Evaluator, Sampling
from bpbopt.study.run import Run


def check_experiment(experiment: Experiment, slaves: int) -> dict[str, Any]:
    settings = experiment.settings
    codec = experiment.problem.codec
    function = experiment.functions[0]
    run = Run(experiment.problem, replace(settings, max_seconds=None))
    batch = run.next_batch(listed=True)
    assert batch is not None
    sample = batch.todo.sample(run.metric).part(0, 1)
    with tempfile.TemporaryDirectory() as scratch:
        job = Sampling(run.metric, experiment.objective(function, Path(scratch)))
        with Evaluator(job, None) as evaluator:
            [(_, outcome)] = evaluator.evaluate(sample, lambda: True)
    [result] = outcome.results()
    evaluations = settings.max_evals
    if evaluations and not experiment.problem.noisy:
        evaluations = int(min(evaluations, codec.space.count))
    # A batch takes as long as the slave with the most points.
    rounds_per_point = ceil(settings.sample_size / max(slaves, 1)) / settings.sample_size
    bounds = [
        settings.max_seconds,
        evaluations and evaluations * rounds_per_point * outcome.seconds,
    ]
    seconds = min((bound for bound in bounds if bound), default=None)
    runs = experiment.repeats * len(experiment.functions)
    return files.document(
        function=function,
        method=settings.method,
        variables=codec.space.n,
        points=codec.space.count if codec.space.count < float("inf") else None,
        log10_points=codec.space.log_count / log(10),
        x=codec.plain(sample.points[0]),
        fun=None if isinstance(result, Failure) else result,
        failure=f"{result.cause}: {result.detail}" if isinstance(result, Failure) else None,
        seconds=outcome.seconds,
        evaluations=evaluations,
        slaves=slaves,
        expected_seconds=seconds and seconds * runs,
    )
