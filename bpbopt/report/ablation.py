"""ablation.json: the result of `bpbopt ablate`, which holds only while the run's answer stays."""

import json
from typing import Any, NamedTuple

from bpbopt._util.fingerprints import fingerprint
from bpbopt.report.stored_run import StoredRun
from bpbopt.storage import files
from bpbopt.storage.edits import sources_of
from bpbopt.storage.folder import ABLATION, IDENTITY
from bpbopt.study.results import ablation_text

_MOST_TRIED = 500


class Section(NamedTuple):
    """What a run's page shows of its ablation."""

    headline: str
    gain: str | None
    header: list[str]
    #: Each row has its cells, its share of the gain, and whether the headline speaks of it.
    rows: list[tuple[list[str], float | None, bool]]
    remarks: list[str]
    evaluations: int
    #: Each point that was tried has its changes from the start, its value and its trials.
    tried: list[tuple[str, str, int]]
    tried_count: int


def subject_of(run: StoredRun) -> str:
    """Return a digest of all that a path depends on: the problem, the start and the answer."""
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
