"""The journal of another run, as past results for a problem that may have changed since."""

from pathlib import Path

from bpbopt.errors import InputError
from bpbopt.problem.placement import place
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer, missing_output
from bpbopt.records.evaluation import Evaluation, PastRow
from bpbopt.storage.folder import FRONT, IDENTITY, JOURNAL, read_identity
from bpbopt.storage.identity import problem_from
from bpbopt.storage.journal import read_journal


def run_behind(source: Path) -> Path | None:
    """Return the run folder that `source` is, or whose table of results it is."""
    folder = source.parent if source.name in ("evaluations.csv", FRONT) else source
    return folder if (folder / IDENTITY).is_file() else None


def rows_of_run(folder: Path, problem: Problem) -> list[PastRow]:
    earlier = problem_from(read_identity(folder), folder)
    if bool(earlier.instances) != bool(problem.instances):
        has, lacks = (folder, "this problem") if earlier.instances else ("this problem", folder)
        raise InputError(
            f"{has} has instances and {lacks} has none, so their values do not compare"
        )
    rows = _rows(folder, earlier, problem)
    given = {name: None for row in rows if isinstance(row.result, dict) for name in row.result}
    given |= {name: None for row in rows for name in row.bounds or ()}
    scorer = Scorer(problem)
    absent = [name for name in scorer.needed if name not in given]
    # An output that the run never gave is an error only if one of the run's points needs it.
    for row in rows if absent else ():
        if isinstance(row.result, dict):
            point, outside = place(problem.codec, row.x)
            failure = scorer.score(Evaluation(point, None, row.result, outside=outside)).failure
            if failure and failure.missing in absent:
                raise InputError(f"in {folder}, {missing_output(failure.missing, list(given))}")
    return rows


def related_rows_of_run(folder: Path, problem: Problem) -> list[PastRow]:
    """Read a related study's run, which need not have today's instances or all its outputs."""
    return _rows(folder, problem_from(read_identity(folder), folder), problem)


def _rows(folder: Path, earlier: Problem, problem: Problem) -> list[PastRow]:
    codec = earlier.codec
    if not (folder / JOURNAL).is_file():
        raise InputError(f"{folder} has no journal: a test function keeps none")
    if not codec.coders.keys() & problem.codec.coders.keys():
        names = ", ".join(list(codec.coders)[:20])
        raise InputError(f"{folder} has none of today's variables. It has {names}")
    rows = {}
    for number, (_, evaluation) in enumerate(read_journal(folder / JOURNAL, earlier), 1):
        if evaluation.is_stopped and isinstance(evaluation.result, dict):
            continue
        label = earlier.instances and earlier.instances.labels[evaluation.instance or 0]
        x = evaluation.outside.x if evaluation.outside else codec.plain_by_name(evaluation.point)
        row = PastRow(number, x, evaluation.result, evaluation.seed, label, evaluation.bounds)
        # Only a point's last try counts, and the repeats of a run do not count as replicates.
        replicates = [row._replace(result=each) for each in evaluation.rows or ()]
        rows[evaluation.key] = replicates or [row]
    return [row for replicates in rows.values() for row in replicates]
