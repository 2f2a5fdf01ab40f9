"""Reading typed numbers, such as 0.333 three times, as the rounded form of an exact solution."""

from decimal import Decimal

import numpy as np

from bpbopt.problem.problem import Problem
from bpbopt.search import polytopes
from bpbopt.search.equalities import Equalities
from bpbopt.spaces.arrays import Mask, Point

#: A value moves by at most this share of the larger absolute value of its variable's bounds. Half a
#: unit of the last digit can be too much, since a typed 0.5 rarely stands for 0.54.
_LARGEST_MOVE = 0.005


def unrounded(problem: Problem, point: Point, is_open: Mask | None = None) -> Point:
    """Return a point that meets the constraints and rounds to `point`, or else `point` itself.

    Each continuous value moves by at most half a unit of its last digit, except in the columns that
    `is_open` marks as not given. A value on a bound, such as a share of 0, is taken to be exact.
    """
    codec, linear = problem.codec, problem.cheap.linear
    if linear is None or not problem.cheap.violation(point):
        return point
    scales, system = linear.scales, linear.in_continuous.at(point)[1]
    values = scales.given(codec.plain_by_name(point, scales.names))
    last_digits = [Decimal(repr(each)).normalize().as_tuple().exponent for each in values.tolist()]
    reach = np.minimum(
        10.0 ** np.minimum(np.array(last_digits, float), 0) / 2,
        _LARGEST_MOVE * np.maximum(np.abs(scales.low), np.abs(scales.high)),
    )
    reach *= (scales.low < values) & (values < scales.high) & (reach > scales.steps(values))
    if is_open is not None:
        reach = np.where(is_open[scales.columns], scales.high - scales.low, reach)
    reach *= scales.is_continuous & system.equalities[:, :-1].any(axis=0)
    box = polytopes.Box(*np.clip([values - reach, values + reach], scales.low, scales.high))
    found = polytopes.nearest(system, values, reach, box, np.zeros(len(system.inequalities)))
    if found is None:
        return point
    moved, held, columns = point.copy(), np.ones(len(point), bool), scales.columns[reach > 0]
    moved[columns], held[columns] = scales.codes(found)[reach > 0], False
    Equalities(linear, codec.space, held, np.random.default_rng(0)).move_continuous(moved[None])
    is_near = (np.abs(scales.values(moved) - values) <= 1.001 * reach)[reach > 0].all()
    return moved if is_near and not problem.cheap.violation(moved) else point
