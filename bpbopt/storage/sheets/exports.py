"""The tables that optimisers export, known by their own columns."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Collection
from dataclasses import dataclass, field
from math import sqrt

from bpbopt._util import size_limits
from bpbopt.problem.expressions.syntax import as_a_name
from bpbopt.storage.sheets.columns import OUR_COLUMNS
from bpbopt.storage.sheets.dependence import follows_from
from bpbopt.storage.sheets.header import OPTUNAS_PREFIX
from bpbopt.storage.sheets.names import is_named_like_a_result, is_named_like_bookkeeping
from bpbopt.storage.sheets.roles import Role, Roles
from bpbopt.storage.sheets.table import Column, Table

OPTUNA = "Optuna"
_OPTUNAS_RESULT = re.compile(r"values?(_.+)?")
_OPTUNAS_LIMIT = re.compile(r"system_attrs_constraints(:.+)?", re.S)
_OF_AX = re.compile(
    r"trial_(index|status)|arm_name|generation_(method|node)|(fail_|failure_|status_)?reason"
    r"|is_feasible"
)
_OF_BAYBE = ("BatchNr", "FitNr")
_BAYBES_TARGET = re.compile(r"Target(_\w+)?")


@dataclass
class Export:
    #: This is empty for a sheet that no known program wrote.
    program: str = ""
    #: These are the roles that the export's form settles. Other columns are guessed.
    roles: Roles = field(default_factory=dict)
    #: This maps each column that is a limit to its constraint.
    limits: dict[str, str] = field(default_factory=dict)
    #: This column numbers the trials in the order in which they were chosen.
    counter: str = ""


def export_in(table: Table) -> Export:
    names = table.places
    if any(map(_OPTUNAS_RESULT.fullmatch, names)) and any(map(_is_a_parameter, names)):
        return _of_optuna(names)
    if "trial_index" in names and "arm_name" in names:
        return _of_ax(table)
    if all(name in names for name in _OF_BAYBE):
        return _of_baybe(names)
    if "failure" in names:
        own = Role("ignored", "bpbopt keeps such a column for itself")
        return Export(roles={name: own for name in names if name in OUR_COLUMNS})
    return Export()


def _is_a_parameter(name: str) -> bool:
    return name.startswith(OPTUNAS_PREFIX)


def _of_optuna(names: Collection[str]) -> Export:
    """Read `study.trials_dataframe()`. A constraint of Optuna's is met at 0 or below."""
    export = Export(OPTUNA, counter="number")
    objectives = list(filter(_OPTUNAS_RESULT.fullmatch, names))
    for name in names:
        if name in objectives[: size_limits.OBJECTIVES.most]:
            role = Role("objective", "it is Optuna's objective")
        elif name in objectives:
            role = Role("result", "there are too many objectives", False)
        elif _is_a_parameter(name):
            role = Role("variable", "it is a parameter")
        elif _OPTUNAS_LIMIT.fullmatch(name):
            role = Role("limit", "Optuna's constraints are met at 0 or below")
            export.limits[name] = f"{as_a_name(name)} <= 0"
        else:
            role = Role("ignored", "it is neither a parameter nor an objective")
        export.roles[name] = role
    return export


def _of_baybe(names: Collection[str]) -> Export:
    """Read `campaign.measurements`. Nothing marks a target, unless it has BayBE's usual name."""
    roles = dict.fromkeys(_OF_BAYBE, Role("ignored", "it is BayBE's bookkeeping"))
    targets = list(filter(_BAYBES_TARGET.fullmatch, names))[: size_limits.OBJECTIVES.most]
    roles |= dict.fromkeys(targets, Role("objective", "it is BayBE's target"))
    return Export("BayBE", roles, counter="BatchNr")


def _of_ax(table: Table) -> Export:
    """Read `get_trials_data_frame()` or `summarize()`, which list metrics before parameters."""
    own = [n for n in table.places if _OF_AX.fullmatch(n) or is_named_like_bookkeeping(n)]
    roles = dict.fromkeys(own, Role("ignored", "it is Ax's bookkeeping"))
    export = Export("Ax", roles, counter="trial_index")
    if any(str(cell).lower() == "false" for cell in table.cells.get("is_feasible", {}).values()):
        roles["is_feasible"] = Role("limit", "it tells whether Ax's constraints were met")
        export.limits["is_feasible"] = "is_feasible"
    columns = table.columns([name for name in table.places if name not in own])
    names = list(columns)
    first = next((at for at, name in enumerate(names) if columns[name].is_numeric), None)
    if first is None:
        return export
    roles |= dict.fromkeys(names[:first], Role("ignored", "it stands before Ax's metrics"))
    objective, *rest = names[first:]
    roles |= dict.fromkeys(rest, Role("variable", "it is a parameter"))
    further = _further_metrics(objective, rest, columns, table)
    roles |= further
    is_alone = all(role.kind == "variable" for role in further.values())
    roles[objective] = Role("objective", "it is Ax's first metric", is_alone)
    return export


def _further_metrics(
    first: str, rest: list[str], columns: dict[str, Column], table: Table
) -> Roles:
    """Find where the metrics end. A trial that did not finish has parameters, and no metrics."""
    unfinished = set(table.rows) - columns[first].values.keys()
    unfinished &= columns[rest[-1]].values.keys() if rest else set()
    roles: Roles = {}
    for at, name in enumerate(rest[:-1]):
        column = columns[name]
        if not column.is_numeric or unfinished & column.values.keys():
            break
        # Ax sorts the metrics by name. In "loss_weight", it is the last word that says what it is.
        is_in_order = [first, *rest][at] < name
        is_named = is_in_order and is_named_like_a_result(name.rpartition("_")[2])
        if unfinished:
            roles[name] = Role("result", "it is a further metric")
        elif is_named or follows_from(column, [columns[each] for each in rest[at + 1 :]]):
            roles[name] = Role("result", "it seems to be a further metric", False)
        else:
            roles[name] = Role("variable", "it may also be a further metric", False)
            break
    return roles


def has_risen(result: Column, counter: Column) -> bool | None:
    """Tell whether the later trials are higher than the earlier, or None if that is not clear.

    An export has no directions, but its optimiser has moved the results the way that was wanted.
    This is the rank test of Mann and Whitney, at two standard deviations.
    """
    if not (result.is_numeric and counter.is_numeric):
        return None
    trials = [
        (counter.values[r], value) for r, value in result.values.items() if r in counter.values
    ]
    middle = sorted(trials)[len(trials) // 2][0] if trials else 0
    earlier = sorted(value for number, value in trials if number < middle)
    later = [value for number, value in trials if number >= middle]
    wins = sum(bisect_left(earlier, value) + bisect_right(earlier, value) for value in later) / 2
    pairs = len(earlier) * len(later)
    excess = wins - pairs / 2
    return excess > 0 if abs(excess) > 2 * sqrt(pairs * (len(trials) + 1) / 12) else None
