"""Short moves on a grid that restore linear equalities after a solution was rounded to the grid."""

import numpy as np

from bpbopt.spaces.arrays import Floats, Indices

#: The table of moves is built from `_DRAWS` random moves, each of which changes at most
#: `_MOST_CHANGED` variables.
_DRAWS, _MOST_CHANGED = 30_000, 6
#: A random move changes each of its variables by a normal amount. The standard deviation is drawn
#: log-uniformly between these numbers of grid steps.
_SHORTEST, _LONGEST = 0.4, 12.0
#: The move for a point is chosen among this number of the shortest moves that would cancel the
#: point's errors in the equalities.
_CHOICES = 24


class Compensation:
    """A table of moves, sorted by their effect on the equalities."""

    def __init__(self, weights: Floats, top: Indices) -> None:
        """Build the table for m equalities in n variables.

        `weights[i, j]` is how much the left side of equality i changes when variable j rises by one
        grid step. `top[j]` is the largest code (grid index) of variable j.
        """
        rng = np.random.default_rng(0)  # The table is the same in every run.
        self._columns = np.flatnonzero(weights.any(axis=0))
        weights, self._top = weights[:, self._columns], top[self._columns]
        sizes = np.abs(weights).max(axis=1)
        # Hash a move's effects on all the equalities into one number, by a randomly weighted sum,
        # so that moves can be sorted and looked up by their effects.
        self._factors = 1e6 * (1 + rng.random(len(sizes))) / np.where(sizes > 0, sizes, np.inf)
        size = len(self._top)
        lengths = _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random((_DRAWS, 1))
        columns = rng.integers(size, size=(_DRAWS, _MOST_CHANGED))
        moves = np.zeros((_DRAWS, size), np.int8)
        steps = np.minimum(lengths, self._top[columns] / 2) * rng.standard_normal(columns.shape)
        np.put_along_axis(moves[1:], columns[1:], np.rint(steps[1:]).astype(np.int8), axis=1)
        moves = moves[np.unique(moves.view(f"V{size}"), return_index=True)[1]]
        effects = np.rint(np.einsum("ij,j->i", moves, self._factors @ weights))
        order = np.lexsort((np.abs(moves).sum(axis=1), effects))
        self._moves, self._effects = moves[order], effects[order]

    def __call__(self, codes: Indices, gaps: Floats, rng: np.random.Generator) -> Indices:
        """Return the codes of N points, each after a short move that restores the equalities.

        `codes` is (N, n), and `gaps` (N, m) holds the residuals of the m equalities. A point stays
        where it is if no move within the bounds cancels its residuals.
        """
        wanted = np.rint(-gaps @ self._factors)[:, None]
        rows = (self._effects.searchsorted(wanted) + np.arange(_CHOICES)) % len(self._effects)
        moves = self._moves[rows]
        moved = codes[:, None, self._columns] + moves
        fits = (self._effects[rows] == wanted) & ((moved >= 0) & (moved <= self._top)).all(axis=2)
        costs = np.where(fits, np.abs(moves).sum(axis=2) + rng.random(rows.shape), np.inf)
        found = fits.any(axis=1).nonzero()[0]
        codes = codes.copy()
        codes[np.ix_(found, self._columns)] = moved[found, costs[found].argmin(axis=1)]
        return codes
