"""An evaluation: the one record that goes from the objective to the journal and the result."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf, nan
from typing import Any, Literal, NamedTuple

import numpy as np

from bpbopt.records.curves import Curve
from bpbopt.records.estimate import Measurement
from bpbopt.records.ranking import LAST, Rank, rank_of, violation_of
from bpbopt.spaces.arrays import Floats, Places, Point, Points
from bpbopt.spaces.keys import key_of, keys_of
from bpbopt.spaces.samples import SEARCH, Role, Sample, Scenario

#: What an objective gave, by name.
Outputs = dict[str, Any]
#: Outputs that are known only to lie between two ends.
Bounds = dict[str, tuple[float, float]]
#: The ends of an output that was not measured.
GAP = (-inf, inf)
#: The name of the output of an objective that gives a bare number.
VALUE = "value"
#: These outputs are measured for an objective that does not give them.
WALL_SECONDS, CPU_SECONDS = TIMES = "wall_seconds", "cpu_seconds"
#: With capping, the time that was measured has this name if the objective gives its own.
PROCESS_SECONDS = "process_seconds"
#: A `Failure` with this cause is not the point's fault. The trial is repeated, and never recorded.
TRY_AGAIN = "try again"
Misfit = Literal["off the grid", "outside the range", "not among the options", "absent", "unknown"]


class Outside(NamedTuple):
    """A point that today's space does not hold."""

    #: The point as it was given, by variable name.
    x: dict[str, Any]
    places: Places
    #: The variables that do not fit, and why. It is empty if only `feasible` rejects the point.
    misfits: dict[str, Misfit]

    @property
    def is_within_range(self) -> bool:
        return set(self.misfits.values()) == {"off the grid"}


@dataclass(frozen=True, slots=True)
class Failure:
    #: A few words that group failures in the summary, such as "timeout" or "ValueError".
    cause: str
    #: The user's traceback, or the end of their program's output.
    detail: str = ""
    #: The pickled exception, if it could be pickled. It is never written to disk.
    exception: bytes | None = None
    #: Whether it happened before the run was resumed.
    is_old: bool = False
    #: The output that was needed and did not come, if that is the cause.
    missing: str | None = None


class Score(NamedTuple):
    """What an evaluation is worth under today's objective and constraints."""

    #: The objective's value with the user's sign. It is None for a failure, with no objective, and
    #: for a point that breaks a limit and gave none.
    value: float | None
    margins: Floats | None
    #: Why the objective failed, or why its outputs cannot be scored.
    failure: Failure | None
    #: In a trade-off, the value of each objective. The first is `value`. It is empty unless all
    #: have one.
    values: tuple[float, ...] = ()
    #: An evaluation that was stopped early, or a past result with gaps or bounds, is known only in
    #: part, and is never the answer.
    is_stopped: bool = False

    @property
    def is_feasible(self) -> bool:
        if self.failure or self.is_stopped:
            return False
        return self.margins is None or bool((self.margins >= 0).all())

    @property
    def finals(self) -> tuple[float, ...]:
        """The value of each objective. It is empty unless the evaluation ran to its end."""
        return () if self.is_stopped or self.value is None else self.values or (self.value,)

    def measurement(self, sign: float) -> Measurement:
        """Return the signed value and the margins.

        A point that breaks a limit and gave no value gets +inf, since NaN stands for a failure.
        """
        if self.value is not None:
            return sign * self.value, self.margins
        return nan if self.failure else 0.0 if self.is_feasible else inf, self.margins

    def rank(self, sign: float) -> Rank:
        value, margins = self.measurement(sign)
        return LAST if self.is_stopped else rank_of(violation_of(margins), value)


class TrialKey(NamedTuple):
    """Names a trial, which is evaluated only once. Evaluations that share a key are retries."""

    #: The point's key, as `Seen` holds it. Outside the space, it is the point as it was given.
    point: int | str
    scenario: Scenario = Scenario()
    #: Numbers a sheet's replications from 1, since they have no seed to tell them apart.
    replicate: int = 0


