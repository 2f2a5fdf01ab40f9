"""Ask and tell, for a loop, a lab or a queue of the user's own."""

from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple, Self, Unpack

import numpy as np

from bpbopt.api.setup import SearchOptions, Session, refuse_unknown
from bpbopt.checks import whole
from bpbopt.errors import InputError
from bpbopt.objectives.base import Failure, Outcome
from bpbopt.objectives.function import failure_from, read_value
from bpbopt.problem.variables import Variables
from bpbopt.spaces.keys import EvaluationKey, evaluation_keys
from bpbopt.spaces.samples import Sample
from bpbopt.study.batch import Batch
from bpbopt.study.result import Result


class Replication(NamedTuple):
    """What a noisy `Optimizer` hands out and takes back: a point, and the seed to run it with."""

    x: Any
    seed: int


class Optimizer:
    """Hands out points and takes their values. The keywords are those of `minimize`.

    It has no `workers`, `executor`, `vectorized`, `timeout` or `callback`: those belong to your
    loop. With `run_dir`, it holds the folder until it is done or closed.
    """

    def __init__(
        self, space: Variables, *, maximize: bool = False, **options: Unpack[SearchOptions]
    ) -> None:
        refuse_unknown(options, SearchOptions)
        self._session = Session("ask and tell", space, maximize, 0, options)
        self._run = self._session.run
        self._codec = self._session.run.problem.codec
        self._awaited: dict[EvaluationKey, tuple[Batch, int]] = {}
        self._not_handed_out: deque[EvaluationKey] = deque()
        self._told: set[EvaluationKey] = set(self._run.stored_keys())

    @property
    def done(self) -> bool:
        """Whether the run has stopped."""
        if not self._awaited:
            self._refill()
        return self._run.stop_reason is not None

    def ask(self, count: int | None = None) -> list[Any]:
        """The next batch, or `count` points. Fewer come back when budget or space run out."""
        count = None if count is None else whole("count", count, least=0)
        points: list[Any] = []
        while len(points) != count and self._run.stop_reason is None:
            if not self._not_handed_out and ((count is None and points) or not self._refill()):
                break
            if place := self._awaited.get(self._not_handed_out.popleft()):
                sample = place[0].todo.sample(self._run.metric)
                row = place[1]
                x = self._codec.decode(sample.points[row])
                points.append(x if sample.seeds is None else Replication(x, sample.seeds.item(row)))
        return points

    def _refill(self) -> bool:
        if (batch := self._run.next_batch(listed=True)) is None:
            self._finish_if_stopped()
            return False
        for row, unit in enumerate(evaluation_keys(batch.todo.sample(self._run.metric))):
            self._awaited[unit] = batch, row
            self._not_handed_out.append(unit)
        return True

    def tell(self, points: Iterable[Any], values: Iterable[Any]) -> None:
        """Give values, in any order and in parts, also of points that were never asked for.

        None, NaN or an exception marks a failed evaluation. If this raises ValueError, it has
        taken none of the points.
        """
        told = self._read(points, values)
        if told and self._session.is_closed:
            raise InputError("the run has ended and closed its run_dir; open it again to tell more")
        was_asked = bool(self._awaited)
        for unit, (sample, result) in told.items():
            self._told.add(unit)
            if place := self._awaited.pop(unit, None):
                batch, row = place
                self._run.record(batch, range(row, row + 1), Outcome.of([result]))
                if not batch.missing:
                    self._run.settle(batch)
            else:
                self._run.record_unasked(sample, Outcome.of([result]))
        while self._not_handed_out and self._run.is_overdrawn:
            if place := self._awaited.pop(self._not_handed_out.pop(), None):
                self._run.withdraw(place[0])
        self._session.checkpoint()
        if told and was_asked and not self._awaited:
            self._refill()  # So that the folder is complete as soon as the last value is in.

    def _read(
        self, points: Iterable[Any], values: Iterable[Any]
    ) -> dict[EvaluationKey, tuple[Sample, float | Failure]]:
        if not isinstance(points, Iterable) or not isinstance(values, Iterable):
            raise InputError("tell takes a list of points and a list of values")
        points = list(points)
        values = list(values)
        if len(points) != len(values):
            raise InputError(f"tell got {len(points)} points and {len(values)} values")
        told: dict[EvaluationKey, tuple[Sample, float | Failure]] = {}
        for point, value in zip(points, values, strict=True):
            sample = self._encode(point)
            if (unit := evaluation_keys(sample)[0]) in self._told or unit in told:
                raise InputError(f"{point!r} has been told already")
            if unit not in self._awaited and not self._run.problem.accepts(sample.points[0]):
                raise InputError(f"`feasible` rejects {point!r}")
            failed = isinstance(value, BaseException)
            told[unit] = sample, failure_from(value) if failed else read_value(value)
        return told

    def _encode(self, point: Any) -> Sample:
        if not self._run.problem.noisy:
            return Sample(self._codec.encode(point)[None])
        if not isinstance(point, tuple) or len(point) != 2:
            raise InputError(f"a noisy Optimizer takes pairs (x, seed), not {point!r}")
        return Sample(self._codec.encode(point[0])[None], np.array([whole("seed", point[1])]))

    def _finish_if_stopped(self) -> None:
        if self._run.stop_reason is not None and not self._awaited:
            self._session.close()
        if self._run.error:
            raise self._run.error

    def result(self) -> Result:
        """The best so far. It may be called at any time."""
        if self._run.is_replaying:
            self._refill()
        return self._run.result()

    def close(self) -> None:
        """End the run early: write the results and free `run_dir`."""
        if self._run.stop_reason is None:
            self._run.stop("interrupted")
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
