"""One request on its way from the search to the objective and back."""

from collections.abc import Sequence

import numpy as np

from bpbopt.scores import Scores
from bpbopt.spaces.samples import Request, Sample


class Batch:
    """Scores arrive in any order, and leave in the order of the request."""

    def __init__(
        self, request: Request, places: Sequence[int], whole: "Batch | None" = None
    ) -> None:
        """A batch of further tries fills the `whole` batch that their points belong to."""
        self.whole = whole or self
        #: For each row of `todo`, which try it is. None where all are the first.
        self.attempts: list[int] | None = None
        self.has_had_retries = False
        #: The part that the journal could not answer.
        self.todo = request
        #: For each row of `todo`, how many evaluations of the run were asked for before it.
        self.places = places
        self.missing = len(places)
        self._pieces: list[tuple[Sequence[int], Sample, Scores]] = []

    def fill(self, places: Sequence[int], sample: Sample, scores: Scores) -> None:
        self.whole._pieces.append((places, sample, scores))
        self.whole.missing -= len(places)

    def narrow_to(self, sample: Sample, rows: list[int]) -> None:
        """Only these rows of the request, whose points are `sample`, are left to evaluate."""
        self.todo = sample.take(rows)
        self.places = [self.places[row] for row in rows]

    def take_filled(self) -> tuple[Sample, Scores] | None:
        pieces = self._pieces
        self._pieces = []
        if len(pieces) < 2:
            return pieces[0][1:] if pieces else None
        places, samples, scores = zip(*pieces, strict=True)
        order = np.argsort([place for piece in places for place in piece])
        return Sample.joined(samples).take(order), Scores.joined(scores).take(order)
