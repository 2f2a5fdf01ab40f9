"""Pruning: an evaluation is stopped early when its learning curve trails the best one too far.

Curves are compared at a few steps, the rungs, as in asynchronous successive halving (Li and others,
2020). The thresholds for all rungs are sent to the worker with the point, so that a running
evaluation needs no further messages. In a trade-off, a curve must trail one point of the front in
all objectives. In a race, it is compared with the curves on the same problem instance.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from bpbopt.history.curves import are_complete, learning_curves
from bpbopt.history.history import History
from bpbopt.history.trials import Contender, Trials
from bpbopt.records import pareto
from bpbopt.search.base import Allowance, Policy, Proposer
from bpbopt.spaces.arrays import Floats, Indices
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.samples import Sample

#: On a small budget, the batch size is reduced only if it is at most this number. A larger batch
#: size is kept, because it is needed to keep the parallel workers (slaves) busy.
_SMALL_BATCH = 4
#: A learning curve's fall is its value at a rung minus its final value. In a trade-off, once this
#: number of falls are known at a rung, their range limits the second tolerance there.
_ENOUGH_FALLS = 4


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
    slack: float = 1.2
    #: If the budget pays for fewer than this number of whole evaluations, `slack` shrinks in
    #: proportion, since finishing an evaluation that will probably lose then costs too much of the
    #: budget.
    budget_for_full_slack: float = 12.0
    #: In a trade-off, `slack` is not used. The second tolerance is this share of the amount by
    #: which the curve of a point on the Pareto front still fell after the rung. The reason is that
    #: the curves of a front's points cross: large models, for example, start slowly.
    fall_share: float = 0.3
    #: The batch size is at most the budget, in whole evaluations, divided by this number, because
    #: the points of one batch cannot learn from each other.
    budget_for_a_batch_point: float = 8.0


class Prune(Policy):
    """Evaluates each point once, and stops it early if its learning curve exceeds a threshold."""

    def __init__(
        self, metric: Metric, parameters: PruningParameters, batch_size: int, budget: float | None
    ) -> None:
        """Set the batch size, and the slack by which a learning curve may trail without a stop.

        `budget`, if given, is the number of whole evaluations that the run can afford. A small
        budget shrinks both the batches and the slack.
        """
        self._metric = metric
        share = min(budget / parameters.budget_for_full_slack, 1) if budget else 1
        self._parameters = replace(parameters, slack=share * parameters.slack)
        self._batch_size = batch_size
        if budget and batch_size <= _SMALL_BATCH:
            self._batch_size = min(ceil(budget / parameters.budget_for_a_batch_point), batch_size)

    def next_trials(self, history: History, proposer: Proposer, allowance: Allowance) -> Sample:
        # Ask only for as many points as fit the budget now. A surplus point would be lost, although
        # early stops may later free the budget for it.
        count = int(min(self._batch_size, allowance.left))
        points = proposer.propose(history, count).sample(self._metric).points
        estimates = history.estimates
        if not len(estimates) or not estimates.scores.has_objective:
            return Sample(points)
        curves = learning_curves(estimates.scores)
        finished = curves[are_complete(curves) & (estimates.violations == 0)]
        if not len(finished):
            return Sample(points)
        rivals = finished[pareto.are_the_best(finished[:, -1])]
        thresholds = _thresholds(self._parameters, history, curves, rivals)
        return Sample(points, thresholds=np.repeat(thresholds[None], len(points), axis=0))


def pruned(
    parameters: PruningParameters, history: History, sample: Sample, leaders: list[Contender]
) -> Sample:
    """Give the trials of a race their thresholds, from the curves on the same instance.

    The best points and the user's starting points are never stopped. Nor is a trial that was
    stopped before, and is now run again because its point may still win.
    """
    trials, steps = history.trials, history.problem.steps
    assert trials is not None and steps is not None
    if not trials.has_objective:
        return sample
    spared = [*leaders, *trials.known(history.starts)]
    shape = len(steps.rungs), len(leaders), len(history.problem.signs)
    thresholds = np.full((len(sample), *shape), np.inf)
    rows_on: dict[int | None, list[int]] = {}
    for row, (point, scenario) in enumerate(zip(sample.points, sample.scenarios(), strict=True)):
        contender = trials.at(point)
        if not (contender and (contender in spared or scenario in contender.stopped)):
            rows_on.setdefault(scenario.instance, []).append(row)
    for instance, rows in rows_on.items():
        owners, curves = trials.curves_on(instance)
        if len(curves) and (rivals := _rivals(trials, leaders, owners, curves)[: len(leaders)]):
            found = _thresholds(parameters, history, curves, np.array(rivals))
            thresholds[rows, :, : len(rivals)] = found
    return replace(sample, thresholds=thresholds)


def _rivals(
    trials: Trials, leaders: list[Contender], owners: Indices, curves: Floats
) -> list[Floats]:
    """Return the mean curve of each leader or, if none has one, of the best points that do."""
    fit, is_complete = trials.fit, are_complete(curves)
    known = np.unique(owners[is_complete])
    best = np.intersect1d(known, [each.index for each in leaders])
    if not len(best):
        known = known[~fit.has_lost[known] & (fit.violations[known] == 0)]
        best = known[pareto.are_the_best(fit.bounds(1)[known])]
    return [curves[is_complete & (owners == each)].mean(axis=0) for each in best]


@np.errstate(all="ignore")
def _thresholds(
    parameters: PruningParameters, history: History, curves: Floats, rivals: Floats
) -> Floats:
    """Return (rungs, rivals, objectives): each rival's learning curve, plus the tolerances."""
    assert history.problem.steps is not None
    curves = curves[~np.isnan(curves[:, :-1]).all(axis=(1, 2))]
    thresholds = rivals[:, :-1].swapaxes(0, 1).copy()
    falls = curves[:, :-1] - curves[:, -1:]
    # A value that is final from the start, such as a model's size, needs no tolerance.
    for rung, column in np.argwhere(np.nan_to_num(falls).any(axis=0)).tolist():
        if history.problem.is_trade_off:
            comeback = _largest_deficit(rivals[:, rung], column)
            slack = parameters.fall_share * (rivals[:, rung, column] - rivals[:, -1, column])
            if len(seen := falls[~np.isnan(falls[:, rung, column]), rung, column]) >= _ENOUGH_FALLS:
                slack = np.minimum(slack, np.ptp(seen))  # Parallel curves cannot cross.
        else:
            comeback = _largest_comeback(curves[..., 0], rung, parameters.compared_curves)
            gap = np.nanmedian(curves[:, rung]) - np.nanmin(curves[:, rung])
            slack = parameters.slack * gap * (1 - history.problem.steps.shares[rung])
        thresholds[rung, :, column] += np.fmax(parameters.comeback_factor * comeback, slack)
    return np.nan_to_num(thresholds, nan=np.inf, posinf=np.inf)


def _largest_deficit(front: Floats, column: int) -> float:
    """Return the largest gap in objective `column` between a point and one that dominates it.

    `front` holds the values that the points of the Pareto front had at one checkpoint (rung), where
    some of them may still have been dominated.
    """
    behind = front[:, None] - front
    return float(behind[(behind >= 0).all(axis=2), column].max(initial=0))


def _largest_comeback(curves: Floats, rung: int, count: int) -> float:
    """Return the largest deficit at checkpoint `rung` that a learning curve later made up.

    Only the `count` best curves are compared, in all pairs.
    """
    lengths = (~np.isnan(curves) * np.arange(1, curves.shape[1] + 1)).max(axis=1)
    lasts = curves[np.arange(len(curves)), lengths - 1]
    rows = np.lexsort((lasts, -lengths))[:count]
    # The winner of two learning curves is decided at the last checkpoint that both reached.
    common = np.minimum.outer(lengths[rows], lengths[rows]) - 1
    at_the_end = curves[rows[:, None], common]
    deficits = np.subtract.outer(curves[rows, rung], curves[rows, rung])
    return float(np.nanmax(deficits[(at_the_end < at_the_end.T) & (common > rung)], initial=0))
