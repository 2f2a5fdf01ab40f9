"""Who enters the race. The best values are mostly luck, so a model that smooths them has a say."""

import numpy as np

from bpbopt import blas
from bpbopt.search.models.model import Model
from bpbopt.search.moves.kinds import Moves
from bpbopt.search.moves.layout import Layout
from bpbopt.search.moves.memory import Memory
from bpbopt.search.seen import Seen
from bpbopt.spaces.arrays import Floats, Points

_DESCENT_ROUNDS = 8
_DESCENT_WIDTH = 200


def shortlist(
    points: Points, values: Floats, count: int, seen: Seen, rng: np.random.Generator
) -> Points:
    """A third with the best values, and the rest with the best predictions, tried or not."""
    by_value = points[values.argsort(kind="stable")[:count]]
    ranked = [by_value[: -(-count // 3)], _by_model(points, values, count, seen, rng), by_value]
    return Seen(seen.space, seen.feasible).available(np.concatenate(ranked), count)


def _by_model(
    points: Points, values: Floats, count: int, seen: Seen, rng: np.random.Generator
) -> Points:
    layout = Layout(seen.space)
    model = Model(layout, rng)
    moves = Moves(layout, Memory(seen.space.n), rng)
    model.learn(points, values)
    blas.notice_new_libraries()
    with blas.one_thread(), np.errstate(all="ignore"):
        if not model.is_ready():
            return points[:0]
        found = points[values.argsort(kind="stable")[:1000]]
        for _ in range(_DESCENT_ROUNDS):
            ranked = found[model.scores(found).argsort(kind="stable")]
            leaders = Seen(seen.space, seen.feasible).available(ranked, count)
            moved = leaders[rng.integers(min(len(leaders), 4), size=_DESCENT_WIDTH)]
            moves.any_kind(moved, np.maximum(0.03 * layout.top, 1.0))
            found = np.concatenate([leaders, moved])
    return leaders
