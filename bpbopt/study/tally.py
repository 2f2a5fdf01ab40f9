"""The counts and the best point of a run, which do not depend on the order of arrival."""

from collections import Counter
from collections.abc import Sequence
from math import inf

import numpy as np

from bpbopt.errors import RunError
from bpbopt.objectives.base import Failure
from bpbopt.objectives.function import exception_of
from bpbopt.problem.codec import Codec
from bpbopt.spaces.arrays import Floats, Point, Points


class Tally:
    def __init__(self) -> None:
        self.count = 0
        self.best_point: Point | None = None
        self.best_value = inf
        self._best_number = 0
        self.first_success: float = inf
        self.failures: Counter[str] = Counter()
        self.first_failure: tuple[int, Point, Failure] | None = None

    def add(
        self, numbers: Sequence[int], points: Points, values: Floats, failures: dict[int, Failure]
    ) -> None:
        self.count += len(values)
        for row, failure in failures.items():
            self.failures[failure.cause] += 1
            if self.first_failure is None or numbers[row] < self.first_failure[0]:
                self.first_failure = numbers[row], points[row].copy(), failure
        if len(failures) < len(values):
            if numbers[0] < self.first_success:
                first = next(row for row in range(len(values)) if row not in failures)
                self.first_success = min(self.first_success, numbers[first])
            row = int(np.nanargmin(values) if failures else values.argmin())
            if (values.item(row), numbers[row]) < (self.best_value, self._best_number):
                self.best_value = values.item(row)
                self._best_number = numbers[row]
                self.best_point = points[row].copy()

    def all_failed(self, count: int, codec: Codec) -> RunError:
        assert self.first_failure is not None
        _, point, failure = self.first_failure
        where = str(codec.plain(point))
        error = RunError(
            f"the first {count} evaluations all failed. The first failure ({failure.cause}) "
            f"was at {where if len(where) < 300 else where[:300] + ' …'}:\n{failure.detail}"
        )
        error.__cause__ = exception_of(failure)
        return error
