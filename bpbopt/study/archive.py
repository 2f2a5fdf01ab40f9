"""A run's evaluations, kept for its result. Whole arrays become records only when asked for."""

import sys
from collections.abc import Iterator, Sequence

from bpbopt.problem.evaluation import Evaluation, Outcome, key_of_evaluation
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.samples import Sample


class Archive:
    def __init__(self) -> None:
        self._parts: list[tuple[int, Evaluation | tuple[Sample, Outcome]]] = []
        self._by_point: dict[bytes, list[Evaluation]] = {}
        self._dropped_at: dict[object, int] = {}

    def __len__(self) -> int:
        """A mark for `evaluations`."""
        return len(self._parts)

    def add(self, places: Sequence[int], sample: Sample, outcome: Outcome) -> None:
        if isinstance(outcome.results, list):
            self._parts += zip(places, outcome.results, strict=True)
        else:
            self._parts.append((places[0], (sample, outcome)))
        for evaluation in outcome.evaluations(sample) if sample.seeds is not None else ():
            self._by_point.setdefault(evaluation.point.tobytes(), []).append(evaluation)

    def add_outside(self, evaluations: list[Evaluation]) -> None:
        """Past results whose points the space does not hold. They are listed first."""
        self._parts += ((-sys.maxsize, evaluation) for evaluation in evaluations)

    def drop(self, failed: Evaluation) -> None:
        """A later evaluation takes its place, and that of its earlier tries."""
        self._dropped_at[key_of_evaluation(failed)] = len(self._parts)

    def replications(self, point: Point) -> list[Evaluation]:
        return self._by_point.get(point.tobytes(), [])

    def evaluations(self, mark: int | None = None) -> Iterator[Evaluation]:
        """Those up to a mark, in the order of asking, which does not depend on the slaves."""
        parts = self._parts[:mark]
        for index in sorted(range(len(parts)), key=lambda index: parts[index][0]):
            part = parts[index][1]
            if not isinstance(part, Evaluation):
                yield from part[1].evaluations(part[0])
            elif not index < self._dropped_at.get(key_of_evaluation(part), 0) < len(parts):
                yield part
