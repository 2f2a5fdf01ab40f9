"""Converting outputs to what JSON can hold: numbers, booleans, texts, their vectors, and None."""

import reprlib
from collections.abc import Mapping
from math import isnan
from numbers import Integral
from typing import Any

import numpy as np

from bpbopt._util import size_limits
from bpbopt.errors import InputError
from bpbopt.records.evaluation import Failure, Outputs

_LONGEST_TEXT = 10_000
_DEEPEST = 8


def outputs_from(given: Mapping[Any, Any]) -> Outputs | Failure:
    """Flatten nested dicts to names such as stage.gain. NaN becomes None, and infinities stay."""
    outputs: Outputs = {}
    try:
        _add(given, "", outputs, _DEEPEST)
        sizes = (len(value) if isinstance(value, list) else 1 for value in outputs.values())
        size_limits.OUTPUT_ENTRIES.check(sum(sizes))
    except InputError as error:
        return Failure("too many outputs", str(error))
    return outputs


def _add(given: Mapping[Any, Any], prefix: str, outputs: Outputs, depth: int) -> None:
    for key, value in given.items():
        size_limits.OUTPUT_ENTRIES.check(len(outputs))
        name = f"{prefix}{key}"
        if isinstance(value, Mapping) and depth:
            _add(value, f"{name}.", outputs, depth - 1)
        elif _is_vector(value):
            outputs[name] = []
            _extend(outputs[name], value, _DEEPEST)
        else:
            outputs[name] = _single(value)


def _is_vector(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _extend(entries: list[Any], vector: Any, depth: int) -> None:
    """Append the vector's entries, flattening a matrix row by row."""
    size_limits.OUTPUT_ENTRIES.check(len(entries) + len(vector))
    if not isinstance(vector, list | tuple | range):
        vector = np.asanyarray(vector).tolist()  # A masked entry becomes None.
    if set(map(type, vector)) == {float} and not isnan(sum(vector)):
        # Add all entries at once, which for a long vector is far quicker than the loop below.
        entries += vector
        return
    for entry in vector:
        if type(entry) is not float and depth and _is_vector(entry):
            _extend(entries, entry, depth - 1)
        else:
            entries.append(_single(entry))


def _single(value: Any) -> Any:
    if type(value) is float:
        return None if isnan(value) else value
    if isinstance(value, np.ndarray | np.generic):
        value = None if np.ma.is_masked(value) else value.item()
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        return str(value[:_LONGEST_TEXT])
    if isinstance(value, Integral) and abs(int(value)) < 2**63:
        return int(value)
    if not hasattr(value, "__float__"):
        return reprlib.repr(value)
    try:
        return _single(float(value))
    except (TypeError, ValueError, OverflowError):
        return None
