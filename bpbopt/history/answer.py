"""The answer of a race. It follows from the trials alone, so a journal gives the same one."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from bpbopt.history.effects import Effects
from bpbopt.history.trials import Contender, Trial, Trials
from bpbopt.problem.front import Front
from bpbopt.problem.nearness import Nearness
from bpbopt.problem.pooled import outputs_of, pooled_evaluation, pooled_nearness
from bpbopt.problem.problem import Problem
from bpbopt.records import pareto
from bpbopt.records.aggregates import aggregated, doubt_of
from bpbopt.records.estimate import Estimate
from bpbopt.records.evaluation import Evaluation
from bpbopt.records.outputs import intervals

#: Among points that are not fully measured, each is judged by its estimate plus this number of
#: standard errors, so that one lucky trial does not make the answer.
_CAUTION = 2.0


class Finding:
    """A point that a race recommends, with the evaluations that its estimates rest on."""

    def __init__(
        self, trials: Trials, contender: Contender, basis: list[Trial], is_confirmed: bool
    ) -> None:
        self._problem = trials.problem
        self.point = contender.point
        self.trials = [each.evaluation for each in basis if each.evaluation]
        #: There is one estimate for each objective.
        self.estimates = trials.summarised(basis)
        #: Whether the evaluations cover all instances or, with noise, played no part in the choice.
        self.is_confirmed = is_confirmed

    @cached_property
    def pooled(self) -> Evaluation:
        return pooled_evaluation(self._problem, self.point, self.estimates, self.trials)

    def limits(self) -> list[Nearness]:
        return pooled_nearness(self._problem, self.point, self.trials)

    def intervals(self) -> dict[str, Any]:
        """Return the 95% interval of each output whose mean has to meet a limit."""
        problem = self._problem
        if problem.pooling.limits_everywhere or not self.is_confirmed:
            return {}
        return intervals(problem.outputs_named(problem.limits), outputs_of(self.trials))

    def evidence(self) -> dict[str, Any]:
        """Say what the estimate rests on, as an entry of `runs` in result.json does."""
        return {
            "evaluations": len(self.trials),
            "failed": sum(bool(each.failure) for each in self.trials),
            "instances": len({each.instance for each in self.trials} - {None}),
            "is_confirmed": self.is_confirmed,
        }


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


def _measured_afresh(trials: Trials) -> list[Finding]:
    """Return the finalists of the latest round that gave some of them an interval.

    Only seeds that played no part in choosing a point give an unbiased estimate of it.
    """
    barely_measured: list[Finding] = []
    for round in sorted(trials.rounds, reverse=True):
        found = []
        for contender in finalists_of(trials, round):
            basis = [each for each in contender.finished() if each.role.round == round]
            successes = sum(not np.isnan(each.values[0]) for each in basis)
            found += [Finding(trials, contender, basis, successes > 1)] if successes else []
        if confirmed := [each for each in found if each.is_confirmed]:
            return confirmed
        barely_measured = barely_measured or found
    return barely_measured


def _leaders(trials: Trials) -> list[Contender]:
    """Return the best contender or a front, by the trials that have guided the search.

    Points that fail or were capped come last, and then those that break a limit. Without noise,
    only points that have met all instances count or, if there are none, those that have met at
    least half as many as any other.
    """
    fit, problem = trials.fit, trials.problem
    bounds = fit.bounds(_CAUTION)
    among = ~np.isnan(bounds[:, 0])
    if not among.any():  # No point has a value, so the nearest miss must do.
        return [each for each in trials.contenders if len(each.margins)]
    for preferred in (~fit.is_failing & ~fit.is_capped, fit.violations == 0):
        among = among & preferred if (among & preferred).any() else among
    if not problem.noisy:
        most = fit.counts[among].max()
        among &= fit.counts >= (most if most == problem.instance_count else most / 2)
    rows = (among & (fit.violations == fit.violations[among].min())).nonzero()[0]
    best = (
        pareto.are_on_the_front(bounds[rows]) if problem.is_trade_off else [bounds[rows].argmin()]
    )
    return [trials.contenders[row] for row in rows[best]]


def _from_the_search(trials: Trials, contender: Contender) -> Finding:
    """Estimate a point from the trials that chose it. With noise, they allow no interval."""
    problem, basis = trials.problem, contender.finished()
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

    A point meets the weighty instances first, so its own trials are no fair sample. The instances
    that any point has met are one, so its missing trials on those are filled in.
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
