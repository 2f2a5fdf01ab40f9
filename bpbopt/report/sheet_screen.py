"""The content at the top of the report for a sheet.

The report first shows the next batch of experiments, then the best row so far, and then how certain
it is that this row is the best.
"""

from typing import Any, NamedTuple

from bpbopt.errors import InputError, RunError
from bpbopt.report.first_screen import Step
from bpbopt.report.stored_sheet import StoredSheet
from bpbopt.study.actions.best_rows import how_sure, worth_of
from bpbopt.study.actions.suggestions import suggest
from bpbopt.study.results.batch_table import USUAL_COUNT, BatchTable, batch_table, setting_texts

#: The first screen lists at most this number of pending rows.
_MOST_PENDING = 96


class NextBatch(NamedTuple):
    title: str
    #: This is None if no point can be suggested.
    table: BatchTable | None
    step: Step


def describe_sheet(stored: StoredSheet) -> dict[str, Any]:
    problem, best, sheet = stored.problem, stored.answer(), stored.sheet
    has_one_best = best["x"] is not None and not best.get("front")
    settings = setting_texts(best["x"], problem) if has_one_best else {}
    return {
        "batch": _next_batch(stored),
        "best_name": sheet.name_of(best["rows"]) if has_one_best else None,
        "worth": worth_of(best, problem) if has_one_best else "",
        "how_sure": how_sure(problem, stored.past, sheet) if has_one_best else "",
        "settings": [problem.units.equation(name, text) for name, text in settings.items()],
        "front_names": [sheet.short_name(each["rows"][0]) for each in best.get("front") or ()],
    }


def _next_batch(stored: StoredSheet) -> NextBatch:
    """Return the pending rows if the sheet has any, and else the points that `suggest` gives."""
    sheet, problem, waiting = stored.sheet, stored.problem, len(stored.past.pending)
    try:
        _, found = suggest(stored.study, sheet, 1 if waiting else USUAL_COUNT)
    except (InputError, RunError) as error:
        return NextBatch("No batch can be suggested", None, Step(f"The reason: {error}", []))
    command = f"bpbopt suggest {stored.arguments} --{'append' if sheet.grid.dialect else 'paste'}"
    if waiting:
        rows = found["pending_rows"][:_MOST_PENDING]
        titles = [sheet.short_name(each["row"]) for each in rows]
        predictions = found["pending"][:_MOST_PENDING]
        table = batch_table(titles, [each["x"] for each in rows], predictions, problem)
        title = f"Next: finish {waiting:,} pending row{'s' * (waiting > 1)}"
        text = f"These are the first {len(rows)}. " * (waiting > len(rows))
        text += "Enter the results in the sheet. Then, for another batch:"
        return NextBatch(title, table, Step(text, [command]))
    if not (points := found["suggestions"]):
        advice = "Widen the variables in the config, or repeat the best rows."
        return NextBatch("No new point could be found", None, Step(advice, []))
    titles = [f"try {number}" for number in range(1, len(points) + 1)]
    table = batch_table(titles, points, found["predictions"], problem)
    what = f"{len(points)} experiment{'s' * (len(points) > 1)}"
    text = "To add the rows to the sheet:" if sheet.grid.dialect else "To get rows to paste:"
    return NextBatch(f"Next: run {what}", table, Step(text, [command]))
