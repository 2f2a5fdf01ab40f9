"""A function named in a config, which each process imports for itself."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from bpbopt.errors import InputError, did_you_mean, users_traceback
from bpbopt.objectives import installing

_EXAMPLES = {"function": "model.py:cost", "class": "mine.py:Neighbours"}


@dataclass(frozen=True)
class Imported:
    #: It has the form "model.py:cost" or "package.module:cost".
    name: str
    #: Relative paths start here, both in `name` and inside the function.
    folder: Path

    def load(self) -> Callable[..., Any]:
        function = self.find("function")
        if not callable(function):
            raise InputError(f'"{self.name}" is not a function')
        return function

    def find(self, kind: Literal["function", "class"]) -> Any:
        """Return whatever has that name. `kind` is what an error says it should be."""
        return _find(self.name, self.folder, kind)

    def files(self) -> list[Path]:
        """Return the file of the function's module, if it has one."""
        path = getattr(_module(self.name.rpartition(":")[0], self.folder), "__file__", None)
        return [Path(path)] if path else []

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.load()(*arguments, **keywords)


@cache
def _find(name: str, folder: Path, kind: str) -> Any:
    source, _, attribute = name.rpartition(":")
    if not source or not attribute:
        raise InputError(f'"{name}" must name a {kind}, as in "{_EXAMPLES[kind]}"')
    target: Any = _module(source, folder)
    for part in attribute.split("."):
        if not hasattr(target, part):
            hint = did_you_mean(part, dir(target))
            raise InputError(f'{source} has no {kind} "{attribute}"{hint}')
        target = getattr(target, part)
    return target


@cache
def _module(source: str, folder: Path) -> ModuleType:
    os.chdir(folder)
    path = folder / source.replace("\\", "/") if source.endswith(".py") else None
    if path and not path.is_file():
        raise InputError(f"there is no file {path}")
    sys.path.insert(0, str(path.parent if path else folder))
    try:
        return _run_file(path) if path else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        is_missing = isinstance(error, ModuleNotFoundError)
        cure = installing.for_module(str(getattr(error, "name", ""))) if is_missing else ""
        raise InputError(f"importing {source} failed:\n{users_traceback(error)}{cure}") from error


def _run_file(path: Path) -> ModuleType:
    # A file called random.py must not replace the standard module for everyone.
    name = path.stem if path.stem not in sys.modules else f"_bpbopt_user_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
