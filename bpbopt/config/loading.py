"""A config with its command-line overrides, and errors that say where a setting came from."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from bpbopt._util import size_limits
from bpbopt._util.checks import as_given, list_of, path_text
from bpbopt.config import values
from bpbopt.config.keys import (
    TABLES,
    VARIABLE_TABLE,
    Keys,
    key_meant,
    keys_of_setting,
    misplaced,
    unknown_key,
)
from bpbopt.config.text import line_of, parse, read_text
from bpbopt.config.variables import notes_on, read_start, read_variable
from bpbopt.errors import InputError, about
from bpbopt.objectives.command.recipe import Recipe
from bpbopt.objectives.imported import Imported
from bpbopt.problem.catalogues import Items
from bpbopt.problem.problem import Problem
from bpbopt.problem.variables import ItemChoice, Variable
from bpbopt.slaves.environment import applied
from bpbopt.storage.catalogues.sources import read_items
from bpbopt.storage.folder import DATA
from bpbopt.storage.sheets.opening import file_and_worksheet
from bpbopt.study.setup.definition import Study, define_study, recipe_of
from bpbopt.study.setup.settings import DECLARED, Settings, Spelling, checked_settings

PAPER_EXPERIMENT = {"problem": {"function": "rastrigin"}, "search": {"K": 100, "R": 100}}

_SOURCES = ("function", "python", "command")
_FOR_A_SHEET = {"origin", "seed", "starts", "folder", "method", "sample_size", "delta"}
_FOR_A_SHEET |= {"maximize", "objective", "objectives", "constraints", "feasible", "related"}
_FOR_A_SHEET |= {"quantities", "data", "units"}
_READERS: dict[Spelling, Callable[[str, Any], Any]] = {
    "whole": values.whole_number,
    "number": values.number,
    "switch": values.switch,
    "path": path_text,
    "paths": partial(list_of, check=path_text),
    "code": path_text,
    "as is": as_given,
}


class Config:
    """`overrides` maps settings such as "max_evals" to what a flag gave, or to None.

    `originals` maps a run folder's copy of a catalogue to a file that is read in its place.
    """

    def __init__(
        self,
        source: Path | dict[str, Any],
        overrides: Mapping[str, Any] | None = None,
        originals: Mapping[Path, Path] | None = None,
    ) -> None:
        self._originals = originals or {}
        self.path = source if isinstance(source, Path) else None
        self._beside = self.path.absolute().parent if self.path else Path.cwd()
        self._text = read_text(self.path) if self.path else ""
        self._as_typed: dict[Keys, Keys] = {(): ()}
        self._overrides = {k: value for k, value in (overrides or {}).items() if value is not None}
        raw = parse(self._text, source) if isinstance(source, Path) else source
        typed = self._table(raw, TABLES[""], ())
        for table in TABLES.keys() & typed.keys():
            typed |= self._table(typed.pop(table), TABLES[table], (table,))
        #: Notes point out what is allowed, but looks like a mistake.
        self.notes: list[str] = []
        self._off_values: dict[str, Any] = {}
        self._variables = self._read_variables(typed.pop("variables", {}))
        self.given: dict[str, Any] = {"origin": "config", "off_values": self._off_values or None}
        with self._blaming():
            self._read_settings(typed | self._overrides)

    @property
    def overridden(self) -> list[str]:
        """Return the settings that flags have set."""
        return [name for name, value in self._overrides.items() if value is not False]

    @property
    def slaves(self) -> int:
        return self.given.get("slaves", 0)

    @property
    def names_an_objective(self) -> bool:
        return any(self.given.get(name) for name in _SOURCES)

    @property
    def is_for_a_sheet(self) -> bool:
        """Tell whether the config names a result, and nothing that would compute it."""
        names_a_result = any(map(self.given.get, ("objective", "objectives")))
        return names_a_result and not self.names_an_objective

    def study(self, slaves: int) -> Study:
        """Define the study for this number of `slaves`, which a launcher such as mpirun may set."""
        self._check_source()
        # The user's module is imported here, and may read the variables of `env` as it loads.
        with self._blaming(), applied(self.given.get("env")):
            return define_study(self._variables, self.given | {"slaves": slaves})

    def drop_starts_at_removed_items(self) -> None:
        """Forget each starting point with an item that its catalogue no longer has."""

        def is_removed(name: str, value: Any) -> bool:
            variable = self._variables.get(name)
            labels = value if isinstance(value, list) else [value]
            return isinstance(variable, ItemChoice) and None in map(
                variable.items.lookup.find, labels
            )

        if self._variables:
            starts = self.given["starts"]
            self.given["starts"] = [x for x in starts if not any(map(is_removed, x, x.values()))]

    def study_for_a_sheet(self) -> Study:
        """Return a study of results that people enter, without loading the objective."""
        if not self._variables:
            raise self._error(("variables",), "the config needs a table [variables]")
        given = {name: value for name, value in self.given.items() if name in _FOR_A_SHEET}
        with self._blaming():
            # A fixed seed makes the same rows give the same suggestions.
            return define_study(self._variables, {"seed": 0} | given)

    def recipe(self, problem: Problem) -> Recipe | None:
        """Return how the config's program is run, without loading any code of the user's."""
        if not self.given.get("command"):
            return None
        with self._blaming():
            return recipe_of(problem, Settings(**checked_settings(self.given)))

    def _table(self, raw: Any, known: Mapping[str, str], at: Keys) -> dict[str, Any]:
        """Return the table `raw` with its keys in their standard spelling.

        Each table has its own `known` spellings, so K under [search] and k under [problem] differ.
        """
        if not isinstance(raw, dict):
            raise self._error(at, f"{at[-1]} must be a table, not {raw!r}")
        table: dict[str, Any] = {}
        for typed, value in raw.items():
            key = key_meant(typed, known)
            if key is None:
                raise self._error((*at, typed), unknown_key(typed, known, at))
            self._as_typed[*at, key] = (*self._as_typed[at], typed)
            if key in table:
                raise self._error((*at, key), f"{key} is set twice, the second time as {typed}")
            table[key] = value
        return table

    def _read_variables(self, raw: Any) -> dict[str, Variable]:
        if not isinstance(raw, dict):
            raise self._error(("variables",), f"variables must be a table, not {raw!r}")
        size_limits.NAMED_VARIABLES.check(len(raw))
        variables = {}
        for name, entry in raw.items():
            at = "variables", name
            self._as_typed[at] = (*self._as_typed["variables",], name)
            if not isinstance(entry, dict):
                cure = "write { low = 0, high = 9 }, { levels = [...] } or { choices = [...] }"
                message = f"{name} is not a variable: {cure}"
                raise self._error(at, misplaced(name, "variables") or message)
            table = self._table(entry, VARIABLE_TABLE, at)
            with self._blaming(), about(*at):
                variables[name] = read_variable(table, self._read_items)
            if "off" in table:
                self._off_values[name] = values.with_plain_floats(table["off"])
            self.notes += notes_on(name, table, variables[name])
        return variables

    def _read_items(self, source: str, attributes: list[str] | None) -> Items:
        path, worksheet = file_and_worksheet(self._beside / Path(source).expanduser())
        path = self._originals.get(path, path)
        return read_items(f"{path}:{worksheet}" if worksheet else path, attributes)

    def _read_settings(self, typed: dict[str, Any]) -> None:
        beside = self._beside
        folder = Path(path_text("folder", typed.pop("folder", "."))).expanduser()
        self.given["folder"] = folder = (beside / folder).resolve()
        key = "starts" if "starts" in typed else "start"
        with about(key):
            starts = typed.pop(key, [])
            starts = starts if isinstance(starts, list) else [starts]
            points = [read_start(table, self._variables) for table in starts]
            self.given["starts"] = [point for point in points if point is not None]
        for name, value in typed.items():
            declared = DECLARED[name]
            value = _READERS[declared.spelling](name, value)
            if declared.spelling == "code":
                value = Imported(value, folder) if value else None
            if declared.spelling == "paths":
                base = Path.cwd() if name in self._overrides else beside
                value = [base / Path(each).expanduser() for each in value]
            if name == "data":  # A run folder's copy lies beside its config.
                value = (beside if value == DATA else folder) / Path(value).expanduser()
            if value is not None:
                self.given[name] = declared.check(name, value)

    def _check_source(self) -> None:
        given = [name for name in _SOURCES if self.given.get(name)]
        if len(given) != 1:
            message = "[problem] needs exactly one of function, python and command"
            found = f", and has {' and '.join(given)}" if given else ""
            found += ". For a sheet of results, use `bpbopt suggest`" * self.is_for_a_sheet
            raise self._error(("problem", *given[1:2]), message + found)
        is_test_function = given == ["function"]
        if is_test_function == bool(self._variables):
            needs = "takes n and m, not" if is_test_function else "needs a table"
            raise self._error(("variables",), f"{given[0]} = … {needs} [variables]")
        if given == ["command"] and self.given.get("noisy") and "seed" in self._variables:
            raise self._error(("variables", "seed"), "with noisy = true, no variable can be `seed`")
        if not self.given["folder"].is_dir():
            raise self._error(("problem", "folder"), f"there is no folder {self.given['folder']}")

    @contextmanager
    def _blaming(self) -> Iterator[None]:
        """Add to an error the flag, or the file and line, of the setting that it names."""
        try:
            yield
        except InputError as error:
            name, *inner = error.keys or ("",)
            if name == "starts" and ("starts",) not in self._as_typed:
                name = "start"
            if name in self._overrides:
                raise InputError(f"{DECLARED[name].flags[0]}: {error}") from error
            label = inner[0] if name in ("variables", "outputs", "quantities") and inner else name
            label = f"[{label}]" if (label, name) in (("start",) * 2, ("variables",) * 2) else label
            is_named = not label or str(error).startswith((f"{label} ", f"{label}:"))
            message = str(error) if is_named else f"{label}: {error}"
            raise self._error((*keys_of_setting(name), *inner), message) from error

    def _error(self, keys: Keys, message: str) -> InputError:
        known = max((keys[:n] for n in range(len(keys) + 1) if keys[:n] in self._as_typed), key=len)
        line = line_of(self._text, self._as_typed[known] + keys[len(known) :])
        place = f"{self.path}, line {line}: " if line else f"{self.path}: " if self.path else ""
        return InputError(place + message)
