"""Guessing a problem from a sheet's columns, for the user to review."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from bpbopt._util.headings import loose, name_and_unit
from bpbopt._util.texts import first_few
from bpbopt.errors import InputError
from bpbopt.storage.sheets.exports import OPTUNA, Export, export_in, has_risen
from bpbopt.storage.sheets.grid import CellGrid
from bpbopt.storage.sheets.header import OPTUNAS_PREFIX
from bpbopt.storage.sheets.inference import likely_roles
from bpbopt.storage.sheets.mixtures import mixtures
from bpbopt.storage.sheets.names import is_more_better, is_named_like_bookkeeping
from bpbopt.storage.sheets.opening import open_grid
from bpbopt.storage.sheets.ranges import plain, range_or_levels
from bpbopt.storage.sheets.roles import Corrections, Role, Roles, of_kind
from bpbopt.storage.sheets.settings import NONE
from bpbopt.storage.sheets.switches import Switch
from bpbopt.storage.sheets.table import (
    Column,
    Table,
    header_of,
    lacks_a_header,
    table_fit,
    width_of,
)
from bpbopt.storage.sheets.units import units_by_column

_MOST_SWITCHES, _MOST_ROWS_NAMED, _MOST_REASONS = 100, 6, 30


class Direction(NamedTuple):
    is_more_better: bool
    #: This is empty if the direction is sure.
    doubt: str = ""


@dataclass
class Guess:
    grid: CellGrid
    #: This names the program that exported the sheet, and is empty if none is known.
    program: str
    #: These are in the order of the columns.
    roles: Roles
    #: The direction of each objective, and of each further result.
    directions: dict[str, Direction] = field(default_factory=dict)
    variables: dict[str, dict[str, Any]] = field(default_factory=dict)
    constraints: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: The unit of each variable and result for which the sheet states one.
    units: dict[str, str] = field(default_factory=dict)


def guess_from(path: Path, corrections: Corrections | None = None) -> Guess:
    grid = open_grid(path, table_fit)
    top = header_of(grid.rows)
    if top is None or width_of(grid.rows[top]) < 2 or lacks_a_header(grid.rows, top):
        raise InputError(f"{path} needs a header with a column for each variable and the result")
    table = Table(grid, top)
    if not table.rows:
        raise InputError(f"{path} has no row with a number below its header, to guess from")
    corrections = (corrections or Corrections()).spelt_as(list(table.places))
    export = export_in(table)
    known = _known_roles(table, export, corrections)
    unread = {*of_kind(known, "ignored"), *of_kind(known, "limit")}
    columns = table.columns([name for name in table.places if name not in unread])
    for name in of_kind(known, "objective"):
        if columns[name].words and not columns[name].numbers:
            raise InputError(f'{path}: "{name}" holds no numbers, so it cannot be an objective')
    roles = likely_roles(columns, known, next(iter(table.places)))
    objectives = of_kind(roles, "objective")
    if not objectives:
        raise InputError(f"{path} has no column of numbers that could be the result")
    guess = Guess(grid, export.program, {name: roles[name] for name in table.places})
    counter = table.columns([export.counter] if export.counter in roles else []).get(export.counter)
    for name in (*objectives, *of_kind(guess.roles, "result")):
        guess.directions[name] = _direction(name, columns[name], counter, corrections)
    settings = {name: columns[name] for name in of_kind(guess.roles, "variable")}
    # The variables are guessed from the finished rows, because a row with no result may be half
    # typed, or may have failed before all its settings were drawn. A row with no setting is a
    # summary.
    rows = set[int]().union(*(column.values for column in settings.values()))
    finished = (rows & columns[objectives[0]].values.keys()) - table.unfinished_rows()
    _add_variables(guess, settings, finished or rows, corrections.variable)
    guess.constraints += [export.limits[name] for name in of_kind(guess.roles, "limit")]
    numeric = [name for name in of_kind(guess.roles, "variable") if columns[name].is_numeric]
    guess.units = _units(table, grid, top, [*numeric, *guess.directions])
    if not guess.variables:
        reasons = [
            f"  {name}: {role.why}" for name, role in guess.roles.items() if name not in objectives
        ]
        start = f"no column of {path} looks like a variable. Name one with --variable"
        raise InputError("\n".join([start, *reasons[:_MOST_REASONS]]))
    return guess


def _units(table: Table, grid: CellGrid, top: int, headings: Sequence[str]) -> dict[str, str]:
    """Return the units of these columns. "Gloss (GU)" goes by "Gloss", unless another does too."""
    stated = units_by_column(grid.rows, top, [table.places[heading] for heading in headings])
    bare = Counter(name_and_unit(heading)[0] for heading in table.places)
    units = {}
    for heading in sorted(headings, key=table.places.__getitem__):
        if unit := stated.get(table.places[heading]):
            name, own = name_and_unit(heading)
            units[name if own == unit and bare[name] == 1 else heading] = unit
    return units


def _known_roles(table: Table, export: Export, corrections: Corrections) -> Roles:
    """Return the roles that need no look at the numbers. The user's word comes before all else."""
    said = corrections.roles()
    roles = {}
    for name in table.places:
        if table.tells_a_status(name):
            roles[name] = Role("ignored", "it only tells which rows failed or are pending")
        elif name in export.roles:
            roles[name] = export.roles[name]
        elif is_named_like_bookkeeping(name):
            roles[name] = Role("ignored", "it is named like bookkeeping")
    exported = of_kind(roles, "objective")
    # A direction for one objective of an exported trade-off does not drop the others.
    if corrections.objective or not set(of_kind(said, "objective")) <= set(exported):
        roles |= dict.fromkeys(exported, Role("result", "another objective was named"))
    return roles | said


