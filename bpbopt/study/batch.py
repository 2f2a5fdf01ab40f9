"""One sample on its way from the search to the objective and back."""

from collections.abc import Sequence

import numpy as np

from bpbopt.spaces.arrays import Floats
from bpbopt.spaces.samples import Request, Sample


class Batch:
    """Values arrive in any order, and leave in the order of the sample."""

    def __init__(self, order: Request, first_number: int) -> None:
        #: The part that the journal could not answer.
        self.todo = order
        self.missing = len(order)
        #: For each row of `todo`, how many evaluations of the run were asked for before it.
        self.numbers: Sequence[int] = range(first_number, first_number + self.missing)
        self._pieces: list[tuple[Sequence[int], Sample, Floats]] = []

    def fill(self, numbers: Sequence[int], sample: Sample, values: Floats) -> None:
        self._pieces.append((numbers, sample, values))
        self.missing -= len(values)

    def take_filled(self) -> tuple[Sample, Floats] | None:
        pieces = self._pieces
        self._pieces = []
        if len(pieces) < 2:
            return pieces[0][1:] if pieces else None
        numbers, samples, values = zip(*pieces, strict=True)
        order = np.argsort([number for piece in numbers for number in piece])
        return Sample.joined(samples).take(order), np.concatenate(values)[order]
