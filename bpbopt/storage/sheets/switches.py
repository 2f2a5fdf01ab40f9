"""Guessing the `when` of a variable from the rows in which its cell is filled."""

from collections import Counter
from collections.abc import Mapping, Set
from typing import Any

from bpbopt.problem.expressions.syntax import as_a_name
from bpbopt.storage.sheets.ranges import plain
from bpbopt.storage.sheets.table import MOST_LEVELS


class Switch:
    """A variable that may switch others off, with its value in each row where it is on itself."""

    def __init__(self, name: str, values: Mapping[int, Any]) -> None:
        self._name = as_a_name(name)
        self._values = values
        self._counts = Counter(values.values())

    def condition_for(self, filled: Set[int]) -> str | None:
        """Return an expression that holds in just these rows."""
        if not filled or not all(row in self._values for row in filled):
            return None
        on = {self._values[row] for row in filled}
        if sum(self._counts[value] for value in on) != len(filled) or len(on) == len(self._counts):
            return None
        # Where no value comes twice, any rows could be picked out by their values.
        if len(self._counts) > len(self._values) * 2 / 3:
            return None
        off = self._counts.keys() - on
        if isinstance(min(on), float):
            if min(on) > max(off):
                return f"{self._name} >= {plain(min(on))}"
            if max(on) < min(off):
                return f"{self._name} <= {plain(max(on))}"
            if len(self._counts) > MOST_LEVELS:
                return None
        return " or ".join(f"{self._name} == {_literal(value)}" for value in sorted(on))


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return f'"{value}"' if "'" in value else f"'{value}'"
    return str(value).lower() if isinstance(value, bool) else str(plain(value))
