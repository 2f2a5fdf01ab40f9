"""Options that several commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from bpbopt.study.setup.settings import DECLARED

Handler = TypeVar("Handler", bound=Callable[..., None])

ConfigFile = Annotated[
    Path | None,
    Argument(
        metavar="CONFIG",
        help="A TOML config. Default: ./config.toml, else the paper's Rastrigin experiment.",
        show_default=False,
    ),
]
SheetConfig = Annotated[
    Path | None,
    Option("--config", "-c", metavar="CONFIG", help="The sheet's. Default: ./config.toml."),
]
RunArgument = Annotated[Path, Argument(metavar="RUN", help="An output folder.", show_default=False)]
Out = Annotated[
    Path | None, Option("--out", metavar="FOLDER", help="Default: a new folder under runs/.")
]
Json = Annotated[bool, Option("--json", help="Print the JSON document and nothing else.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="No progress and no notes.")]
Parallel = Annotated[bool, Option("--parallel", help="Use MPI, and start mpirun if need be.")]
Dask = Annotated[
    str | None,
    Option(
        "--dask",
        metavar="ADDRESS",
        help="Evaluate on a Dask cluster: its scheduler's address, or its scheduler file.",
    ),
]


def overriding(*names: str) -> Callable[[Handler], Handler]:
    """Give a command the flags of these settings. It gets them as `**overrides`.

    They arrive as text and are read as in a config, so that 1e4 is a count here too.
    """

    def with_flags(command: Handler) -> Handler:
        signature = inspect.signature(command)
        parameters = [each for each in signature.parameters.values() if each.name != "overrides"]
        for name in names:
            declared = DECLARED[name]
            option = Option(*declared.flags, metavar=declared.metavar, help=declared.help)
            annotation: Any = Annotated[str | None, option]
            if declared.spelling == "switch":
                annotation = Annotated[bool | None, Option(*declared.flags, help=declared.help)]
            if declared.spelling == "paths":
                annotation = Annotated[list[str] | None, option]
            command.__annotations__[name] = annotation
            kind = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, kind, default=None, annotation=annotation))
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return command

    return with_flags
