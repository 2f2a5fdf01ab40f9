"""bpbopt init."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from bpbopt._util.platforms import quoted
from bpbopt.cli import console
from bpbopt.cli.roles_summary import show_roles
from bpbopt.config.drafting import draft, is_unedited
from bpbopt.config.examples import example_files, example_names, missing_for
from bpbopt.config.loading import Config
from bpbopt.errors import InputError
from bpbopt.storage.folder import CONFIG
from bpbopt.storage.sheets.guessing import Guess, guess_from
from bpbopt.storage.sheets.roles import Corrections
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.setup.windows import refuse_what_windows_lacks

_TEMPLATES = Path(__file__).with_name("templates")
_Names = list[str] | None


def _naming(flag: str, what: str) -> Any:
    return typer.Option(flag, metavar="NAME", help=f"With --from: {what}. Repeatable.")


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Made if it is missing.")
    ] = Path(),
    command: Annotated[
        bool, typer.Option("--command", help="For a program, instead of a Python function.")
    ] = False,
    sheet: Annotated[
        Path | None,
        typer.Option("--from", metavar="SHEET", help="Guess the variables from a sheet's columns."),
    ] = None,
    objective: Annotated[_Names, _naming("--objective", "a column to optimise")] = None,
    maximize: Annotated[_Names, _naming("--maximize", "an objective to make large")] = None,
    minimize: Annotated[_Names, _naming("--minimize", "an objective to make small")] = None,
    variable: Annotated[_Names, _naming("--variable", "a column that you set")] = None,
    ignore: Annotated[_Names, _naming("--ignore", "a column to leave out")] = None,
    example: Annotated[
        str | None,
        typer.Option("--example", metavar="NAME", help=f"One of {', '.join(example_names())}."),
    ] = None,
) -> None:
    """Write a config to start from: a template, a worked example or a guess.

    Nothing is overwritten, except that options which correct a guess replace its unedited config.

    Example: bpbopt init my-study --example pipes
    """
    if command + (sheet is not None) + (example is not None) > 1:
        raise InputError("give only one of --command, --from and --example")
    corrections = Corrections(
        *(names or [] for names in (objective, maximize, minimize, variable, ignore))
    )
    if sheet is not None:
        _init_from(sheet, folder, corrections)
        return
    if corrections.options():
        raise InputError(f"{corrections.options()[0][0]} names a column, and so needs --from SHEET")
    if example is not None:
        contents = example_files(example)
        for lack in missing_for(contents):
            console.warn(lack)
    else:
        kind, program = ("command", "simulate.py") if command else ("python", "model.py")
        contents = {name: (_TEMPLATES / kind / name).read_bytes() for name in (CONFIG, program)}
    _write(folder, contents)
    if sys.platform == "win32":
        _warn_if_it_needs_wsl(folder / CONFIG)
    config = _argument(folder / CONFIG)
    _say_what_is_next(folder, contents, [f"bpbopt check {config}", f"bpbopt run {config}"])


def _warn_if_it_needs_wsl(config: Path) -> None:
    try:
        refuse_what_windows_lacks(Config(config).given)
    except InputError as error:
        console.warn(f"{config}: {error}")


def _init_from(sheet: Path, folder: Path, corrections: Corrections) -> None:
    guess = guess_from(sheet.expanduser(), corrections)
    if worksheet := guess.grid.worksheet:
        sheet = sheet.with_name(f"{sheet.name}:{worksheet}")
        console.note(f"Of several worksheets, {worksheet} was taken.", "dim")
    contents = {CONFIG: draft(guess, sheet.name).encode("utf-8", "replace")}
    _write(folder, contents, replaces_a_guess=bool(corrections.options()))
    again = ["bpbopt init", *[_argument(folder)] * (folder != Path()), "--from", _argument(sheet)]
    again += [f"{option} {quoted(name)}" for option, name in corrections.options()]
    show_roles(guess, " ".join(again))
    config = _argument(folder / CONFIG)
    steps = [f"review {config}", f"bpbopt suggest {_argument(sheet)} -c {config}"]
    if not _reads_its_sheet(folder / CONFIG, guess):
        steps.insert(1, "mend what the warning names")
    _say_what_is_next(folder, contents, steps)


def _say_what_is_next(folder: Path, written: Iterable[str], steps: list[str]) -> None:
    console.say(f"Wrote {', '.join(str(folder / name) for name in written)}. Next:")
    for step in steps:
        console.say(f"  {step}")


def _argument(path: Path) -> str:
    return quoted(f"./{path}" if str(path).startswith("-") else str(path))


def _reads_its_sheet(config: Path, guess: Guess) -> bool:
    """Read the sheet as `suggest` will, to say now what it would remark or refuse."""
    try:
        problem = Config(config).study_for_a_sheet().problem
        sheet = Sheet(guess.grid, problem, keeps_other_columns=False)
    except InputError as error:
        console.warn(str(error))
        return False
    for note in (*guess.notes, *sheet.remarks.notes()):
        console.note(note, "dim")
    return True


def _write(folder: Path, contents: dict[str, bytes], replaces_a_guess: bool = False) -> None:
    try:
        for path in (folder / name for name in contents):
            if replaces_a_guess and path.is_file() and not path.is_symlink():
                if not is_unedited(path.read_bytes().decode("utf-8", "replace")):
                    raise InputError(
                        f"{path} exists already, and is no unedited guess; nothing was written. "
                        "Delete it, or name another folder"
                    )
            elif path.exists() or path.is_symlink():
                raise InputError(f"{path} exists already; nothing was written")
        for name, content in contents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