def trial_keys(sample: Sample) -> list[TrialKey]:
    return list(map(TrialKey, keys_of(sample.points), sample.scenarios()))


@dataclass(slots=True)
class Evaluation:
    """One try of a trial, and what came of it."""

    point: Point
    seed: int | None
    result: Outputs | Failure
    seconds: float = 0.0
    #: The path of its work folder, relative to the run folder.
    workdir: str | None = None
    #: Which slave ran it, and its Unix start time. Journals of format 1 have neither.
    slave: int = 0
    started: float | None = None
    score: Score | None = None
    #: Counts the tries of this trial from 1. Only a failed trial is tried again.
    attempt: int = 1
    #: The sheet or folder that it was imported from.
    source: str | None = None
    #: It is set if the point lies outside the space. `point` is then the nearest one inside.
    outside: Outside | None = None
    #: Whether it was read from the journal.
    is_stored: bool = False
    replicate: int = 0
    #: Its index among the problem's instances.
    instance: int | None = None
    #: Whether it was ended early, at a cap or a step. It then has no outputs but measured times.
    is_stopped: bool = False
    curve: Curve | None = None
    #: Only a past result has these: its outputs that are not known exactly, and, if it is the mean
    #: of several rows, the outputs of each.
    bounds: Bounds | None = None
    rows: list[Outputs] | None = None
    role: Role = SEARCH
    #: How many evaluations the run had asked for before it. Journals before format 4 do not say.
    serial: int | None = None
    #: With steps, the work of the trial's earlier tries, where a resume replays only the last one.
    earlier_work: float = 0
    #: This number rises at a resume after an edit of the objective, and at every resume of a noisy
    #: or timed one. Values are comparable for certain only if they have the same number.
    conditions: int = 1

    @classmethod
    def at(cls, point: Point, scenario: Scenario, result: Outputs | Failure) -> "Evaluation":
        return cls(point, scenario.seed, result, instance=scenario.instance)

    @property
    def failure(self) -> Failure | None:
        """Why it failed, by the objective's word or by its score. It must have been scored."""
        return self.score.failure if self.score else None

    @property
    def has_trailed(self) -> bool:
        """Tell whether the evaluation was stopped because its curve trailed other curves.

        A stop at a cap, or for diverging, does not count.
        """
        return self.is_stopped and self.curve is not None and not isinstance(self.result, Failure)

    @property
    def only_informs(self) -> bool:
        """Tell whether it is a past result that guides the models, but cannot be a run's answer."""
        return bool(self.outside or self.bounds)

    @property
    def is_within_range(self) -> bool:
        """Tell whether the point lies in the space, or merely between the points of its grid."""
        return not self.outside or self.outside.is_within_range

    @property
    def has_a_removed_item(self) -> bool:
        """Tell whether the run made this evaluation with an item that has left its catalogue."""
        return self.outside is not None and self.source is None

    @property
    def places(self) -> Places:
        return self.outside.places if self.outside else self.point

    @property
    def scenario(self) -> Scenario:
        return Scenario(self.instance, self.seed)

    @property
    def key(self) -> TrialKey:
        point = repr(sorted(self.outside.x.items())) if self.outside else key_of(self.point)
        return TrialKey(point, self.scenario, self.replicate)