def _direction(
    name: str, column: Column, counter: Column | None, corrections: Corrections
) -> Direction:
    if name in (*corrections.maximize, *corrections.minimize):
        return Direction(name in corrections.maximize)
    if (by_name := is_more_better(name)) is not None:
        return Direction(by_name)
    if counter and (rose := has_risen(column, counter)) is not None:
        return Direction(rose, f"later trials are {'higher' if rose else 'lower'}")
    return Direction(False, "nothing tells whether more is better")


def _variable_in(heading: str, guess: Guess) -> str:
    """Return the name that the variable has in the user's objective."""
    name = heading.removeprefix(OPTUNAS_PREFIX)
    return name if guess.program == OPTUNA and name and name not in guess.roles else heading


def _add_variables(
    guess: Guess, columns: dict[str, Column], rows: set[int], demanded: Sequence[str]
) -> None:
    """Leave out a column that cannot be a variable, unless the user has `demanded` it."""
    for heading, items in _permutations(columns).items():
        guess.variables[_variable_in(heading, guess)] = {"permutation": items}
        for place in range(len(items)):
            del columns[f"{heading}[{place}]"]
    are_gaps_meant = guess.program == OPTUNA
    names = {heading: _variable_in(heading, guess) for heading in columns}
    found = {}
    switches: list[Switch] = []
    # A switch is filled in more rows than the variables that it switches, so it comes first.
    filled = {heading: each.values.keys() & rows for heading, each in columns.items()}
    for heading in sorted(columns, key=lambda heading: -len(filled[heading])):
        column, gaps = columns[heading], rows - filled[heading]
        conditions = (switch.condition_for(filled[heading]) for switch in switches)
        # In a sheet that people keep, a single empty cell is more likely an oversight.
        when = next(filter(None, conditions), None) if len(gaps) > (not are_gaps_meant) else None
        if gaps and not when and are_gaps_meant and not column.is_numeric:
            column.values |= dict.fromkeys(gaps, NONE)
            filled[heading], gaps = rows, set()
        tried = list(column.values.values())
        if heading in demanded:
            if not tried:
                raise InputError(f'--variable: "{heading}" is empty, so it shows no values to try')
        elif gaps and not when:
            why = f"it is empty in {len(gaps):,} of {len(rows):,} rows"
            why += ". If that means 0, write 0" * column.is_numeric
            guess.roles[heading] = Role("ignored", why, False)
            continue
        elif len(set(tried)) < 2:
            guess.roles[heading] = Role("ignored", "it never changes")
            continue
        table = range_or_levels(tried) if column.is_numeric else _choices(tried)
        found[names[heading]] = table | ({"when": when} if when else {})
        if len(switches) < _MOST_SWITCHES:
            values = {row: column.values[row] for row in filled[heading]}
            switches.append(Switch(names[heading], values))
    whole = {names[each]: columns[each] for each in columns if len(filled[each]) == len(rows)}
    for mixture in mixtures(whole):
        guess.constraints.append(mixture.constraint)
        found |= mixture.variables
        if mixture.slips:
            listed = first_few([row + 1 for row in mixture.slips], _MOST_ROWS_NAMED)
            where = f"row{'s' * (len(mixture.slips) > 1)} {listed}"
            guess.notes.append(f"{mixture.constraint} does not hold in {where}. Is that a slip?")
    guess.variables |= {name: found[name] for name in names.values() if name in found}


def _choices(tried: list[Any]) -> dict[str, Any]:
    return {"choices": sorted(set(tried), key=lambda label: loose(str(label)))}


def _permutations(columns: dict[str, Column]) -> dict[str, list[Any]]:
    """Find the columns name[0], name[1] and so on in which every row orders the same items."""
    found: dict[str, list[Any]] = {}
    for name in (each.removesuffix("[0]") for each in columns if each.endswith("[0]")):
        entries: list[dict[int, Any]] = []
        while f"{name}[{len(entries)}]" in columns:
            entries.append(columns[f"{name}[{len(entries)}]"].values)
        orders = {frozenset(entry.get(row) for entry in entries) for row in entries[0]}
        items: list[Any] = list(orders.pop()) if len(orders) == 1 else []
        if len(items) == len(entries) > 1 and None not in items:
            items.sort(key=lambda item: (isinstance(item, str), item))
            found[name] = [plain(item) if isinstance(item, float) else item for item in items]
    return found
