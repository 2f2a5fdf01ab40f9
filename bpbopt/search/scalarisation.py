"""Chebyshev scalarisation of several objectives: a common scale, directions, and the function."""

import numpy as np

from bpbopt.spaces.arrays import Floats

#: A search works with at most this number of points of the Pareto front, to bound its time. It
#: thins a larger front to a well-spread subset.
MOST_OF_A_FRONT = 300
#: The reference point lies beyond the front's worst value of each objective by this share of the
#: front's extent. Where the front has no extent, the distance from the front to the upper quartile
#: of the known points takes its place.
_BEYOND_THE_FRONT = 0.15


class ObjectiveScale:
    """Rescales objectives to "gains": 0 at the reference point, 1 at the Pareto front's best.

    The scale and the reference point are derived from the Pareto front so far and the other `known`
    points, so that the user need not give them.
    """

    def __init__(self, front: Floats, known: Floats) -> None:
        # An objective that is always positive, such as a cost or a time, is put on a log scale.
        self._is_logarithmic = np.minimum(front.min(axis=0), known.min(axis=0)) > 0
        front = self._transformed(front)
        best, worst = front.min(axis=0), front.max(axis=0)
        upper_quartile = np.quantile(self._transformed(known), 0.75, axis=0)
        beyond = _BEYOND_THE_FRONT * (np.where(worst > best, worst, upper_quartile) - best)
        self._reference = worst + np.where(beyond > 0, beyond, 0.1 * np.abs(worst) + 1e-9)
        self._extent = self._reference - best

    def _transformed(self, objectives: Floats) -> Floats:
        logs = np.log(np.maximum(objectives, 1e-300))
        # The other objectives are divided by 8, so that differences of huge values cannot overflow.
        return np.where(self._is_logarithmic, logs, objectives / 8)

    def gains(self, objectives: Floats) -> Floats:
        return ((self._reference - self._transformed(objectives)) / self._extent).clip(-1e6, 1e6)


def rays(count: int, objectives: int, rng: np.random.Generator) -> Floats:
    """Return `count` random directions in the space of gains, as positive unit vectors.

    Their angles are stratified for two objectives. For more objectives, they are uniform.
    """
    if objectives == 2:
        angles = (np.arange(count) + rng.uniform(0.01, 0.99, count)) * (np.pi / 2 / count)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    vectors = np.abs(rng.standard_normal((count, objectives))) + 1e-6
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def chebyshev(gains: Floats, directions: Floats) -> Floats:
    """Return the Chebyshev scalarisation minⱼ gainⱼ / λⱼ, as (directions, points).

    The value is the length of the part of the ray in direction λ that the point dominates.
    """
    return (gains[None] / directions[:, None]).min(axis=2)
