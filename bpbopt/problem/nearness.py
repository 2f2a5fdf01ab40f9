"""How a point stands with each constraint, for people to read."""

from typing import NamedTuple

from bpbopt.errors import InputError
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.operations import Undefined
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import margins_of, names_at
from bpbopt.records.evaluation import Outputs
from bpbopt.records.ranking import violation_of
from bpbopt.spaces.arrays import Point


class Nearness(NamedTuple):
    """How near a point is to breaking one constraint."""

    constraint: str
    #: It is False only where the constraint is known to be broken.
    met: bool
    #: A comparison of numbers also has the room between its value and bound, below 0 for a miss.
    room: float | None = None
    value: float | None = None
    bound: float | None = None
    #: If a vector is compared, the value is that of its entry with this index.
    entry: int | None = None
    #: It is False where variables that are off leave nothing of the constraint.
    applies: bool = True
    #: It is False where the constraint has no value, as when a miss has left an output out.
    known: bool = True


def nearness_to_limits(problem: Problem, point: Point, outputs: Outputs) -> list[Nearness]:
    named = problem.outputs_named(problem.limits)
    names = names_at(problem, point, outputs, named, list(problem.codec.coders))
    found = [_nearness(constraint, names) for constraint in problem.constraints]
    # Take the verdict of `problem.cheap` on which constraints are met, since it allows an equality
    # among continuous variables a tolerance.
    met = problem.cheap.met(point) if problem.cheap.linear else ()
    return [each._replace(met=True) if each.constraint in met else each for each in found]


def _nearness(constraint: Expression, names: Outputs) -> Nearness:
    text = constraint.text
    try:
        is_met = not violation_of(margins_of(constraint, names))
        has_any_off = any(name not in names for name in constraint.names)
        if is_met and has_any_off and not constraint.applies(names):
            return Nearness(text, True, applies=False)
        return Nearness(text, is_met, *constraint.tightest(names) or ())
    except (InputError, Undefined):
        # Among variables alone, a constraint with no value is broken.
        return Nearness(text, not constraint.on_grid, known=constraint.on_grid)
