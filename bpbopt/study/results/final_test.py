"""The answer and the start on the test instances, once the search has ended."""

from typing import Any

import numpy as np

from bpbopt.history.history import History
from bpbopt.records.evaluation import Evaluation, trial_keys
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.samples import Sample, Scenario
from bpbopt.study.engine.run import Run, in_turn
from bpbopt.study.results.comparisons import estimate_of, most_tried_start, on_the_test

#: A run that ends for one of these reasons is wanted to end at once.
_UNTESTED = (None, "interrupted", "failed", "callback")


def start_to_test(history: History) -> Point | None:
    problem, starts = history.problem, list(map(history.evaluations_at, history.starts))
    return None if problem.is_trade_off else most_tried_start(problem, starts)


def trials_to_test(run: Run) -> Sample | None:
    """Return those that the journal lacks. The order is ABBA, so that drift hits all alike."""
    problem = run.study.problem
    indices = problem.instances.for_the_test if problem.instances else range(0)
    if not indices or run.stop_reason in _UNTESTED or run.history.answer().point is None:
        return None
    start = start_to_test(run.history)
    wanted = [*run.history.best_points(), *([] if start is None else [start])]
    points = list({point.tobytes(): point for point in wanted}.values())
    trials = [
        (point, Scenario(index, _seed(run, index)))
        for index in indices
        for point in points[:: -1 if index % 2 else 1]
    ]
    sample = Sample.of(np.array([point for point, _ in trials]), [each for _, each in trials])
    known = {evaluation.key for evaluation in run.history.tested}
    sample = in_turn(sample, run.study)
    return sample.take([row for row, key in enumerate(trial_keys(sample)) if key not in known])


def _seed(run: Run, index: int) -> int | None:
    """Return a seed from the instance's label, so that it stays when a resume adds instances.

    An extended run has other seeds, so that its answer and the start are measured in turn again.
    """
    problem = run.study.problem
    if not problem.noisy or not problem.instances:
        return None
    label = str(problem.instances.labels[index]).encode()
    rounds = max(run.history.trials.rounds, default=1) if run.history.trials else 1
    return int(
        np.random.default_rng([run.study.settings.seed + rounds - 1, *label]).integers(1, 2**31 - 1)
    )


def tested_at(history: History, point: Point | None) -> list[Evaluation]:
    """Return the point's evaluations on the test instances, or none unless they are complete."""
    instances = history.problem.instances
    own = (each for each in history.tested if point is not None and (each.point == point).all())
    latest = {each.instance: each for each in own}
    indices = instances.for_the_test if instances else range(0)
    return [latest[index] for index in indices] if len(latest) == len(indices) else []


def result_on_the_test(history: History) -> dict[str, Any] | None:
    answer = tested_at(history, history.answer().point)
    if not answer:
        return None
    return on_the_test(history, answer, tested_at(history, start_to_test(history)))


def front_entries(history: History, as_plain: bool) -> list[dict[str, Any]]:
    """Return the front, with each member's objectives on the test instances if it has them."""
    problem, front = history.problem, history.front
    entries = front.entries(as_plain)
    for entry, member in zip(entries, front.members(), strict=True):
        if (history.starts == member.point).all(axis=1).any():
            entry["is_start"] = True
        if trials := tested_at(history, member.point):
            entry["test"] = {
                name: estimate_of(problem, trials, index).rank.users_value(problem.signs[index])
                for index, name in enumerate(problem.directions)
            }
    return entries
