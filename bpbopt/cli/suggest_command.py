"""bpbopt suggest."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bpbopt._util import size_limits
from bpbopt._util.checks import whole
from bpbopt.cli import console, options
from bpbopt.cli.answer_summary import show_point
from bpbopt.config.loading import Config
from bpbopt.config.values import whole_number
from bpbopt.errors import InputError
from bpbopt.problem.expressions.syntax import shown_name
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import VALUE
from bpbopt.storage import files
from bpbopt.storage.folder import CONFIG
from bpbopt.storage.sheets.appending import append_points, refuse_what_cannot_grow
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.results.formatting import bounds, setting, supported, value
from bpbopt.study.results.front_table import front_table
from bpbopt.study.results.verdicts import of_related

_MOST_OF_A_FRONT, _MOST_PENDING = 7, 12


@options.overriding("related")
def suggest(
    sheet_file: Annotated[
        Path, typer.Argument(metavar="SHEET", help="CSV, TSV or xlsx. It need not exist yet.")
    ],
    config_file: options.SheetConfig = None,
    count: Annotated[str, typer.Option("-n", metavar="N", help="How many points.")] = "4",
    append: Annotated[
        bool, typer.Option("--append", help="Add the points to the CSV, with empty results.")
    ] = False,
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
    from bpbopt.study.actions import suggestions  # It imports SciPy, which is slow.

    wanted = whole("-n", whole_number("-n", count), least=1)
    size_limits.SUGGESTIONS.check(wanted)
    path = sheet_file.expanduser().absolute()
    with console.stdout_reserved(as_json):
        config = Config(config_path(config_file, sheet_file), {"seed": seed, **overrides})
        study = config.study_for_a_sheet()
        sheet = Sheet.at(path, study.problem, may_be_missing=True)
        if append:
            refuse_what_cannot_grow(path, sheet)
        points, document = suggestions.suggest(study, sheet, wanted, fix or (), same or ())
    if sheet.is_empty:
        state = "is empty" if path.exists() else "does not exist yet"
        document["notes"].insert(0, f"{sheet_file} {state}.")
    if append and len(points):
        append_points(path, sheet, study.problem, points)
    for note in () if quiet else (*config.notes, *document["notes"]):
        console.note(note, "dim")
    if as_json:
        sys.stdout.write(files.as_json(document))
        return
    _show(document, study.problem)
    if append and len(points):
        console.say(
            f"\nAdded {len(points)} rows to {sheet_file}. Fill in their results, then ask again."
        )


def config_path(given: Path | None, sheet: Path) -> Path:
    if given is not None:
        return given / CONFIG if given.is_dir() else given
    for path in (Path(CONFIG), sheet.with_name(CONFIG)):
        if path.exists():
            return path
    raise InputError(
        f"there is no ./{CONFIG}. Give one with -c, or run: bpbopt init --from {sheet}"
    )


def _show(document: dict[str, Any], problem: Problem) -> None:
    among = ", ".join(f"{name} = {setting(x)}" for name, x in document["best_among"].items())
    among = among and f" with {among}"
    if front := document.get("front"):
        console.say(f"The front so far{among} has {len(front):,} of the rows", "bold")
        table = front_table(front, problem, _MOST_OF_A_FRONT)
        console.records(table.header, list(table.rows.values()))
    elif best := document["best"]:
        rows = f"row{'s' * (len(best['rows']) > 1)} {', '.join(map(str, best['rows'][:6]))}"
        worth = "" if best["fun"] is None else f": {problem.objective_label} = {value(best['fun'])}"
        worth += " or better" * bool(
            {*best["bounds"]} & {*problem.outputs_named(problem.goals), VALUE}
        )
        what = f"Best so far{among}"
        if not best["feasible"]:
            what = f"No row{among} is feasible. The nearest miss"
        console.say(f"{what} ({rows}){worth}", "bold")
        show_point(best["x"], problem)
        for constraint in best["broken"]:
            console.say(f"  not met: {constraint}", "yellow")
    for sentence in of_related(document["related"]):
        console.say(sentence)
    rows = document["pending_rows"]
    if len(rows) > _MOST_PENDING:
        where = " --json has a prediction for each." * any(document["pending"])
        console.say(f"{len(rows):,} rows are pending.{where}")
    elif any(document["pending"]):
        numbered = {each["row"]: each["x"] for each in rows}
        console.records(*_table("pending row", numbered, document["pending"], problem))
    if not document["suggestions"]:
        return
    numbered = dict(enumerate(document["suggestions"], 1))
    header, lines = _table("try", numbered, document["predictions"], problem)
    reasons = document["reasons"]
    lines = [[*line, reason] for line, reason in zip(lines, reasons, strict=True)]
    console.records([*header, "aim"], lines)
    if any(document["predictions"]):
        console.say("\nThe result should lie within the brackets 8 times in 10.")
    else:
        console.say("\nThere are too few results yet for a prediction.")


def _table(
    title: str, points: dict[int, Any], predictions: list[dict[str, Any]], problem: Problem
) -> tuple[list[str], list[list[str]]]:
    names = list(problem.codec.coders)
    # Values are shown unrounded if there are linear equalities, which rounding would break.
    rounded = {
        n: x if problem.cheap.linear else problem.codec.rounded(x) for n, x in points.items()
    }
    lines = [
        [
            str(number),
            *(setting(x[name]) if name in x else "" for name in names),
            *(
                f"{supported(each['value'], each['interval'])} ({bounds(each['interval'])})"
                for each in prediction.values()
            ),
        ]
        for (number, x), prediction in zip(rounded.items(), predictions, strict=False)
    ]
    return [title, *names, *(f"predicted {shown_name(name)}" for name in predictions[0])], lines
