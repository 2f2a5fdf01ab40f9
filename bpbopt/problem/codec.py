"""Between a user's points, with their names and labels, and rows of codes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bpbopt import limits
from bpbopt.errors import InputError
from bpbopt.problem.coders import Coder, coder_for
from bpbopt.problem.variables import Variables
from bpbopt.spaces.arrays import Point, Points
from bpbopt.spaces.space import Space

#: What files call the variable of a space that has no names.
UNNAMED = "x"


class Codec:
    def __init__(self, variables: Variables) -> None:
        self.named = isinstance(variables, Mapping)
        by_name = variables if isinstance(variables, Mapping) else {UNNAMED: variables}
        if not by_name:
            raise InputError("the space has no variables")
        limits.NAMED_VARIABLES.check(len(by_name))
        if not all(isinstance(name, str) for name in by_name):
            raise InputError("the names of variables must be strings")
        self.coders = {name: coder_for(variable) for name, variable in by_name.items()}
        limits.VARIABLES.check(sum(coder.block.size for coder in self.coders.values()))
        self.space = Space([coder.block for coder in self.coders.values()])
        self.labels = {name: coder.labels for name, coder in self.coders.items() if coder.labels}
        self._parts = list(zip(self.coders, self.coders.values(), self.space.columns, strict=True))

    def _each(self, convert: Callable[[Coder, slice], Any]) -> Any:
        converted = {name: convert(coder, columns) for name, coder, columns in self._parts}
        return converted if self.named else converted[UNNAMED]

    def decode(self, point: Point) -> Any:
        """The point as an objective gets it, and may change it if `restore_options` follows."""
        return self._each(lambda coder, columns: coder.decode(point[columns]))

    def restore_options(self, all_ever_lent: bool = False) -> None:
        for labels in self.labels.values():
            labels.restore(all_ever_lent)

    def for_result(self, point: Point) -> Any:
        """The same, but with the very objects that were given as options."""
        return self._each(lambda coder, columns: coder.decode(point[columns], for_keeps=True))

    def decode_many(self, points: Points) -> Any:
        """The points as a vectorised objective gets them: one row or entry each."""
        return self._each(lambda coder, columns: coder.decode_many(points[:, columns]))

    def plain(self, point: Point) -> Any:
        """The point as JSON can hold it."""
        return self._each(lambda coder, columns: coder.plain(point[columns]))

    def encode(self, x: Any) -> Point:
        """The codes of a point that `decode` or `plain` gave, or that a user wrote."""
        by_name = x if self.named else {UNNAMED: x}
        if not isinstance(by_name, Mapping):
            raise InputError(f"expected a dict with {', '.join(self.coders)}, not {x!r}")
        if by_name.keys() != self.coders.keys():
            if unknown := [name for name in by_name if name not in self.coders]:
                raise InputError(f"there is no variable {unknown[0]!r}", str(unknown[0]))
            missing = ", ".join(name for name in self.coders if name not in by_name)
            raise InputError(f"no value for {missing}")
        codes = []
        for name, coder in self.coders.items():
            try:
                codes += coder.encode(by_name[name])
            except InputError as error:
                raise InputError(f"{name}: {error}" if self.named else str(error), name) from None
        return np.array(codes, self.space.dtype)

    def description(self) -> dict[str, dict[str, Any]]:
        """The [variables] table of a config."""
        return {name: coder.description for name, coder in self.coders.items()}

    def column_names(self) -> list[str]:
        return [
            f"{name}[{index}]" if coder.is_vector else name
            for name, coder in self.coders.items()
            for index in range(coder.block.size)
        ]

    def cells(self, point: Point) -> list[Any]:
        """One plain value for each of `column_names`."""
        return [v for _, coder, columns in self._parts for v in coder.plain_values(point[columns])]
