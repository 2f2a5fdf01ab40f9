"""The answer of a race. It follows from the trials alone, so a journal gives the same one."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from math import hypot, inf, isfinite
from typing import Any

import numpy as np

from bpbopt._util import averages
from bpbopt.history.effects import Effects
from bpbopt.history.scatter import missed_variance, safety_margins
from bpbopt.history.trials import Contender, Trial, Trials
from bpbopt.problem.front import Front
from bpbopt.problem.nearness import Nearness
from bpbopt.problem.pooled import outputs_of, pooled_evaluation, pooled_nearness
from bpbopt.problem.problem import Problem
from bpbopt.records import pareto
from bpbopt.records.aggregates import aggregated, doubt_of, paired_gain
from bpbopt.records.estimate import Estimate
from bpbopt.records.evaluation import Evaluation
from bpbopt.records.outputs import series_of
from bpbopt.spaces.arrays import Floats

#: Among points that are not fully measured, each is judged by its estimate plus this number of
#: standard errors, so that one lucky trial does not make the answer.
_CAUTION = 2.0
#: A noisy limit is called met only if a one-sided test shows that at this significance level.
_RISK = 0.025
#: A finalist counts as usually better than the starting point if it has the better value in at
#: least this share of the scenarios in which both were run.
_MOST_PAIRS = 0.7


class Finding:
    """A point of a race, with the evaluations that its estimates rest on."""

    def __init__(
        self, trials: Trials, contender: Contender, basis: list[Trial], is_confirmed: bool
    ) -> None:
        self._race, self._contender = trials, contender
        self.problem = problem = trials.problem
        self.basis = basis
        self.point = contender.point
        self.trials = [each.evaluation for each in basis if each.evaluation]
        #: For each objective, this holds an estimate of its value at this point: the aggregate
        #: (such as the mean) of the trials in `basis`, with its standard error.
        self.estimates = trials.summarised(basis)
        #: Whether the evaluations cover all instances or, with noise, played no part in the choice.
        self.is_confirmed = is_confirmed
        #: This is taken off the mean margins, so that a noisy limit must be shown to hold.
        self._safety = safety_of(trials, contender, basis, is_confirmed)
        if self._safety is not None and (margins := self.estimates[0].margins) is not None:
            self.estimates = [e._replace(margins=margins - self._safety) for e in self.estimates]
        #: For each objective, the variance of one trial that these trials have failed to show.
        self.missed_variances = [0.0] * len(self.estimates)
        if problem.noisy and is_confirmed and problem.pooling.aggregate in ("mean", "geomean"):
            self.estimates = [self._widened(basis, *each) for each in enumerate(self.estimates)]

    def _missed(self, fresh: list[float], values_of: Callable[[list[Trial]], list[float]]) -> float:
        """Return the variance that the race's other trials show, and the `fresh` values do not.

        If the values shifted at a resume, earlier trials are left out, since a shift is no scatter.
        """
        since = self.trials[-1].conditions if self._race.fit.has_shifted else 0

        def alike(contender: Contender) -> list[float]:
            own = (t for t in contender.trials.values() if t.evaluation and not t.evaluation.source)
            values = values_of(
                [t for t in own if t.evaluation and t.evaluation.conditions >= since]
            )
            return list(filter(isfinite, values))

        fresh = list(filter(isfinite, fresh))
        return missed_variance(fresh, alike(self._contender), map(alike, self._race.contenders))

    def _widened(self, basis: list[Trial], objective: int, estimate: Estimate) -> Estimate:
        def values_of(trials: list[Trial]) -> list[float]:
            return [trial.values.item(objective) for trial in trials]

        missed = self.missed_variances[objective] = self._missed(values_of(basis), values_of)
        if not missed or estimate.stderr is None:
            return estimate
        error = averages.kept_finite(hypot(estimate.stderr, (missed / estimate.successes) ** 0.5))
        bounds = averages.interval(estimate.value, error, estimate.successes)
        return estimate._replace(stderr=error, bounds=bounds)

    @cached_property
    def pooled(self) -> Evaluation:
        return pooled_evaluation(self.problem, self.point, self.estimates, self.trials)

    def limits(self) -> list[Nearness]:
        return pooled_nearness(self.problem, self.point, self.trials, self._safety)

    def intervals(self) -> dict[str, Any]:
        """Return Student's 95% interval of each output whose mean has to meet a limit."""
        problem, outputs = self.problem, outputs_of(self.trials)
        found = {}
        is_by_means = self.is_confirmed and not problem.pooling.limits_everywhere
        for name in problem.outputs_named(problem.limits) if is_by_means else ():
            series = series_of(name, outputs)
            if series and all(len(each) > 1 and all(map(isfinite, each)) for each in series):
                entries = [self._interval(name, *each) for each in enumerate(series)]
                is_vector = any(isinstance(each.get(name), list) for each in outputs)
                found[name] = entries if is_vector else entries[0]
        return found

    def _interval(self, name: str, entry: int, values: list[float]) -> tuple[float, float]:
        def values_of(trials: list[Trial]) -> list[float]:
            series = series_of(name, outputs_of([t.evaluation for t in trials if t.evaluation]))
            return series[entry] if series and entry < len(series) else []

        # Each entry needs a pass over the race's trials, which a long vector cannot afford.
        missed = self._missed(values, values_of) if entry < 20 else 0.0
        error = hypot(averages.standard_error(values), (missed / len(values)) ** 0.5)
        return averages.interval(averages.mean(values), error, len(values))

    def evidence(self) -> dict[str, Any]:
        """Say what the estimate rests on, as an entry of `runs` in result.json does."""
        every = self._contender.evaluations()
        return {
            "evaluations": len(self.trials),
            "failed": sum(bool(each.failure) for each in self.trials),
            "instances": len({each.instance for each in self.trials} - {None}),
            "is_confirmed": self.is_confirmed,
            "all_evaluations": len(every),
            "all_failed": sum(bool(each.failure) for each in every),
        }


