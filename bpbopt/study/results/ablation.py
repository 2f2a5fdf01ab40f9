"""What the trials along an ablation's path show: each step's share of the gain, with intervals."""

from collections.abc import Sequence
from math import inf, isfinite, nan, sqrt
from typing import Any, NamedTuple

import numpy as np

from bpbopt.history.scatter import safety_margins
from bpbopt.problem.problem import Problem
from bpbopt.records.aggregates import Aggregate, Interval, aggregated, bootstrap, paired_gain
from bpbopt.records.estimate import Estimate, estimate_from
from bpbopt.records.evaluation import Evaluation
from bpbopt.records.ranking import Rank
from bpbopt.spaces.arrays import Floats

#: This is the probability that a confidence interval misses the true value. Half of the probability
#: lies on each side of the interval.
_RISK = 0.05


class Measured(NamedTuple):
    """A point of the path. The trials of all points are in the same order of scenarios."""

    #: The names of the changes that have been made to the start.
    made: tuple[str, ...]
    trials: list[Evaluation]


class Gain(NamedTuple):
    #: By how much the second point is better than the first. It is None if either has no value.
    amount: float | None
    interval: Interval | None
    is_shown: bool


def _value(problem: Problem, trial: Evaluation) -> float:
    """Return the trial's objective value, with its sign chosen so that lower is better.

    If the problem has noise or instances and sets `failure_value`, a failed trial counts as that
    value. Any other failed trial, and a trial that was stopped early, gives NaN.
    """
    assert trial.score is not None
    if trial.failure and problem.is_raced and problem.failure_value is not None:
        return problem.sign * problem.failure_value
    return nan if trial.score.is_stopped else trial.score.measurement(problem.sign)[0]


def _estimate(problem: Problem, trials: Sequence[Evaluation]) -> Estimate:
    measurements = [(_value(problem, each), each.score and each.score.margins) for each in trials]
    return estimate_from(measurements, problem.pooling)


def rank_of_trials(problem: Problem, trials: Sequence[Evaluation]) -> Rank:
    return _estimate(problem, trials).rank


def _failures(trials: Sequence[Evaluation]) -> int:
    return sum(bool(each.failure or each.is_stopped) for each in trials)


def _paired_values(problem: Problem, *points: Sequence[Evaluation]) -> Floats:
    """Return a row for each point, and a column for each scenario in which all have a value."""
    values = np.array([[_value(problem, each) for each in trials] for trials in points])
    return values[:, np.isfinite(values).all(axis=0)]


def gain_between(
    problem: Problem, start: Sequence[Evaluation], answer: Sequence[Evaluation], is_exact: bool
) -> Gain:
    values, how = _paired_values(problem, start, answer), problem.pooling.aggregate
    if not values.size:
        return Gain(None, None, False)
    before, after = aggregated(values, how).tolist()
    interval = paired_gain(values[1], values[0], how)
    is_sure = is_exact or (interval is not None and interval[0] > 0)
    return Gain(before - after, interval, is_sure and 0 < before - after < inf)


@np.errstate(all="ignore")
def share_interval(values: Floats, how: Aggregate, risk: float = _RISK) -> Interval | None:
    """Return an interval for a step's share of the gain, or None if the trials set no bounds.

    The rows of `values` are the paired trials of the start, the step and the answer. The share is a
    ratio of two differences of means, so the interval is Fieller's (1954). A geometric mean is
    first linearised by the delta method, and a median gets a percentile bootstrap instead.
    """
    from scipy.special import stdtrit  # SciPy is slow to import.

    count = values.shape[1]
    if count < 2 or how == "worst":
        return None
    if how == "median":
        start, step, answer = bootstrap(lambda rows: aggregated(values[:, rows], how), count)
        if np.mean(start <= answer) > risk / 2:
            return None
        shares = ((start - step) / (start - answer))[start > answer]
        low, high = np.quantile(shares, [risk / 2, 1 - risk / 2]).tolist()
        return low, high
    if how == "geomean":
        means = aggregated(values, how)[:, None]
        values = means * (1 + np.log(values / means))
    gains = values[0] - values[1:]
    gains = gains / gains[1].mean()
    share = gains[0].mean()
    # The interval holds each share s for which Student's t-test cannot tell the mean of (the step's
    # gain − s × the whole gain) from 0. This condition is a quadratic inequality in (s − share),
    # whose coefficients are computed below.
    spread = np.cov(gains[0] - share * gains[1], gains[1])
    spread *= stdtrit(count - 1, 1 - risk / 2) ** 2 / count
    leading, linear, constant = 1 - spread.item(1, 1), spread.item(0, 1), spread.item(0, 0)
    if not leading > 0:
        return None
    reach = sqrt(linear**2 + leading * constant)
    return float(share - (linear + reach) / leading), float(share + (reach - linear) / leading)