@dataclass(slots=True)
class Outcome:
    """What came of the points of one sample."""

    #: Finite bare numbers may stay one array, so that Algorithm 1 pays for no records.
    results: list[Evaluation] | Floats
    seconds: float = 0.0
    #: The points, where a slave drew them itself.
    drawn: Sample | None = None
    slave: int = 0

    @classmethod
    def of(cls, sample: Sample, results: Iterable[Outputs | Failure]) -> "Outcome":
        rows = zip(sample.points, sample.scenarios(), results, strict=True)
        return cls([Evaluation.at(*row) for row in rows])

    def __len__(self) -> int:
        return len(self.results)

    def took(self, seconds: float) -> None:
        self.seconds = seconds
        if isinstance(self.results, list):
            for evaluation in self.results:
                evaluation.seconds = seconds / len(self.results)

    def evaluations(self, sample: Sample) -> list[Evaluation]:
        if isinstance(self.results, list):
            return self.results
        rows = zip(sample.points, sample.scenarios(), self.results.tolist(), strict=True)
        seconds = self.seconds / len(self.results)
        return [
            Evaluation(point, seed, {VALUE: value}, seconds, instance=instance)
            for point, (instance, seed), value in rows
        ]

    def evaluation(self, points: Points, row: int) -> Evaluation:
        """Return one evaluation, without making records of the others."""
        if isinstance(self.results, np.ndarray):
            return Evaluation(points[row].copy(), None, {VALUE: self.results.item(row)})
        return self.results[row]

    def own_failures(self) -> list[Failure]:
        """Return the failures that the objective reported, as opposed to those found by scoring."""
        if isinstance(self.results, np.ndarray):
            return []
        return [each.result for each in self.results if isinstance(each.result, Failure)]

    def stamped(self, sample: Sample, serials: Sequence[int | None]) -> list[Evaluation]:
        """Return the evaluations with their slave and start time. Call it when they arrive."""
        evaluations = self.evaluations(sample)
        started = time.time() - self.seconds
        for serial, evaluation in zip(serials, evaluations, strict=True):
            evaluation.serial = serial
            evaluation.slave = self.slave
            evaluation.started = started
            started += evaluation.seconds
        return evaluations

    def failures(self) -> dict[int, Failure]:
        """Return the failures by row. The evaluations must have been scored."""
        if isinstance(self.results, np.ndarray):
            return {}
        return {
            row: replace(each.failure, is_old=each.is_stored)
            for row, each in enumerate(self.results)
            if each.failure
        }


class PastRow(NamedTuple):
    """A result from elsewhere, in the user's terms."""

    #: Its row in a sheet, or its line in a journal.
    number: int
    #: The point by variable name, in values that JSON can hold.
    x: dict[str, Any]
    #: It is None while the result is pending.
    result: Outputs | Failure | None
    seed: int | None = None
    #: The label of its instance.
    instance: Any = None
    #: These outputs are not in `result`.
    bounds: Bounds | None = None


def finite_ends(bounds: Bounds | None) -> Outputs:
    """Return each bounded output's finite end, such as 5 for "<5". Gaps are left out."""
    return {name: end for name, ends in (bounds or {}).items() for end in ends if abs(end) < inf}


def written_bounds(bounds: Bounds | None) -> dict[str, str]:
    """Return each bound as a sheet would have it. An output that was not measured is left out."""
    return {
        name: f"≤{high!r}" if low == -inf else f"≥{low!r}"
        for name, (low, high) in (bounds or {}).items()
        if (low, high) != GAP
    }


def sample_of(evaluations: list[Evaluation]) -> Sample:
    """Collect the evaluations' points, scenarios and roles. All or none must have a seed."""
    points = np.array([evaluation.point for evaluation in evaluations])
    scenarios = [evaluation.scenario for evaluation in evaluations]
    return Sample.of(points, scenarios, [evaluation.role for evaluation in evaluations])


def in_order_of_asking(evaluations: Iterable[Evaluation]) -> list[Evaluation]:
    """Sort a journal's evaluations by their serials. Older ones have none, and stay in front."""
    return sorted(evaluations, key=lambda each: -1 if each.serial is None else each.serial)


def failed(sample: Sample, failure: Failure) -> Evaluation:
    """Return a failed evaluation for a one-point sample whose objective never replied."""
    return Evaluation.at(sample.points[0], sample.scenarios()[0], failure)
