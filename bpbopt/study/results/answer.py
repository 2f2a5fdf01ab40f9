"""The one way from a history to a result, for a live run, a run folder and a sheet alike."""

from typing import Any

from bpbopt.history.history import History
from bpbopt.problem.nearness import nearness_to_limits
from bpbopt.records.improvements import COEFFICIENTS, chance_to_improve
from bpbopt.search.known_cost import KnownCost
from bpbopt.search.parameters import TUNED
from bpbopt.search.seen import Seen
from bpbopt.spaces.keys import keys_of
from bpbopt.study.results.comparisons import against_the_start
from bpbopt.study.results.final_test import front_entries, result_on_the_test
from bpbopt.study.results.savings import savings_of

#: After these endings, a larger budget would let the search go on.
_OPEN_ENDINGS = (None, "max_evals", "max_seconds", "interrupted", "callback")
#: A space is listed, to see whether an untried point can still win, up to this number of points.
_MOST_LISTED = 200_000


def answer_of(
    history: History, method: str | None = None, ending: str | None = None, as_plain: bool = True
) -> dict[str, Any]:
    """Return all that the history says, with the keys of an entry of `runs` in result.json.

    `method` and `ending` serve only the chance to improve. Without `as_plain`, points are as a
    `Result` has them.
    """
    problem, best = history.problem, history.best
    point, value, rank = history.answer()
    finding = next(iter(history.findings), None)
    estimate = finding.estimates[0] if finding and value is not None else None
    outputs = problem.outputs_of_an_answer(best) if best else {}
    x, limits = None, []
    if best:
        x = (problem.codec.plain if as_plain else problem.codec.for_result)(best.point)
        x = problem.codec.as_given(best.outside.x) if best.outside else x
        limits = finding.limits() if finding else nearness_to_limits(problem, best.point, outputs)
    is_a_miss = point is not None and not rank.is_feasible
    return {
        "x": x,
        "fun": value,
        "feasible": rank.is_feasible,
        "violation": rank.violation if is_a_miss else None,
        "broken": [each.constraint for each in limits if not each.met and is_a_miss],
        "limits": [each._asdict() for each in limits],
        "start": None if value is None else against_the_start(history),
        "evidence": finding.evidence() if finding else None,
        "test": result_on_the_test(history),
        "steps": savings_of(problem, history.evaluations()) if problem.steps else None,
        "capped": 0 if problem.steps else history.stopped,
        "improved_at": None if point is None or problem.is_raced else _improved_at(history),
        "late_gain": _late_gain(history),
        "chance_to_improve": _chance(history, method, ending),
        "outputs": outputs,
        **({"front": front_entries(history, as_plain)} if problem.is_trade_off else {}),
        "stderr": estimate.stderr if estimate else None,
        "interval": estimate.interval(problem.sign) if estimate else None,
        "intervals": finding.intervals() if finding else {},
        "N": history.count,
        "further_tries": history.further_tries,
        "imported": history.imported,
    }


def _improved_at(history: History) -> int:
    """Return the number of the evaluation that last improved the answer, or 0 for an import."""
    serial = (history.front or history.incumbent).serial
    # Evaluations that a kill has lost leave gaps among the serials.
    return min(max(serial + 1, 0), history.count - history.further_tries)


def _late_gain(history: History) -> float | None:
    """Return what the last quarter of the evaluations gained, if any variable is continuous.

    Such a search may improve its last digits for ever, so the time of its last improvement does not
    tell whether it has converged.
    """
    problem, made = history.problem, history.count - history.further_tries
    if problem.is_trade_off or made < 4 or not problem.codec.space.is_continuous.any():
        return None
    return history.improvements.gain_since(made - made // 4)


def _has_tried_all_that_can_win(history: History) -> bool:
    """Tell whether the objective names only variables, and no untried point has a better value."""
    problem, space = history.problem, history.problem.codec.space
    cost = None if problem.is_trade_off else KnownCost.of(problem, TUNED)
    point, _, rank = history.answer()
    if cost is None or point is None or not rank.is_feasible or space.count > _MOST_LISTED:
        return False
    if history.best is None or history.best.outside:
        return False
    estimates = history.estimates
    is_exact = estimates.places is None or (estimates.places == estimates.points).all(axis=1)
    tried = set(keys_of(estimates.points[estimates.may_lead & is_exact]))
    to_beat = cost(point[None]).item()
    for points in Seen(space).everywhere(point):
        cheaper = points[cost(points) < to_beat]
        for key, each in zip(keys_of(cheaper), cheaper, strict=True):
            if key not in tried and not problem.cheap.violation(each):
                return False
    return True


def _chance(history: History, method: str | None, ending: str | None) -> float | None:
    """Return the chance that as many evaluations again would improve, where that is known."""
    problem, serials, imported = history.problem, history.improvements.serials, history.imported
    made = history.count - history.further_tries
    if ending == "exhausted" and not problem.steps:  # A point that was stopped may be better.
        return 0.0
    # The regression was fitted to the two built-in searches, on exact values of discrete points.
    is_inexact = problem.is_raced or problem.is_timed or problem.steps
    is_unlike = is_inexact or problem.codec.space.is_continuous.any() or method not in COEFFICIENTS
    if is_unlike or ending not in _OPEN_ENDINGS or not (serials and made):
        return None
    if method == "adaptive" and _has_tried_all_that_can_win(history):
        return 0.0
    kind = "front" if problem.is_trade_off else str(method)
    serials = [history.front.serial] if problem.is_trade_off else serials
    count = imported + made
    improved_at = [min(max(serial + imported + 1, 1), count) for serial in serials]
    return chance_to_improve(kind, improved_at, count, imported, problem.codec.space.log_count)
