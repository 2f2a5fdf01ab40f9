"""bpbopt init."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from bpbopt.cli import console
from bpbopt.errors import InputError
from bpbopt.storage.folder import CONFIG

_TEMPLATES = Path(__file__).with_name("templates")


def init(
    folder: Annotated[Path, typer.Argument(help="Made if it is missing.")] = Path(),
    command: Annotated[
        bool, typer.Option("--command", help="For a program, instead of a Python function.")
    ] = False,
) -> None:
    """Write a commented config and an objective that run as they are. Overwrites nothing.

    Example: bpbopt init my-study --command
    """
    kind, objective = ("command", "simulate.py") if command else ("python", "model.py")
    try:
        for name in (CONFIG, objective):
            if (folder / name).exists() or (folder / name).is_symlink():
                raise InputError(f"{folder / name} exists already; nothing was written")
        folder.mkdir(parents=True, exist_ok=True)
        for name in (CONFIG, objective):
            (folder / name).write_bytes((_TEMPLATES / kind / name).read_bytes())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
    config = shlex.quote(str(folder / CONFIG))
    console.say(f"Wrote {folder / CONFIG} and {folder / objective}. Next:")
    console.say(f"  bpbopt check {config}\n  bpbopt run {config}")
