"""The tables [variables] and [start] as people type them."""

from collections.abc import Callable, Mapping
from typing import Any

from bpbopt.config.values import labels, whole_number
from bpbopt.errors import InputError, about
from bpbopt.problem.codec import UNNAMED
from bpbopt.problem.variables import Integers, Variable, variable_from


def _items(name: str, value: Any) -> int | list[Any]:
    is_count = isinstance(value, int | float) or str(value).strip().isdigit()
    return whole_number(name, value) if is_count else labels(name, value)


#: How each key of a variable is read.
VARIABLE_KEYS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("low", "high", "step", "size", "total", "max_total"), whole_number),
    "choices": labels,
    "permutation": _items,
}


def read_variable(table: Mapping[str, Any]) -> Variable:
    return variable_from({key: VARIABLE_KEYS[key](key, value) for key, value in table.items()})


def read_start(table: Any, variables: Mapping[str, Variable]) -> Any:
    """A test function has no `variables`, and its point is called x."""
    if not isinstance(table, dict):
        raise InputError(f"must be a table, not {table!r}")
    start = dict(table)
    for name, value in table.items():
        if isinstance(variables.get(name), Integers) or not variables:
            with about(name):
                is_list = isinstance(value, list)
                numbers = [whole_number(name, each) for each in (value if is_list else [value])]
            start[name] = numbers if is_list else numbers[0]
    if start and not variables and UNNAMED not in start:
        raise InputError(f"a test function's point is called {UNNAMED}")
    return (start if variables else start.get(UNNAMED)) or None
