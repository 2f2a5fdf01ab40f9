"""Giving an expression the values of its variables and columns at many points at once."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from bpbopt.problem.codec import Codec
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.coders.catalogue import CatalogueCoder
from bpbopt.problem.expressions.batches import Batch, NotInBatches
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.lookups import Lookup
from bpbopt.spaces.arrays import Points


def batch_at(expression: Expression, codec: Codec, points: Points) -> Batch:
    """Prepare to compute `expression` at `points`, as if all its variables were on."""
    return batch_of(expression, codec, lambda name: points[:, codec.columns[name]])


def batch_of(expression: Expression, codec: Codec, codes_of: Callable[[str], Points]) -> Batch:
    """Prepare to compute `expression`, where `codes_of` gives a variable's codes at each point."""

    def leaf(node: ast.Name | Lookup) -> Any:
        name = node.column.variable if isinstance(node, Lookup) else node.id
        coder, codes = codec.coders[name], codes_of(name)
        values = node.column.cells[codes] if isinstance(node, Lookup) else _values(coder, codes)
        return values.T if coder.is_vector else values[:, 0]

    return Batch(expression, leaf)


def _values(coder: Coder, codes: Points) -> Any:
    """Return a variable's value for each of `codes`: a float, or a text as an object."""
    if "subset" in coder.description:
        raise NotInBatches
    if len(coder.parts) > 1:
        return np.hstack([_values(each, codes[:, [at]]) for at, each in enumerate(coder.parts)])
    distinct, places = np.unique(codes, return_inverse=True)
    values = coder.parts[0].plain_values(distinct)
    kinds = {str} if isinstance(coder, CatalogueCoder) else set(map(type, values))
    if kinds != {str} and not kinds <= {int, float, bool}:
        raise NotInBatches
    return np.array(values, object if str in kinds else np.float64)[places.reshape(codes.shape)]
