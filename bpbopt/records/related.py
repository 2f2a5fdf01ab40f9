"""What a search sees of a related study."""

from typing import NamedTuple

import numpy as np

from bpbopt.records.scores import Scores
from bpbopt.spaces.arrays import Floats, Places, Points


class RelatedResults(NamedTuple):
    """The results of another problem like this one, for n distinct settings, best first."""

    #: Where each setting lies, and the nearest point of today's space.
    places: Places
    nearest: Points
    #: (n, k), signed so that less is better. A gap is NaN, and a failure +∞.
    objectives: Floats
    #: (n, c), with NaN for a gap.
    margins: Floats

    def merits(self) -> Floats:
        """Return each setting's place in the ranking, or NaN where too little is known of it."""
        return merits_of(self.objectives, self.margins)


def merits_of(objectives: Floats, margins: Floats) -> Floats:
    """Return each row's place in the ranking, or NaN if all of the row is unknown.

    An unknown margin counts as met, and an unknown objective as the median of its column.
    """
    is_known = ~np.isnan(objectives)
    middles = [
        np.median(each[has]) if has.any() else 0.0
        for each, has in zip(objectives.T, is_known.T, strict=True)
    ]
    filled = np.where(is_known, objectives, middles)
    has_failed = np.isposinf(objectives).all(axis=1)
    scores = Scores(
        np.where(has_failed, np.nan, filled[:, 0]),
        list(np.nan_to_num(margins)) if margins.size else None,
        objectives=filled if filled.shape[1] > 1 else None,
    )
    merits = scores.ranking().argsort().astype(np.float64)
    return np.where(is_known.any(axis=1) | ~np.isnan(margins).all(axis=1), merits, np.nan)


class Standing(NamedTuple):
    """How a related study has fared."""

    #: Its share of all the trust that is given.
    share: float
    #: The log Bayes factor by which it foretold this study's results.
    evidence: float
    #: The probability that its own results are more than noise.
    pattern: float
