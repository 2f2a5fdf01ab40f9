"""The evaluations that a run has asked for, against those that it may."""

from math import inf


class Budget:
    def __init__(self, max_evals: int | None) -> None:
        self._most = max_evals or inf
        self._asked = 0

    @property
    def room(self) -> float:
        return self._most - self._asked

    @property
    def overdraft(self) -> int:
        """By how much evaluations from elsewhere have used up what open batches count on."""
        return int(max(-self.room, 0))

    def spend(self, count: int) -> range:
        """The places of the next `count` evaluations in the order of asking."""
        self._asked += count
        return range(self._asked - count, self._asked)

    def charge(self, count: int) -> None:
        """For further tries, which keep the place of the first."""
        self._most -= count

    def refund(self, count: int) -> None:
        self._asked -= count
