"""The truth about a small problem, by trying every point in exact arithmetic.

It follows docs/problems.md, and uses none of bpbopt's code.
"""

import sys
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from math import inf

from tests.support.formulas import (
    OFF,
    UNKNOWN,
    Column,
    comparisons_of,
    names_in,
    truths_of,
    value_of,
)
from tests.support.small_problems import CRASHES, key_of

OUTPUTS = ("cost", "gain", "value", "heat", "stress", "ok", "mode")


@dataclass(frozen=True)
class Row:
    """What is true of one point."""

    x: dict
    #: It is "feasible", "miss" or "failed".
    state: str
    #: These are the objectives with the user's signs. It is empty unless all have a value.
    values: tuple = ()
    broken: tuple = ()
    #: It is None where the docs do not define it, as for `or` and for labels.
    shortfall: Fraction | None = None


def points_of(variables):
    """List the points. A variable's `when` names only those before it."""
    points = [{}]
    for name, variable in variables.items():
        grown = []
        for x in points:
            is_on = variable.when is None or truths_of(variable.when, x) == {True}
            grown += [x | {name: value} for value in variable.values] if is_on else [x]
        points = grown
    return points


def is_cheap(constraint, problem):
    return names_in(constraint) <= problem.variables.keys()


def allowed_points(problem):
    cheap = [each for each in problem.constraints if is_cheap(each, problem)]
    points = points_of(problem.variables)
    points = [x for x in points if not any(False in truths_of(each, x) for each in cheap)]
    needed = list(_needed_cells(problem))
    return [x for x in points if not any(_is_empty(value_of(each, x)) for each in needed)]


def _is_empty(cells):
    return UNKNOWN in (cells if isinstance(cells, list) else [cells])


def _needed_cells(problem):
    """Yield the cells that an objective or a limit needs, whatever the other variables are."""
    limits = [each for each in problem.constraints if not is_cheap(each, problem)]
    conditional = {name for name, each in problem.variables.items() if each.when}
    for tree in (*(tree for tree, _ in problem.goals), *limits):
        for part in _parts_that_must_hold(tree):
            others = conditional & names_in(part)
            yield from (cell for cell in _cells_in(part) if others <= names_in(cell))


def _parts_that_must_hold(tree):
    match tree:
        case ("and", *parts):
            return [each for part in parts for each in _parts_that_must_hold(part)]
        case ("chain", sign, *sides):
            return [(sign, *pair) for pair in pairwise(sides)]
        case ("or" | "not", *_):
            return []
    return [tree]


def _cells_in(tree):
    match tree:
        case Column() | ("index", Column(), _):
            return [tree]
        case tuple():
            return [cell for operand in tree[1:] for cell in _cells_in(operand)]
    return []


def names_at(problem, x):
    """Return the variables and the outputs, or None if the evaluation crashes."""
    outputs = problem.exact_outputs(x)
    return None if outputs in CRASHES else dict.fromkeys(OUTPUTS, UNKNOWN) | outputs | x


def enumerated(problem):
    """Return a row for each point that may be evaluated, by its key."""
    return {key_of(x): _row(problem, x) for x in allowed_points(problem)}


def _row(problem, x):
    names = names_at(problem, x)
    if names is None:
        return Row(x, "failed")
    values = tuple(value_of(tree, names) for tree, _ in problem.goals)
    has_values = not any(value in (UNKNOWN, inf, -inf) for value in values)
    truths = [truths_of(constraint, names) for constraint in problem.constraints]
    if broken := tuple(index for index, each in enumerate(truths) if each == {False}):
        limits = [each for each in problem.constraints if not is_cheap(each, problem)]
        parts = [_shortfall(limit, names) for limit in limits]
        shortfall = None if None in parts else min(sum(parts), sys.float_info.max)
        return Row(x, "miss", values if has_values else (), broken, shortfall)
    if not has_values or any(False in each for each in truths):
        return Row(x, "failed")
    return Row(x, "feasible", values)


def _shortfall(tree, names):
    """Sum the shortfalls of comparisons of numbers, each as a share of its number."""
    if tree[0] == "and":
        parts = [_shortfall(part, names) for part in tree[1:]]
        return None if None in parts else sum(parts)
    sign, *sides = tree[1:] if tree[0] == "chain" else tree
    if sign not in ("<", "<=", "==", ">=", ">") or any(type(s) in (str, bool) for s in sides):
        return None
    total = 0
    for pair in pairwise(sides):
        unit = max(abs(side) if isinstance(side, int | Fraction) else 0 for side in pair) or 1
        for _, left, right in comparisons_of((sign, *pair), names):
            if not {left, right} & {OFF, UNKNOWN} and left != right:
                excess = {"<": left - right, ">": right - left, "=": abs(left - right)}[sign[0]]
                total += max(excess, 0) / Fraction(unit)
    return total


def front_of(problem, rows):
    """Return the keys of the feasible points that none beats. With one objective they all tie."""
    signs = [-1 if way == "max" else 1 for _, way in problem.goals]
    costs = {
        key: [sign * value for sign, value in zip(signs, row.values, strict=True)]
        for key, row in rows.items()
        if row.state == "feasible"
    }

    def beats(one, other):
        return one != other and all(a <= b for a, b in zip(one, other, strict=True))

    return {key for key in costs if not any(beats(each, costs[key]) for each in costs.values())}


def answers_of(problem, rows):
    """Return the keys of all points that would be a right answer."""
    if front := front_of(problem, rows):
        if not problem.goals:
            return front
        best = max if problem.goals[0][1] == "max" else min
        first = best(rows[key].values[0] for key in front)
        return {key for key in front if rows[key].values[0] == first}
    misses = {key: row.shortfall for key, row in rows.items() if row.state == "miss"}
    if None in misses.values():
        return set(misses)
    return {key for key in misses if misses[key] == min(misses.values())}
