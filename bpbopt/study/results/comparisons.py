"""The answer against the start. A gain is claimed only from trials that were measured alike."""

from collections.abc import Sequence
from math import hypot, inf
from typing import Any

import numpy as np

from bpbopt._util import averages
from bpbopt._util.averages import LARGEST
from bpbopt.history.answer import Finding, measured_start
from bpbopt.history.history import History
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer
from bpbopt.records.aggregates import Interval, aggregated, paired_gain
from bpbopt.records.estimate import Estimate, estimate_from
from bpbopt.records.evaluation import Evaluation, Outcome, sample_of
from bpbopt.records.ranking import LAST, Rank
from bpbopt.records.scores import Scores
from bpbopt.spaces.arrays import Point

Pair = tuple[Evaluation, Evaluation]
_NO_CLAIM: dict[str, Any] = {"gain": None, "gain_interval": None, "is_beaten": False}


def against_the_start(history: History) -> dict[str, Any] | None:
    """Return the `start` of an entry of `runs`, or None if no start has worked."""
    problem, best = history.problem, history.best
    if history.findings:
        found = _race_against(history, history.findings[0])
    elif best and history.baseline.found:
        rank, start = min(history.baseline.found.values(), key=lambda each: each[0])
        found = _exactly_against(problem, history.answer().rank, rank)
        found = found and found | ({} if _are_alike(problem, best, start) else _NO_CLAIM)
    else:
        return None
    return found and found | _against_the_front(history) if problem.is_trade_off else found


def _are_alike(problem: Problem, ours: Evaluation, theirs: Evaluation) -> bool:
    """Tell whether no edit lies between two evaluations nor, for timings, a resume or an import."""
    is_one_source = problem.is_repeatable or ours.source == theirs.source
    return ours.conditions == theirs.conditions and is_one_source


def _against_the_front(history: History) -> dict[str, Any]:
    """Return whether a start is on the Pareto front, and whether the front beats the starts.

    The starts are beaten if each of them is dominated by a point of the front. A race claims that
    the starts are beaten only if it has exact values on all instances.
    """
    problem, members = history.problem, history.front.members()
    is_on_it = any((history.starts == each.point).all(axis=1).any() for each in members)
    verdict = {"is_on_the_front": is_on_it, "gain_interval": None, "is_beaten": False}
    starts = [[each] for _, each in history.baseline.found.values()]
    ours = [[each] for each in members]
    if history.trials:
        starts = list(filter(None, map(history.evaluations_at, history.starts)))
        ours = [each.trials for each in history.findings if each.is_confirmed and members]
        if not problem.is_repeatable or min(map(len, starts)) < problem.instance_count:
            return verdict

    def dominates(better: list[Evaluation], start: list[Evaluation]) -> bool:
        ranks = [
            [estimate_of(problem, t, k).rank for k in range(len(problem.signs))]
            for t in (better, start)
        ]
        is_alike = all(_are_alike(problem, better[0], each) for each in (*better, *start))
        return (
            is_alike and ranks[0] != ranks[1] and all(a <= b for a, b in zip(*ranks, strict=True))
        )

    is_beaten = not is_on_it and all(any(dominates(each, s) for each in ours) for s in starts)
    return verdict | {"is_beaten": is_beaten}


def _exactly_against(problem: Problem, answer: Rank, start: Rank) -> dict[str, Any] | None:
    """Return the `start` of an entry of `runs`, where both values are known without doubt."""
    if start == LAST:
        return None
    has_values = max(answer.value, start.value) < inf
    return {
        "fun": start.users_value(problem.sign),
        "feasible": start.is_feasible,
        "gain": max(min(start.value - answer.value, LARGEST), -LARGEST) if has_values else None,
        "gain_interval": None,
        "is_beaten": answer.is_feasible and answer < start,
    }


def most_tried_start(problem: Problem, starts: Sequence[list[Evaluation]]) -> Point | None:
    """Return the best of the starts that the race has tried most, given the trials of each."""
    tried = [trials for trials in starts if trials]
    best = min(
        tried, key=lambda trials: (-len(trials), estimate_of(problem, trials).rank), default=None
    )
    return best[0].point if best else None


def _race_against(history: History, answer: Finding) -> dict[str, Any] | None:
    """Compare with the start of the latest round, or else the one that shares most trials."""
    problem = history.problem
    assert history.trials is not None
    starts = list(filter(None, map(history.evaluations_at, history.starts)))
    measured = measured_start(history.trials) if answer.is_confirmed else None
    is_the_start = (history.starts == answer.point).all(axis=1).any()
    if problem.noisy and is_the_start and answer.is_confirmed:
        measured = answer
    if measured:  # A round measures both in turn, so that even a resume affects them alike.
        candidates = [_paired(answer.trials, measured.trials)]
    else:
        shared = (_paired(answer.trials, trials) for trials in starts)
        candidates = [[pair for pair in each if _are_alike(problem, *pair)] for each in shared]
    if not any(candidates):
        rank = min((estimate_of(problem, trials).rank for trials in starts), default=LAST)
        alone = _exactly_against(problem, LAST, rank)
        return alone and alone | {"pairs": 0, "failed": 0}
    pairs = min(
        filter(None, candidates),
        key=lambda pairs: (-len(pairs), estimate_of(problem, [theirs for _, theirs in pairs]).rank),
    )
    is_exact = len(pairs) == problem.instance_count and problem.is_repeatable
    missed = answer.missed_variances[0] + measured.missed_variances[0] if measured else 0.0
    found = _compared(problem, pairs, is_exact, 0.0 if measured is answer else missed)
    if found and problem.noisy:
        if not measured:  # These trials have chosen the answer.
            found |= {"gain_interval": None, "is_beaten": False}
        is_shown = measured and measured.estimates[0].rank.is_feasible
        if found["feasible"] and problem.limits and not is_shown:
            found |= {"feasible": False, "may_be_feasible": True}
    if found and not answer.estimates[0].rank.is_feasible:
        found["is_beaten"] = False
    return found


