"""A user's Python function as an objective."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bpbopt._util.checks import is_number
from bpbopt.errors import TryAgain
from bpbopt.objectives.base import Chunking, Objective
from bpbopt.objectives.following import Follower, Stepping, following
from bpbopt.objectives.imported import Imported
from bpbopt.objectives.returned import NOT_A_NUMBER, RETURNED_NONE, failure_from, read_result
from bpbopt.objectives.timing import Stopwatch, Timekeeping, times_named_by
from bpbopt.problem.codec import Codec
from bpbopt.records.evaluation import Evaluation, Failure, Outcome, Outputs
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.samples import Sample, Scenario


@dataclass
class FunctionObjective(Objective):
    function: Callable[..., Any]
    codec: Codec
    vectorized: bool = False
    instances: Sequence[Any] = ()
    timing: Timekeeping = field(default_factory=Timekeeping)
    stepping: Stepping | None = None

    @property
    def chunking(self) -> Chunking:
        return "even" if self.vectorized else "single"

    def open(self) -> None:
        function = self.function.load() if isinstance(self.function, Imported) else self.function
        if self.timing.is_reported:
            self.timing.own |= times_named_by(function)

    def evaluate(self, sample: Sample) -> Outcome:
        if self.vectorized:
            return (
                self._in_groups(sample)
                if self.codec.space.is_conditional
                else self._together(sample)
            )
        if self.stepping:
            return Outcome(
                [self._in_steps(self.stepping, sample, row) for row in range(len(sample))]
            )
        rows = zip(sample.points, sample.scenarios(), strict=True)
        return Outcome.of(sample, [self._alone(point, scenario) for point, scenario in rows])

    def _in_steps(self, stepping: Stepping, sample: Sample, row: int) -> Evaluation:
        follower = Follower(stepping, sample, row)
        point, [scenario] = sample.points[row], sample.part(row, row + 1).scenarios()
        with following(follower):
            evaluation = Evaluation.at(point, scenario, self._alone(point, scenario))
        follower.mark(evaluation)
        return evaluation

    def _alone(self, point: Point, scenario: Scenario) -> Outputs | Failure:
        x = self.codec.decode(point)
        keywords: dict[str, Any] = {} if scenario.seed is None else {"seed": scenario.seed}
        if scenario.instance is not None:
            keywords["instance"] = self.instances[scenario.instance]
        try:
            if self.timing.is_reported:
                return self._timed(x, keywords)
            return read_result(self.function(x, **keywords))
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            return failure_from(error)
        finally:
            self.codec.restore_options()

    def _timed(self, x: Any, keywords: dict[str, Any]) -> Outputs | Failure:
        """Call the function, and return its outputs with the measured times added, or its failure.

        The function need not return a number, since its time may be all that is wanted. That does
        not hold for a function that reports times of its own.
        """
        stopwatch = Stopwatch(counts_this_process=True)
        with stopwatch:
            returned = self.function(x, **keywords)
        result = read_result(returned)
        causes = () if self.timing.own else (NOT_A_NUMBER, RETURNED_NONE)
        if isinstance(result, Failure) and result.cause not in causes:
            return result
        return self.timing.added_to(
            {} if isinstance(result, Failure) else result, stopwatch.times()
        )

    def _in_groups(self, sample: Sample) -> Outcome:
        """Evaluate `sample` with one call of the vectorised function for each group of points.

        A variable with a `when` condition is left out of the points at which the condition is
        false. Each group holds the points that have the same variables, so that every variable in
        a call has a value for every point in that call.
        """
        groups: dict[bytes, list[int]] = {}
        for row, is_on in enumerate(self.codec.space.are_on(sample.points)):
            groups.setdefault(is_on.tobytes(), []).append(row)
        by_row: dict[int, Evaluation] = {}
        for rows in groups.values():
            group = sample.take(rows)
            by_row.update(zip(rows, self._together(group).evaluations(group), strict=True))
        return Outcome([by_row[row] for row in range(len(sample))])

    def _together(self, sample: Sample) -> Outcome:
        xs = self.codec.decode_many(sample.points)
        keywords: dict[str, Any] = {} if sample.seeds is None else {"seed": sample.seeds.copy()}
        if sample.instances is not None:
            chosen = [self.instances[index] for index in sample.instances.tolist()]
            keywords["instance"] = np.array(chosen) if all(map(is_number, chosen)) else chosen
        try:
            return _batch_outcome(self.function(xs, **keywords), sample)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            if len(sample) == 1 or isinstance(error, TryAgain):
                return Outcome.of(sample, [failure_from(error)] * len(sample))
        finally:
            self.codec.restore_options()
        # Only the points at fault may fail, or results would depend on how batches are cut.
        singles = [sample.part(row, row + 1) for row in range(len(sample))]
        return Outcome([self._together(single).evaluations(single)[0] for single in singles])


def _batch_outcome(returned: Any, sample: Sample) -> Outcome:
    count = len(sample)
    is_plain_array = type(returned) is np.ndarray and returned.dtype.kind in "iuf"
    if is_plain_array and returned.shape == (count,) and np.isfinite(returned).all():
        return Outcome(returned.astype(np.float64))
    is_table = hasattr(returned, "columns") and len(returned.columns) > 1  # It may be a DataFrame.
    rows = (
        _rows_of_outputs(returned, count)
        if is_table or isinstance(returned, Mapping)
        else _rows(returned)
    )
    if len(rows) != count:
        detail = f"{count} points went in, one a row, and {len(rows)} values came out"
        return Outcome.of(sample, [Failure("wrong number of values", detail)] * count)
    return Outcome.of(sample, map(read_result, rows))


def _rows_of_outputs(columns: Any, count: int) -> list[Any]:
    """Split a dict of columns into rows. A column of the wrong length is returned as it is."""
    rows: list[dict[Any, Any]] = [{} for _ in range(count)]
    for name, column in columns.items():
        if isinstance(column, Mapping):
            entries = _rows_of_outputs(column, count)
        elif isinstance(column, list | tuple):
            entries = list(column)
        else:
            entries = list(np.atleast_1d(np.asanyarray(column)))
        if len(entries) != count:
            return entries
        for row, entry in zip(rows, entries, strict=True):
            row[name] = entry
    return rows


def _rows(returned: Any) -> list[Any]:
    """Split a batch into rows. Masks are kept, since a plain array would expose masked data."""
    if isinstance(returned, list | tuple):
        is_one_row = len(returned) == 1 and isinstance(returned[0], list | tuple | np.ndarray)
        if is_one_row:
            return _rows(returned[0])
        return [
            row[0] if isinstance(row, list | tuple) and len(row) == 1 else row for row in returned
        ]
    array = returned if np.ma.isMaskedArray(returned) else np.asarray(returned, object)
    return list(np.atleast_1d(array.squeeze()))
