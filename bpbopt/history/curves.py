"""Tabulating learning curves, and extrapolating the final values of curves that were stopped."""

import numpy as np

from bpbopt.records.scores import Scores
from bpbopt.spaces.arrays import Floats, Mask


def learning_curves(scores: Scores) -> Floats:
    """Return (evaluations, rungs + 1, objectives): the values at each rung, then the final ones.

    An entry is NaN where the evaluation had no value. A failure has no values at all.
    """
    assert scores.curves is not None
    is_finished = ~scores.stopped() & np.isfinite(scores.values)
    finals = np.where(is_finished[:, None], scores.table, np.nan)
    table = np.concatenate([scores.curves, finals[:, None]], axis=1)
    table[~is_finished & ~scores.stopped()] = np.nan
    return table


def are_complete(curves: Floats) -> Mask:
    """Mark the `learning_curves` that have final values, and a value at some rung."""
    return ~np.isnan(curves[:, -1, 0]) & ~np.isnan(curves[:, :-1]).all(axis=(1, 2))


@np.errstate(all="ignore")
def final_values(curves: Floats, are_stopped: Mask, best: Floats) -> Floats:
    """Return (stopped, objectives): the extrapolated final values of the stopped curves.

    `best` has a row for the best finished evaluation, or for each point of a front. A curve was
    stopped for trailing one of these, so its values are raised until the nearest one beats them.
    """
    finals = np.column_stack([_extrapolated(each) for each in curves.transpose(2, 0, 1)])
    finals = finals[are_stopped]
    leads = np.fmax(best - finals[:, None], 0) / (np.ptp(best, axis=0) + 1e-300)
    return np.fmax(finals, np.nextafter(best[leads.sum(axis=2).argmin(axis=1)], np.inf))


def _extrapolated(curves: Floats) -> Floats:
    """Return the final value of each curve of one objective, estimated where it was stopped.

    A stopped curve keeps its gap to the median of the curves that went on. That gap is scaled by
    as much as their standard deviation changed from its last rung to the end.
    """
    finals = curves[:, -1].copy()
    for at_the_rung in curves.T[-2::-1]:
        went_on = ~np.isnan(at_the_rung) & ~np.isnan(finals)
        ends_here = ~np.isnan(at_the_rung) & np.isnan(finals)
        if went_on.any():
            then, later = at_the_rung[went_on], finals[went_on]
            scale = later.std() / then.std() if len(then) > 2 else 1.0
            scale = float(np.clip(np.nan_to_num(scale, nan=1.0), 0.1, 10))
            finals[ends_here] = np.nan_to_num(
                np.median(later) + scale * (at_the_rung[ends_here] - np.median(then))
            )
    return finals