def on_the_test(
    history: History, answer: list[Evaluation], start: list[Evaluation]
) -> dict[str, Any]:
    """Return the `test` of an entry of `runs`. Its instances count as a sample of future ones."""
    problem = history.problem
    estimate = estimate_of(problem, answer)
    test = {
        "fun": estimate.rank.users_value(problem.sign),
        "interval": estimate.interval(problem.sign),
        "feasible": estimate.rank.is_feasible,
        "evaluations": len(answer),
        "failed": _failures(answer),
    }
    if not start:
        return test
    # Two trials that follow each other were measured in turn, even if a resume fell between them.
    places = {key: place for place, key in enumerate(dict.fromkeys(e.key for e in history.tested))}
    pairs = [
        (ours, theirs)
        for ours, theirs in _paired(answer, start)
        if _are_alike(problem, ours, theirs) or abs(places[ours.key] - places[theirs.key]) == 1
    ]
    found = _NO_CLAIM | {"fun": estimate_of(problem, start).rank.users_value(problem.sign)}
    if pairs:
        found = _compared(problem, pairs, False) or found | {"is_beaten": test["feasible"]}
    test |= {"start": found["fun"], "start_failed": _failures(start), "pairs": len(pairs)}
    return test | {
        key: found[key] for key in ("gain", "gain_interval", "is_beaten", "answer") if key in found
    }


def estimate_of(problem: Problem, trials: list[Evaluation], objective: int = 0) -> Estimate:
    scores = _scores(problem, trials)
    if objective and scores.objectives is not None:
        scores.values = scores.objectives[:, objective]
    return estimate_from(list(map(scores.measurement, range(len(trials)))), problem.pooling)


def _scores(problem: Problem, trials: list[Evaluation]) -> Scores:
    return Scorer(problem).scores(sample_of(trials), Outcome(trials))


def _failures(trials: Sequence[Evaluation]) -> int:
    return sum(bool(each.failure) for each in trials)


def _paired(ours: Sequence[Evaluation], theirs: Sequence[Evaluation]) -> list[Pair]:
    """Pair each of `ours` with the evaluation in `theirs` of the same scenario and replicate.

    Evaluations with no partner are left out. The pairs are sorted, so that no sum over them depends
    on the order in which the results arrived.
    """
    by_scenario = {(each.scenario, each.replicate): each for each in theirs}
    shared = (each for each in ours if (each.scenario, each.replicate) in by_scenario)
    ordered = sorted(shared, key=lambda each: (each.instance or 0, each.seed or 0, each.replicate))
    return [(each, by_scenario[each.scenario, each.replicate]) for each in ordered]


def _compared(
    problem: Problem, pairs: list[Pair], is_exact: bool, missed_variance: float = 0.0
) -> dict[str, Any] | None:
    """Compare on these pairs, so that the start's `fun`, the `answer` and the `gain` agree."""
    ours, theirs = ([pair[side] for pair in pairs] for side in (0, 1))
    answer, start = estimate_of(problem, ours).rank, estimate_of(problem, theirs).rank
    found = _exactly_against(problem, answer, start)
    if found is None:
        return None
    found |= {"pairs": len(pairs), "failed": _failures(theirs)}
    found["answer"] = answer.users_value(problem.sign)
    if not start.is_feasible:
        return found
    values = np.array([_scores(problem, trials).values for trials in (ours, theirs)])
    values = values[:, np.isfinite(values).all(axis=0)]
    how = problem.pooling.aggregate
    if problem.noisy:
        found["pairs_won"] = int(np.count_nonzero(values[0] < values[1]))
    if 0 < values.shape[1] < len(pairs):  # Where one has failed, the other's value must not count.
        ends = aggregated(values, how).tolist()
        answer, start = answer._replace(value=ends[0]), start._replace(value=ends[1])
        found |= {"answer": problem.sign * ends[0], "fun": problem.sign * ends[1]}
        found["gain"] = averages.kept_finite(ends[1] - ends[0])
    if is_exact and not (answer.failure_share and start.failure_share):
        return found
    interval: Interval | None = paired_gain(values[0], values[1], how) if values.size else None
    if interval and missed_variance:
        _, extra = averages.interval(0, (missed_variance / values.shape[1]) ** 0.5, values.shape[1])
        middle, half = sum(interval) / 2, hypot((interval[1] - interval[0]) / 2, extra)
        interval = averages.kept_finite(middle - half), averages.kept_finite(middle + half)
    is_sure = interval is not None and interval[0] > 0
    if how == "worst" and not problem.noisy:  # A worst case holds for these instances alone.
        is_sure = answer < start
    is_as_reliable = answer.is_feasible and answer.failure_share <= start.failure_share
    return found | {"gain_interval": interval, "is_beaten": is_sure and is_as_reliable}
