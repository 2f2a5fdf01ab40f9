"""The user's starting points, put on the grid, with the variables they leave out filled in."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.codec import UNNAMED, Codec
from bpbopt.problem.constraints import CheapConstraints
from bpbopt.problem.problem import Problem
from bpbopt.problem.variables import Variable, Variables
from bpbopt.search.equalities import Equalities
from bpbopt.search.repair import Repair
from bpbopt.spaces.arrays import Floats, Mask, Point, Points
from bpbopt.study.setup.start_values import Reading, read_value
from bpbopt.study.setup.unrounding import unrounded

_DRAWS, _REPAIRS = 2000, 10
_MOST_ROUNDINGS = 16


def starting_points(
    problem: Problem, variables: Variables, starts: Sequence[Any]
) -> tuple[Points, list[str]]:
    """Return the points, and notes on values that were moved. An error names every bad value."""
    by_name = variables if isinstance(variables, Mapping) else {UNNAMED: variables}
    points = {}
    notes = []
    errors = []
    for number, start in enumerate(starts, 1):
        which = f"point {number}: " if len(starts) > 1 else ""
        try:
            point, onto, moves = _point_of(problem, by_name, start)
        except InputError as error:
            errors.append(InputError(f"{which}{error}", *error.keys))
            continue
        points[point.tobytes()] = point
        if moves:
            name = f"Starting point {number}" if which else "The starting point"
            notes.append(f"{name} is moved onto {onto}: {'; '.join(moves)}.")
    if errors:
        raise _as_one(errors)
    return np.array(list(points.values())) if points else problem.codec.space.empty(), notes


def _as_one(errors: list[InputError]) -> InputError:
    return InputError("\n  ".join(map(str, errors)), *errors[0].keys)


def _point_of(
    problem: Problem, variables: Mapping[str, Variable], start: Any
) -> tuple[Point, str, list[str]]:
    """Return a start's point, the name of what its values were moved onto, and the moves made.

    Values may be moved onto the grid, or onto the linear equalities.
    """
    codec = problem.codec
    given = codec.by_name(start)
    if not isinstance(given, Mapping):
        raise InputError(f"expected a dict with {', '.join(codec.coders)}, not {start!r}")
    readings = _readings(codec, variables, given)
    refusals = []
    roundings = list(islice(_roundings(readings), _MOST_ROUNDINGS))
    for index, values in enumerate(chain(roundings, _on_equalities(problem, roundings[0]))):
        try:
            point = _completed(problem, codec.as_given(values))
        except InputError as error:
            refusals.append(error)
            continue
        moved = [
            name
            for name in codec.names_on(point, readings)
            if readings[name].is_moved or values[name] not in readings[name].values
        ]
        onto = "the grid" if index < len(roundings) else "the equalities"
        return point, onto, [f"{name} from {given[name]} to {values[name]}" for name in moved]
    raise refusals[0]


def _on_equalities(problem: Problem, values: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the values of a solution of the equalities, if `values` are its rounded form."""
    codec = problem.codec
    if problem.cheap.linear:
        point = codec.encode(codec.as_given(values), may_be_partial=True)
        is_open = np.ones(codec.space.n, bool)
        for name in values:
            is_open[codec.columns[name]] = False
        moved = unrounded(problem, point, is_open)
        if names := [name for name in values if (moved != point)[codec.columns[name]].any()]:
            yield values | codec.plain_by_name(moved, names)


def _readings(
    codec: Codec, variables: Mapping[str, Variable], given: Mapping[Any, Any]
) -> dict[str, Reading]:
    readings = {}
    errors = {}
    point = codec.space.middle()
    for name, value in given.items():
        if name not in codec.coders:
            errors[name] = f"there is no variable {name!r}{did_you_mean(str(name), codec.coders)}"
            continue
        try:
            readings[name] = read_value(codec.coders[name], variables[name], value)
        except InputError as error:
            is_named = not codec.named or str(error).startswith((f"{name} ", f"{name}:"))
            errors[name] = str(error) if is_named else f"{name}: {error}"
        else:
            point[codec.columns[name]] = codec.coders[name].encode(readings[name].values[0])
    # The value of a variable that is off does not matter.
    off = codec.coders.keys() - set(codec.names_on(point))
    if wrong := [InputError(text, str(name)) for name, text in errors.items() if name not in off]:
        raise _as_one(wrong)
    return readings


def _roundings(readings: Mapping[str, Reading]) -> Iterator[dict[str, Any]]:
    """Yield the nearest values, then others, since a constraint may lie within the same step."""
    nearest = {name: reading.values[0] for name, reading in readings.items()}
    yield nearest
    others = {name: reading.values[1:] for name, reading in readings.items() if reading.values[1:]}
    for name, values in islice(others.items(), _MOST_ROUNDINGS // 2):
        yield from (nearest | {name: value} for value in values)
    for end in (min, max) if len(others) > 1 else ():
        yield nearest | {name: end(readings[name].values) for name in others}


def _completed(problem: Problem, start: Any) -> Point:
    codec = problem.codec
    if not codec.named:
        return _accepted(problem, codec.encode(start))
    point = codec.encode(start, may_be_partial=True)
    if set(codec.names_on(point)) <= set(start):
        return _accepted(problem, point)
    is_given = np.zeros(codec.space.n, bool)
    for name, value in start.items():
        try:
            point[codec.columns[name]] = codec.coders[name].encode(value)
        except InputError:  # It is off, or `encode` would have refused it.
            continue
        is_given[codec.columns[name]] = True
    acceptable = []
    for filled in _fillings(problem, point, is_given):
        if problem.accepts(filled):
            if codec.space.are_on(filled[None])[0, is_given].all():
                return filled
            acceptable.append(filled)
    if not acceptable:
        rule = problem.rule_against(codec.space.canonical(point[None])[0])
        raise InputError(f"{rule} rejects every way that was tried to fill in the starting point")
    return acceptable[0]


def _accepted(problem: Problem, point: Point) -> Point:
    if rule := problem.rule_against(point):
        raise InputError(f"{rule} rejects the starting point")
    return point


class _ConstraintsAfter(NamedTuple):
    """The constraints on variables, at the point that `change` makes of the one that is given."""

    constraints: CheapConstraints
    change: Callable[[Point], Point]

    def violation(self, point: Point) -> float:
        return self.constraints.violation(self.change(point))

    def margins(self, point: Point) -> Floats:
        return self.constraints.margins(self.change(point))


def _fillings(problem: Problem, point: Point, is_given: Mask) -> Iterator[Point]:
    """Yield candidates, first the middle of each range. The seed is fixed, so repeats agree."""
    space = problem.codec.space
    rng = np.random.default_rng(0)

    def with_given(other: Point) -> Point:
        return space.canonical(np.where(is_given, point, other)[None])[0]

    yield with_given(point)
    equalities = None
    if problem.cheap.linear:
        equalities = Equalities(problem.cheap.linear, space, is_given, rng)
        for filled in (with_given(point), equalities.solved(with_given(point))):
            equalities.meet(filled[None])
            yield with_given(filled)
    for _ in range(_DRAWS):
        yield with_given(space.uniform(rng.random((1, space.n)))[0])
    repair = Repair(space, _ConstraintsAfter(problem.cheap, with_given), rng, equalities)
    for _ in range(_REPAIRS if problem.cheap else 0):
        if (repaired := repair(with_given(point) if equalities else point)) is not None:
            yield with_given(repaired)
