"""bpbopt suggest."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bpbopt._util import size_limits
from bpbopt._util.checks import whole
from bpbopt.cli import console, options
from bpbopt.config.loading import Config
from bpbopt.config.values import whole_number
from bpbopt.errors import InputError
from bpbopt.storage import files
from bpbopt.storage.folder import CONFIG
from bpbopt.storage.sheets.appending import append_points, refuse_what_cannot_grow
from bpbopt.storage.sheets.grid import is_blank
from bpbopt.storage.sheets.new_rows import mark_to_paste, text_to_paste
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.results.batch_table import USUAL_COUNT

_COUNT = typer.Option("-n", metavar="N", help="How many points.")
_MARKS = {"comma": ",", ",": ",", "point": ".", ".": "."}
#: The output aims to fit a terminal of 24 lines, of which the shell's next prompt takes one.
_LINES_OF_A_SCREEN = 23


@options.overriding("related")
def suggest(
    sheet_file: Annotated[
        Path, typer.Argument(metavar="SHEET", help="CSV, TSV or xlsx. It need not exist yet.")
    ],
    config_file: options.SheetConfig = None,
    count: Annotated[str, _COUNT] = str(USUAL_COUNT),
    append: Annotated[
        bool, typer.Option("--append", help="Add the points to the CSV, with empty results.")
    ] = False,
    paste: Annotated[
        bool, typer.Option("--paste", help="Print just the new rows, to paste into a spreadsheet.")
    ] = False,
    decimal: Annotated[
        str | None,
        typer.Option(
            "--decimal", metavar="MARK", help="With --paste: comma or point. Default: the sheet's."
        ),
    ] = None,
    fix: Annotated[
        list[str] | None,
        typer.Option("--fix", metavar="NAME=VALUE", help="All points get this value. Repeatable."),
    ] = None,
    same: Annotated[
        list[str] | None,
        typer.Option("--same", metavar="NAME", help="All points share one value. Repeatable."),
    ] = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    seed: Annotated[
        str | None,
        typer.Option(
            "--seed", metavar="N", help="Another gives other points. Default: the config's, else 0."
        ),
    ] = None,
    **overrides: Any,
) -> None:
    """The next points to try, given a sheet of results. Nothing else is stored.

    Example: bpbopt suggest results.csv -n 4 --append
    """
    from bpbopt.cli.suggestion_summary import summary  # It imports SciPy, which is slow.
    from bpbopt.study.actions import suggestions

    if paste and as_json:
        raise InputError("give only one of --paste and --json, since each takes standard output")
    if paste and append:
        raise InputError("give only one of --paste and --append, or the rows would be added twice")
    if decimal is not None and not paste:
        raise InputError("--decimal is only for --paste")
    if decimal is not None and decimal not in _MARKS:
        raise InputError(f"--decimal must be comma or point, not {decimal!r}")
    wanted = whole("-n", whole_number("-n", count), least=1)
    size_limits.SUGGESTIONS.check(wanted)
    path = sheet_file.expanduser().absolute()
    with console.stdout_reserved(as_json or paste):
        config = Config(config_path(config_file, sheet_file), {"seed": seed, **overrides})
        study = config.study_for_a_sheet()
        sheet = Sheet.at(path, study.problem, may_be_missing=True)
        study.problem.units.fill_in(sheet.units)
        if append:
            refuse_what_cannot_grow(path, sheet)
        points, document = suggestions.suggest(study, sheet, wanted, fix or (), same or ())
    if sheet.is_empty:
        state = "is empty" if path.exists() else "does not exist yet"
        document["notes"].insert(0, f"{sheet_file} {state}.")
    if append and len(points):
        append_points(path, sheet, study.problem, points)
    notes = [] if quiet else [*config.notes, *document["notes"]]
    for note in notes:
        console.note(note, "dim")
    if as_json:
        sys.stdout.write(files.as_json(document))
        return
    mark = _MARKS[decimal] if decimal else mark_to_paste(sheet)
    ending = []
    if append and len(points):
        ending = [
            f"Added {len(points)} rows to {sheet_file}. Fill in their results, then ask again."
        ]
    elif paste and len(points):
        ending = _how_to_paste(sheet, mark, is_mark_known=bool(decimal or sheet.grid.dialect))
    width = console.out.width
    height = _LINES_OF_A_SCREEN - sum(len(line) // width + 1 for line in (*notes, *ending))
    lines = summary(document, study.problem, sheet, width, height) + ending
    if len(points) and not ending and len(lines) < height:
        flag = "--append adds these rows to the sheet. " * bool(sheet.grid.dialect)
        lines.append(f"{flag}--paste prints the rows for pasting.")
    for number, line in enumerate([] if paste and quiet else lines):
        is_a_title = number == 0 or line.startswith(("try  ", "pending row  "))
        (console.note if paste else console.say)(line, "bold" if is_a_title else None)
    if paste:
        console.write_exactly(text_to_paste(sheet, study.problem, points, mark))


def _how_to_paste(sheet: Sheet, mark: str, is_mark_known: bool) -> list[str]:
    filled = (number for number, row in enumerate(sheet.grid.rows, 1) if not is_blank(row))
    lines = [f"Paste the rows at cell A{max(filled, default=0) + 1}, and fill in their results."]
    if not is_mark_known:
        used, other = ("comma", "point") if mark == "," else ("point", "comma")
        lines.append(
            f"They have a decimal {used}. If your sheet shows a {other}: --decimal {other}"
        )
    return lines


def config_path(given: Path | None, sheet: Path) -> Path:
    if given is not None:
        return given / CONFIG if given.is_dir() else given
    for path in (Path(CONFIG), sheet.with_name(CONFIG)):
        if path.exists():
            return path
    raise InputError(
        f"there is no ./{CONFIG}. Give one with -c, or run: bpbopt init --from {sheet}"
    )
