"""Whether a stored run can be ablated, and what its report shows of ablation.json.

The stored result is valid only as long as the run's problem, start and answer are unchanged.
"""

import json
from typing import Any, NamedTuple

from bpbopt._util.fingerprints import fingerprint
from bpbopt.report.stored_run import StoredRun
from bpbopt.storage import files
from bpbopt.storage.edits import sources_of
from bpbopt.storage.folder import ABLATION, IDENTITY
from bpbopt.study.actions.ablation.changes import Changes
from bpbopt.study.results import ablation_text

_MOST_TRIED = 500


class Section(NamedTuple):
    """What a run's page shows of its ablation."""

    headline: str
    gain: str | None
    header: list[str]
    #: Each row is a tuple of the texts of its cells, the share of the gain reached at that step,
    #: and whether the headline is about that step.
    rows: list[tuple[list[str], float | None, bool]]
    remarks: list[str]
    evaluations: int
    #: Each point that was tried is a tuple of a text that says how the point differs from the
    #: start, the point's formatted value, and the number of trials of the point.
    tried: list[tuple[str, str, int]]
    tried_count: int


def changes_to_ablate(run: StoredRun) -> Changes | str:
    """Return the changes from the start to the answer, or the reason why none can be ablated.

    The reason completes a sentence that begins with the name of the run's folder.
    """
    best, start, answer = run.answer(), run.start_point, run.answer_point
    if not run.is_own:
        return "is of a test function, which keeps no journal"
    if not run.names_an_objective:
        return "was made in Python, so the command has no objective to call"
    if run.problem.is_trade_off:
        return "is a trade-off, which has a front and no single answer"
    if start is None:
        return "has no start to compare the answer with. Give the config a table [start]"
    if answer is None or not best["feasible"]:
        return "has found no point that works and meets all constraints"
    if best["fun"] is None:
        return "has only constraints, and no objective in which to gain"
    if (start == answer).all():
        return "has the start as its answer, so nothing has changed"
    return Changes(run.problem, start, answer)


def subject_of(run: StoredRun) -> str:
    """Return a hash of the run's problem, the sources of its objective, its start and its answer.

    The hash is stored in ablation.json, so that an outdated ablation can be recognised.
    """
    identity = files.read_document(run.path / IDENTITY)
    problem = {k: v for k, v in identity.items() if k not in ("format", "version", "conditions")}
    start = None if run.start_point is None else run.codec.plain(run.start_point)
    parts = [problem, sources_of(run.path), start, run.answer_x]
    return fingerprint(json.dumps(parts, sort_keys=True))


def has_been_ablated(run: StoredRun) -> bool:
    return run.start_point is not None and (run.path / ABLATION).is_file()


def current_ablation(run: StoredRun) -> dict[str, Any] | None:
    """Return the stored ablation, unless the problem, the start or the answer has changed since."""
    if not has_been_ablated(run):
        return None
    ablation = files.read_document(run.path / ABLATION)
    return ablation if ablation.get("subject") == subject_of(run) else None


def section_of(run: StoredRun) -> Section | None:
    if (ablation := current_ablation(run)) is None:
        return None
    problem, start = run.problem, ablation["start"]
    header, cells = ablation_text.table(ablation, problem)
    leader = ablation_text.leading_step(ablation)
    steps = zip(cells, [start, *ablation["path"]], strict=True)
    return Section(
        ablation_text.headline(ablation),
        ablation_text.whole_gain(ablation, problem),
        header,
        [(row, step.get("share"), step is leader) for row, step in steps],
        list(ablation_text.remarks(ablation, problem)),
        ablation["evaluations"],
        [
            (
                ablation_text.differences(problem, start["x"], each["x"]) or "none",
                ablation_text.value_of(each),
                each["evaluations"],
            )
            for each in ablation["tried"][:_MOST_TRIED]
        ],
        len(ablation["tried"]),
    )
