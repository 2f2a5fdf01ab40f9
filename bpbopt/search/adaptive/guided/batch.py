"""Choosing several points at once, so that they do not all stand or fall together."""

import numpy as np

from bpbopt.search.adaptive.guided.worth import BOLDNESS, Worth
from bpbopt.search.models.posterior import cholesky
from bpbopt.search.models.surrogate import Surrogate
from bpbopt.spaces.arrays import Floats, Points

_WORLDS = 256
_MOST_HURDLES = 6
#: A threshold is eased until the first point passes it this often, or no world would tell a thing.
_LEAST_CHANCE = 0.3


def complementary(worth: Worth, candidates: Points, count: int, rng: np.random.Generator) -> Points:
    """Each next point is the worthiest, less what those before it would have gained anyway.

    That share is measured in random worlds, drawn from the models. `candidates` are best first.
    """
    if len(candidates) <= count or count == 1:
        return candidates[:count]
    gains = np.ones((len(candidates), _WORLDS), np.float32)
    likeness = worth.grains.likeness(candidates, candidates)
    if worth.objective:
        noise, novelty = worth.noise_at(candidates)
        open_noise = likeness * np.sqrt(np.outer(novelty, novelty))
        [excess] = _excesses(worth.objective, candidates, noise, open_noise, -1, BOLDNESS, rng)
        gains = np.maximum(excess, 0)
    for model in worth.hurdles:
        for excess in _excesses(model, candidates, 0.0, likeness, 1, 1.0, rng):
            gains *= excess >= 0
    logs = worth(candidates)
    alone = gains.mean(axis=1)
    floor = 1e-3 * alone.max() + 1e-12
    gained = np.zeros(_WORLDS, np.float32)
    chosen: list[int] = []
    for _ in range(count):
        shares = (np.maximum(gains - gained, 0).mean(axis=1) + floor) / (alone + floor)
        remaining = logs + np.log(shares)
        remaining[chosen] = -np.inf
        chosen.append(int(remaining.argmax()))
        gained = np.maximum(gained, gains[chosen[-1]])
    return candidates[chosen]


def _excesses(
    model: Surrogate,
    candidates: Points,
    noise: Floats | float,
    likeness: Floats,
    sign: int,
    boldness: float,
    rng: np.random.Generator,
) -> list[Floats]:
    """By how much each candidate passes a threshold in each world, for the riskiest outputs."""
    posterior = model.posterior
    means, covariance = posterior.predict_jointly(model.encoding(candidates))
    root = boldness * cholesky(covariance + posterior.noise * likeness, 1e-7).astype(np.float32)
    leads = (
        sign * (means + np.reshape(noise, (-1, 1)) - model.thresholds) / posterior.amplitudes
    ).astype(np.float32)
    deviations = np.linalg.norm(root, axis=1)
    safety = np.minimum(leads / deviations[:, None], 3).mean(axis=0)
    excesses = []
    for output in safety.argsort(kind="stable")[:_MOST_HURDLES]:
        half = root @ rng.standard_normal((len(root), _WORLDS // 2), np.float32)
        excess = leads[:, output, None] + np.concatenate([half, -half], axis=1)
        excesses.append(excess - min(np.sort(excess[0])[int((1 - _LEAST_CHANCE) * _WORLDS)], 0))
    return excesses