def _is_usable(problem: Problem, trials: list[Evaluation], answer: list[Evaluation]) -> bool:
    """Tell whether a point is shown to keep the limits, and fails no more often than the answer."""
    estimate = _estimate(problem, trials)
    if not estimate.rank.is_feasible or _failures(trials) > _failures(answer):
        return False
    if not problem.limits or problem.pooling.limits_everywhere:
        return True
    rows = [t.score.margins for t in trials if t.score and t.score.margins is not None]
    if len(rows) < 2 or len(set(map(len, rows))) > 1:
        return False
    safety = safety_margins(rows, rows, (np.zeros(()), 0), _RISK / 2)
    return bool((np.mean(rows, axis=0) >= safety).all())


def tried(problem: Problem, trials: list[Evaluation], is_exact: bool) -> dict[str, Any]:
    """Describe a point by its trials."""
    estimate = _estimate(problem, trials)
    return {
        "x": problem.codec.plain(trials[0].point),
        "fun": problem.sign * estimate.value + 0.0 if isfinite(estimate.value) else None,
        "interval": None if is_exact else estimate.interval(problem.sign),
        "feasible": estimate.rank.is_feasible,
        "evaluations": len(trials),
        "failed": _failures(trials),
    }


def path_of(problem: Problem, path: list[Measured], is_exact: bool) -> dict[str, Any]:
    """Describe the path from its first point, the start, to its last, the answer.

    A point between them that is not usable is left out, so its changes join the next step.
    """
    start, answer = path[0].trials, path[-1].trials
    how = problem.pooling.aggregate
    gain = gain_between(problem, start, answer, is_exact)
    has_shares = gain.is_shown and rank_of_trials(problem, answer).is_feasible
    usable = [each for each in path[1:-1] if _is_usable(problem, each.trials, answer)]
    steps = []
    for before, (made, trials) in zip([path[0], *usable], [*usable, path[-1]], strict=True):
        names = [name for name in made if name not in before.made]
        values = _paired_values(problem, start, trials, answer)
        share = interval = None
        is_better = False
        if has_shares and values.size and (ends := aggregated(values, how))[0] > ends[2]:
            share = float((ends[0] - ends[1]) / (ends[0] - ends[2])) + 0.0
            interval = None if trials is answer else share_interval(values, how)
            # Any step might seem better than the answer by chance, so Bonferroni's correction
            # divides the risk among them.
            strict = share_interval(values, how, _RISK / len(usable)) if share > 1 else None
            is_better = share > 1 + 1e-9 if is_exact else strict is not None and strict[0] > 1
        elif is_exact and trials is not answer:
            is_better = rank_of_trials(problem, trials) < rank_of_trials(problem, answer)
        steps.append(
            {"variable": ", ".join(names), "variables": names, "changes": len(made)}
            | tried(problem, trials, is_exact)
            | {"share": share, "share_interval": interval, "beats_the_answer": is_better}
        )
    return {
        "start": tried(problem, start, is_exact),
        "gain": gain.amount,
        "gain_interval": gain.interval,
        "is_exact": is_exact,
        "path": steps,
    }
