"""Noticing that the search only sifts tiny differences, which ranks would make look large."""

import numpy as np

from bpbopt.search.adaptive.guided.history import History

#: No gain of this share of the whole descent, in so many evaluations, makes a plateau.
_LEAST_GAIN, _PATIENCE = 0.02, 28
#: The descent is measured from the median of so many first values.
_FIRST = 10


def descent_if_on_a_plateau(history: History) -> float | None:
    """How far the values have fallen in all, if they have stopped falling."""
    earlier = history.values[:-_PATIENCE]
    earlier = earlier[~np.isnan(earlier)]
    if len(history) < _PATIENCE + _FIRST or not len(earlier):
        return None
    best = np.nanmin(history.values)
    descent = float(np.median(earlier[:_FIRST]) - best)
    return (
        descent if 0 < descent < np.inf and earlier.min() - best <= _LEAST_GAIN * descent else None
    )
