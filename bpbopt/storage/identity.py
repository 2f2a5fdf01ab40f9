"""run.json: the problem, and what of it must stay the same for a run to be continued."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from bpbopt.errors import InputError
from bpbopt.problem.catalogues import Items
from bpbopt.problem.codec import UNNAMED, Codec
from bpbopt.problem.instances import Instances
from bpbopt.problem.problem import Problem
from bpbopt.problem.variables import variable_from
from bpbopt.storage.catalogues.copies import variables_for_identity
from bpbopt.storage.catalogues.sources import read_items
from bpbopt.storage.data_copy import changed_columns, read_copy


class AnotherProblem(InputError):
    """The folder's evaluations can be imported into a new run, but not continued."""


def identity_of(problem: Problem) -> dict[str, Any]:
    instances = problem.instances
    return {
        "variables": variables_for_identity(problem.codec),
        "named": problem.codec.named,
        "noisy": problem.noisy,
        "maximize": problem.maximize,
        # The keys below may change at a resume. The report needs them to score the journal.
        "objective": problem.goals[0].text if len(problem.goals) == 1 else None,
        "objectives": problem.directions if problem.is_trade_off else None,
        "constraints": [constraint.text for constraint in problem.constraints],
        "quantities": problem.quantities.texts,
        "instances": instances and instances.labels[: instances.count],
        "test_instances": instances and instances.labels[instances.count :],
        "aggregate": problem.pooling.aggregate,
        "failure_value": problem.failure_value,
        "steps": problem.steps and problem.steps.given,
        "min_steps": problem.steps and problem.steps.least,
        "units": dict(problem.units),
    }


def problem_from(identity: dict[str, Any], folder: Path) -> Problem:
    """Rebuild enough of the problem to score the journal. Older formats lack later keys."""
    data = identity.get("data")
    instances = identity.get("instances")
    variables = {
        name: variable_from(table, partial(_items_in, folder))
        for name, table in identity["variables"].items()
    }
    return Problem(
        Codec(variables if identity["named"] else variables[UNNAMED]),
        maximize=identity["maximize"],
        noisy=identity["noisy"],
        objective=identity.get("objective"),
        objectives=identity.get("objectives"),
        constraints=identity.get("constraints", ()),
        instances=Instances(instances, identity["test_instances"]) if instances else None,
        aggregate=identity.get("aggregate", "mean"),
        failure_value=identity.get("failure_value"),
        steps=identity.get("steps"),
        min_steps=identity.get("min_steps"),
        quantities=identity.get("quantities"),
        data=read_copy(folder, data) if data else None,
        units=identity.get("units"),
    )


def _items_in(folder: Path, snapshot: str, attributes: list[str] | None) -> Items:
    return read_items(folder / snapshot, attributes)


def refuse_another_problem(stored: dict[str, Any], problem: Problem, path: Path) -> None:
    now = identity_of(problem)
    was = {name: _renamed(table, problem, name) for name, table in stored["variables"].items()}
    new = now["variables"]
    for name in problem.codec.catalogues.keys() & was.keys():
        if _has_labels(was[name]):
            was[name], new[name] = _without_items(was[name]), _without_items(new[name])
    pairs: list[tuple[str, Any, Any]] = [(name, was.get(name), new.get(name)) for name in was | new]
    used = [name for goal in problem.goals for name in goal.all_uses()]
    texts = [
        (name, stored.get("quantities", {}).get(name), now["quantities"].get(name)) for name in used
    ]
    texts += [
        (name, text, None)
        for name, text in stored.get("quantities", {}).items()
        if name in problem.outputs_named(problem.goals)
    ]
    has_new_goal = any(stored.get(key) != now[key] for key in ("objective", "objectives"))
    has_new_goal |= any(before != after for _, before, after in texts)
    # `maximize` may change together with the objective. A change of `maximize` alone is refused,
    # since it is probably a mistake.
    kept = (
        ["noisy", "named"] if has_new_goal or now["objectives"] else ["noisy", "maximize", "named"]
    )
    pairs += [(key, stored.get(key), now[key]) for key in kept]
    was_given, is_given = ("given" if each.get("instances") else None for each in (stored, now))
    pairs.append(("instances", was_given, is_given))
    if changed := changed_columns(stored.get("data"), problem.data):
        # The number of data rows must not change, since the stored outputs have an entry per row.
        pairs.append(
            (f"the number of rows of {changed[0]}", stored["data"]["rows"], len(problem.data or ()))
        )
    if stored.get("steps"):
        # The steps and the objectives must not change, since the stored curves depend on both.
        kept = ["steps", "objective", "objectives", "maximize"]
        pairs += [(key, stored.get(key), now[key]) for key in kept]
        pairs += texts + [
            (name, "one set of values", "another") for name in changed if name in used
        ]
        if stored.get("objectives") and now["objectives"]:
            pairs.append(("the order of objectives", [*stored["objectives"]], [*now["objectives"]]))
    changes = [
        f"{name}: was {_show(before)}, is now {_show(after)}"
        for name, before, after in pairs
        if _show(before) != _show(after)
    ]
    if changes:
        raise AnotherProblem(
            f"the run in {path} has another problem, so it cannot be continued:\n  "
            + "\n  ".join(dict.fromkeys(changes))
        )


def _has_labels(table: dict[str, Any]) -> bool:
    """Tell whether a stored variable's values are labels, which any catalogue can take over."""
    options = table.get("choices", table.get("levels", [None]))
    return "catalogue" in table or all(type(option) in (str, int) for option in options)


def _without_items(table: dict[str, Any]) -> dict[str, Any]:
    return {key: table[key] for key in ("size", "when") if key in table}


def _renamed(table: dict[str, Any], problem: Problem, name: str) -> dict[str, Any]:
    labels = problem.codec.labels.get(name)
    return {
        key: list(map(labels.renamed, value)) if labels and isinstance(value, list) else value
        for key, value in table.items()
    }


def _show(value: Any) -> str:
    return "absent" if value is None else json.dumps(value, ensure_ascii=False, sort_keys=True)
