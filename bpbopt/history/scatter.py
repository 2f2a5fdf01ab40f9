"""Scatter that a few fresh trials of a noisy point may have missed.

If one trial in ten is bad, five fresh trials are all good more often than not. The point's other
trials, and those of other points, then still show that such outcomes happen.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from bpbopt.spaces.arrays import Floats

#: The variance at other points counts as this number of degrees of freedom of a point's own.
_PRIOR_FREEDOM = 5
#: Fresh trials have missed some scatter if the point's variance is this multiple of theirs.
_CLEARLY_MORE = 4.0
#: A value looks like a point's own if it lies within this number of its standard deviations.
_ALIKE = 4.0
#: A point may have been spared the rare outcomes of similar points, if that has this probability.
_LEAST_CHANCE_OF_LUCK = 0.005


def pooled_variance(groups: Iterable[Sequence[float] | Sequence[Floats]]) -> tuple[Floats, int]:
    """Return the variance within the groups, for each column, and its degrees of freedom."""
    squares, freedom = np.zeros(()), 0
    for group in groups:
        if len(group) > 1:
            # Taking the first row off makes the variance of equal values exactly 0.
            squares = squares + len(group) * np.var(np.subtract(group, group[0]), axis=0)
            freedom += len(group) - 1
    return np.nan_to_num(squares / max(freedom, 1)), freedom


@np.errstate(all="ignore")
def missed_variance(
    fresh: Sequence[float], own: Sequence[float], others: Iterable[Sequence[float]]
) -> float:
    """Return the variance of one trial that the `fresh` values fail to show.

    `own` are all of the point's values, and `others` gives the values of each point of the race.
    """
    (of_fresh, _), (of_own, freedom) = pooled_variance([fresh]), pooled_variance([own])
    if of_own:
        variance = max(float(of_own), _of_rare_outcomes(own, others))
        return float(variance - of_fresh) if variance > _CLEARLY_MORE * of_fresh else 0.0
    return float(pooled_variance(others)[0]) * _PRIOR_FREEDOM / (_PRIOR_FREEDOM + freedom)


def _of_rare_outcomes(own: Sequence[float], others: Iterable[Sequence[float]]) -> float:
    """Return the variance at similar points, if they have outliers that `own` may lack by luck.

    A point is similar if one of its values looks like those in `own`. The result is 0 otherwise.
    """
    centre, reach = np.mean(own), _ALIKE * np.std(own, ddof=1)
    repeated = (np.array(each) for each in others if len(each) > 1 and each != own)
    similar = [each for each in repeated if min(abs(each - centre)) <= reach]
    outliers = sum(int((abs(each - centre) > 3 * reach).sum()) for each in similar)
    variance, freedom = pooled_variance(each.tolist() for each in similar)
    is_luck = outliers and (1 - outliers / freedom) ** len(own) >= _LEAST_CHANCE_OF_LUCK
    return float(variance) if is_luck else 0.0


@np.errstate(all="ignore")
def safety_margins(
    counted: list[Floats], own: list[Floats], pooled: tuple[Floats, int], risk: float
) -> Floats:
    """Return by how much each mean margin must exceed 0, to be shown positive at this `risk`.

    It is Student's one-sided bound for the mean of the `counted` rows of margins. The variance is
    the larger of theirs, and that of all the point's `own` rows shrunk towards the `pooled` one.
    Rare bad outcomes skew the margins, so the quantile gets its Cornish-Fisher correction.
    """
    from scipy.special import stdtrit  # SciPy is slow to import.

    of_own, freedom = pooled_variance([own])
    prior = min(pooled[1], _PRIOR_FREEDOM)
    if not freedom + prior:
        return np.zeros(len(counted[0]))
    variances = (freedom * of_own + prior * pooled[0]) / (freedom + prior)
    variances = np.maximum(variances, pooled_variance([counted])[0])
    quantile, residuals = stdtrit(freedom + prior, 1 - risk), own - np.mean(own, axis=0)
    skewness = np.where(of_own > 0, np.mean((residuals / residuals.std(axis=0)) ** 3, axis=0), 0)
    quantile += np.maximum(-skewness, 0) * (2 * quantile**2 + 1) / (6 * len(counted) ** 0.5)
    safety = quantile * np.sqrt(variances / len(counted))
    # A margin that is always 0 is of a limit that does not apply, or of one such as errors <= 0.
    return np.where(np.any(own, axis=0), np.nan_to_num(safety), 0.0)
