"""A run's evaluations, kept for its result. Whole arrays become records only when asked for."""

from collections.abc import Iterator, Sequence

from bpbopt.problem.evaluation import Evaluation, Outcome
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.samples import Sample


class Archive:
    def __init__(self) -> None:
        self._parts: list[tuple[int, Evaluation | tuple[Sample, Outcome]]] = []
        self._by_point: dict[bytes, list[Evaluation]] = {}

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

    def replications(self, point: Point) -> list[Evaluation]:
        return self._by_point.get(point.tobytes(), [])

    def evaluations(self, mark: int | None = None) -> Iterator[Evaluation]:
        """Those up to a mark, in the order of asking, which does not depend on the slaves."""
        for _, part in sorted(self._parts[:mark], key=lambda pair: pair[0]):
            yield from [part] if isinstance(part, Evaluation) else part[1].evaluations(part[0])
