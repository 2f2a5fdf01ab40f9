"""Where descents can run, and what to tell a user whose study gets none. It needs no SciPy."""

from math import inf

from bpbopt.problem.problem import Problem
from bpbopt.search.continuous.parameters import ContinuousParameters
from bpbopt.search.parameters import TUNED, Parameters
from bpbopt.spaces.arrays import Indices, Mask
from bpbopt.spaces.layout import Layout

#: No descents run if there are more continuous variables than this, since the time to fit a model
#: grows with the cube of their number.
_MOST_VARIABLES = 100


def _are_fine(layout: Layout, parameters: Parameters) -> Mask:
    fewest_steps = parameters.of(ContinuousParameters).fewest_fine_steps
    return layout.is_numeric & layout.is_independent & (layout.top >= fewest_steps)


def fine_columns(layout: Layout, parameters: Parameters) -> Indices:
    """Return the columns that descents treat as continuous, or none if there are too many."""
    columns = _are_fine(layout, parameters).nonzero()[0]
    return columns if len(columns) <= _MOST_VARIABLES else columns[:0]


def discrete_count(layout: Layout, fine: Indices) -> int:
    return len(layout.free) + layout.item_count - len(fine)


def first_wait(discrete: int, tuned: ContinuousParameters) -> int:
    """Return how many points must be fully evaluated before the first descent begins.

    `discrete` is the number of discrete variables.
    """
    return tuned.wait + tuned.wait_for_discrete * min(discrete, 10) ** 2


def notes_on_descents(
    problem: Problem, is_adaptive: bool, max_evals: float | None, max_steps: float | None
) -> list[str]:
    """Return a sentence for each reason why a run's continuous variables get no descents.

    A space with no variable that was declared continuous gets no note.
    """
    layout = Layout(problem.codec.space)
    fine = _are_fine(layout, TUNED).nonzero()[0]
    if not layout.space.is_continuous[fine].any():
        return []
    loss = "so continuous variables are tuned only roughly"
    if not is_adaptive:
        return [f"Only the adaptive method makes descents, {loss}."]
    notes = []
    if problem.is_trade_off:
        notes.append(f"A trade-off makes no descents, {loss}.")
    if len(fine) > _MOST_VARIABLES:
        notes.append(
            f"Descents take at most {_MOST_VARIABLES} variables that are continuous or have long "
            f"ranges. There are {len(fine):,}, {loss}."
        )
    if notes:
        return notes
    wait = first_wait(discrete_count(layout, fine), TUNED.of(ContinuousParameters))
    count = problem.instance_count or 1
    # With one or two instances, the descents shorten their wait to suit a small budget.
    if count > 2 and (max_evals or inf) <= wait * count:
        notes.append(
            f"A descent runs each point on all {count:,} instances, and begins only after "
            f"{wait * count:,} evaluations. max_evals allows no more, {loss}."
        )
    if problem.steps and (max_steps or inf) <= (work := wait * count * problem.steps.full):
        notes.append(
            f"A descent needs finished evaluations, and begins only after {work:,.0f} steps or "
            f"more. max_steps allows no more, {loss}."
        )
    return notes