def safety_of(
    trials: Trials, contender: Contender, basis: list[Trial], is_confirmed: bool
) -> Floats | None:
    """Return how far each mean margin must be above 0, or None unless limits apply to means.

    If the trials have helped to choose the point, Bonferroni's correction allows for its rivals.
    """
    problem = trials.problem
    if not problem.limits or problem.pooling.limits_everywhere:
        return None
    counted, own = (
        [trial.margins for trial in each if trial.margins is not None and len(trial.margins)]
        for each in (basis, contender.finished())
    )
    if not counted or len(set(map(len, own))) > 1:
        return None
    variances, freedom = trials.fit.margin_variances
    pooled = (variances, freedom) if variances.shape == own[0].shape else (np.zeros(()), 0)
    rivals = 1 if is_confirmed else np.count_nonzero(trials.fit.counts > 1) or 1
    return safety_margins(counted, own, pooled, _RISK / rivals)


@np.errstate(all="ignore")
def findings_of(trials: Trials) -> list[Finding]:
    """Return the answer or, in a trade-off, the front from the best by the first objective on."""
    found = _measured_afresh(trials) or [_from_the_search(trials, c) for c in _leaders(trials)]
    found = [each for each in found if each.estimates[0].successes]
    found.sort(key=lambda each: (each.estimates[0].rank[1:], [e.value for e in each.estimates]))
    feasible = [each for each in found if each.estimates[0].rank.is_feasible]
    if not trials.problem.is_trade_off or not feasible:
        return found[:1]
    table = np.array([[estimate.value for estimate in each.estimates] for each in feasible])
    return [feasible[row] for row in pareto.are_on_the_front(table).nonzero()[0]]


def finalists_of(trials: Trials, round: int) -> list[Contender]:
    """Return the points that one round has measured as the answer."""
    counts = Counter(each for each, trial in trials.rounds[round] if trial.role.name == "answer")
    return [each for each, _ in counts.most_common(None if trials.problem.is_trade_off else 1)]


def measured_start(trials: Trials) -> Finding | None:
    """Return the start as the latest round has measured it, in turn with the finalist."""
    members = trials.rounds.get(trials.current_round, ())
    start = next((each for each, trial in members if trial.role.name == "start"), None)
    return _in_the_round(trials, start) if start else None


def _in_the_round(trials: Trials, contender: Contender) -> Finding | None:
    """Estimate a point from its trials in the latest round, or return None if none has worked.

    If the round compares two points, only the scenarios count that both have finished, so that the
    two values and their difference agree.
    """
    members = trials.rounds[trials.current_round]
    basis = [trial for each, trial in members if each is contender and trial.evaluation]
    if not trials.problem.is_trade_off:
        shared = {
            trial.scenario for each, trial in members if each is not contender and trial.evaluation
        }
        paired = [trial for trial in basis if trial.scenario in shared]
        basis = paired if paired[1:] else basis
    successes = sum(not np.isnan(each.values[0]) for each in basis)
    return Finding(trials, contender, basis, successes > 1) if successes else None


def _measured_afresh(trials: Trials) -> list[Finding]:
    """Return the finalists of the latest round, unless the search has gone on since.

    Only seeds that played no part in choosing a point give an unbiased estimate of it. If a
    feasible start has done better than the finalist on those, the start is the answer.
    """
    if not trials.current_round:
        return []
    finalists = finalists_of(trials, trials.current_round)
    found = list(filter(None, (_in_the_round(trials, each) for each in finalists)))
    start = measured_start(trials)
    if start and start.is_confirmed and (rank := start.estimates[0].rank).is_feasible:
        theirs = found[0].estimates[0].rank if found else None
        is_as_reliable = not theirs or rank.failure_share <= theirs.failure_share + 0.25
        if not theirs or not theirs.is_feasible:
            return [start]
        if is_as_reliable and rank.value < theirs.value and not _lost_by_spikes(found[0], start):
            return [start]
    return [each for each in found if each.is_confirmed] or found


