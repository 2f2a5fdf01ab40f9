"""The setting `method`: a built-in method's name, the path of a class, or a `Method` itself."""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import isabstract
from pathlib import Path
from typing import Any

from bpbopt._util.checks import one_of, path_text
from bpbopt.errors import InputError, RunError, users_traceback
from bpbopt.objectives.imported import Imported
from bpbopt.search.method import Method, RandomSearch

METHODS = ("paper", "adaptive", "random")


def method_given(name: str, value: Any) -> Any:
    """Check the setting, without loading any code."""
    if isinstance(value, Method) or _is_a_class_of_methods(value):
        return value
    if isinstance(value, str) and ":" in value:
        return path_text(name, value)
    try:
        return one_of(name, value, METHODS)
    except InputError as error:
        own = 'For a bpbopt.Method of your own, give its instance, or a name such as "mine.py:Mine"'
        raise InputError(f"{str(error).removesuffix('.')}\n{own}", name) from None


def _is_a_class_of_methods(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Method)


def name_of(method: Any) -> str:
    """Return the name under which a checked method is stored and shown."""
    if isinstance(method, str):
        return method
    kind = method if isinstance(method, type) else type(method)
    return f"{kind.__module__}:{kind.__qualname__}"


@dataclass(frozen=True)
class _Maker:
    """Gives each run its `Method`: a new one of a class, or else the very one that was given."""

    source: Any

    def loaded(self) -> Any:
        method = self.source.find("class") if isinstance(self.source, Imported) else self.source
        name = self.source.name if isinstance(self.source, Imported) else name_of(method)
        if not isinstance(method, Method) and not _is_a_class_of_methods(method):
            raise InputError(f'"{name}" is not a subclass of bpbopt.Method')
        if isabstract(method):
            raise InputError(f'"{name}" needs a function propose(self, history, count)')
        return method

    def __call__(self) -> Method:
        method = self.loaded()
        try:
            return method if isinstance(method, Method) else method()
        except (Exception, SystemExit) as error:
            raise RunError(f"{method.__name__}() failed:\n{users_traceback(error)}") from error


def maker_of(method: Any, folder: Path) -> Callable[[], Method] | None:
    """Return what makes the `Method` of each run, or None for Algorithm 1 and the adaptive one."""
    if isinstance(method, str):
        if ":" not in method:
            return RandomSearch if method == "random" else None
        method = Imported(method, folder.absolute())
    maker = _Maker(method)
    maker.loaded()
    return maker
