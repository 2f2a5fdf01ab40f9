"""What would mislead a race's model: failures by chance, a change of speed, and huge penalties."""

from typing import NamedTuple

import numpy as np

from bpbopt.spaces.arrays import Floats, Indices, Mask

#: Failures may be put down to chance once this number of points have both failed and worked.
_FEWEST_MIXED = 3
#: Without noise, it also takes this number of failures in all, and they must be spread over as many
#: instances as `_FEWEST_MIXED`. A few failures more likely belong to their points.
_FEWEST_FAILURES = 12
#: Chance does not explain failures that it would bring about with less than this probability.
_SIGNIFICANCE = 0.02
#: A trial's repeated failures are not put down to chance if their probability is below this.
LEAST_CHANCE_OF_A_RUN = 0.005
#: A shift is estimated from at least this number of points that were measured on both sides of it.
FEWEST_ANCHORS = 3
#: A shift counts if it is this number of standard deviations of one trial. A smaller one could
#: come from the luck of the points that were chosen to be repeated.
_CLEAR_SHIFT = 3.0
#: A value is a penalty if it lies this multiple of the other values' range beyond them.
_PENALTY_GAP = 1e6


class Failures(NamedTuple):
    #: This marks the instances or seeds on which several points were tried, and all failed.
    always_fails: Mask
    #: This marks the points that rank last for their failures.
    is_failing: Mask
    #: The rate at which tries fail by chance, or 0 if that is not shown.
    rate: float


def judge_failures(
    trials: tuple[Indices, Indices, Mask, Floats], shape: tuple[int, int], is_noisy: bool
) -> Failures:
    """Decide which points are to blame for their failures, and how often tries fail by chance.

    `trials` gives each trial's point, its column (instance or seed), whether it failed in the end,
    and its number of tries.

    A failure does not count against a point in a column where every point fails. Nor does a failure
    count if tries seem to fail at random, and binomial tests find that neither its point nor its
    instance fails more often than others.
    """
    owners, columns, failed, tries = trials
    tried, worked = (np.bincount(columns, each, shape[1]) for each in (None, ~failed))
    always_fails = (tried > 1) & (worked == 0)
    tries = tries * ~always_fails[columns]
    lost = np.maximum(tries - ~failed, 0)
    calls, failures = (np.bincount(owners, each, shape[0]) for each in (tries, lost))
    has_failed = np.bincount(owners, failed & (tries > 0), shape[0]) > 0
    has_worked = failures < calls
    is_mixed = has_worked & (failures > 0)
    calls_at, failures_at = (
        np.bincount(columns, each * has_worked[owners], shape[1]) for each in (tries, lost)
    )
    is_spread = lost.sum() >= _FEWEST_FAILURES and np.count_nonzero(failures_at) >= _FEWEST_MIXED
    if np.count_nonzero(is_mixed) < _FEWEST_MIXED or not (is_noisy or is_spread):
        return Failures(always_fails, has_failed, 0.0)
    from scipy.special import bdtrc  # SciPy is slow to import.

    # Each point that counts has had one success, which says nothing of the rate.
    usual = failures[is_mixed].sum() / (calls - 1)[has_worked].sum()
    rate = float(min(usual, ((failures + 2) / (calls + 2)).min(), 0.5))
    is_own = ~has_worked | (bdtrc(failures - 1, calls.astype(np.int64), rate) < _SIGNIFICANCE)
    if not is_noisy:
        chances = bdtrc(failures_at - 1, calls_at.astype(np.int64), usual) * shape[1]
        is_certain = (chances[columns] < _SIGNIFICANCE) | (rate**tries < LEAST_CHANCE_OF_A_RUN)
        is_own |= np.bincount(owners, failed & is_certain, shape[0]) > 0
    return Failures(always_fails, has_failed & is_own, rate)


def without_shifts(values: Floats, cells: Indices, conditions: Indices) -> Floats:
    """Bring values that were measured under earlier `conditions` to the level of the latest.

    A resumed run may find the machine faster. Trials in one of the `cells` differ only by their
    seeds, so the median change within cells estimates that. It is a ratio if values are positive.
    """
    is_by_ratio = values.min() > 0
    z = np.log(values) if is_by_ratio else values.copy()
    cells = np.unique(cells, return_inverse=True)[1]
    groups = np.unique(cells * (conditions.max() + 1) + conditions, return_inverse=True)[1]
    residuals = z - (np.bincount(groups, z) / np.bincount(groups))[groups]
    freedom = len(z) - groups.max() - 1
    least = _CLEAR_SHIFT * np.sqrt(residuals @ residuals / freedom) if freedom > 3 else np.inf
    has_shifted = False
    for later in (np.bincount(conditions) >= FEWEST_ANCHORS).nonzero()[0]:
        before, after = (
            np.bincount(cells, z * side) / np.bincount(cells, side)
            for side in (conditions < later, conditions == later)
        )
        changes = (after - before)[~np.isnan(after - before)]
        shift = np.median(changes) if len(changes) >= FEWEST_ANCHORS else 0.0
        if abs(shift) > least and (changes * np.sign(shift) > least / 2).mean() > 0.7:
            z[conditions < later] += shift
            has_shifted = True
    return values if not has_shifted else np.exp(z) if is_by_ratio else z


def penalty_ceiling(values: Floats) -> float:
    """Return a stand-in for values such as 1e300, beside which all others would look equal.

    It lies well above the ordinary values, and is infinite if there are no such penalties.
    """
    distinct = np.unique(values)
    first = max(len(distinct) // 5, 2)
    heights = distinct / 2 - distinct[0] / 2
    gaps = (heights[first + 1 :] / _PENALTY_GAP > heights[first:-1]).nonzero()[0]
    return float(distinct[0] + 8 * heights[first + gaps[0]]) if len(gaps) else np.inf
