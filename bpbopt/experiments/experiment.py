"""A config turned into a problem, its objectives and settings, all checked before any work."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bpbopt import limits
from bpbopt.config.loading import Config
from bpbopt.config.schema import ProblemTable, whole_number
from bpbopt.errors import InputError
from bpbopt.objectives.base import Objective
from bpbopt.objectives.command import CommandObjective
from bpbopt.objectives.function import FunctionObjective
from bpbopt.objectives.imported import Imported
from bpbopt.objectives.isolated import Isolated
from bpbopt.objectives.paper_functions import PaperFunction
from bpbopt.problem.codec import UNNAMED, Codec
from bpbopt.problem.variables import Integers, variable_from
from bpbopt.spaces.arrays import Point
from bpbopt.study.run_folder import settings_tables
from bpbopt.study.settings import Problem, Settings, resolve

PAPER_EXPERIMENT = {"problem": {"function": "rastrigin"}, "search": {"K": 100, "R": 100}}

_SOURCES = ("function", "python", "command")
_FOR_TEST_FUNCTIONS = ("n", "m", "k", "delay_ms", "delay_kind")
_FOR_OWN_OBJECTIVES = ("timeout", "noisy")


@dataclass(frozen=True)
class Experiment:
    source: ProblemTable
    #: Where the objective runs, and where its paths start.
    folder: Path
    problem: Problem
    settings: Settings
    repeats: int

    @property
    def is_own(self) -> bool:
        return self.source.function is None

    @property
    def functions(self) -> list[str]:
        """One name for each row of the table."""
        if self.source.command:
            words = self.source.command[:2]
            is_script = len(words) > 1 and re.fullmatch(r"[\w./-]+\.\w+", words[1])
            return [" ".join(words) if is_script else words[0]]
        return [self.source.python] if self.source.python else list(self.source.function or ())

    @property
    def emulation(self) -> str | None:
        """What every figure that rests on a delay must say."""
        if not self.source.delay_ms:
            return None
        return f"emulated cost: {self.source.delay_ms:g} ms of {self.source.delay_kind} a point"

    def objective(self, function: str, output: Path) -> Objective:
        source = self.source
        codec = self.problem.codec
        if source.command:
            command = CommandObjective(source.command, self.folder, codec, output / "work")
            return Isolated(command, source.timeout)
        if source.python:
            objective = FunctionObjective(Imported(source.python, self.folder), codec)
            return Isolated(objective, source.timeout) if source.timeout else objective
        name = next(name for name in source.function or () if name == function)
        return PaperFunction(name, source.m, source.k, source.delay_ms, source.delay_kind)

    def resolved(self, output: Path, slaves: int) -> dict[str, Any]:
        """The config.toml of the folder `output`."""
        unused = _FOR_TEST_FUNCTIONS if self.is_own else _FOR_OWN_OBJECTIVES
        problem = self.source.model_dump(exclude={*unused, "folder"}, exclude_none=True)
        if len(problem.get("function", ())) == 1:
            problem["function"] = problem["function"][0]
        if self.is_own or self.source.feasible:
            # Relative if the run lies inside the project, so that the two can move together.
            inside = output.resolve().is_relative_to(self.folder)
            folder = os.path.relpath(self.folder, output.resolve()) if inside else self.folder
            problem["folder"] = str(folder)
        tables = {"seed": self.settings.seed, "repeats": self.repeats, "problem": problem}
        if self.is_own:
            tables["variables"] = self.problem.codec.description()
        return tables | settings_tables(self.problem, self.settings, slaves)


def prepare(config: Config, slaves: int) -> Experiment:
    tables = config.tables
    source = config.tables.problem
    _check_source(config)
    codec = _codec(config)
    feasible = _imported(config, "feasible", source.feasible)
    start = _start(config, codec)
    search = tables.search.model_dump()
    search["method"] = tables.search.method or ("paper" if source.function else "adaptive")
    with config.blaming():
        limits.REPEATS.check(tables.repeats, "repeats")
        limits.SLAVES.check(slaves, "slaves")
        problem = Problem(codec, source.maximize, source.noisy, feasible, start)
        settings = resolve(problem, slaves, seed=tables.seed, **search, **tables.stop.model_dump())
    _imported(config, "python", source.python)
    if source.command:
        with config.blaming("problem", "command"):
            CommandObjective(source.command, config.folder, codec, Path()).check(source.noisy)
    return Experiment(source, config.folder, problem, settings, tables.repeats)


def _check_source(config: Config) -> None:
    source = config.tables.problem
    given = [name for name in _SOURCES if getattr(source, name)]
    if len(given) != 1:
        message = "[problem] needs exactly one of function, python and command"
        found = f", and has {' and '.join(given)}" if given else ""
        raise config.error(("problem", *given[1:2]), message + found)
    for key in _FOR_OWN_OBJECTIVES if source.function else _FOR_TEST_FUNCTIONS:
        if key in source.model_fields_set and getattr(source, key):
            owner = "your own objective" if source.function else "the built-in test functions"
            other = ". For the sample size, write K under [search]" if key == "k" else ""
            raise config.error(("problem", key), f"{key} is only for {owner}{other}")
    if bool(source.function) == bool(config.tables.variables):
        needs = "takes n and m, not" if source.function else "needs a table"
        raise config.error(("variables",), f"{given[0]} = … {needs} [variables]")
    if source.noisy and "seed" in config.tables.variables and source.command:
        raise config.error(("variables", "seed"), "with noisy = true, no variable can be `seed`")
    if not config.folder.is_dir():
        raise config.error(("problem", "folder"), f"there is no folder {config.folder}")


def _imported(config: Config, key: str, name: str | None) -> Imported | None:
    if name is None:
        return None
    with config.blaming("problem", key):
        function = Imported(name, config.folder)
        function.load()
    return function


def _codec(config: Config) -> Codec:
    source = config.tables.problem
    if source.function:
        with config.blaming():
            limits.VARIABLES.check(source.n, "n")
            limits.TEST_FUNCTION_CELLS.check(source.n * source.m, "m")
        return Codec(Integers(1, source.m, source.n))
    variables = {}
    for name, table in config.tables.variables.items():
        with config.blaming("variables", name):
            variables[name] = variable_from(table.model_dump(exclude_none=True))
    with config.blaming("variables"):
        return Codec(variables)


def _start(config: Config, codec: Codec) -> Point | None:
    if not (start := dict(config.tables.start or {})):
        return None
    with config.blaming("start"):
        for name, value in start.items():
            if name in codec.coders and "low" in codec.coders[name].description:
                try:
                    is_list = isinstance(value, list)
                    start[name] = list(map(whole_number, value)) if is_list else whole_number(value)
                except ValueError as error:
                    raise InputError(f"{name}: {error}", name) from None
        return codec.encode(start if codec.named else start.get(UNNAMED))
