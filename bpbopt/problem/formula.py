"""An objective's expression as a function that a search can compute, for many candidates at once.

The function takes one vector, called its *inputs*. The vector holds the entries of the evaluation's
outputs that the expression names, followed by the values that the expression takes from the
variables. A search predicts the outputs by models, and knows the other values exactly.
"""

import ast
from contextlib import suppress

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.codec import Codec
from bpbopt.problem.expressions import derivatives
from bpbopt.problem.expressions.batches import NotInBatches
from bpbopt.problem.expressions.derivatives import Node
from bpbopt.problem.expressions.expression import Expression, names_in
from bpbopt.problem.expressions.lookups import Lookup
from bpbopt.problem.expressions.operations import Off, Undefined, numeric, selected
from bpbopt.problem.point_batches import batch_at
from bpbopt.problem.trial_point import trial_point
from bpbopt.records.evaluation import Outputs
from bpbopt.spaces.arrays import Floats, Points

#: The values of the parts that are computed point by point are remembered up to this number.
_MOST_REMEMBERED = 50_000


class Formula:
    """Computes `sign` times an expression. Use `Formula.of`, which refuses what it cannot do."""

    def __init__(self, expression: Expression, sign: float, codec: Codec) -> None:
        self._expression, self._sign, self._codec = expression, sign, codec
        #: The names of the evaluation's outputs that the expression uses, in the order in which
        #: their entries appear in the formula's input vector.
        self.outputs = [name for name in expression.names if name not in codec.coders]
        #: Whether the function has kinks, which `with_gradient` rounds off.
        self.has_kinks = False
        #: The parts that come from the variables: plain variables, and parts with no derivative.
        self._known: list[ast.expr] = []
        self._constants: dict[int, Floats] = {}
        self._remembered: dict[tuple[int, bytes], Floats] = {}
        self._is_supported = self._classify(expression.tree)
        #: The slice of the formula's input vector that holds each output (keyed by its name) and
        #: each part in `_known`.
        self._places: dict[str | int, slice] = {}
        tried = trial_point(codec, [expression])[None]
        self._known_sizes = [self._known_part(part, tried).shape[1] for part in self._known]
        if not self.outputs:
            self._lay_out([])

    @classmethod
    def of(cls, expression: Expression, sign: float, codec: Codec) -> "Formula | None":
        """Return the formula, or None if the expression is one output or cannot be differentiated.

        The derivatives that are needed are those with respect to the outputs.
        """
        tree = expression.tree
        tree = tree.value if isinstance(tree, ast.Subscript) else tree
        if isinstance(tree, ast.Name) and tree.id not in codec.coders:
            return None
        try:
            formula = cls(expression, sign, codec)
        except (InputError, Undefined, Off, RecursionError):
            return None
        return formula if formula._is_supported else None

    @property
    def names_variables(self) -> bool:
        return bool(self._known)

    @property
    def reduces_a_vector(self) -> bool:
        """Tell whether the expression takes the sum or the mean of outputs, as a fit does."""
        calls = (node for node in ast.walk(self._expression.tree) if isinstance(node, ast.Call))
        sums = (call for call in calls if getattr(call.func, "id", "") in ("sum", "mean"))
        return any(name in self.outputs for call in sums for name in names_in(call))

    def _classify(self, node: ast.expr, depth: int = 0) -> bool:
        """Tell whether the subtree `node` can be differentiated with respect to the outputs.

        On the way, record its constants in `_constants`, and the parts that come from the variables
        in `_known`.
        """
        names, count = names_in(node), len(self._known)
        if not names:
            self._constants[id(node)] = np.atleast_1d(numeric(self._expression.value_of(node, {})))
            return True
        if isinstance(node, ast.Name) and node.id in self.outputs:
            return True
        operands = derivatives.operands_of(node) if depth < derivatives.DEEPEST else None
        # One entry of a column is an input by itself, since the cells of the others may be empty.
        if isinstance(node, ast.Subscript) and (names_in(node.slice) or type(node.value) is Lookup):
            operands = None
        if operands is not None and all(self._classify(each, depth + 1) for each in operands):
            self.has_kinks |= derivatives.has_a_kink(node)
            return True
        if any(name in self.outputs for name in names):
            return False
        self._known[count:] = [node]
        return True

    def _lay_out(self, sizes: list[int]) -> None:
        keys: list[str | int] = [*self.outputs, *map(id, self._known)]
        ends = np.cumsum([0, *sizes, *self._known_sizes]).tolist()
        self._places = dict(zip(keys, map(slice, ends, ends[1:]), strict=True))

    def read(self, outputs: Outputs) -> Floats:
        """Return the entries of the outputs that the expression names, as one vector.

        The vector is empty unless all entries are finite numbers, and each output has as many as in
        the first evaluation that was read.
        """
        try:
            parts = [np.array(outputs[name], np.float64, ndmin=1) for name in self.outputs]
            vector = np.concatenate([np.empty(0), *parts])
        except (KeyError, TypeError, ValueError):
            return np.empty(0)
        if not (len(vector) and np.isfinite(vector).all()):
            return np.empty(0)
        if not self._places:
            self._lay_out(list(map(len, parts)))
        places = (self._places[name] for name in self.outputs)
        is_alike = all(len(p) == at.stop - at.start for p, at in zip(parts, places, strict=True))
        return vector if is_alike else np.empty(0)

    def known(self, points: Points) -> Floats:
        """Return the inputs (m, k) that come from the variables. They follow those from outputs."""
        parts = (self._known_part(part, points) for part in self._known if len(points))
        return np.hstack([np.empty((len(points), 0)), *parts])

    def _known_part(self, part: ast.expr, points: Points) -> Floats:
        codec, names = self._codec, names_in(part)
        if not self._expression.catalogues.keys().isdisjoint(names):
            with suppress(NotInBatches):
                return np.atleast_2d(batch_at(self._expression, codec, points).numbers(part)).T
        codes = np.ascontiguousarray(points[:, codec.column_indices(names)])
        if isinstance(part, ast.Name) and (coder := codec.coders[part.id]).is_numeric:
            return np.array(coder.decode_many(codes), np.float64).reshape(len(points), -1)
        if _compares_with_a_number(part) and (coder := codec.coders[names[0]]).is_numeric:
            # Each entry is compared by itself, so one call serves the distinct values of a batch.
            values, places = np.unique(coder.decode_many(codes), return_inverse=True)
            truths = self._computed(part, {names[0]: values.tolist()})
            return truths[places].reshape(len(points), -1)
        if len(self._remembered) > _MOST_REMEMBERED:
            self._remembered.clear()
        rows = []
        for point, own in zip(points, codes, strict=True):
            if (key := (id(part), own.tobytes())) not in self._remembered:
                self._remembered[key] = self._computed(part, codec.plain_by_name(point, names))
            rows.append(self._remembered[key])
        width = self._known_sizes[self._known.index(part)] if self._places else len(rows[0])
        return np.array([row if len(row) == width else np.full(width, np.nan) for row in rows])

    def _computed(self, part: ast.expr, variables: Outputs) -> Floats:
        try:
            return np.atleast_1d(numeric(self._expression.value_of(part, variables)))
        except (Undefined, InputError):
            if not self._places:  # The part's length cannot be learnt from this point.
                raise
            return np.empty(0)

    @np.errstate(all="ignore")
    def __call__(self, inputs: Floats) -> Floats:
        """Return the value for each vector on the last axis of `inputs`, or NaN if it has none."""
        return self._sign * self._node(self._expression.tree, inputs, None, 0.0).value[..., 0]

    @np.errstate(all="ignore")
    def with_gradient(self, inputs: Floats, smoothing: float = 0.0) -> tuple[Floats, Floats]:
        """Return the formula's value and its gradient for each row of `inputs`.

        Each kink is rounded off over `smoothing` times the size that its operands have in row 0.
        """
        gradient = np.zeros(inputs.shape)
        whole = self._node(self._expression.tree, inputs, gradient, smoothing)
        whole.backward(np.full(whole.value.shape, self._sign))
        return self._sign * whole.value[:, 0], gradient

    def _node(
        self, node: ast.expr, inputs: Floats, gradient: Floats | None, smoothing: float
    ) -> Node:
        if id(node) in self._constants:
            constant = self._constants[id(node)]
            return Node(np.broadcast_to(constant, (*inputs.shape[:-1], len(constant))), None)
        is_an_output = isinstance(node, ast.Name) and node.id in self.outputs
        if place := self._places.get(getattr(node, "id", "") if is_an_output else id(node)):
            return derivatives.of_inputs(inputs, place, gradient)
        parts = derivatives.operands_of(node) or ()
        operands = [self._node(each, inputs, gradient, smoothing) for each in parts]
        if isinstance(node, ast.Subscript):
            chosen = selected(
                operands[0].value.shape[-1], self._expression.value_of(node.slice, {})
            )
            return derivatives.entries(operands[0], np.atleast_1d(chosen))
        return derivatives.applied(node, operands, smoothing)


def _compares_with_a_number(part: ast.expr) -> bool:
    match part:
        case ast.Compare(ast.Name(), [_], [ast.Constant(float())]):
            return True
    return False
