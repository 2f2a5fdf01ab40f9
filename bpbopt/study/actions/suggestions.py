"""What `bpbopt suggest` says of a sheet: its best row, the next points, and what to expect."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.codec import Codec
from bpbopt.spaces.arrays import Point, Points
from bpbopt.storage import files
from bpbopt.storage.sheets.numbers import Numbers
from bpbopt.storage.sheets.settings import SettingReader
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.actions.best_rows import answer_of_rows
from bpbopt.study.actions.next_points import Proposal, next_points, refuse_an_unknown
from bpbopt.study.actions.predictions import predictions_at
from bpbopt.study.results.related import related_entries
from bpbopt.study.setup.definition import Study
from bpbopt.study.setup.past import past_from

_OF_THE_BEST = ("x", "fun", "outputs", "bounds", "feasible", "broken", "rows")


def suggest(
    study: Study, sheet: Sheet, count: int, fix: Sequence[str] = (), same: Sequence[str] = ()
) -> tuple[Points, dict[str, Any]]:
    """Return the points, and the JSON document. Each of `fix` is such as "temp=50"."""
    if study.settings.method != "adaptive":
        method = study.settings.method
        raise InputError(
            f'suggest needs the models of the adaptive method, not method = "{method}"'
        )
    problem = study.problem
    past = past_from(problem, [(sheet.rows, sheet.remarks)], is_for_a_run=False)
    proposal = next_points(study, past, count, _fixed_codes(problem.codec, fix), same)
    points, search = proposal
    predictions = predictions_at(
        problem,
        sheet,
        past.evaluations,
        np.array([*points, *(each.point for each in past.pending)]),
        np.array([*points, *(each.places for each in past.pending)]),
        search.related.of_objectives if search.related else (),
    )
    answer = answer_of_rows(problem, past)
    return points, files.document(
        suggestions=[problem.codec.plain(point) for point in points],
        reasons=search.reasons(points) if len(points) else [],
        predictions=predictions[: len(points)],
        pending=predictions[len(points) :],
        pending_rows=[{"row": each.row.number, "x": each.row.x} for each in past.pending],
        best=None if answer["x"] is None else {key: answer[key] for key in _OF_THE_BEST},
        **({"front": answer["front"]} if problem.is_trade_off else {}),
        related=related_entries(study, search),
        notes=[*study.notes, *past.notes, *_notes_on(proposal, count, bool(fix or same))],
    )


def _fixed_codes(codec: Codec, assignments: Sequence[str]) -> Mapping[str, Point]:
    """A value is read as a sheet's cell would be."""
    fixed: dict[str, Point] = {}
    for assignment in assignments:
        known = [name for name in codec.coders if assignment.startswith(f"{name}=")]
        name = max(known, key=len, default=assignment.partition("=")[0])
        name, text = name.strip(), assignment[len(name) + 1 :].strip()
        if "=" not in assignment:
            raise InputError(f'--fix needs a variable and its value, as in temp=50, not "{name}"')
        refuse_an_unknown(codec, "--fix", name)
        coder = codec.coders[name]
        reader = SettingReader(
            coder, [0], False, Numbers({0: [] if coder.is_vector else [text]}, None)
        )
        try:
            codes = np.array(coder.encode(reader.read(0, text)))
        except InputError as error:
            raise InputError(f"--fix {name}: {error}") from None
        if not np.array_equal(fixed.setdefault(name, codes), codes):
            raise InputError(f"--fix gives {name} two values")
    return fixed


def _notes_on(proposal: Proposal, count: int, is_pinned: bool) -> Iterator[str]:
    points, search = proposal
    if len(points) and search.is_designing:
        source = "come from the related studies" if search.related else "are a spread design"
        yield f"These points {source}. Results begin to steer once there are three."
    if len(points) < count:
        where = "with those values" if is_pinned else "in the space"
        found = f"Only {len(points)} of {count} new points" if len(points) else "No new point"
        yield f"{found} could be found {where}."
