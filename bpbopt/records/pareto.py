"""Fronts of several objectives. Each row is a point, and less is better in every column."""

import numpy as np

from bpbopt.spaces.arrays import Floats, Indices, Mask

#: The reference of a hypervolume lies this share of the front's extent beyond its worst values.
_BEYOND_THE_NADIR = 0.1
#: With five objectives or more, the exact volume of a larger front takes too long.
_MOST_FOR_AN_EXACT_VOLUME = 150


def are_on_the_front(objectives: Floats) -> Mask:
    """Mark the Pareto-optimal rows. Equal rows do not dominate each other."""
    import moocore

    if not len(objectives):
        return np.zeros(0, bool)
    return moocore.is_nondominated(objectives, keep_weakly=True)


def are_the_best(objectives: Floats) -> Mask:
    """Mark the Pareto-optimal rows or, with one objective, the first row with the least value."""
    if objectives.shape[1] > 1 or not len(objectives):
        return are_on_the_front(objectives)
    return np.arange(len(objectives)) == objectives.argmin()


def joined(front: Floats, new: Floats) -> tuple[Mask, Mask]:
    """Return masks of the rows of `front` that stay on it, and of the `new` rows that enter it."""
    stays = np.ones(len(front), bool)
    enters = are_on_the_front(new) if len(new) > 1 else np.ones(len(new), bool)
    for row in enters.nonzero()[0] if len(front) else ():
        is_better, is_worse = (new[row] < front).any(axis=1), (new[row] > front).any(axis=1)
        enters[row] = not (is_worse & ~is_better).any()
        stays &= is_worse | ~is_better
    return stays, enters


def normalised(objectives: Floats, front: Floats) -> Floats:
    """Scale each objective so that the front's best value is 0 and its worst is 1."""
    low, high = front.min(axis=0) / 2, front.max(axis=0) / 2  # Halves cannot overflow.
    return (objectives / 2 - low) / np.where(high > low, high - low, np.abs(low) + 1e-300)


def knee(front: Floats) -> int | None:
    """Return the row that bulges farthest towards the ideal point, or None if that is an end."""
    row = int(normalised(front, front).sum(axis=1).argmin())
    return None if len(front) < 3 or (front.shape[1] == 2 and row in front.argmin(axis=0)) else row


def spread_rows(front: Floats, count: int, first: list[int]) -> Indices:
    """Pick `first` and the front's ends, then keep adding the row farthest from those picked."""
    shares = normalised(front, front)
    chosen = list(dict.fromkeys([*first, *front.argmin(axis=0).tolist()]))
    gaps = np.min([np.abs(shares - shares[row]).sum(axis=1) for row in chosen], axis=0)
    gaps[chosen] = -1
    while len(chosen) < min(count, len(front)):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.abs(shares - shares[chosen[-1]]).sum(axis=1))
        gaps[chosen[-1]] = -1
    return np.array(chosen)


def hypervolume(objectives: Floats, front: Floats) -> float:
    """Return the hypervolume of `objectives`, normalised by the extent of `front`."""
    import moocore

    shares = normalised(objectives, front)
    reference = np.full(front.shape[1], 1 + _BEYOND_THE_NADIR)
    shares = shares[(shares < reference).all(axis=1)]
    if not len(shares):
        return 0.0
    if front.shape[1] > 4 and len(front) > _MOST_FOR_AN_EXACT_VOLUME:
        return float(moocore.hv_approx(shares, ref=reference, nsamples=5000))
    return float(moocore.hypervolume(shares, ref=reference))
