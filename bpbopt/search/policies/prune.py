"""Pruning: an evaluation is stopped early when its learning curve trails the best one too far.

Curves are compared at a few steps, the rungs, as in asynchronous successive halving (Li and others,
2020). The thresholds for all rungs are sent to the worker with the point, so that a running
evaluation needs no further messages.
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

#: On a small budget, the batch size is reduced only if it is at most this number. A larger batch
#: size is kept, because it is needed to keep the parallel workers (slaves) busy.
_SMALL_BATCH = 4


@dataclass(frozen=True, kw_only=True)
class PruningParameters:
    """An evaluation is stopped if it trails the best curve by more than both of two tolerances."""

    #: The first tolerance is this multiple of the largest deficit that one of the best learning
    #: curves had against another at the same checkpoint (rung), and later made up.
    comeback_factor: float = 1.0
    #: The number of best learning curves that are searched for a deficit that was later made up.
    compared_curves: int = 4
    #: The second tolerance is this share of the difference between the best and the median value at
    #: the checkpoint (rung), times the share of the evaluation's work that is left.
    slack: float = 0.7
    #: The batch size is at most the budget, in whole evaluations, divided by this number, because
    #: the points of one batch cannot learn from each other.
    budget_for_a_batch_point: float = 8.0


class Prune(Policy):
    """Evaluates each point once, and stops it early if its learning curve exceeds a threshold."""

    def __init__(
        self, metric: Metric, parameters: PruningParameters, batch_size: int, budget: float | None
    ) -> None:
        """`budget`, if given, counts whole evaluations. A small budget makes batches smaller."""
        self._metric = metric
        self._parameters = parameters
        self._batch_size = batch_size
        if budget and batch_size <= _SMALL_BATCH:
            self._batch_size = min(ceil(budget / parameters.budget_for_a_batch_point), batch_size)

    def next_trials(self, history: History, proposer: Proposer, allowance: Allowance) -> Sample:
        # Ask only for as many points as fit the budget now. A surplus point would be lost, although
        # early stops may later free the budget for it.
        count = int(min(self._batch_size, allowance.left))
        points = proposer.propose(history, count).sample(self._metric).points
        thresholds = self._thresholds(history)
        return Sample(
            points, thresholds=None if thresholds is None else np.tile(thresholds, (len(points), 1))
        )

    @np.errstate(all="ignore")
    def _thresholds(self, history: History) -> Floats | None:
        """Return the value at each checkpoint (rung) above which an evaluation is stopped.

        Return None until a feasible evaluation has finished and left a learning curve.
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
        """Return the largest deficit at checkpoint `rung` that a learning curve later made up.

        Only the few best curves are compared, in all pairs.
        """
        lengths = (~np.isnan(curves) * np.arange(1, curves.shape[1] + 1)).max(axis=1)
        lasts = curves[np.arange(len(curves)), lengths - 1]
        rows = np.lexsort((lasts, -lengths))[: self._parameters.compared_curves]
        # The winner of two learning curves is decided at the last checkpoint that both reached.
        common = np.minimum.outer(lengths[rows], lengths[rows]) - 1
        at_the_end = curves[rows[:, None], common]
        deficits = np.subtract.outer(curves[rows, rung], curves[rows, rung])
        return float(np.nanmax(deficits[(at_the_end < at_the_end.T) & (common > rung)], initial=0))
