"""The first points of a search that has related studies, before it has results of its own."""

import numpy as np

from bpbopt.search.bayesian.candidates import AcquisitionOptimiser
from bpbopt.search.parameters import Context
from bpbopt.search.surrogates.ard_kernel import ArdKernel, KernelParameters
from bpbopt.search.surrogates.encoding import Encoding
from bpbopt.search.surrogates.gaussian_process import cholesky
from bpbopt.search.surrogates.related import RelatedStudies
from bpbopt.spaces.arrays import Floats, Mask, Points

_SAMPLES = 1024
#: The candidates are so many best points from all studies together, and so many from the models.
_WINNERS, _FROM_THE_MODELS = 90, 30


def warm_start(context: Context, related: RelatedStudies, taken: Points, count: int) -> Points:
    """Claim the points that minimise the expected best value, under the prior.

    So the first is good in all studies, and the next ones hedge against each being the only guide.
    """
    layout, seen, rng, tuned = context
    trend = related.of_merit
    trust = trend.trust
    each = max(_WINNERS // len(related.studies), 3)
    winners = np.concatenate(
        [study.nearest[: min(each, len(study.nearest) // 4 + 1)] for study in related.studies]
    )
    usual = trust.priors @ trust.draws

    def promise(points: Points) -> Floats:
        return -trend.guesses(points)[..., 0] @ usual

    winners = winners[np.argsort(-promise(winners), kind="stable")]
    found = AcquisitionOptimiser(context)(
        promise, winners[:16], lambda rows: rows, _FROM_THE_MODELS + count
    )
    candidates = seen.available(np.concatenate([winners, found]), len(winners) + len(found))
    points = np.concatenate([candidates, taken])
    if not len(candidates):
        return candidates
    encoding = Encoding(layout, "log", tuned.of(KernelParameters).most_one_hot_levels)
    kernel = ArdKernel(encoding, False, tuned)
    embedding = kernel.embed(encoding(points))
    root = cholesky(kernel.covariance(embedding, embedding), kernel.noise)
    weights = trust.draws[rng.choice(len(trust.draws), _SAMPLES, p=trust.priors)]
    values = trend.guesses(points)[..., 0] @ weights.T
    values += root @ rng.standard_normal(values.shape)
    values /= np.hypot(weights.sum(axis=1), 1)
    best = values[len(candidates) :].min(axis=0, initial=np.inf)
    chosen: list[int] = []
    for _ in range(min(count, len(candidates))):
        expected = np.minimum(values[: len(candidates)], best).mean(axis=1)
        expected[chosen] = np.inf
        chosen.append(int(expected.argmin()))
        best = np.minimum(best, values[chosen[-1]])
    return seen.claim_all(candidates[chosen])


def are_promising(related: RelatedStudies, points: Points) -> Mask:
    """Mark the points that some study with a pattern puts in the better half of its own."""
    trend = related.of_merit
    return (
        np.count_nonzero((trend.guesses(points)[..., 0] < 0) & (trend.patterns > 0.5), axis=1) > 0
    )
