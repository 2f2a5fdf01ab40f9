"""The settings on instances, timings and steps, checked against each other and the problem."""

from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import pairwise
from math import inf
from typing import Any

from bpbopt._util import size_limits
from bpbopt._util.checks import positive, whole
from bpbopt.errors import InputError
from bpbopt.problem.instance_lists import notes_on_a_list
from bpbopt.problem.instances import Instances, instances_from, notes_on_missing_files
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import TIMES


def instances_of(values: Mapping[str, Any]) -> Instances | None:
    if values["instances"] is None:
        if values["test_instances"] is not None:
            raise InputError("test_instances needs instances to search on", "test_instances")
        return None
    is_from_config = values["origin"] == "config"
    return instances_from(
        values["instances"], values["test_instances"], values["folder"], is_from_config
    )


def check_measuring(problem: Problem, values: Mapping[str, Any]) -> list[str]:
    """Refuse what cannot work, and return notes on what looks like a mistake."""
    _check_steps(problem, values)
    if values["capping"]:
        _check_capping(problem, values)
    is_not_positive = problem.failure_value is not None and problem.failure_value <= 0
    if problem.pooling.aggregate == "geomean" and is_not_positive:
        raise InputError('failure_value must be above 0 for aggregate = "geomean"', "failure_value")
    notes = (
        list(notes_on_missing_files(problem.instances, values["folder"]))
        if problem.instances
        else []
    )
    for name in ("instances", "test_instances"):
        notes += notes_on_a_list(name, values[name], values["folder"])
    if problem.clock and not problem.is_raced:
        notes.append(
            "Each point is timed once, so the best time may be luck. With noisy = true, "
            "timings are repeated as far as their scatter needs it."
        )
    if problem.is_raced and problem.formula and problem.formula.reduces_a_vector:
        notes.append(
            "With noise or instances, the search sees only the objective's value and not the "
            "outputs that it is computed from, so a fit takes more evaluations."
        )
    return [*notes, *_notes_on_steps(problem, values["max_steps"])]


def _check_capping(problem: Problem, values: Mapping[str, Any]) -> None:
    if problem.clock is None:
        direction = "maximises" if problem.maximize else "minimises"
        found = (
            "is a trade-off" if problem.is_trade_off else f"{direction} {problem.objective_name}"
        )
        needed = 'objective = "cpu_seconds" or "wall_seconds", to be minimised'
        raise InputError(f"capping needs a time: {needed}. This problem {found}", "capping")
    if values["vectorized"]:
        raise InputError("capping stops single evaluations, so it cannot be vectorized", "capping")
    if values["python"] is None and not values["command"]:
        raise InputError("capping needs an objective that bpbopt runs, and so can stop", "capping")


def steps_given(name: str, value: Any) -> int | list[float]:
    if isinstance(value, range) and value.start == value.step == 1:
        length = size_limits.known_length(value)
        # Such a range says no more than its length, so a long one need not be listed.
        value = length if length > size_limits.LISTED_STEPS.most else value
    if isinstance(value, str | Mapping | Set) or not isinstance(value, Iterable):
        count = whole(name, value, least=2)
        size_limits.STEPS.check(count, name)
        return count
    numbers = [positive(name, each) for each in size_limits.LISTED_STEPS.listed(value, name)]
    if len(numbers) < 2 or any(later <= earlier for earlier, later in pairwise(numbers)):
        example = "the work done by each report, as in [1, 2, 4, 8]"
        raise InputError(f"{name} needs two or more rising numbers: {example}", name)
    return [int(each) if each.is_integer() else each for each in numbers]


def _check_steps(problem: Problem, values: Mapping[str, Any]) -> None:
    if problem.steps is None:
        for name in filter(values.get, ("max_steps", "min_steps")):
            raise InputError(f"{name} needs steps: how often an evaluation reports", name)
        return
    reasons = {
        "vectorized": "a step belongs to one evaluation",
        "capping": "choose one way to stop early",
    }
    for name, reason in reasons.items():
        if values[name]:
            raise InputError(f"steps cannot be combined with {name}: {reason}", "steps")
    whole = f"one whole evaluation, which takes {problem.steps.full:,}"
    if (values["max_steps"] or inf) < problem.steps.full:
        raise InputError(f"max_steps must allow {whole}", "max_steps")
    if (values["min_steps"] or 0) > problem.steps.full:
        raise InputError(f"min_steps must be at most the work of {whole}", "min_steps")


def _notes_on_steps(problem: Problem, max_steps: float | None) -> Iterator[str]:
    """Say where the other settings weaken what steps do."""
    if (steps := problem.steps) is None:
        return
    if steps.first_stop >= steps.count - 1:
        yield (
            "Nothing will be stopped for trailing, since only the last step has done min_steps. "
            f"Lower it to {steps.work[-2]:,} or less."
        )
    if steps.least is None and steps.first_stop > steps.rungs[0]:
        yield (
            "With noise, early steps say less, so nothing is stopped for trailing before step "
            f"{steps.first_stop + 1:,}. Set min_steps to choose otherwise."
        )
    times = [name for name in problem.outputs_named(problem.goals) if name in TIMES]
    if problem.is_trade_off and times:
        yield (
            f"A curve is stopped only if it trails in all objectives, and bpbopt measures "
            f"{times[0]} only at the end. Nothing will be stopped unless the steps report it."
        )
    if steps.full * 2 * problem.instance_count > (max_steps or inf):
        yield (
            f"max_steps pays for fewer than two points on all {problem.instance_count:,} "
            "instances, since each instance takes its own steps. The answer will be an estimate "
            "from some of them."
        )
