"""Following one evaluation step by step, and telling it when to stop.

The thresholds come with the request, so no message passes while the evaluation runs. That is why a
run in batches repeats, and why steps work on every back end.
"""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import inf, isfinite, isinf, nan
from typing import Any

import numpy as np

from bpbopt.errors import InputError, Stopped
from bpbopt.objectives.returned import NOT_A_NUMBER, read_result
from bpbopt.problem.codec import Codec
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.operations import Undefined
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import value_of
from bpbopt.records.curves import DIVERGED, Curve, Oddity, Steps
from bpbopt.records.evaluation import VALUE, Evaluation, Failure, Outputs
from bpbopt.spaces.samples import Sample

#: The numbers that `read_result` turns into failures, by the cause that it gives them.
_NOT_FINITE = {"NaN": nan, "infinite": inf}


@dataclass
class Stepping:
    """What a slave must know of the problem to follow an evaluation."""

    steps: Steps
    goals: list[Expression]
    signs: list[float]
    codec: Codec

    @staticmethod
    def of(problem: Problem) -> "Stepping | None":
        steps, goals = problem.steps, problem.goals_or_value
        return Stepping(steps, goals, problem.signs, problem.codec) if steps else None

    def outputs_of(self, goal: Expression) -> list[str]:
        """Return the outputs from which one objective's value follows."""
        return [name for name in goal.names if goal.text == VALUE or name not in self.codec.coders]

    @property
    def outputs(self) -> list[str]:
        """The outputs from which the values of all objectives follow."""
        return list(dict.fromkeys(name for goal in self.goals for name in self.outputs_of(goal)))


class Follower:
    """Takes the reports of the evaluation in one row of `sample`."""

    def __init__(self, stepping: Stepping, sample: Sample, row: int) -> None:
        self.stepping = stepping
        steps, goals, codec = stepping.steps, stepping.goals, stepping.codec
        named = [name for goal in goals for name in goal.names if name in codec.coders]
        self._variables = codec.plain_by_name(sample.points[row], named) if named else {}
        thresholds = [] if sample.thresholds is None else sample.thresholds[row]
        pairs = zip(steps.rungs, thresholds, strict=False)
        self._thresholds = {rung: each for rung, each in pairs if rung >= steps.first_stop}
        self._points: list[tuple[Any, ...]] = []
        #: The latest reported value of each output. In a trade-off, a step that leaves an output
        #: out keeps this value for it.
        self._latest: Outputs = {}
        self._has_been_finite = [False] * len(goals)
        self._divergence: Failure | None = None
        self.reports = 0
        #: The number of reports after which the evaluation was told to stop.
        self.stopped_after: int | None = None
        self.oddity: Oddity | None = None

    def report(self, given: Any) -> bool:
        """Take the objective's value or a dict of outputs, and return whether to go on."""
        steps, index = self.stepping.steps, self.reports
        self.reports += 1
        if index >= steps.count:
            return self.stopped_after is None
        values = self._values(given)
        finite = [each if each is not None and isfinite(each) else None for each in values]
        if index in steps.kept:
            self._points.append((steps.work[index], *finite))
        if self.stopped_after is None and index < steps.count - 1:
            self._divergence = self._divergence_at(index, values)
            if self._divergence or self._trails(index, finite):
                self.stopped_after = self.reports
        return self.stopped_after is None

    def _trails(self, index: int, values: list[float | None]) -> bool:
        if index not in self._thresholds or None in values:
            return False
        signed, thresholds = np.array(values) * self.stepping.signs, self._thresholds[index]
        return bool(((signed >= thresholds).all(axis=1) & (signed > thresholds).any(axis=1)).any())

    def _divergence_at(self, index: int, values: list[float | None]) -> Failure | None:
        """Return a failure if a value is no longer finite.

        A curve may begin with NaN or infinity, as a warm-up. Infinity then counts only at a rung
        where a finished curve was finite.
        """
        for column, value in enumerate(values):
            if value is None:
                continue
            if isfinite(value):
                self._has_been_finite[column] = True
            elif self._has_been_finite[column] or (
                isinf(value)
                and index in self._thresholds
                and np.isfinite(self._thresholds[index][:, column]).any()
            ):
                name, state = (
                    self.stepping.goals[column].text,
                    "infinite" if isinf(value) else "NaN",
                )
                cure = "If a step merely has no value, report a dict without it"
                return Failure(DIVERGED, f"{name} was {state} at step {index + 1:,}. {cure}")
        return None

    def _values(self, given: Any) -> list[float | None]:
        """Return each objective's value. It may be NaN or infinite, and is None if not given."""
        stepping, goals = self.stepping, self.stepping.goals
        if type(given) is float and len(goals) == 1:
            return [given]
        result = read_result(given)
        if isinstance(result, Failure):
            if given is None or result.cause == NOT_A_NUMBER:
                raise InputError(f"a step takes a number or a dict of outputs, not {given!r}")
            result = {VALUE: _NOT_FINITE[result.cause]} if result.cause in _NOT_FINITE else {}
        if isinstance(given, Mapping):
            left_out = [name for name, value in given.items() if value is None]
            result = {name: value for name, value in result.items() if name not in left_out}
        elif len(goals) == 1:
            return [result.get(VALUE)]
        elif sum(bool(stepping.outputs_of(goal)) for goal in goals) == 1:
            # A bare number is the value of the only objective that needs an output. The other
            # objectives are computed from the variables.
            return [result.get(VALUE) if stepping.outputs_of(g) else self._value(g) for g in goals]
        self._latest = self._latest | result if len(goals) > 1 else result
        return list(map(self._value, goals))

    def _value(self, goal: Expression) -> float | None:
        names = self.stepping.outputs_of(goal)
        with suppress(InputError, Undefined):
            return value_of(
                goal, self._variables | {name: self._latest.get(name) for name in names}
            )
        reported = [self._latest[name] for name in names if name in self._latest]
        entries = [e for each in reported for e in (each if isinstance(each, list) else [each])]
        if inf in entries or -inf in entries:
            return inf
        return nan if any(each is None or each != each for each in entries) else None

    def mark(self, evaluation: Evaluation, reports_its_result: bool = False) -> None:
        """Give the evaluation its curve. If it obeyed a stop, its result does not count.

        `reports_its_result` is true for a program, whose printed result counts as a reported step.
        It is false for a function, which returns its result.
        """
        steps = self.stepping.steps
        is_stopped = self.stopped_after is not None
        has_failed = isinstance(evaluation.result, Failure)
        if self.stopped_after is not None and self.reports > self.stopped_after:
            self.oddity = "swallowed"
            is_stopped = self.reports < steps.count - 1 or has_failed
        done = self.reports
        if is_stopped:
            evaluation.result, evaluation.is_stopped = self._divergence or {}, True
        elif has_failed:  # The failure has come in the step after the last report.
            done += 1
        elif done <= reports_its_result:
            # The evaluation reported no progress, so its work is unknown and counts in full.
            done = steps.count
        elif done == steps.count - 1 and not reports_its_result:
            # The function's return value counts as its last step.
            done += 1
        work = steps.work[min(done, steps.count) - 1]
        evaluation.curve = Curve(self._points, self.reports, work, self.oddity)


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
