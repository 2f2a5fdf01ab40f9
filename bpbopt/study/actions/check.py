"""Trying one point of a study, to see that it works and how long a run would take."""

import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import ceil, inf, log
from pathlib import Path
from typing import Any

from bpbopt.objectives.command.objective import CommandObjective
from bpbopt.objectives.command.owed import TEARDOWNS, owed_in
from bpbopt.problem.nearness import nearness_to_limits
from bpbopt.problem.scoring import MISSING_OUTPUT, Scorer, missing_output
from bpbopt.records.evaluation import Evaluation, Failure
from bpbopt.spaces.samples import Sample
from bpbopt.storage import files
from bpbopt.study.actions.switches import names_off, other_ways
from bpbopt.study.actions.teardowns import Teardowns
from bpbopt.study.engine.evaluator import Evaluator, Sampling
from bpbopt.study.engine.run import Run
from bpbopt.study.engine.work_folders import work_folders_of
from bpbopt.study.results.savings import notes_on_steps
from bpbopt.study.setup.definition import DEFAULT_BUDGET, Study

#: After the first point, a command is tried on at most this many that switch other variables off,
#: and none of those starts after this many seconds.
_MOST_OTHER_WAYS, _SECONDS_FOR_OTHER_WAYS = 7, 60.0


def try_one_point(study: Study, keeps_files: bool, runs: Path = Path("runs")) -> dict[str, Any]:
    """Return the JSON document of `bpbopt check`. `runs` is where a run would make its folder."""
    with (
        _scratch_folder(study, runs, keeps_files) as scratch,
        _lease(study, scratch) as (lease, teardowns),
    ):
        sample = _first_point(study, scratch)
        objective = study.objective(study.names[0], scratch, lease)
        job = Sampling(study.metric, objective, study.settings.env)
        with Evaluator[None](job, None) as evaluator:
            deadline = time.monotonic() + _SECONDS_FOR_OTHER_WAYS
            [outcome] = evaluator.evaluate(None, sample)
            others = _try_other_ways(study, evaluator, sample, deadline)
        [evaluation] = outcome.evaluations(sample)
        findings = _findings(study, evaluation)
        findings["notes"] += study.recipe.notes_on_empty_arguments() if study.recipe else []
        teardowns.report_failures()
        return files.document(
            function=study.names[0],
            method=study.settings.method,
            **size_of(study),
            **findings,
            **others,
            teardown_failures=teardowns.failures,
            **_what_ran(study, sample, scratch, keeps_files),
            **_forecast(study, outcome.seconds),
        )


def _try_other_ways(
    study: Study, evaluator: Evaluator[None], first: Sample, deadline: float
) -> dict[str, Any]:
    """Run a command with other variables off, since its arguments and files then differ in form."""
    problem = study.problem
    points = other_ways(problem, first.points[0]) if study.recipe else []
    tried = []
    for step, point in enumerate(points[:_MOST_OTHER_WAYS], 1):
        if time.monotonic() > deadline:
            break
        numbers = None if first.numbers is None else first.numbers + step
        sample = replace(first, points=point[None], numbers=numbers)
        [outcome] = evaluator.evaluate(None, sample)
        found = _findings(study, outcome.evaluations(sample)[0])
        tried.append(
            {"off": names_off(problem, point)}
            | {key: found[key] for key in ("x", "fun", "failure")}
        )
    return {"other_ways": tried, "untried_ways": len(points) - len(tried)}


@contextmanager
def _lease(study: Study, scratch: Path) -> Iterator[tuple[Path | None, Teardowns]]:
    """Wait for any teardown on leaving, since the scratch folder is removed next."""
    teardowns = Teardowns(scratch, warns=False)
    try:
        yield (
            teardowns.begin() if study.has_surroundings else None,
            teardowns,
        )
    finally:
        teardowns.end()


@contextmanager
def _scratch_folder(study: Study, runs: Path, keeps_files: bool) -> Iterator[Path]:
    """Yield a temporary folder for the evaluations of a check, and tidy it away afterwards.

    The folder has the place and the permissions that a run's folder would have, so that a service
    can reach it just as it would reach a run's folder.
    """
    name = f"check-{secrets.token_hex(4)}"
    folder, had_runs = runs.absolute() / name, os.path.lexists(runs)
    if not (study.has_surroundings or (study.recipe and study.recipe.uses_workdir)):
        yield folder
        return
    try:
        folder.mkdir(parents=True)
    except OSError:  # A run would be given another place with --out.
        folder = Path(tempfile.gettempdir(), f"bpbopt-{name}")
        folder.mkdir()
    try:
        yield folder
    finally:
        if not keeps_files and not owed_in(folder / TEARDOWNS):
            shutil.rmtree(folder, ignore_errors=True)
        for made in [folder] if had_runs else [folder, runs]:
            with suppress(OSError):  # It stays if anything is in it.
                made.rmdir()


