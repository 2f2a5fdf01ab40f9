"""Candidate points for Bayesian optimisation: the initial design and the acquisition optimiser."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bpbopt.search.bayesian.acquisition import NoiseKernel
from bpbopt.search.moves.kinds import Moves
from bpbopt.search.parameters import Context
from bpbopt.search.surrogates.ard_kernel import ArdKernel, KernelParameters
from bpbopt.search.surrogates.encoding import Encoding
from bpbopt.search.surrogates.gaussian_process import cholesky
from bpbopt.search.surrogates.related import RelatedStudies
from bpbopt.spaces.arrays import Floats, Mask, Point, Points, copies
from bpbopt.spaces.keys import keys_of
from bpbopt.spaces.layout import Layout
from bpbopt.spaces.pinned import PinnedSpace
from bpbopt.spaces.space import Space

#: When the initial design compares points, it divides each ordered variable's range into at most
#: this number of bins, and treats values in the same bin as equal.
_BINS = 8
#: A design point is compared with at most this number of earlier points, to bound the time.
_MOST_COMPARED = 64
#: The warm start estimates the expected best value from this number of samples of the prior.
_SAMPLES = 1024
#: The acquisition optimiser's numbers of parents, μ, and of children, λ.
_PARENTS, _CHILDREN = 16, 150
#: The acquisition optimiser's step sizes, as shares of a variable's range: the long one for a
#: mutation of random kind, and the short one for a mutation that perturbs a few variables.
_LONG_STEP, _SHORT_STEP = 0.15, 0.03
#: In each generation, at most this number of the best candidates are checked against the
#: constraints on the variables.
_MOST_CHECKED = 200
#: The acquisition optimiser begins by trying every item of the catalogues in its best start, or
#: this number of random items if there are more.
_MOST_ITEMS_SCORED = 4000
#: The items that the acquisition optimiser begins with have at most this number of attributes in
#: all, which bounds its time if a catalogue has many columns.
_MOST_ATTRIBUTES_SCORED = 150_000
#: The median prediction of a related study's model is estimated at this number of random points.
_DRAWS_FOR_A_MEDIAN = 200


@dataclass(frozen=True, kw_only=True)
class CandidateParameters:
    #: Each point of the space-filling design is the best of this number of random draws.
    draws_per_design_point: int = 40
    #: The acquisition optimiser runs at most this number of generations. It stops earlier if its
    #: best point stays the same for two generations in a row.
    generations: int = 12


def initial_design(
    context: Context, related: RelatedStudies | None, taken: Points, count: int
) -> Points:
    """Reserve `count` initial points: from related studies if possible, else space-filling."""
    warm = context.layout.space.empty()
    if related and related.of_merit.signal_probabilities.any():
        warm = _warm_start(context, related, taken, count)
    rest = _space_filling_points(context, np.concatenate([taken, warm]), count - len(warm))
    return np.concatenate([warm, rest])


def _space_filling_points(context: Context, taken: Points, count: int) -> Points:
    """Reserve space-filling points. Each is the random draw least similar to the earlier points."""
    layout, seen, rng, tuned = context
    space, draw_count = layout.space, tuned.of(CandidateParameters).draws_per_design_point
    sizes = layout.top + 1
    bins_per_step = np.where(layout.is_numeric, np.minimum(sizes, _BINS) / sizes, 1)

    def binned(points: Points) -> Points:
        return (layout.positions(points) * bins_per_step).astype(np.int64)

    chosen = space.empty()
    for _ in range(count):
        draws, solutions = seen.draws(draw_count, rng)
        pool = seen.available(solutions, len(solutions))
        if len(pool):
            earlier = binned(np.concatenate([taken, chosen])[-_MOST_COMPARED:])
            shared = (binned(pool)[:, None] == earlier).sum(axis=2).astype(np.float64)
            for column, attributes in layout.catalogues.items():
                gaps = attributes.distances(pool[:, column], earlier[:, column])
                shared += np.exp(-2 * gaps**2)  # Similar items count as partly equal.
            point = seen.claim_all(pool[[(shared**2).sum(axis=1).argmin()]])
        else:
            point = seen.claim_from(seen.repaired(draws), 1)
        if not len(point):
            break
        chosen = np.concatenate([chosen, point])
    return chosen


def _warm_start(context: Context, related: RelatedStudies, taken: Points, count: int) -> Points:
    """Reserve a set of points whose best value is lowest in expectation, given related studies.

    The points are chosen greedily. The first point is good on average over the studies. Later
    points hedge against the case that only one of the studies resembles the present problem.
    """
    layout, seen, rng, tuned = context
    trend = related.of_merit
    prior = trend.weight_prior
    # The candidates are about 90 of the studies' best points, and 30 optima of their models.
    each = max(90 // len(related.studies), 3)
    best_points = np.concatenate(
        [study.nearest[: min(each, len(study.nearest) // 4 + 1)] for study in related.studies]
    )
    mean_weights = prior.probabilities @ prior.draws

    def predicted_gain(points: Points) -> Floats:
        return -trend.predictions(points)[..., 0] @ mean_weights

    best_points = best_points[np.argsort(-predicted_gain(best_points), kind="stable")]
    found = AcquisitionOptimiser(context)(predicted_gain, best_points[:16], lambda x: x, 30 + count)
    pool = np.concatenate([seen.solutions_near(best_points), found])
    candidates = seen.available(pool, len(pool))
    points = np.concatenate([candidates, taken])
    if not len(candidates):
        return candidates
    encoding = Encoding(layout, "log", tuned.of(KernelParameters).most_one_hot_levels)
    kernel = ArdKernel(encoding, False, tuned)
    embedding = kernel.embed(encoding(points))
    root = cholesky(kernel.covariance(embedding, embedding), kernel.noise)
    weights = prior.draws[rng.choice(len(prior.draws), _SAMPLES, p=prior.probabilities)]
    values = trend.predictions(points)[..., 0] @ weights.T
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


def are_good_in_a_study(related: RelatedStudies, points: Points, space: Space) -> Mask:
    """Mark the points that at least one informative related study predicts to beat its median.

    If some variables are fixed, the median is taken only over points that have the fixed values.
    """
    trend = related.of_merit
    middles = np.zeros(1)
    if isinstance(space, PinnedSpace):
        # The draws only estimate a median, so a fixed seed is used to keep the result repeatable.
        draws = space.uniform(np.random.default_rng(0).random((_DRAWS_FOR_A_MEDIAN, space.n)))
        middles = np.median(trend.predictions(space.canonical(draws))[..., 0], axis=0)
    is_good = (trend.predictions(points)[..., 0] < middles) & (trend.signal_probabilities > 0.5)
    return np.count_nonzero(is_good, axis=1) > 0


class AcquisitionOptimiser:
    """Maximises an acquisition function over the unseen points, by a (μ + λ) evolution."""

    def __init__(self, context: Context) -> None:
        self._layout, self._seen, self._rng, parameters = context
        self._generations = parameters.of(CandidateParameters).generations
        self._noise_kernel = NoiseKernel(self._layout)
        self._moves = Moves(self._layout, self._rng)

    def __call__(
        self,
        acquisition: Callable[[Points], Floats],
        starts: Points,
        confine: Callable[[Points], Points],
        count: int,
    ) -> Points:
        """Return up to `count` points not yet proposed, best first. `starts` must be best first."""
        space, items = self._layout.space, self._seen.items
        anywhere = space.uniform(self._rng.random((_CHILDREN, space.n)))
        rows = np.concatenate([self._children(starts[:1]), self._children(starts), anywhere])
        rows = np.concatenate([rows, *self._with_other_items(starts[0])])
        found = parents = space.empty()
        values = np.empty(0)
        scored: set[int] = set()
        stalled = 0
        for _ in range(self._generations):
            rows = space.canonical(self._confined(items.restrict(rows, self._rng), confine))
            rows = self._new(items.screened(rows), scored)
            found = np.concatenate([found, rows])
            values = np.concatenate([values, acquisition(rows) if len(rows) else []])
            order = np.argsort(-values, kind="stable")
            before = parents[:1]
            parents = self._seen.available(found[order[:_MOST_CHECKED]], _PARENTS)
            stalled = stalled + 1 if np.array_equal(before, parents[:1]) else 0
            if stalled == 2:
                break
            rows = self._children(parents if len(parents) else starts)
        ranked = self._noise_kernel.spread_first(found[order], 2 * count // 3)
        return self._seen.available(ranked[: count + 4 * _MOST_CHECKED], count)

    def _with_other_items(self, centre: Point) -> Iterator[Points]:
        """Yield, for each catalogue variable, copies of `centre` with all or many of its items."""
        layout = self._layout
        width = sum(len(each.distinct) for each in layout.catalogues.values())
        in_all = np.clip(_MOST_ATTRIBUTES_SCORED // max(width, 1), _CHILDREN, _MOST_ITEMS_SCORED)
        for column in layout.catalogues:
            items = self._seen.items.allowed_in(column)
            most = min(len(items), max(in_all // len(layout.catalogues), 1))
            rows = copies(centre, most)
            rows[:, column] = self._rng.choice(items, most, replace=False)
            yield rows

    def _confined(self, rows: Points, confine: Callable[[Points], Points]) -> Points:
        """Confine the rows, and move them onto any equalities, which `confine` may undo."""
        if not self._seen.equalities:
            return confine(rows)
        solutions = self._seen.solutions_near(confine(rows))
        rows, keys = confine(solutions.copy()), set(keys_of(solutions))
        is_moved = np.array([key not in keys for key in keys_of(rows)], bool)
        return np.concatenate([rows[~is_moved], self._seen.solutions_near(rows[is_moved])])

    def _new(self, rows: Points, scored: set[int]) -> Points:
        row_of = dict(zip(keys_of(rows), range(len(rows)), strict=True))
        kept = [row for key, row in row_of.items() if key not in scored and key not in self._seen]
        scored.update(row_of)
        return rows[kept]

    def _children(self, parents: Points) -> Points:
        """Return mutated copies of `parents`, made by three methods in equal shares.

        They are differential mutation, a move of random kind, and short steps in a few variables.
        """
        layout = self._layout
        uniforms = self._rng.random((3, _CHILDREN))
        uniforms[0] **= 2  # The better parents come up more often.
        rows, these, those = parents[(len(parents) * uniforms).astype(np.int64)]
        has_several = len(layout.free) > 1
        third = _CHILDREN // 3 if has_several and len(parents) > 2 else 0
        if third:
            self._add_differences(rows[:third], these[:third], those[:third])
        half = (third + _CHILDREN) // 2 if has_several else _CHILDREN
        if self._moves.kinds:
            self._moves.any_kind(rows[third:half], np.maximum(_LONG_STEP * layout.top, 1))
        if has_several:
            self._moves.scatter(rows[half:], np.maximum(_SHORT_STEP * layout.top, 1))
        return rows

    def _add_differences(self, rows: Points, these: Points, those: Points) -> None:
        """Add the differences `these` − `those` to `rows`, as in differential evolution.

        Such a step can follow a constraint boundary that a change of one variable would cross.
        """
        layout = self._layout
        stepped = np.clip(rows.astype(np.int64) + these - those, 0, layout.top)
        moved = np.where(layout.is_numeric, stepped, np.where(these != those, these, rows))
        is_moved = self._rng.random(rows.shape) < self._rng.choice([0.3, 1.0], (len(rows), 1))
        rows[:, layout.free] = np.where(is_moved, moved, rows)[:, layout.free]
        layout.keep_totals(rows, self._rng)


def apart_from(points: Points, others: Points, layout: Layout, spacing: float) -> Mask:
    """Mark the points that are well separated from every point in `others`.

    Separated points differ in an unordered variable, or by `spacing` times an ordered one's range.
    """
    reach = np.where(layout.is_numeric, spacing * layout.top, 0.5)
    is_apart = np.ones(len(points), bool)
    positions = layout.positions(points).astype(np.float64)
    for other in layout.positions(others):
        is_apart &= (np.abs(positions - other) >= np.maximum(reach, 1e-9)).any(axis=1)
    return is_apart


def thinned(points: Points, layout: Layout, spacing: float) -> Points:
    """Thin `points` greedily: drop each point that is within `spacing` of an earlier kept point."""
    kept = [points[:0]]
    while len(points):
        kept.append(points[:1])
        points = points[apart_from(points, points[:1], layout, spacing)]
    return np.concatenate(kept)
