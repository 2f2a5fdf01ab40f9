"""What stopping early has saved, how safe it was, and what was odd about the reports."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

from bpbopt.problem.problem import Problem
from bpbopt.records.curves import Curve
from bpbopt.records.evaluation import Evaluation

#: On real learning curves, these are the odds that one stop has lost a winner, and the power of the
#: number of stops by which they grow. A run's own finished curves foretell nothing, since they are
#: the survivors.
_ODDS_FOR_A_STOP, _GROWTH = 0.064, 0.6
#: The fit has not seen more stops than this.
_MOST_STOPS = 100


def savings_of(problem: Problem, evaluations: list[Evaluation]) -> dict[str, Any] | None:
    """Return the `steps` of an entry of `runs`."""
    own = [each for each in evaluations if each.source is None]
    if problem.steps is None or not own:
        return None
    whole = problem.steps.full
    last = {each.key: each for each in own}
    # Of a trial that diverged and was tried again, a resume replays only the last try.
    stopped = [e for e in own if e.has_trailed or (e.is_stopped and last[e.key] is e)]
    finished = sorted(
        each.curve.work if each.curve else whole
        for each in own
        if not each.is_stopped and not each.failure
    )
    trailed = sum(each.has_trailed for each in own)
    chance = round(1 / (1 + _ODDS_FOR_A_STOP * trailed**_GROWTH), 3)
    is_measured = trailed <= _MOST_STOPS and not (problem.is_raced or problem.is_trade_off)
    # A stopped trial that a race ran again in full saved nothing, so its work counts as a loss.
    saved = sum(
        _usual_work(finished or [whole], each.curve.work) * (last[each.key] is each)
        - each.curve.work
        for each in stopped
        # A program that buffers its output saved nothing: it had done its work before the stop.
        if each.curve and each.curve.oddity != "buffered"
    )
    return {
        "work": sum(each.earlier_work + (each.curve.work if each.curve else whole) for each in own),
        "saved": saved,
        "stopped": sum(each.curve is not None for each in stopped),
        "chance_of_no_lost_winner": chance if is_measured or not trailed else None,
    }


def _usual_work(finished: list[float], done: float) -> float:
    """Return the median work of the finished evaluations that did at least the work `done`.

    `finished` holds their amounts of work, sorted. The median is the work of a whole evaluation,
    unless evaluations end themselves early.
    """
    first = bisect_left(finished, done)
    return finished[(first + len(finished) - 1) // 2] if first < len(finished) else done


def _runs_against_the_results(problem: Problem, evaluations: Sequence[Evaluation]) -> bool:
    """Tell whether nearly all pairs of finished evaluations swap places after their last step."""
    ends = []
    for each in evaluations[-200:]:
        points = each.curve.points if each.curve and not each.is_stopped else ()
        full = problem.steps.full if problem.steps else 0
        steps = [value for work, value, *_ in points if value is not None and work < full]
        final = each.score.value if each.score else None
        ends += [(steps[-1], final, each.instance)] if steps and final is not None else []
    changes = [(a[0] - b[0]) * (a[1] - b[1]) for a, b in combinations(ends, 2) if a[2] == b[2]]
    agree, differ = sum(each > 0 for each in changes), sum(each < 0 for each in changes)
    return differ >= 6 and differ > 4 * agree


def _never_reported(problem: Problem, curves: list[Curve]) -> str | None:
    """Return the first objective that no step has had a value of."""
    for column, name in enumerate(problem.directions, 1):
        if all(point[column] is None for curve in curves for point in curve.points):
            return name
    return None


def notes_on_steps(
    problem: Problem, evaluations: Sequence[Evaluation], is_a_program: bool
) -> Iterator[str]:
    if (steps := problem.steps) is None:
        return
    curves = [each.curve for each in evaluations if each.curve]
    oddities = {curve.oddity for curve in curves}
    if "buffered" in oddities:
        yield (
            "The program buffers its output: its steps came all at once, too late to save time. "
            'Flush after each line, or put "stdbuf", "-oL" in front of the command.'
        )
    if "swallowed" in oddities:
        yield (
            "The objective caught bpbopt.Stopped and went on, so less was saved. Catch Exception "
            "instead of BaseException, and write no bare except."
        )
    ended = [
        each.curve
        for each in evaluations
        if each.curve and not each.is_stopped and not each.failure
    ]
    if _runs_against_the_results(problem, evaluations):
        way, other = ("maximised", "a loss") if problem.maximize else ("minimised", "a score")
        yield (
            f"The evaluations that looked best at their last step ended worst, so stopping cannot "
            f"work. The objective is {way}: report the objective itself at each step, not {other}."
        )
    most = max((curve.reports for curve in ended), default=steps.count)
    if most <= is_a_program:  # A program prints its result, which is no report of progress.
        cure = (
            "Print the objective's output at each step"
            if is_a_program
            else "Call bpbopt.step at each step"
        )
        yield f"The objective never reported a step, so nothing could be stopped. {cure}."
    elif ended and (lacking := _never_reported(problem, curves)):
        what = lacking if problem.is_trade_off else "the objective"
        why = " A curve must trail in all objectives." * problem.is_trade_off
        cure = "Report the outputs that it names"
        yield f"No step had a value of {what}, so nothing could be stopped.{why} {cure}."
    elif most > steps.count + is_a_program:
        yield (
            f"The objective reported up to {most:,} times, but steps has {steps.count:,}. Later "
            "reports could stop nothing, and their work is not counted. Raise steps."
        )
    elif most < steps.count - 1:
        yield (
            f"The objective reported at most {most:,} times, but steps has {steps.count:,}. Only "
            "the reported steps were charged. If no evaluation can go further, lower steps, so "
            "that stops come sooner."
        )
