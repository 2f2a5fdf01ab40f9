"""A user's Python function as an objective."""

import pickle
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite
from typing import Any

import cloudpickle
import numpy as np

from bpbopt.errors import users_traceback
from bpbopt.objectives.base import Chunking, Objective
from bpbopt.objectives.imported import Imported
from bpbopt.problem.codec import Codec
from bpbopt.problem.evaluation import VALUE, Failure, Outcome, Outputs
from bpbopt.spaces.samples import Sample

_LONGEST_DETAIL = 4000


@dataclass
class FunctionObjective(Objective):
    function: Callable[..., Any]
    codec: Codec
    vectorized: bool = False

    @property
    def chunking(self) -> Chunking:
        return "even" if self.vectorized else "single"

    def open(self) -> None:
        if isinstance(self.function, Imported):
            self.function.load()

    def evaluate(self, sample: Sample) -> Outcome:
        if self.vectorized:
            return self._together(sample)
        return Outcome.of(sample, [self._alone(sample, row) for row in range(len(sample))])

    def _alone(self, sample: Sample, row: int) -> Outputs | Failure:
        x = self.codec.decode(sample.points[row])
        keywords = {} if sample.seeds is None else {"seed": sample.seeds.item(row)}
        try:
            return read_result(self.function(x, **keywords))
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            return failure_from(error)

    def _together(self, sample: Sample) -> Outcome:
        xs = self.codec.decode_many(sample.points)
        keywords = {} if sample.seeds is None else {"seed": sample.seeds.copy()}
        try:
            returned = self.function(xs, **keywords)
            if _is_finite_array(returned, len(sample)):
                return Outcome(returned.astype(np.float64))
            returned = np.asarray(returned, object)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            if len(sample) == 1:
                return Outcome.of(sample, [failure_from(error)])
            # Only the points at fault may fail, or results would depend on how batches are cut.
            singles = [sample.part(row, row + 1) for row in range(len(sample))]
            return Outcome([self._together(single).evaluations(single)[0] for single in singles])
        if returned.size != len(sample):
            detail = f"{len(sample)} points went in, one a row, and {returned.size} values came out"
            return Outcome.of(sample, [Failure("wrong number of values", detail)] * len(sample))
        return Outcome.of(sample, map(read_result, returned.ravel()))


def _is_finite_array(returned: Any, count: int) -> bool:
    is_plain_array = type(returned) is np.ndarray and returned.dtype.kind in "iuf"
    return is_plain_array and returned.shape == (count,) and bool(np.isfinite(returned).all())


def read_result(returned: Any) -> Outputs | Failure:
    if returned is None:
        return Failure("returned None", "the objective returned None: is a return missing?")
    if isinstance(returned, np.ndarray) and returned.size == 1:
        returned = returned.item()
    try:
        if isinstance(returned, str | bytes | complex):
            raise TypeError
        value = float(returned)
    except (TypeError, ValueError, OverflowError):
        return Failure("not a number", f"the objective returned {reprlib.repr(returned)}")
    if isfinite(value):
        return {VALUE: value}
    return Failure("NaN" if value != value else "infinite", f"the objective returned {value}")


def failure_from(error: BaseException) -> Failure:
    cause = "sys.exit" if isinstance(error, SystemExit) else type(error).__name__
    try:
        pickled = cloudpickle.dumps(error)
    except Exception:
        pickled = None
    return Failure(cause, users_traceback(error)[-_LONGEST_DETAIL:], pickled)


def exception_of(failure: Failure) -> BaseException | None:
    """The objective's own exception, rebuilt in this process. Its traceback comes as a note."""
    if failure.exception is None:
        return None
    try:
        error: BaseException = pickle.loads(failure.exception)
    except Exception:  # Its class takes other arguments than it keeps.
        return RuntimeError(failure.detail)
    error.add_note(failure.detail)
    return error
