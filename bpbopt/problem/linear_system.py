"""The linear equalities and inequalities that the constraints on variables put on some of them."""

import ast
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bpbopt.problem.codec import Codec
from bpbopt.problem.expressions import rounding
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.linear import LinearParts, Part
from bpbopt.problem.scales import Scales
from bpbopt.problem.trial_point import trial_point
from bpbopt.spaces.allocation import Allocation
from bpbopt.spaces.arrays import Floats, Mask, Point

#: An equality holds if moving each continuous variable by this number of its grid's steps would
#: close the gap. Such variables have 12 digits, so this is one unit of the 11th digit.
TOLERATED_STEPS = 10
#: Linear constraints are stored as dense matrices, so they are not solved if they name more than
#: `_MOST_PLACES` entries of variables, or have more than `_MOST_WEIGHTS` coefficients.
_MOST_PLACES, _MOST_WEIGHTS = 2000, 25_000
#: The systems that are remembered hold at most about this number of weights.
_MOST_REMEMBERED = 2_000_000


class System(NamedTuple):
    """Linear forms, each a weight for every place of the `Scales` and then a constant."""

    #: These forms must be 0.
    equalities: Floats
    #: These forms must be at least 0.
    inequalities: Floats

    @staticmethod
    def of(parts: Sequence[Part], width: int) -> "System":
        def stacked(is_equality: bool) -> Floats:
            forms = (p.forms for p in parts if p.forms is not None and p.is_equality == is_equality)
            return np.concatenate([np.empty((0, width)), *forms])

        return System(stacked(True), stacked(False))


def at(forms: Floats, values: Floats) -> Floats:
    """Evaluate linear forms at `values`. Either argument may have a leading axis for points."""
    return (forms[..., :-1] @ values[..., None])[..., 0] + forms[..., -1]


def rounding_errors(forms: Floats, scales: Scales, values: Floats, steps: float) -> Floats:
    """Return how far the forms can change if each continuous value is `steps` grid steps off."""
    errors = steps * scales.steps(values) * scales.is_continuous + rounding.SHARE * np.abs(values)
    return (np.abs(forms[..., :-1]) @ errors[..., None])[..., 0]


class LinearSystems:
    """The linear system in the variables that are `unknown`, for each setting of the others."""

    def __init__(
        self, expressions: Sequence[Expression], codec: Codec, scales: Scales, unknown: list[str]
    ) -> None:
        self._codec, self.width = codec, len(scales.columns) + 1
        identity, forms = np.eye(self.width), {}
        for name in unknown:
            rows = identity[scales.places[name]]
            forms[name] = rows if codec.coders[name].is_vector else rows[0]
        self._splitters = [LinearParts(each, forms, self.width) for each in expressions]
        self._is_unknown = np.zeros(codec.space.n, bool)
        self._is_unknown[codec.column_indices(unknown)] = True
        with_unknowns = (each for each in expressions if not forms.keys().isdisjoint(each.names))
        #: The columns of a point that its linear system depends on. For the column of an unknown,
        #: only whether its variable is on matters, and not its value.
        self._columns = codec.column_indices(name for each in with_unknowns for name in each.names)
        self._known: dict[bytes, tuple[list[list[Part]], System]] = {}
        self._size = 0

    def keys(self, points: Point, are_on: Mask) -> list[bytes]:
        """Return a key for each point. Points with the same key have the same system."""
        settings = np.where(are_on, np.where(self._is_unknown, 0, points), -1)
        return [row.tobytes() for row in settings[:, self._columns]]

    def at(self, point: Point, key: bytes | None = None) -> tuple[list[list[Part]], System]:
        """Return the parts of each expression at the point, and the system that they form."""
        if key is None:
            [key] = self.keys(point[None], self._codec.space.are_on(point[None]))
        if key not in self._known:
            if self._size > _MOST_REMEMBERED:
                self._known, self._size = {}, 0
            parts = list(self.parts(self._codec.plain_by_name(point)))
            system = System.of([part for each in parts for part in each], self.width)
            self._known[key] = parts, system
            self._size += system.equalities.size + system.inequalities.size + 200
        return self._known[key]

    def parts(self, names: dict[str, Any], tries_every_case: bool = False) -> Iterator[list[Part]]:
        return (split(names, tries_every_case) for split in self._splitters)


class LinearConstraints:
    """The linear parts of the constraints on variables, where one of them is an equality."""

    def __init__(self, expressions: Sequence[Expression], codec: Codec, names: list[str]) -> None:
        self.expressions, self.codec = expressions, codec
        self.scales = scales = Scales(codec, names)
        continuous = [n for n in scales.names if scales.is_continuous[scales.places[n]].any()]
        #: The systems whose unknowns are the continuous variables. Discrete variables are constants
        #: in them, and so may appear non-linearly, as n does in n * a.
        self.in_continuous = LinearSystems(expressions, codec, scales, continuous)
        self.in_numbers = LinearSystems(expressions, codec, scales, scales.names)
        self.totals = self._totals()

    def __reduce__(self) -> tuple[Any, ...]:
        # An expression gets a new tree when it is unpickled, so its parts must be found again.
        return LinearConstraints, (self.expressions, self.codec, self.scales.names)

    @staticmethod
    def of(expressions: Sequence[Expression], codec: Codec) -> "LinearConstraints | None":
        """Return None if there is no linear equality, or the system is too large."""
        if not any(isinstance(n, ast.Eq) for each in expressions for n in ast.walk(each.tree)):
            return None
        names = list(dict.fromkeys(name for each in expressions for name in each.names))
        if sum(codec.coders[name].size for name in names) > _MOST_PLACES:
            return None
        linear = LinearConstraints(expressions, codec, names)
        all_on = codec.plain_as_if_on(trial_point(codec, expressions), names)
        systems = [
            System.of([part for parts in each.parts(all_on, True) for part in parts], each.width)
            for each in (linear.in_continuous, linear.in_numbers)
        ]
        is_small = all(np.concatenate(system).size <= _MOST_WEIGHTS for system in systems)
        return linear if is_small and any(len(each.equalities) for each in systems) else None

    def _totals(self) -> dict[str, System]:
        """Return the system of each vector that has a `total` or a `max_total`."""
        scales, totals = self.scales, {}
        for name, places in scales.places.items():
            if isinstance(block := self.codec.coders[name].blocks[0], Allocation):
                form = np.zeros((1, len(scales.columns) + 1))
                form[0, places] = -1 / scales.steps(scales.low)[places]
                form[0, -1] = block.total - form[0, :-1] @ scales.low
                totals[name] = System(form[:0], form) if block.at_most else System(form, form[:0])
        return totals

    def with_totals(self, system: System) -> System:
        return System(*map(np.concatenate, zip(system, *self.totals.values(), strict=True)))

    def misses(self, forms: Floats, names: dict[str, Any]) -> Floats:
        """Return by how much each equality misses its tolerance, as a share of its terms' size."""
        scales, values = self.scales, self.scales.given(names)
        excess = np.abs(at(forms, values)) - rounding_errors(forms, scales, values, TOLERATED_STEPS)
        sizes = np.abs(forms[:, :-1]) @ (scales.high / 2 - scales.low / 2)
        return np.maximum(excess, 0) / np.where(sizes > 0, sizes, 1)
