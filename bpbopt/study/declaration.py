"""What it takes to declare a setting. The settings themselves are in `settings.py`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from bpbopt.checks import as_given

#: How a config or a flag spells a value. "code" names a function, as in "model.py:cost".
Spelling = Literal["whole", "number", "switch", "path", "paths", "code", "as is"]


@dataclass(frozen=True)
class Declaration:
    #: Its table in a config: "" for the top level, and None if it exists only in Python.
    table: str | None
    help: str
    #: Gets the name and a value other than None. Returns the value, or raises InputError.
    check: Callable[[str, Any], Any] = as_given
    spelling: Spelling = "as is"
    default: Any = None
    #: Other keys for it in a config, in lower case.
    aliases: tuple[str, ...] = ()
    #: The command's options, and what their help calls the value.
    flags: tuple[str, ...] = ()
    metavar: str = "N"
    #: Whether `minimize` and `Optimizer` both take it, or only one, and under which other name.
    python: Literal["both", "minimize", "Optimizer", "neither"] = "both"
    keyword: str | None = None
    only_for: Literal["the built-in test functions", "your own objective", "a command"] | None = (
        None
    )


def setting(table: str | None, help: str, *more: Any, **details: Any) -> Any:
    """A field of `Settings`."""
    return field(metadata={"declaration": Declaration(table, help, *more, **details)})
