"""What `bpbopt suggest` prints: the best row, the pending rows and the new batch."""

from collections.abc import Iterable
from itertools import product
from typing import Any

from rich.cells import cell_len

from bpbopt.cli.batch_layout import Lines, aligned, fits, layouts, wrapped
from bpbopt.problem.problem import Problem
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.actions.best_rows import worth_of
from bpbopt.study.results.batch_table import batch_table, setting_texts
from bpbopt.study.results.formatting import item_details, output, setting
from bpbopt.study.results.front_table import front_table
from bpbopt.study.results.verdicts import of_related

_MOST_OF_A_FRONT, _MOST_PENDING = 7, 12
#: A table of points has an empty line and a header above it, and up to two sentences below it.
_LINES_AROUND_A_TABLE = 4

Document = dict[str, Any]


def summary(document: Document, problem: Problem, sheet: Sheet, width: int, height: int) -> Lines:
    """Return the most readable summary that has at most `height` lines, or else the shortest.

    The best row and the pending rows are shortened before the new batch is shortened, because the
    user can also look up the best row and the pending rows in the sheet.
    """
    bests = _front(document, problem, sheet, width) or _best(document, problem, sheet, width)
    related = list(of_related(document["related"]))
    pendings = _pending(document, problem, width)

    def rows_taken(lines: Iterable[str]) -> int:
        return sum(max(cell_len(line) - 1, 0) // width + 1 for line in lines)

    batches = _batches(document, problem, width)
    candidates = [
        [*best, *related, *pending, *batch]
        for batch, pending, best in product(batches, pendings, bests)
    ]
    if fitting := next((each for each in candidates if rows_taken(each) <= height), None):
        return fitting
    # No summary fits the screen, so the user has to scroll anyway. Take the most readable layout of
    # the batch that fits the screen by itself or needs about one line for each point. If every
    # layout is longer than that, take the shortest.
    enough = max(height, len(document["suggestions"]) + _LINES_AROUND_A_TABLE)
    batch = min(batches, key=lambda each: max(rows_taken(each), enough))
    return [*bests[0], *related, *pendings[0], *batch]


def _among(document: Document) -> str:
    among = ", ".join(f"{name} = {setting(x)}" for name, x in document["best_among"].items())
    return among and f" with {among}"


def _front(document: Document, problem: Problem, sheet: Sheet, width: int) -> list[Lines]:
    """Return several ways to print the Pareto front, from the most detailed to the shortest.

    The list is empty if there is no front.
    """
    if not (front := document.get("front")):
        return []
    title = f"The front so far{_among(document)} has {len(front):,} of the rows"
    header, cells, knee = front_table(front, problem, _MOST_OF_A_FRONT)
    names = {at: sheet.short_name(front[at]["rows"][0]) + " (knee)" * (at == knee) for at in cells}
    rows = [["", *header[1:]], *([names[at], *each[1:]] for at, each in cells.items())]
    tables = [aligned(rows), aligned([row[: 1 + len(problem.goals)] for row in rows])]
    forms = [[title, *lines] for lines in tables if fits(lines, width)]
    rest = ["…"] * (len(front) > len(names))
    return [*forms, wrapped(f"{title}:", [*names.values(), *rest], width)]


def _best(document: Document, problem: Problem, sheet: Sheet, width: int) -> list[Lines]:
    """Return several ways to print the best row, from the most detailed to the shortest."""
    if not (best := document["best"]):
        return [[]]
    what = f"Best so far{_among(document)}"
    if not best["feasible"]:
        what = f"No row{_among(document)} is feasible. The nearest miss"
    worth = worth_of(best, problem)
    title = f"{what} ({sheet.name_of(best['rows'])})" + f": {worth}" * bool(worth)
    equations, listed = [], []
    for name, text in setting_texts(best["x"], problem).items():
        equations.append(problem.units.equation(name, text))
        details = item_details(problem.codec, name, best["x"][name])
        listed += [f"  {equations[-1]}", *(f"    {line}" for line in details)]
    limited = [
        problem.units.equation(name, output(best["outputs"][name], 4))
        for name in problem.outputs_named(problem.limits)
        if name in best["outputs"] and name not in (*best["bounds"], problem.objective_label)
    ]
    results = wrapped("  It gave", limited, width) if limited else []
    broken = [f"  not met: {constraint}" for constraint in best["broken"]]
    forms: list[Lines] = [listed + results, wrapped(" ", equations, width) + results, []]
    return [[title, *lines, *broken] for lines in forms]


def _pending(document: Document, problem: Problem, width: int) -> list[Lines]:
    """Return several ways to print the pending rows, from the most detailed to the shortest.

    A pending row is a row of the sheet that has no result yet.
    """
    rows, predictions = document["pending_rows"], document["pending"]
    where = " --json has a prediction for each." * any(predictions)
    counted = [f"{len(rows):,} row{'s are' if len(rows) > 1 else ' is'} pending.{where}"]
    if len(rows) > _MOST_PENDING:
        return [counted]
    if not any(predictions):
        return [[]]
    numbers, points = ([each[key] for each in rows] for key in ("row", "x"))
    batch = batch_table(numbers, points, predictions, problem)
    forms = (
        layouts("pending row", each, problem.units, width)
        for each in (batch, batch._replace(settings={}))
    )
    # Take the most readable layout that needs no more than a header and one line for each row,
    # because denser layouts are harder to read. If every layout is longer, take the shortest.
    tables = [min(each, key=lambda lines: max(len(lines), len(rows) + 1)) for each in forms]
    return [*(["", *lines] for lines in tables), counted]


def _batches(document: Document, problem: Problem, width: int) -> list[Lines]:
    """Return the new points in each layout, with the sentences that explain the table."""
    if not (points := document["suggestions"]):
        return [[]]
    batch = batch_table(range(1, len(points) + 1), points, document["predictions"], problem)
    exploring = [str(n) for n, aim in enumerate(document["reasons"], 1) if aim == "explore"]
    if not exploring:
        aims = "All aim to improve."
    elif len(exploring) == len(points):
        aims = "All explore."
    else:
        aims = f"Exploring: {', '.join(exploring)}. The others aim to improve."
    forms = []
    for lines in layouts("try", batch, problem.units, width):
        legend = "There are too few results yet for a prediction."
        if any(line.startswith("~ ") for line in lines):
            legend = "~ is a prediction. Its range should hold 8 times in 10."
        elif batch.predictions:
            legend = "The result should lie within the brackets 8 times in 10."
        forms.append(["", *lines, *wrapped(legend, [aims], width)])
    return forms
