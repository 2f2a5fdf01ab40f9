"""The tables [variables] and [start] as people type them."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from bpbopt._util.checks import are_sorted_numbers, as_given, path_text, text
from bpbopt.config.text import MaybeThousands
from bpbopt.config.values import labels, number, switch, whole_number, with_plain_floats
from bpbopt.errors import InputError
from bpbopt.objectives.command.off_values import off_value
from bpbopt.problem.codec import UNNAMED
from bpbopt.problem.variables import (
    Choice,
    Integers,
    ItemReader,
    Reals,
    Variable,
    entries_of,
    range_numbers,
    variable_from,
)

_RANGE = ("low", "high", "step")


def _items(name: str, value: Any) -> int | list[Any]:
    is_count = isinstance(value, int | float) or str(value).strip().isdigit()
    return whole_number(name, value) if is_count else labels(name, value)


def _one_or_each(read: Callable[[str, Any], Any], name: str, value: Any) -> Any:
    return [read(name, each) for each in value] if isinstance(value, list) else read(name, value)


VARIABLE_KEYS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(_RANGE, partial(_one_or_each, number)),
    "count": partial(_one_or_each, whole_number),
    **dict.fromkeys(("size", "total", "max_total", "max_size"), whole_number),
    **dict.fromkeys(("levels", "choices", "subset"), labels),
    "permutation": _items,
    "catalogue": path_text,
    "attributes": as_given,
    "log": switch,
    "continuous": switch,
    "when": text,
    "off": off_value,
}


def read_variable(table: Mapping[str, Any], read_items: ItemReader | None = None) -> Variable:
    read = {key: VARIABLE_KEYS[key](key, value) for key, value in table.items()}
    # The value of `off` concerns only the command, so it is no part of the variable.
    if read.pop("off", None) is not None and "when" not in read:
        raise InputError("off needs a when, since only that switches a variable off", "off")
    numbers = range_numbers(read)
    # 1.500 is a fraction only where another number shows that this is a range of reals.
    if (
        "count" not in read
        and not read.get("continuous")
        and not any(n % 1 and not isinstance(n, MaybeThousands) for n in numbers)
    ):
        read |= {key: _one_or_each(whole_number, key, read[key]) for key in _RANGE if key in read}
    return variable_from(with_plain_floats(read), read_items)


def notes_on(name: str, table: Mapping[str, Any], variable: Variable) -> Iterator[str]:
    if isinstance(variable, Choice) and are_sorted_numbers(variable.options):
        yield (
            f"{name}: choices have no order. If nearby numbers give similar results, write "
            "levels = [...] instead, which needs far fewer evaluations."
        )
    if isinstance(variable, Integers) and any(isinstance(n, float) for n in range_numbers(table)):
        ranges = map(vars, entries_of(variable) or [variable])
        count = max((each["high"] - each["low"]) // each["step"] + 1 for each in ranges)
        # high = 1e6 is just a short way to write a large integer.
        if count <= 1000 or any(isinstance(n, float) for n in range_numbers({"low": table["low"]})):
            cure = "For reals, add step = 0.1 or continuous = true"
            yield f"{name} has {count:,} whole values. {cure}."


def read_start(table: Any, variables: Mapping[str, Variable]) -> Any:
    """Read one starting point. A test function has no `variables`, and its point is called x."""
    if not isinstance(table, dict):
        raise InputError(f"must be a table, not {table!r}")
    start = with_plain_floats(table)
    for name, value in table.items():
        if isinstance(variables.get(name), Integers | Reals) or not variables:
            read = number if isinstance(variables.get(name), Reals) else _near_a_whole_number
            try:
                start[name] = _one_or_each(read, name, value)
            except InputError as error:  # It is raised later, along with the other bad values.
                start[name] = error
    if start and not variables and UNNAMED not in start:
        raise InputError(f"a test function's point is called {UNNAMED}")
    return (start if variables else start.get(UNNAMED)) or None


def _near_a_whole_number(name: str, value: Any) -> int | float:
    """Read a start for an integer. A fraction is allowed, but not 1.500, which may mean 1500."""
    read = number(name, value)
    return whole_number(name, read) if isinstance(read, MaybeThousands) else read
