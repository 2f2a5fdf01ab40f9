"""A run's journal as arrays, scored by the run's latest objective and constraints."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, islice
from math import nan
from typing import Any

import numpy as np

from bpbopt.problem.expressions.syntax import shown_name
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer
from bpbopt.records.curves import Curve
from bpbopt.records.evaluation import Evaluation, Failure, written_bounds
from bpbopt.spaces.arrays import Floats, Indices, Mask, Point, Points
from bpbopt.spaces.keys import key_of
from bpbopt.spaces.samples import Scenario
from bpbopt.study.results.formatting import output

#: Plots of outputs draw on at most this number of evaluations.
MOST_RECORDS = 2000
_MOST_OUTPUTS, _LATEST = 12, 5


@dataclass
class Evaluations:
    """A row for each evaluation. A failure has NaN, and is left out if a later line replaced it."""

    points: Points
    #: There is a column for each objective, with the user's sign.
    objectives: Floats
    #: It is NaN for a failure, and +∞ for an evaluation that was stopped.
    violations: Floats
    seconds: Floats
    repeats: Indices
    slaves: Indices
    #: These are seconds since 1970, or NaN where the journal does not say.
    starts: Floats
    are_imported: Mask
    failure_counts: Counter[str]
    first_failures: dict[str, tuple[Point, Failure]]
    #: These are the whole records of some successes, evenly spread.
    records: list[Evaluation]
    #: These imported results only inform the models, and are in none of the above.
    informing: list[Evaluation]
    #: Each row's further cells for a table, by heading, if they were asked for and it has any.
    details: list[dict[str, Any] | None]
    latest_failures: list[tuple[Point, Failure]]
    #: This lists each point's work folders and scenarios, where it has any, to run it again.
    traces: dict[int, list[tuple[str | None, Scenario]]]
    #: With steps, these are the learning curves by row, if the details were asked for.
    curves: dict[int, Curve] = field(default_factory=dict)

    @property
    def values(self) -> Floats:
        return self.objectives[:, 0]

    @property
    def made(self) -> int:
        """The number of evaluations that the run made itself, also with items since removed."""
        removed = sum(each.has_a_removed_item for each in self.informing)
        return int(np.count_nonzero(~self.are_imported)) + removed


def details_of(problem: Problem, evaluation: Evaluation) -> dict[str, Any] | None:
    """Return an evaluation's further cells in the report's table, by heading, or None if none.

    The cells hold outputs, and details such as the instance and the seed. The headings of those
    details start with a space, so that they cannot clash with the name of an output.
    """
    outputs = problem.quantities.added_to(evaluation)
    goals = [shown_name(name) for name in problem.directions]
    listed = chain(problem.outputs_named(), problem.quantities.expressions, outputs)
    names = (name for name in dict.fromkeys(listed) if name not in goals)
    cells = {name: _in_brief(outputs.get(name)) for name in islice(names, _MOST_OUTPUTS)}
    for name, text in written_bounds(evaluation.bounds).items():
        cells[" bound" if name in goals else name] = text
    if problem.instances and evaluation.instance is not None:
        cells[" instance"] = str(problem.instances.labels[evaluation.instance])
    if evaluation.seed is not None:
        cells[" seed"] = evaluation.seed
    if evaluation.rows:
        cells[" replicates"] = len(evaluation.rows)
    if evaluation.curve:
        cells[" work"] = evaluation.curve.work
    if evaluation.failure:
        cells[" failure"] = evaluation.failure.cause
    return cells or None


def _in_brief(value: Any) -> Any:
    return output(value, most=4) if isinstance(value, list | str) else value


def evaluations_from(
    entries: Iterable[tuple[int, Evaluation]], problem: Problem, with_details: bool
) -> Evaluations:
    """Score stored evaluations, and gather them into the arrays and lists that reports read.

    Each of the `entries` is the number of a repeat and an evaluation made in that repeat. The
    entries are in the order in which the evaluations arrived.
    """
    space = problem.codec.space
    scorer = Scorer(problem)
    points = bytearray()
    rows: list[tuple[float, ...]] = []
    failed: dict[object, tuple[int, Point, Failure]] = {}
    replaced = []
    records: list[Evaluation] = []
    stride = 1
    informing = []
    details = []
    curves = []
    traces: dict[int, list[tuple[str | None, Scenario]]] = {}
    for repeat, evaluation in entries:
        score = scorer.score(evaluation)
        if evaluation.only_informs:
            informing.append(evaluation)
            continue
        if problem.is_for_the_test(evaluation):
            continue
        value, _, failure, values, _ = score
        violation = nan if failure else score.rank(problem.sign).violation
        # The last value of a stopped evaluation is of another step than the others'.
        if score.is_stopped and problem.steps:
            value, values = None, ()
        if (evaluation.workdir or problem.is_raced) and isinstance(evaluation.result, dict):
            trace = evaluation.workdir, evaluation.scenario
            traces.setdefault(key_of(evaluation.point), []).append(trace)
        key = (repeat, evaluation.key) if failure or failed else None
        if key in failed:
            replaced.append(failed.pop(key)[0])
        if failure:
            failed[key] = len(rows), evaluation.point, failure
        if not failure and not score.is_stopped and len(rows) % stride == 0:
            records.append(evaluation)
        if len(records) > MOST_RECORDS:
            records, stride = records[::2], 2 * stride
        points += evaluation.point.tobytes()
        details.append(details_of(problem, evaluation) if with_details else None)
        curves.append(evaluation.curve if with_details else None)
        is_imported = evaluation.source is not None
        about = violation, evaluation.seconds, repeat, evaluation.slave, evaluation.started or nan
        rows.append(
            (
                *about,
                is_imported,
                *(values or [nan if value is None else value] * len(problem.signs)),
            )
        )
    table = np.delete(np.array(rows).reshape(-1, 6 + len(problem.signs)), replaced, axis=0)
    violations, seconds, repeats, slaves, starts, are_imported = table[:, :6].T
    gone = set(replaced)
    curves = [curve for row, curve in enumerate(curves) if row not in gone]
    firsts = {failure.cause: (point, failure) for _, point, failure in reversed(failed.values())}
    return Evaluations(
        np.delete(np.frombuffer(points, space.dtype).reshape(-1, space.n), replaced, axis=0),
        table[:, 6:],
        violations,
        seconds,
        repeats.astype(np.int64),
        slaves.astype(np.int64),
        starts,
        are_imported > 0,
        Counter(failure.cause for _, _, failure in failed.values()),
        firsts,
        records,
        informing,
        [cells for row, cells in enumerate(details) if row not in gone],
        [(point, failure) for _, point, failure in list(failed.values())[: -_LATEST - 1 : -1]],
        traces,
        {row: curve for row, curve in enumerate(curves) if curve},
    )