def _first_point(study: Study, work_root: Path) -> Sample:
    untimed = replace(study, past=()).changed(
        max_seconds=None, max_evals=study.settings.max_evals or DEFAULT_BUDGET
    )
    batch = Run(untimed, work=work_folders_of(study, work_root)).next_batch(as_points=True)
    assert batch is not None
    return batch.todo.sample(study.metric).part(0, 1)


def size_of(study: Study) -> dict[str, Any]:
    space = study.problem.codec.space
    return {
        "variables": space.n,
        "continuous": int(space.is_continuous.sum()),
        "points": space.count if space.count < float("inf") else None,
        "log10_points": space.log_count / log(10),
        "points_are_exact": space.count_is_exact and not study.problem.rejects_points,
    }


def _findings(study: Study, evaluation: Evaluation) -> dict[str, Any]:
    problem = study.problem
    scorer = Scorer(problem)
    score = scorer.score(evaluation)
    outputs = {} if isinstance(evaluation.result, Failure) else evaluation.result
    failure = f"{score.failure.cause}: {score.failure.detail}" if score.failure else None
    if study.recipe and failure and failure.startswith(MISSING_OUTPUT):
        missing = [name for name in study.recipe.named_outputs if name not in outputs]
        failure += "".join(map(study.recipe.advice_on_missing, missing))
    for name in study.settings.outputs or ():
        if name not in outputs and name not in scorer.needed and failure is None:
            failure = missing_output(name, list(outputs))
    if failure is None:
        failure = next(problem.quantities.faults(evaluation), None)
    failure = problem.quantities.clash_with(outputs) or failure
    limits = [] if failure else nearness_to_limits(problem, evaluation.point, outputs)
    return {
        "x": problem.codec.plain(evaluation.point),
        "instance": problem.instances and problem.instances.labels[evaluation.instance or 0],
        "fun": score.value,
        "outputs": problem.quantities.added_to(evaluation),
        "feasible": score.is_feasible,
        "broken": [each.constraint for each in limits if not each.met],
        "limits": [each._asdict() for each in limits],
        "failure": failure,
        "notes": list(notes_on_steps(problem, [evaluation], study.recipe is not None))
        if problem.steps
        else [],
    }


def _what_ran(study: Study, sample: Sample, work_root: Path, keeps_files: bool) -> dict[str, Any]:
    if study.recipe is None:
        return {"commands": [], "folder": None, "workdir": None}
    [attempt] = CommandObjective(study.recipe, work_root).attempts(sample)
    is_kept = keeps_files and attempt.workdir is not None and attempt.workdir.exists()
    return {
        "commands": attempt.command_lines(),
        "folder": str(attempt.folder),
        "workdir": str(attempt.workdir) if is_kept else None,
    }


def _forecast(study: Study, seconds_a_point: float) -> dict[str, Any]:
    settings = study.settings
    evaluations = settings.max_evals
    instances = study.problem.instances
    if evaluations and not study.problem.noisy:
        trials = study.problem.codec.space.count * (instances.count if instances else 1)
        evaluations = int(min(evaluations, trials))
    if settings.max_steps and study.problem.steps:  # The work counts, however it is shared out.
        evaluations = int(min(settings.max_steps / study.problem.steps.full, evaluations or inf))
    # A batch takes as long as the slave with the most points.
    rounds_per_point = ceil(settings.sample_size / max(settings.slaves, 1)) / settings.sample_size
    if study.is_asynchronous:
        rounds_per_point = 1 / settings.slaves
    bounds = [
        settings.max_seconds,
        evaluations and evaluations * rounds_per_point * seconds_a_point,
    ]
    seconds = min((bound for bound in bounds if bound), default=None)
    return {
        "seconds": seconds_a_point,
        "evaluations": evaluations,
        "slaves": settings.slaves,
        "expected_seconds": seconds and seconds * settings.repeats * len(study.names),
    }
