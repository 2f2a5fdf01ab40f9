"""Every evaluation of a run, for the result to list."""

import sys
from collections.abc import Iterator, Sequence

from bpbopt.records.evaluation import Evaluation, Outcome, TrialKey
from bpbopt.spaces.samples import Sample


class Archive:
    """An outcome of bare numbers stays one array until its evaluations are listed."""

    def __init__(self) -> None:
        self._parts: list[tuple[int, Evaluation | tuple[Sample, Outcome]]] = []
        self._dropped_at: dict[TrialKey, int] = {}

    def __len__(self) -> int:
        """Return the size so far, which `evaluations` takes as its `mark`."""
        return len(self._parts)

    def add(self, serials: Sequence[int], sample: Sample, outcome: Outcome) -> None:
        if isinstance(outcome.results, list):
            self._parts += zip(serials, outcome.results, strict=True)
        else:
            self._parts.append((serials[0], (sample, outcome)))

    def add_outside(self, evaluations: list[Evaluation]) -> None:
        """Add past results that only inform the models. They are listed first."""
        self._parts += ((-sys.maxsize, evaluation) for evaluation in evaluations)

    def drop(self, failed: Evaluation) -> None:
        """Hide a failure and its earlier tries, because a later evaluation replaces them."""
        self._dropped_at[failed.key] = len(self._parts)

    def evaluations(self, mark: int | None = None) -> Iterator[Evaluation]:
        """Yield those up to `mark` in the order of asking, which does not depend on the slaves."""
        parts = self._parts[:mark]
        for index in sorted(range(len(parts)), key=lambda index: parts[index][0]):
            part = parts[index][1]
            if not isinstance(part, Evaluation):
                yield from part[1].evaluations(part[0])
            elif not index < self._dropped_at.get(part.key, 0) < len(parts):
                yield part
