"""Trying one point of a study, to see that it works and how long a run would take."""

import tempfile
from math import ceil, log
from pathlib import Path
from typing import Any

from bpbopt.problem.evaluation import VALUE, Failure
from bpbopt.storage import files
from bpbopt.study.definition import DEFAULT_BUDGET, Study
from bpbopt.study.evaluator import Evaluator, Sampling
from bpbopt.study.run import Run


def try_one_point(study: Study) -> dict[str, Any]:
    """The document of `bpbopt check`."""
    settings = study.settings
    slaves = settings.slaves
    codec = study.problem.codec
    function = study.names[0]
    untimed = study.changed(max_seconds=None, max_evals=settings.max_evals or DEFAULT_BUDGET)
    batch = Run(untimed).next_batch(as_points=True)
    assert batch is not None
    sample = batch.todo.sample(study.metric).part(0, 1)
    with tempfile.TemporaryDirectory() as scratch:
        job = Sampling(study.metric, study.objective(function, Path(scratch)))
        with Evaluator(job, None) as evaluator:
            [(_, outcome)] = evaluator.evaluate(sample, lambda: True)
    result = outcome.evaluations(sample)[0].result
    evaluations = settings.max_evals
    if evaluations and not study.problem.noisy:
        evaluations = int(min(evaluations, codec.space.count))
    # A batch takes as long as the slave with the most points.
    rounds_per_point = ceil(settings.sample_size / max(slaves, 1)) / settings.sample_size
    bounds = [
        settings.max_seconds,
        evaluations and evaluations * rounds_per_point * outcome.seconds,
    ]
    seconds = min((bound for bound in bounds if bound), default=None)
    runs = settings.repeats * len(study.names)
    return files.document(
        function=function,
        method=settings.method,
        variables=codec.space.n,
        points=codec.space.count if codec.space.count < float("inf") else None,
        log10_points=codec.space.log_count / log(10),
        x=codec.plain(sample.points[0]),
        fun=None if isinstance(result, Failure) else result[VALUE],
        failure=f"{result.cause}: {result.detail}" if isinstance(result, Failure) else None,
        seconds=outcome.seconds,
        evaluations=evaluations,
        slaves=slaves,
        expected_seconds=seconds and seconds * runs,
    )
