"""Constraints on variables alone, which are checked before a point is evaluated."""

import ast
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from bpbopt.problem.codec import Codec
from bpbopt.problem.expression_checks import quoting
from bpbopt.problem.expressions.batches import NotInBatches
from bpbopt.problem.expressions.expression import Expression, Names, conjuncts, names_in
from bpbopt.problem.expressions.operations import Off, Undefined
from bpbopt.problem.linear_system import LinearConstraints
from bpbopt.problem.point_batches import batch_at
from bpbopt.problem.trial_point import trial_point
from bpbopt.records.ranking import violation_of
from bpbopt.spaces.arrays import Floats, Mask, Point, Points

_MOST_REMEMBERED = 20_000


class CheapConstraints:
    def __init__(self, expressions: Sequence[Expression], codec: Codec) -> None:
        self.expressions = expressions
        self._codec = codec
        self._columns = [codec.column_indices(expression.names) for expression in expressions]
        # Most constraints name few variables, so the same settings come up again and again.
        self._known: list[dict[bytes, float]] = [{} for _ in expressions]
        #: The linear parts of the constraints, or None if none of them is an equality.
        self.linear = LinearConstraints.of(expressions, codec)
        self.violation(trial_point(codec, expressions))  # An invalid constraint raises early.

    def __len__(self) -> int:
        return len(self.expressions)

    def violation(self, point: Point) -> float:
        """Return 0 if all constraints hold, and otherwise how far they are from holding."""
        return sum(self._violations(point))

    def margins(self, point: Point) -> Floats:
        """Return the margins of all constraints. A constraint holds if its margins are at least 0.

        The linear equalities among continuous variables are left out, since those are solved.
        """
        return np.array([m for index in range(len(self)) for m in self._margins(index, point)[0]])

    def may_hold(self, points: Points) -> Mask:
        """Return False for each point that surely breaks a constraint which names a catalogue.

        All points are tested at once, by looking their cells up. Three kinds of part are left to
        `violation`: one that `Batch` cannot compute, one at a point where one of its variables is
        off, and an equality among continuous variables, which has a tolerance.
        """
        codec, space = self._codec, self._codec.space
        result = np.ones(len(points), bool)
        screened = [each for each in self.expressions if each.catalogues and len(points)]
        are_on = space.are_on(points) if screened and space.is_conditional else None
        for expression in screened:
            for part in conjuncts(expression.tree):
                places = [codec.columns[name] for name in names_in(part)]
                has_an_equality = any(isinstance(node, ast.Eq) for node in ast.walk(part))
                if has_an_equality and any(space.is_continuous[each].any() for each in places):
                    continue
                with suppress(NotInBatches):
                    holds = batch_at(expression, codec, points).holds(part)
                    if are_on is not None:
                        holds = holds | ~are_on[:, [each.start for each in places]].all(axis=1)
                    result &= holds
        return result

    def met(self, point: Point) -> list[str]:
        amounts = zip(self.expressions, self._violations(point), strict=True)
        return [expression.text for expression, amount in amounts if not amount]

    def first_broken(self, point: Point) -> str | None:
        for expression, amount in zip(self.expressions, self._violations(point), strict=True):
            if amount:
                return expression.text
        return None

    def _violations(self, point: Point) -> Iterator[float]:
        space = self._codec.space
        codes = np.where(space.are_on(point[None])[0], point, -1) if space.is_conditional else point
        for index, (columns, known) in enumerate(zip(self._columns, self._known, strict=True)):
            key = codes[columns].tobytes()
            amount = known.get(key)
            if amount is None:
                if len(known) > _MOST_REMEMBERED:
                    known.clear()
                margins, misses = self._margins(index, point)
                amount = known[key] = violation_of(margins) + misses
            yield amount

    def _margins(self, index: int, point: Point) -> tuple[list[float], float]:
        """Return a constraint's margins, and by how much its continuous equalities are missed."""
        expression, linear = self.expressions[index], self.linear
        names = self._codec.plain_by_name(point, expression.names)
        parts = linear.in_continuous.at(point)[0][index] if linear else []
        equalities = [part.forms for part in parts if part.is_equality and part.forms is not None]
        if not linear or not equalities:
            return _margins_of(expression, names), 0.0
        others = [part.node for part in parts if not part.is_equality]
        margins = [margin for node in others for margin in _margins_of(expression, names, node)]
        return margins, float(linear.misses(np.concatenate(equalities), names).sum())


def _margins_of(expression: Expression, names: Names, part: ast.expr | None = None) -> list[float]:
    with quoting(expression.text):
        try:
            return expression.margins(names, part)
        except Off:  # A constraint on a variable that is off does not apply.
            return [0.0]
        except Undefined:
            return [-1.0]
