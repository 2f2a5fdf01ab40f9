"""The config.toml of an output folder: every setting as resolved, so that it repeats the run."""

import os
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from bpbopt.objectives.imported import Imported
from bpbopt.storage.catalogues.copies import variables_for_config
from bpbopt.storage.folder import DATA
from bpbopt.study.setup.definition import Study
from bpbopt.study.setup.settings import DECLARED, Declaration


def stored_config(study: Study, output: Path, earlier: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables of the config to store in `output`. `earlier` is its config so far."""
    other_kind = "the built-in test functions" if study.is_own else "your own objective"
    tables: dict[str, Any] = {}
    for name, declared in DECLARED.items():
        if declared.table is None or declared.only_for == other_kind:
            continue
        value = _as_written(study, name, output)
        if not study.is_from_config and _is_for_configs(declared, value):
            # A folder that the command line made keeps what Python has not said, or cannot say.
            value = (earlier if name == "outputs" else earlier.get("problem", {})).get(name)
        if name in ("past", "related"):  # A resume reads the folder's own copies instead.
            value = value or earlier.get(name)
        if value is not None:
            table = tables.setdefault(declared.table, {}) if declared.table else tables
            table[name] = value
    if study.is_own:
        tables["variables"] = variables = variables_for_config(study.problem.codec)
        for name, value in _off_values(study, earlier).items():
            variables[name] = variables[name] | {"off": value}
    first = [name for name in ("problem", "quantities", "variables", "units") if name in tables]
    return {name: tables[name] for name in (*first, *tables)}


def _off_values(study: Study, earlier: Mapping[str, Any]) -> dict[str, Any]:
    """Python has no `off`, so a folder that it continues keeps the values that its config had."""
    if study.is_from_config:
        return study.settings.off_values or {}
    tables = earlier.get("variables", {})
    return {n: tables[n]["off"] for n in study.problem.codec.coders if "off" in tables.get(n, ())}


def _is_for_configs(declared: Declaration, value: Any) -> bool:
    is_left_open = declared.python == "minimize" and value is None
    return declared.python == "neither" or declared.spelling == "code" or is_left_open


def _as_written(study: Study, name: str, output: Path) -> Any:
    value = getattr(study.settings, name)
    problem = study.problem
    if isinstance(value, Imported):
        return value.name
    if name in ("function", "command", "build", "setup", "teardown") and value and len(value) == 1:
        return value[0]
    if name == "start":
        starts = [problem.codec.plain_by_name(point) for point in study.starts]
        return starts[0] if len(starts) == 1 else starts or None
    if name in ("instances", "test_instances") and problem.instances and not study.is_from_config:
        labels, count = problem.instances.labels, problem.instances.count
        return (labels[:count] if name == "instances" else labels[count:]) or None
    if name == "data":
        return value and DATA
    if name == "starts":
        return None
    if name in ("past", "related"):
        sources = chain.from_iterable(value or ()) if name == "related" else value or ()
        return [str(source) for source in sources if isinstance(source, Path)] or None
    if name == "folder":
        return _folder_from(output, value) if study.is_own or study.settings.feasible else None
    return value


def _folder_from(output: Path, folder: Path) -> str:
    """Use a relative path if the run lies inside the project, so that the two can move together."""
    if output.resolve().is_relative_to(folder):
        return Path(os.path.relpath(folder, output.resolve())).as_posix()
    return str(folder)
