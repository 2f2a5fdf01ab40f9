"""Pruning: an evaluation is stopped early when its learning curve trails the best one too far.

Curves are compared at a few steps, the rungs, as in asynchronous successive halving (Li and others,
2020). The threshold at each rung goes out with the point, so no message passes while it runs.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from bpbopt.history.estimates import learning_curves
from bpbopt.history.history import History
from bpbopt.search.base import Allowance, Policy, Proposer
from bpbopt.spaces.arrays import Floats
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.samples import Sample

#: A batch of up to this size may be made smaller. A larger one is there to keep slaves busy.
_SMALL_BATCH = 4


@dataclass(frozen=True, kw_only=True)
class PruningParameters:
    """An evaluation may trail the best one by the larger of two amounts, which these scale."""

    #: The first amount is this multiple of the largest deficit that a leading curve has made up on
    #: another from the same rung.
    comeback_factor: float = 1.0
    #: The number of leading curves among which that deficit is looked for.
    compared_curves: int = 4
    #: The second amount is this share of the gap between the best and the median value at the
    #: rung, times the share of the work that is left.
    slack: float = 0.7
    #: A batch has at most one point for each such number of whole evaluations in the budget,
    #: because the points of one batch cannot learn from each other.
    budget_for_a_batch_point: float = 8.0


class Prune(Policy):
    """Evaluates each point once, with thresholds at which it is stopped."""

    def __init__(
        self, metric: Metric, parameters: PruningParameters, batch_size: int, budget: float | None
    ) -> None:
        """`budget` counts whole evaluations. If it is given, a small one makes batches smaller."""
        self._metric = metric
        self._parameters = parameters
        self._batch_size = batch_size
        if budget and batch_size <= _SMALL_BATCH:
            self._batch_size = min(ceil(budget / parameters.budget_for_a_batch_point), batch_size)

    def next_trials(self, history: History, proposer: Proposer, allowance: Allowance) -> Sample:
        # Stops give work back to the budget, so a point that does not fit now must not be lost.
        count = int(min(self._batch_size, allowance.left))
        points = proposer.propose(history, count).sample(self._metric).points
        thresholds = self._thresholds(history)
        return Sample(
            points, thresholds=None if thresholds is None else np.tile(thresholds, (len(points), 1))
        )

    @np.errstate(all="ignore")
    def _thresholds(self, history: History) -> Floats | None:
        """Return the value at each rung above which an evaluation is stopped.

        There are none until a feasible evaluation has finished and left a curve.
        """
        estimates, steps = history.estimates, history.problem.steps
        if steps is None or not len(estimates) or not estimates.scores.has_objective:
            return None
        curves = learning_curves(estimates.scores)
        has_curve = ~np.isnan(curves[:, :-1]).all(axis=1)
        finals = np.where(estimates.violations == 0, curves[:, -1], np.nan)[has_curve]
        if np.isnan(finals).all():
            return None
        curves = curves[has_curve]
        best = curves[np.nanargmin(finals), :-1]
        medians = np.nanmedian(curves[:, :-1][:, ~np.isnan(best)], axis=0)
        thresholds = np.full(len(best), np.inf)
        for rung, median in zip((~np.isnan(best)).nonzero()[0].tolist(), medians, strict=True):
            gap = (median - np.nanmin(curves[:, rung])) * (1 - steps.shares[rung])
            comeback = self._parameters.comeback_factor * self._largest_comeback(curves, rung)
            thresholds[rung] = best[rung] + max(comeback, self._parameters.slack * gap)
        return np.nan_to_num(thresholds, nan=np.inf, posinf=np.inf)

    def _largest_comeback(self, curves: Floats, rung: int) -> float:
        """Return the most by which a leading curve trailed another at the rung, and then won."""
        lengths = (~np.isnan(curves) * np.arange(1, curves.shape[1] + 1)).max(axis=1)
        lasts = curves[np.arange(len(curves)), lengths - 1]
        rows = np.lexsort((lasts, -lengths))[: self._parameters.compared_curves]
        # Each pair of curves is judged at the last step that both have reached.
        common = np.minimum.outer(lengths[rows], lengths[rows]) - 1
        at_the_end = curves[rows[:, None], common]
        deficits = np.subtract.outer(curves[rows, rung], curves[rows, rung])
        return float(np.nanmax(deficits[(at_the_end < at_the_end.T) & (common > rung)], initial=0))
