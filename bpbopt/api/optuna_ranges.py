"""Parameters whose range moves from trial to trial, as that of `suggest_float("b", 0, a)` does.

The search chooses a share of the range, from 0 to 1, which becomes a value once the range is known.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from math import exp, log
from typing import Any

from bpbopt._util import size_limits
from bpbopt.problem.variables import Reals

#: A range counts as moving if it has changed twice within this number of trials. A person who edits
#: a range by hand does so less often.
_TRIALS_FOR_TWO_CHANGES = 5
#: Whether a range moves is judged from this number of the parameter's latest trials.
_LATEST = 100


def moving_ranges(trials: Sequence[Any]) -> dict[str, list[Any]]:
    """Return all distributions of each parameter whose range moves, in the trials' order."""
    seen = defaultdict(list)
    for trial in trials:
        for name, distribution in trial.distributions.items():
            if hasattr(distribution, "low"):
                seen[name].append(distribution)
    return {name: each for name, each in seen.items() if _moves(each[-_LATEST:])}


def _moves(distributions: list[Any]) -> bool:
    changes = [at for at, (one, other) in enumerate(pairwise(distributions)) if one != other]
    return any(later - earlier < _TRIALS_FOR_TWO_CHANGES for earlier, later in pairwise(changes))


def variable_for_shares(distributions: Sequence[Any]) -> Reals:
    """Return the variable from 0 to 1 that stands for a parameter with these ranges.

    If the ranges have steps, the variable is a grid that is fine enough to reach each value of the
    widest range. The grid grows only by doubling, so it seldom changes.
    """
    if all(each.step and not each.log for each in distributions):
        steps = max(round((each.high - each.low) / each.step) for each in distributions)
        count = 2 ** max(steps - 1, 0).bit_length() + 1
        if count <= size_limits.REAL_GRID.most:
            return Reals(0, 1, count=count)
    return Reals(0, 1, continuous=True)


def value_at(share: float, distribution: Any) -> Any:
    low, high, step = distribution.low, distribution.high, distribution.step
    if distribution.log:
        value = exp((1 - share) * log(low) + share * log(high))
    else:
        value = (1 - share) * low + share * high
    if step:
        value = low + round((value - low) / step) * step
    return min(max(value, low), high)


def share_of(value: float, distribution: Any, variable: Reals) -> float:
    """Return the share of `variable` that comes nearest to the value."""
    ends = distribution.low, min(max(value, distribution.low), distribution.high), distribution.high
    low, value, high = map(log, ends) if distribution.log else ends
    share = (value - low) / (high - low) if low < high else 0.5
    return round(share * (variable.count - 1)) / (variable.count - 1) if variable.count else share
