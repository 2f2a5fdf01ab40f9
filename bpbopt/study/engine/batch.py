"""A request on its way from the search to the objective and back, and the budget."""

from collections.abc import Sequence
from math import floor, inf
from typing import Literal

import numpy as np

from bpbopt.history.history import Origin
from bpbopt.records.scores import Scores
from bpbopt.search.base import Allowance
from bpbopt.spaces.samples import Request, Sample


class Batch:
    """Scores arrive in any order, and leave in the order of the request."""

    def __init__(
        self, request: Request, serials: Sequence[int], whole: "Batch | None" = None
    ) -> None:
        """Open a batch that waits for the scores of `request`.

        A batch of retries is given `whole`, the batch that first asked for its points. The scores
        of the retries then fill that earlier batch.
        """
        self.whole = whole or self
        #: This says which try each row of `todo` is. It is None if all are first tries.
        self.attempts: list[int] | None = None
        self.has_had_retries = False
        self.origin: Origin = "proposed"
        #: This is the part of the request that the journal could not answer.
        self.todo = request
        #: A row's serial is the number of evaluations that the run asked for before it.
        self.serials = serials
        self.missing = len(serials)
        self._pieces: list[tuple[Sequence[int], Sample, Scores]] = []

    def fill(self, serials: Sequence[int], sample: Sample, scores: Scores) -> None:
        self.whole._pieces.append((serials, sample, scores))
        self.whole.missing -= len(serials)

    def narrow_to(self, sample: Sample, rows: list[int]) -> None:
        """Leave only these rows of the request, whose points are `sample`, to evaluate."""
        self.todo = sample.take(rows)
        self.serials = [self.serials[row] for row in rows]

    def take_filled(self) -> tuple[Sample, Scores] | None:
        pieces = self._pieces
        self._pieces = []
        if len(pieces) < 2:
            return pieces[0][1:] if pieces else None
        serials, samples, scores = zip(*pieces, strict=True)
        order = np.argsort([serial for piece in serials for serial in piece])
        return Sample.joined(samples).take(order), Scores.joined(scores).take(order)


class Budget:
    """Counts the evaluations and the work that a run may still spend.

    With `max_steps`, each evaluation is charged `whole`, the work of a complete evaluation, when it
    is asked for. What it did not need is given back when it ends.
    """

    def __init__(
        self, max_evals: int | None, max_steps: float | None = None, whole: float = 1
    ) -> None:
        self._most = max_evals or inf
        self._asked = self._skipped = 0
        self._whole = whole
        self.work_left = max_steps or inf
        self._whole_ones = self._room_in_work

    @property
    def room(self) -> float:
        return min(self._most - self._asked, self._room_in_work)

    @property
    def _room_in_work(self) -> float:
        return inf if self.work_left == inf else floor(self.work_left / self._whole + 1e-9)

    def allowance(self, in_time: float) -> Allowance:
        """Return what a policy may plan for, if the time limit allows `in_time` evaluations.

        With `max_steps`, the allowance counts work in units of one complete evaluation. Early stops
        then do not raise the total, of which a race sets a share aside to confirm its answer.
        """
        possible = self._asked + self.room
        most = min(possible, in_time)
        freed = int(most - self._whole_ones) if most > self._whole_ones else 0
        limit: Literal["max_evals", "max_seconds"] = (
            "max_seconds" if in_time < possible else "max_evals"
        )
        return Allowance(most - freed, self._asked - freed, limit)

    @property
    def spare_share(self) -> float:
        """The work that no evaluation holds, in whole evaluations."""
        return self.work_left / self._whole

    @property
    def ending(self) -> Literal["max_evals", "max_steps"]:
        is_by_count = self._most - self._asked <= max(self._room_in_work, 0)
        return "max_evals" if is_by_count else "max_steps"

    @property
    def overdraft(self) -> int:
        """Return by how much unrequested evaluations have pushed the run over its budget."""
        return int(max(-self.room, 0))

    def spend(self, count: int) -> range:
        """Return the serials of the next `count` evaluations."""
        self._asked += count
        self.work_left -= count * self._whole
        return range(self._skipped + self._asked - count, self._skipped + self._asked)

    def skip_to(self, serial: int) -> None:
        """Give no later evaluation a serial below this one."""
        self._skipped = max(self._skipped, serial - self._asked)

    def charge(self, count: int) -> None:
        """Pay for further tries without using up serials, since they keep the first try's."""
        self._most -= count
        self.work_left -= count * self._whole

    def refund(self, count: int) -> None:
        self.spend(-count)

    def note_work(self, work: float, tries: int = 1) -> None:
        """Give back what these tries of an evaluation, which have ended, did not need."""
        self.work_left += tries * self._whole - work
