"""A trade-off's answer: the feasible evaluations that no other dominates."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from bpbopt.problem.problem import Problem
from bpbopt.records import pareto
from bpbopt.records.evaluation import Evaluation


class Front:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._members: list[Evaluation] = []
        self._objectives = np.empty((0, len(problem.goals)))
        #: The position, in the order of asking, of the latest point to enter the front.
        self.serial = -1
        #: Further keys for each member's entry, by the bytes of its point. A race stores its
        #: intervals and its evidence here.
        self.details: dict[bytes, dict[str, Any]] = {}

    def __len__(self) -> int:
        return len(self._members)

    def offer(self, evaluations: Sequence[Evaluation], serials: Sequence[int] = ()) -> None:
        """Update the front with scored evaluations. `serials` give their order of asking."""
        rows = [
            row for row, each in enumerate(evaluations) if each.score and each.score.is_feasible
        ]
        if not rows:
            return
        feasible = [evaluations[row] for row in rows]
        new = np.array([each.score.values for each in feasible if each.score]) * self._problem.signs
        stays, enters = pareto.joined(self._objectives, new)
        if enters.any():
            self._members = [*compress(self._members, stays), *compress(feasible, enters)]
            self._objectives = np.concatenate([self._objectives[stays], new[enters]])
            if serials:
                self.serial = max(self.serial, *(serials[row] for row in compress(rows, enters)))

    def members(self) -> list[Evaluation]:
        """Return the members sorted by their objectives, so that arrival order does not show."""
        return [self._members[row] for row in sorted(range(len(self)), key=self._standing)]

    def best(self) -> Evaluation | None:
        if not self._members:
            return None
        first = self._objectives[:, 0]
        ties = (first == first.min()).nonzero()[0].tolist()
        return self._members[min(ties, key=self._standing)]

    def _standing(self, row: int) -> tuple[list[float], list[int]]:
        return self._objectives[row].tolist(), self._members[row].point.tolist()

    def entries(self, as_plain: bool) -> list[dict[str, Any]]:
        """Return the members as `Result.front` has them or, with `as_plain`, as result.json."""
        codec = self._problem.codec
        names = list(self._problem.directions)
        return [
            {
                "x": member.outside.x
                if member.outside
                else (codec.plain if as_plain else codec.for_result)(member.point),
                "outputs": self._problem.outputs_of_an_answer(member),
                "objectives": dict(zip(names, member.score.values, strict=True)),
                **self.details.get(member.point.tobytes(), {}),
            }
            for member in self.members()
            if member.score
        ]
