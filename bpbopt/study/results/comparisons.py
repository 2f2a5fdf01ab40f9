"""The answer against the start: on the trials that both have had, and on the test instances."""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from bpbopt._util.averages import LARGEST
from bpbopt.history.answer import Finding
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer
from bpbopt.records.aggregates import Interval, aggregated, paired_gain
from bpbopt.records.estimate import Estimate, estimate_from
from bpbopt.records.evaluation import Evaluation, Outcome, sample_of
from bpbopt.records.ranking import LAST, Rank
from bpbopt.records.scores import Scores
from bpbopt.spaces.arrays import Point

Pair = tuple[Evaluation, Evaluation]


def exactly_against(problem: Problem, answer: Rank, start: Rank) -> dict[str, Any] | None:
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


def race_against(
    problem: Problem, answer: Finding, starts: Sequence[list[Evaluation]]
) -> dict[str, Any] | None:
    """Compare with the best of the starts that share most trials with the answer."""
    candidates = [pairs for trials in starts if (pairs := _paired(answer.trials, trials))]
    if not candidates:  # A run that was cut short can only say what a start has given.
        rank = min((estimate_of(problem, trials).rank for trials in starts if trials), default=LAST)
        alone = exactly_against(problem, LAST, rank)
        return alone and alone | {"pairs": 0, "failed": 0}
    pairs = min(
        candidates,
        key=lambda pairs: (-len(pairs), estimate_of(problem, [theirs for _, theirs in pairs]).rank),
    )
    is_whole = problem.instances is not None and len(pairs) == problem.instances.count
    found = _compared(
        problem, pairs, is_exact=is_whole and not problem.noisy and not problem.is_timed
    )
    if found and problem.noisy and not answer.is_confirmed:  # These trials have chosen the answer.
        found |= {"gain_interval": None, "is_beaten": False}
    return found


def on_the_test(
    problem: Problem, answer: list[Evaluation], start: list[Evaluation]
) -> dict[str, Any]:
    """Return the `test` of an entry of `runs`. Its instances count as a sample of future ones."""
    estimate = estimate_of(problem, answer)
    test = {
        "fun": estimate.rank.users_value(problem.sign),
        "interval": estimate.interval(problem.sign),
        "feasible": estimate.rank.is_feasible,
        "evaluations": len(answer),
        "failed": _failures(answer),
    }
    if pairs := _paired(answer, start):
        found = _compared(problem, pairs, is_exact=False) or {
            "fun": None,
            "gain": None,
            "gain_interval": None,
            "is_beaten": test["feasible"],
        }
        test |= {"start": found["fun"], "start_failed": _failures(start)}
        test |= {key: found[key] for key in ("gain", "gain_interval", "is_beaten")}
    return test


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
    """The pairs are sorted, so that the order of arrival does not show in any sum."""
    by_scenario = {(each.scenario, each.replicate): each for each in theirs}
    shared = (each for each in ours if (each.scenario, each.replicate) in by_scenario)
    ordered = sorted(shared, key=lambda each: (each.instance or 0, each.seed or 0, each.replicate))
    return [(each, by_scenario[each.scenario, each.replicate]) for each in ordered]


def _compared(problem: Problem, pairs: list[Pair], is_exact: bool) -> dict[str, Any] | None:
    ours, theirs = ([pair[side] for pair in pairs] for side in (0, 1))
    answer, start = estimate_of(problem, ours).rank, estimate_of(problem, theirs).rank
    found = exactly_against(problem, answer, start)
    if found is None:
        return None
    found |= {"pairs": len(pairs), "failed": _failures(theirs)}
    if is_exact or not start.is_feasible:
        return found
    values = np.array([_scores(problem, trials).values for trials in (ours, theirs)])
    values = values[:, np.isfinite(values).all(axis=0)]
    how = problem.pooling.aggregate
    interval: Interval | None = paired_gain(values[0], values[1], how) if values.size else None
    if values.size:  # Where only one of the two has failed, the other's value must not count.
        ends = aggregated(values, how).tolist()
        found["gain"] = ends[1] - ends[0]
    is_sure = interval is not None and interval[0] > 0
    if how == "worst" and not problem.noisy:  # A worst case holds for these instances alone.
        is_sure = answer < start
    is_as_reliable = answer.is_feasible and answer.failure_share <= start.failure_share
    return found | {"gain_interval": interval, "is_beaten": is_sure and is_as_reliable}
