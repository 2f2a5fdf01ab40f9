"""What `bpbopt suggest` says of a sheet: its best row, the next points, and what to expect."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bpbopt.errors import InputError
from bpbopt.spaces.arrays import Points
from bpbopt.storage import files
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.actions.best_rows import answer_of_rows
from bpbopt.study.actions.fixed_values import fixed_codes, judged_within
from bpbopt.study.actions.next_points import Proposal, next_points
from bpbopt.study.actions.predictions import predictions_at
from bpbopt.study.results.related import related_entries
from bpbopt.study.setup.definition import Study
from bpbopt.study.setup.past import past_from

_OF_THE_BEST = ("x", "fun", "outputs", "bounds", "feasible", "broken", "rows")


def suggest(
    study: Study, sheet: Sheet, count: int, fix: Sequence[str] = (), same: Sequence[str] = ()
) -> tuple[Points, dict[str, Any]]:
    """Return the points, and the JSON document. Each of `fix` is such as "temp=50"."""
    if (method := study.settings.method) != "adaptive":
        raise InputError(
            f'suggest needs the models of the adaptive method, not method = "{method}"'
        )
    problem = study.problem
    past = past_from(problem, [(sheet.rows, sheet.remarks)], is_for_a_run=False)
    fixed = fixed_codes(problem.codec, fix)
    within = judged_within(problem.codec, past, fixed) if fixed else None
    proposal = next_points(study, within or past, count, fixed, same)
    points, search = proposal
    predictions = predictions_at(
        problem,
        sheet,
        past.evaluations,
        np.array([*points, *(each.point for each in past.pending)]),
        np.array([*points, *(each.places for each in past.pending)]),
        search.related.of_objectives if search.related else (),
    )
    answer = answer_of_rows(problem, within or past)
    values = {name: problem.codec.coders[name].plain(codes) for name, codes in fixed.items()}
    notes = [*study.notes, *past.notes, *_notes_on(proposal, count, bool(fix or same))]
    if fixed and not within and answer["x"] is not None:
        notes.append("No row with the values of --fix has a result yet, so all rows are compared.")
    return points, files.document(
        suggestions=[problem.codec.plain(point) for point in points],
        reasons=search.reasons(points) if len(points) else [],
        predictions=predictions[: len(points)],
        pending=predictions[len(points) :],
        pending_rows=[{"row": each.row.number, "x": each.row.x} for each in past.pending],
        best=None if answer["x"] is None else {key: answer[key] for key in _OF_THE_BEST},
        best_among=values if within else {},
        **({"front": answer["front"]} if problem.is_trade_off else {}),
        related=related_entries(study, search),
        notes=notes,
    )


def _notes_on(proposal: Proposal, count: int, is_pinned: bool) -> Iterator[str]:
    points, search = proposal
    if len(points) and search.is_designing:
        is_guided = search.related and (search.related.of_merit.signal_probabilities > 0.5).any()
        design = "a design that the related studies guide" if is_guided else "a spread design"
        yield f"These points are {design}. Results begin to steer once there are three."
    if len(points) < count:
        where = "with those values" if is_pinned else "in the space"
        found = f"Only {len(points)} of {count} new points" if len(points) else "No new point"
        yield f"{found} could be found {where}."
