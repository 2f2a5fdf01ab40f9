"""What stopping early has saved, how safe it was, and what was odd about the reports."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import Evaluation

#: On real learning curves, these are the odds that one stop has lost a winner, and the power of the
#: number of stops by which they grow. A run's own finished curves foretell nothing, since they are
#: the survivors.
_ODDS_FOR_A_STOP, _GROWTH = 0.041, 0.83
#: The fit has not seen more stops than this.
_MOST_STOPS = 100


def savings_of(problem: Problem, evaluations: list[Evaluation]) -> dict[str, Any] | None:
    """Return the `steps` of an entry of `runs`."""
    own = [each for each in evaluations if each.source is None]
    if problem.steps is None or not own:
        return None
    whole = problem.steps.full
    stopped = [each.curve for each in own if each.is_stopped and each.curve]
    chance = round(1 / (1 + _ODDS_FOR_A_STOP * len(stopped) ** _GROWTH), 3)
    return {
        "work": sum(each.earlier_work + (each.curve.work if each.curve else whole) for each in own),
        # A program that buffers had done its work by the time that it was stopped.
        "saved": sum(whole - curve.work for curve in stopped if curve.oddity != "buffered"),
        "stopped": len(stopped),
        "chance_of_no_lost_winner": chance if len(stopped) <= _MOST_STOPS else None,
    }


def _runs_against_the_results(problem: Problem, evaluations: Sequence[Evaluation]) -> bool:
    """Tell whether nearly all pairs of finished evaluations swap places after their last step."""
    ends = []
    for each in evaluations[-200:]:
        points = each.curve.points if each.curve and not each.is_stopped else ()
        steps = [
            v for work, v in points if v is not None and problem.steps and work < problem.steps.full
        ]
        final = each.score.value if each.score else None
        ends += [(steps[-1], final)] if steps and final is not None else []
    changes = [(a[0] - b[0]) * (a[1] - b[1]) for a, b in combinations(ends, 2)]
    agree, differ = sum(each > 0 for each in changes), sum(each < 0 for each in changes)
    return differ >= 6 and differ > 4 * agree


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
    if not most:
        cure = (
            "Print the objective's output at each step"
            if is_a_program
            else "Call bpbopt.step at each step"
        )
        yield f"The objective never reported a step, so nothing could be stopped. {cure}."
    elif ended and not any(value is not None for curve in curves for _, value in curve.points):
        cure = "Report the outputs that it names"
        yield f"No step had a value of the objective, so nothing could be stopped. {cure}."
    elif most > steps.count + is_a_program:
        yield (
            f"The objective reported up to {most:,} times, but steps has {steps.count:,}. Later "
            "reports could stop nothing, and their work is not counted. Raise steps."
        )
    elif most < steps.count - 1:
        yield (
            f"The objective reported at most {most:,} times, but steps has {steps.count:,}. Each "
            "evaluation that ended counts as a whole one. Lower steps."
        )