def _lost_by_spikes(finalist: Finding, start: Finding) -> bool:
    """Tell whether the finalist may trail the starting point only through a few unlucky trials.

    The two points' trials are paired by scenario. The answer is yes if the finalist is better in
    most pairs, and the 95% interval of the difference does not show the starting point to be
    better.
    """
    theirs = {trial.scenario: trial.values[0] for trial in start.basis}
    pairs = np.array([(t.values[0], theirs.get(t.scenario, np.nan)) for t in finalist.basis])
    ours, others = pairs[np.isfinite(pairs).all(axis=1)].T
    if not len(ours) or np.mean(ours < others) < _MOST_PAIRS:
        return False
    interval = paired_gain(ours, others, finalist.problem.pooling.aggregate)
    return interval is not None and interval[1] > 0


def _leaders(trials: Trials) -> list[Contender]:
    """Return the best contender or a front, by the trials that have guided the search.

    Points that have lost come last, and then those that may break a limit. Without noise,
    only points that have met all instances count or, if there are none, those that have met at
    least half as many as any other.
    """
    fit, problem = trials.fit, trials.problem
    bounds = fit.bounds(_CAUTION)
    counts = trials.finished_counts
    among = ~np.isnan(bounds[:, 0]) & (counts > 0)
    if not among.any():  # No point has a value, so the nearest miss must do.
        return [each for each in trials.contenders if len(each.margins)]
    for preferred in (~fit.has_lost, fit.violations == 0):
        among = among & preferred if (among & preferred).any() else among
    if problem.noisy and problem.limits:
        is_shown = among.copy()
        for row in among.nonzero()[0]:
            each = trials.contenders[row]
            safety = safety_of(
                trials, each, [t for t in each.finished() if t.row is not None], False
            )
            is_shown[row] = safety is None or (each.margins >= safety).all()
        among = is_shown if is_shown.any() else among
    if not problem.noisy:
        most = counts[among].max()
        among &= counts >= (most if most == problem.instance_count else most / 2)
    rows = (among & (fit.violations == fit.violations[among].min())).nonzero()[0]
    best = (
        pareto.are_on_the_front(bounds[rows]) if problem.is_trade_off else [bounds[rows].argmin()]
    )
    return [trials.contenders[row] for row in rows[best]]


def _from_the_search(trials: Trials, contender: Contender) -> Finding:
    """Estimate a point from the trials that chose it. With noise, they allow no interval."""
    problem = trials.problem
    basis = [each for each in contender.finished() if each.row is not None]
    if trials.fit.has_shifted and basis:  # The machine had another speed for the earlier trials.
        latest = max(each.evaluation.conditions for each in basis if each.evaluation)
        basis = [each for each in basis if each.evaluation and each.evaluation.conditions == latest]
    is_complete = not problem.noisy and len(basis) == problem.instance_count
    finding = Finding(trials, contender, basis, is_complete)
    if problem.noisy:
        finding.estimates = [each._replace(stderr=None, bounds=None) for each in finding.estimates]
    elif not is_complete and finding.estimates[0].value < inf:
        pairs = zip(finding.estimates, trials.fit.effects, strict=True)
        finding.estimates = [_over_all_instances(problem, contender, *pair) for pair in pairs]
    return finding


def _over_all_instances(
    problem: Problem, contender: Contender, plain: Estimate, effects: Effects
) -> Estimate:
    """Estimate the aggregate of a point that has met only some instances.

    A point meets the most influential instances first, so its own trials are a biased sample. The
    instances that any point has met are an unbiased sample, so the model fills in the point's
    missing trials on those instances.
    """
    values = effects.filled(np.array([contender.index]))[0, effects.is_seen]
    how = problem.pooling.aggregate
    stderr, bounds = doubt_of(values, how, problem.instance_count)
    if how != "worst" and len(values) > 1:  # The trials that were filled in widen the interval.
        low, high = (effects.bound(errors).item(contender.index) for errors in (-2, 2))
        bounds = (min(bounds[0], low), max(bounds[1], high)) if bounds else (low, high)
        stderr = max(stderr or 0.0, (high - low) / 4)
    return plain._replace(value=float(aggregated(values, how)), stderr=stderr, bounds=bounds)


def front_of(problem: Problem, findings: Sequence[Finding]) -> Front:
    """Return a race's front, with the intervals and the evidence of each member."""
    front = Front(problem)
    front.offer(
        [each.pooled for each in findings if each.pooled.score and each.pooled.score.values]
    )
    for finding in findings:
        goals = zip(problem.directions, problem.signs, finding.estimates, strict=True)
        front.details[finding.point.tobytes()] = {
            "intervals": {name: estimate.interval(sign) for name, sign, estimate in goals},
            "evidence": finding.evidence(),
        }
    return front
