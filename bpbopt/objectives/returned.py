"""What a user's function returned or raised, as outputs or a failure."""

import pickle
import reprlib
from collections.abc import Mapping
from math import isfinite
from typing import Any

import cloudpickle
import numpy as np

from bpbopt.errors import TryAgain, users_traceback
from bpbopt.problem.outputs import outputs_from
from bpbopt.records.evaluation import TRY_AGAIN, VALUE, Failure, Outputs

NOT_A_NUMBER = "not a number"
RETURNED_NONE = "returned None"
_LONGEST_DETAIL = 4000
# These are refused, because float() would parse them or drop their imaginary part or unit.
_NO_NUMBERS = (str, bytes, bytearray, memoryview, complex, np.complexfloating, np.datetime64)


def read_result(returned: Any) -> Outputs | Failure:
    if returned is None:
        return Failure(RETURNED_NONE, "the objective returned None: is a return missing?")
    if isinstance(returned, Mapping):
        return outputs_from(returned)
    if isinstance(returned, np.ndarray) and returned.size == 1:
        if np.ma.is_masked(returned):
            return Failure("masked", "the objective returned a masked value")
        returned = returned.item()
    try:
        if isinstance(returned, _NO_NUMBERS):
            raise TypeError
        value = float(returned)
    except (TypeError, ValueError, OverflowError):
        return Failure(NOT_A_NUMBER, f"the objective returned {reprlib.repr(returned)}")
    if isfinite(value):
        return {VALUE: value}
    return Failure("NaN" if value != value else "infinite", f"the objective returned {value}")


def failure_from(error: BaseException) -> Failure:
    if isinstance(error, TryAgain):
        return Failure(TRY_AGAIN, str(error)[-_LONGEST_DETAIL:] or "the objective raised TryAgain")
    cause = "sys.exit" if isinstance(error, SystemExit) else type(error).__name__
    try:
        pickled = cloudpickle.dumps(error)
    except Exception:
        pickled = None
    return Failure(cause, users_traceback(error)[-_LONGEST_DETAIL:], pickled)


def exception_of(failure: Failure) -> BaseException | None:
    """Rebuild the objective's exception in this process, with its traceback as a note."""
    if failure.exception is None:
        return None
    try:
        error: BaseException = pickle.loads(failure.exception)
    except Exception:  # Its constructor does not accept the arguments that were pickled.
        return RuntimeError(failure.detail)
    error.add_note(failure.detail)
    return error
