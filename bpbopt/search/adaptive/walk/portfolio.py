"""Sharing a batch among the operators that make points, by their recent success."""

import numpy as np

from bpbopt.spaces.arrays import Indices

_REMEMBERED_EVALUATIONS = 500
_WORTH_OF_A_TIE = 0.1
_GREED = 1.5


class Portfolio:
    def __init__(self, priors: list[float]) -> None:
        """`priors` are imagined wins, which keep every operator in play."""
        self._priors = np.array(priors)
        self._wins, self._tries = np.zeros((2, len(priors)))

    def share(self, count: int, rng: np.random.Generator) -> Indices:
        usual_rate = (self._wins.sum() + 1) / (self._tries.sum() + 5)
        rates = (self._wins + self._priors) / (self._tries + self._priors.mean() / usual_rate)
        weights = rates**_GREED
        return rng.multinomial(count, weights / weights.sum())

    def note(self, operator: int, rise: float) -> None:
        """`rise` is the value less its centre's. It is NaN for a failure."""
        self._wins *= 1 - 1 / _REMEMBERED_EVALUATIONS
        self._tries *= 1 - 1 / _REMEMBERED_EVALUATIONS
        self._wins[operator] += (rise < 0) + _WORTH_OF_A_TIE * (rise == 0)
        self._tries[operator] += 1
