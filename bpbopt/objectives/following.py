"""Following one evaluation step by step, and telling it when to stop.

The thresholds come with the request, so no message passes while the evaluation runs. That is why a
run in batches repeats, and why steps work on every back end.
"""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import inf, isfinite
from typing import Any

from bpbopt.errors import InputError, Stopped
from bpbopt.objectives.returned import NOT_A_NUMBER, read_result
from bpbopt.problem.codec import Codec
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.operations import Undefined
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import value_of
from bpbopt.records.curves import Curve, Oddity, Steps
from bpbopt.records.evaluation import VALUE, Evaluation, Failure
from bpbopt.spaces.samples import Sample


@dataclass
class Stepping:
    """What a slave must know of the problem to follow an evaluation."""

    steps: Steps
    goal: Expression
    sign: float
    codec: Codec

    @staticmethod
    def of(problem: Problem) -> "Stepping | None":
        goal = problem.goals_or_value[0]
        return Stepping(problem.steps, goal, problem.sign, problem.codec) if problem.steps else None

    @property
    def outputs(self) -> list[str]:
        """The outputs from which the objective's value follows."""
        is_bare = self.goal.text == VALUE
        return [name for name in self.goal.names if is_bare or name not in self.codec.coders]


class Follower:
    """Takes the reports of the evaluation in one row of `sample`."""

    def __init__(self, stepping: Stepping, sample: Sample, row: int) -> None:
        self.stepping = stepping
        self._point = sample.points[row]
        thresholds = [] if sample.thresholds is None else sample.thresholds[row].tolist()
        self._thresholds = dict(zip(stepping.steps.rungs, thresholds, strict=False))
        self._points: list[tuple[float, float | None]] = []
        self.reports = 0
        #: The number of reports after which it was told to stop.
        self.stopped_after: int | None = None
        self.oddity: Oddity | None = None

    def report(self, given: Any) -> bool:
        """Take the objective's value or a dict of outputs, and return whether to go on."""
        steps, index = self.stepping.steps, self.reports
        self.reports += 1
        if index in steps.kept:
            value = self._value(given)
            self._points.append((steps.work[index], value))
            # One step with no value may be a warm-up, so only the end can show a failure.
            threshold = self._thresholds.get(index, inf)
            is_behind = value is not None and self.stepping.sign * value > threshold
            if is_behind and self.stopped_after is None:
                self.stopped_after = self.reports
        return self.stopped_after is None

    def _value(self, given: Any) -> float | None:
        if type(given) is float:
            return given if isfinite(given) else None
        result = read_result(given)
        if isinstance(result, Failure):
            if given is None or result.cause == NOT_A_NUMBER:
                raise InputError(f"a step takes a number or a dict of outputs, not {given!r}")
            return None
        if not isinstance(given, Mapping):
            return result[VALUE]
        goal, codec = self.stepping.goal, self.stepping.codec
        variables = codec.plain_by_name(
            self._point, [name for name in goal.names if name in codec.coders]
        )
        with suppress(InputError, Undefined):
            return value_of(
                goal, variables | {name: result.get(name) for name in self.stepping.outputs}
            )
        return None

    def mark(self, evaluation: Evaluation) -> None:
        """Give the evaluation its curve. If it obeyed a stop, its result does not count."""
        steps = self.stepping.steps
        is_stopped = self.stopped_after is not None
        if self.stopped_after is not None and self.reports > self.stopped_after:
            self.oddity = "swallowed"
            is_stopped = self.reports < steps.count - 1 or isinstance(evaluation.result, Failure)
        # A failure has come in the step after the last report. What ends well has done all.
        done = self.reports if is_stopped else steps.count
        if not is_stopped and isinstance(evaluation.result, Failure):
            done = min(self.reports + 1, steps.count)
        if is_stopped:
            evaluation.result, evaluation.is_stopped = {}, True
        evaluation.curve = Curve(self._points, self.reports, steps.work[done - 1], self.oddity)


#: The follower of each thread that is in an objective.
_followers: dict[int, Follower | None] = {}


@contextmanager
def following(follower: Follower | None) -> Iterator[None]:
    """Send the steps of this thread to `follower`. An objective may itself start another run."""
    thread = threading.get_ident()
    outer = {thread: _followers[thread]} if thread in _followers else {}
    _followers[thread] = follower
    try:
        yield
    finally:
        del _followers[thread]
        _followers.update(outer)


def step(value: Any) -> None:
    """Report an evaluation's progress: the objective's value so far, or a dict of outputs.

    It raises `Stopped` if the evaluation should end. Outside a run with `steps`, it does nothing.
    """
    followers = list(_followers.values())
    # A thread that the objective has started belongs to it, unless several objectives are running.
    follower = _followers.get(threading.get_ident(), followers[0] if len(followers) == 1 else None)
    if follower is not None and not follower.report(value):
        raise Stopped
