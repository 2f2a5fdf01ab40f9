"""Projection onto, and sampling from, the solutions of a linear system within a box.

Each equality or inequality is a *form*: a row with a coefficient for each variable, and then a
constant. `units` has a length for each variable, by which that variable's moves are divided when
distances are measured. A unit of 0 keeps its variable fixed.
"""

from typing import NamedTuple

import numpy as np

from bpbopt.problem.linear_system import System, at
from bpbopt.spaces.arrays import Floats, Mask

#: A singular value below this share of the largest stems from a redundant equation.
_REDUNDANT = 1e-11
#: `projected` repeats its projection at most this number of times. After each round, it fixes the
#: variables that have crossed a bound at that bound.
_ROUNDS = 12
#: The hit-and-run walk in `spread` takes `_STEPS_PER_VARIABLE` steps for each variable that may
#: move, but no more than `_MOST_STEPS` in all.
_STEPS_PER_VARIABLE, _MOST_STEPS = 10, 300


class Box(NamedTuple):
    low: Floats
    high: Floats


def _in_units(forms: Floats, units: Floats) -> tuple[Floats, Floats]:
    """Multiply each variable's coefficients by its unit, and normalise each form to length 1.

    Return the new coefficients, and the norms that they were divided by (∞ for a row of zeros).
    """
    weights = forms[..., :-1] * units[..., None, :]
    lengths = np.hypot.reduce(weights, axis=-1, initial=0)
    lengths = np.where(lengths > 0, lengths, np.inf)
    return weights / lengths[..., None], lengths


def corrected(equalities: Floats, values: Floats, units: Floats) -> Floats:
    """Project `values` onto the linear `equalities`, ignoring the variables' bounds.

    The projection minimises the Euclidean distance after each variable's change is divided by its
    entry in `units`. A variable whose entry is 0 keeps its value.
    """
    weights, lengths = _in_units(equalities, units)
    gaps = at(equalities, values) / lengths
    inverse = (
        weights.swapaxes(-1, -2) if gaps.shape[-1] < 2 else np.linalg.pinv(weights, _REDUNDANT)
    )
    return values - units * (inverse @ gaps[..., None])[..., 0]


def projected(equalities: Floats, values: Floats, units: Floats, box: Box) -> Floats:
    """Move each row of `values` onto its own equalities, holding each variable that meets a bound.

    This is Michelot's (1986) algorithm. It is exact for a simplex, and may fail for other systems.
    """
    values, units, rows = values.copy(), units.copy(), np.arange(len(values))
    for _ in range(_ROUNDS):
        moved = corrected(equalities[rows], values[rows], units[rows])
        values[rows] = moved.clip(*box)
        is_outside = moved != values[rows]
        units[rows] *= ~is_outside
        if not len(rows := rows[is_outside.any(axis=1)]):
            break
    return values


def nearest(system: System, values: Floats, units: Floats, box: Box, room: Floats) -> Floats | None:
    """Return the solution of `system` in the box that is nearest to `values`, or None.

    If possible, the solution meets each inequality by the margin given in `room`. This is
    least-distance programming (Lawson and Hanson, 1974, chapter 23) in the null space of the
    equalities.
    """
    from scipy.linalg import null_space  # SciPy is slow to import.
    from scipy.optimize import nnls

    start, moves = corrected(system.equalities, values, units), units > 0
    if not moves.any():
        return None
    basis = null_space(_in_units(system.equalities, units)[0][:, moves], _REDUNDANT)
    weights, lengths = _in_units(system.inequalities, units)
    normals = np.vstack([basis, -basis, weights[:, moves] @ basis])
    bounds = [(box.low - start)[moves] / units[moves], (start - box.high)[moves] / units[moves]]
    target = np.append(np.zeros(basis.shape[1]), 1)
    for margins in (room, 0 * room) if room.any() else (room,):
        needs = np.concatenate([*bounds, (margins - at(system.inequalities, start)) / lengths])
        matrix = np.vstack([normals.T, needs - 1e-14])
        try:
            residual = matrix @ nnls(matrix, target)[0] - target
        except RuntimeError:  # `nnls` has not converged.
            continue
        # The last residual is −1 / (1 + |step|²), or 0 if there is no solution. Any step within
        # the box has |step|² ≤ len(basis), so this threshold tells the two cases apart.
        if residual[-1] < -0.5 / (1 + len(basis)):
            start[moves] -= units[moves] * (basis @ residual[:-1]) / residual[-1]
            return start.clip(*box)
    return None


def dependents(weights: Floats) -> Mask:
    """Mark the variables that equations (..., m, n) are best solved for, by column pivoting.

    An equation is redundant if less than the share `_REDUNDANT` of it is independent of the rest.
    """
    lengths = np.hypot.reduce(weights, axis=-1, initial=0, keepdims=True)
    rest = weights / np.where(lengths > 0, lengths, 1)
    marks = np.zeros((*weights.shape[:-2], weights.shape[-1]), bool)
    for _ in range(min(weights.shape[-2:])):
        squares = (rest**2).sum(axis=-2)
        # Take the first column whose norm is nearly the largest as the pivot, so that rounding
        # errors do not decide between columns of equal norm.
        largest = squares.max(axis=-1, keepdims=True)
        pivot = (squares >= 0.999 * largest).argmax(axis=-1)[..., None]
        marks |= (np.arange(marks.shape[-1]) == pivot) & (largest > _REDUNDANT**2)
        column = np.take_along_axis(rest, pivot[..., None], axis=-1)
        square = (column**2).sum(axis=-2, keepdims=True)
        rest = rest - column * (column.swapaxes(-1, -2) @ rest) / np.maximum(square, 1e-300)
    return marks


def spread(
    system: System, solutions: Floats, units: Floats, box: Box, count: int, rng: np.random.Generator
) -> Floats:
    """Return nearly uniform solutions, by hit-and-run (Smith, 1984) from the mean of `solutions`.

    The directions are differences of the solutions, which suit a set that is thin or flat.
    """
    moves = units > 0
    start = solutions.mean(axis=0)
    offsets = (solutions - start)[:, moves] / units[moves]
    offsets[np.abs(offsets) < 1e-9] = 0
    weights, lengths = _in_units(system.inequalities, units)
    bounds = [(start - box.low)[moves] / units[moves], (box.high - start)[moves] / units[moves]]
    margins = np.tile(
        np.concatenate([*bounds, at(system.inequalities, start) / lengths]), (count, 1)
    )
    slopes = np.hstack([offsets, -offsets, offsets @ weights[:, moves].T])
    slopes[np.abs(slopes) < 1e-9] = 0
    steps = min(_STEPS_PER_VARIABLE * int(moves.sum()), _MOST_STEPS)
    pairs = rng.integers(len(solutions), size=(steps, 2, count))
    for (these, those), shares in zip(pairs, rng.random((steps, count)), strict=True):
        direction = slopes[these] - slopes[those]
        rates = direction / np.maximum(margins, 1e-12)
        back, forth = np.maximum(rates.max(axis=1), 1e-3), np.maximum(-rates.min(axis=1), 1e-3)
        margins += direction * (shares / forth - (1 - shares) / back)[:, None]
    values = np.tile(start, (count, 1))
    values[:, moves] = box.low[moves] + margins[:, : offsets.shape[1]] * units[moves]
    return values
