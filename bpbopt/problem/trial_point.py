"""The point at which expressions are tried before a run, to find their mistakes and their form."""

from collections.abc import Iterable

from bpbopt.problem.codec import Codec
from bpbopt.problem.expressions.expression import Expression
from bpbopt.spaces.arrays import Mask, Point


def trial_point(codec: Codec, expressions: Iterable[Expression]) -> Point:
    """Return the middle of the space, with items that have the numbers which `expressions` read.

    At an item with an empty cell an expression has no value, so trying it there would show nothing.
    """
    point = codec.space.middle()
    gaps: dict[str, Mask] = {}
    for column in (column for each in expressions for column in each.columns):
        if not column.is_text:
            gaps[column.variable] = column.are_empty | gaps.get(column.variable, False)
    for variable, have_gaps in gaps.items():
        codes = point[codec.columns[variable]]
        codes[have_gaps[codes]] = have_gaps.argmin()
    return point
