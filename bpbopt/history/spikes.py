"""Estimating a point's mean when a few trials are far worse than the rest, as timings often are.

One such spike moves the mean of a few trials by more than good points differ. So the noise is taken
to be a mixture, and the mean of point i is estimated in two parts:

    mean of i = usual value of i + (rate of spikes at i) × (mean height of a spike)

The usual value rests on the point's other trials. The rate and the height rest on the trials of all
points, so that a point is neither rewarded nor punished for its luck. The rate may still depend on
the point: a point with too many spikes keeps its plain mean, and the rate of the others is a
Bayesian model average over the ways to split the space in two by one variable.
"""

from typing import NamedTuple

import numpy as np

from bpbopt.history.effects import Effects, Link, fit_effects
from bpbopt.problem.problem import Problem
from bpbopt.records.aggregates import aggregated
from bpbopt.spaces.arrays import Floats, Indices, Mask, Points
from bpbopt.spaces.layout import Layout

#: The usual scatter is estimated from at least this number of differences between repeats.
_FEWEST_DIFFERENCES = 5
#: A trial is an outlier if it lies this number of standard deviations from its point's median.
_OUTLIER = 5.0
#: The rate of spikes is shared among points once this number of points have had one.
_FEWEST_POINTS = 3
#: Outliers count as spikes only if they are at most this share of the repeats.
_HIGHEST_RATE = 0.4
#: A point keeps its plain mean if the shared rate would give it as many spikes with less than this
#: probability.
_SIGNIFICANCE = 0.02
#: A point's only trial is compared with this number of its nearest neighbours.
_NEIGHBOURS = 5
#: Only this number of the best points are compared with their neighbours, which bounds the time.
_MOST_COMPARED = 250
#: A variable is split at no more than this number of its values.
_MOST_SPLITS = 64
#: The parameters of the beta prior of a rate. It favours rates near 0, and has a mean of 0.15.
_PRIOR_SPIKES, _PRIOR_OTHERS = 0.5, 2.8


class _Outliers(NamedTuple):
    """Each array has an entry for each trial, on the scale of the link."""

    link: Link
    #: The values, without the level of any seed on which nearly all points are outliers.
    z: Floats
    #: The distance from the lower median of the point's trials.
    residuals: Floats
    threshold: float

    @property
    def count(self) -> int:
        return int(np.count_nonzero(np.abs(self.residuals) > self.threshold))


def _lower_medians(groups: Indices, values: Floats, count: int) -> Floats:
    """Return the lower median of each group's values. It is arbitrary for an empty group."""
    sizes = np.bincount(groups, minlength=count)
    middles = sizes.cumsum() - sizes + (sizes - 1) // 2
    return values[np.lexsort((values, groups))][middles.clip(0, len(values) - 1)]


def _outliers(owners: Indices, columns: Indices, values: Floats, link: Link) -> _Outliers | None:
    z, order = link(values), owners.argsort(kind="stable")
    differences = np.abs(np.diff(z[order]))[np.diff(owners[order]) == 0]
    if len(differences) < _FEWEST_DIFFERENCES:
        return None
    # Of the differences between two normal values, 40% are within 0.74 standard deviations.
    threshold = _OUTLIER * np.sort(differences)[int(0.4 * len(differences))] / 0.74 + 1e-12
    count, width = owners.max() + 1, columns.max() + 1
    residuals = z - _lower_medians(owners, z, count)[owners]
    # A seed on which nearly all points are slow, such as the first of a warm-up, has a level.
    is_repeated = np.bincount(owners)[owners] > 1
    members = np.bincount(columns, is_repeated, width)
    high = np.bincount(columns, residuals > threshold / 2, width)
    if (has_level := (members >= _FEWEST_POINTS) & (high > 0.75 * members)).any():
        levels = _lower_medians(columns[is_repeated], residuals[is_repeated], width)
        z = z - (levels * has_level)[columns]
        residuals = z - _lower_medians(owners, z, count)[owners]
    return _Outliers(link, z, residuals, threshold)


def effects_despite_spikes(
    problem: Problem,
    trials: tuple[Indices, Indices, Floats],
    shape: tuple[int, int],
    places: tuple[Layout, Points],
) -> Effects:
    """Do what `fit_effects` does for a noisy problem without instances, and allow for spikes.

    `places` are the layout of the space and the points of the race.
    """
    owners, columns, values = trials
    links = [Link(1.0)] * bool(values.min() > 0) + [Link.linear(values)]
    found = list(filter(None, (_outliers(owners, columns, values, link) for link in links)))
    outliers = min(found, key=lambda each: each.count, default=None)
    repeats = len(owners) - len(np.unique(owners))
    if outliers is None or outliers.count > _HIGHEST_RATE * repeats or _has_ties(owners, outliers):
        return fit_effects(problem, trials, shape)
    if not outliers.count:
        is_unchanged = np.array_equal(outliers.z, outliers.link(values))
        levelled = values if is_unchanged else outliers.link.inverse(outliers.z)
        return fit_effects(problem, (owners, columns, levelled), shape)
    return _Mixture(owners, outliers, shape[0], *places).effects(problem, columns, shape)


def _has_ties(owners: Indices, outliers: _Outliers) -> bool:
    """Tell whether most repeated points have the same median, as when most trials give 0.

    Such points differ only in their outliers, which must then count in full.
    """
    counts = np.bincount(owners)
    medians = _lower_medians(owners, outliers.z, len(counts))[counts > 1]
    return bool(np.unique(medians, return_counts=True)[1].max() > max(len(medians) / 2, 1))


class _Mixture:
    """Tells the spikes from the usual trials, and estimates each point's rate of spikes."""

    def __init__(
        self, owners: Indices, outliers: _Outliers, count: int, layout: Layout, points: Points
    ) -> None:
        from scipy.special import bdtrc  # SciPy is slow to import.

        self._owners, self._outliers, self._layout, self._points = owners, outliers, layout, points
        self._counts = np.bincount(owners, minlength=count)
        self._medians = _lower_medians(owners, outliers.z, count)
        self._heights = outliers.residuals.copy()
        self._is_spike = self._heights > outliers.threshold
        #: Each point's number of trials that are known to be, or not to be, a spike.
        self._judged = np.where(self._counts > 1, self._counts, 0)
        #: The variance of the usual value of each point whose only trial seems to be a spike.
        self._guess_variances = np.zeros(count)
        if self._is_spike.any():
            self._judge_single_trials()
        self._spikes = self._by_point(self._is_spike)
        # The rate of the other points decides whether a point has too many spikes.
        others = (self._spikes.sum() - self._spikes + _PRIOR_SPIKES) / (
            self._judged.sum() - self._judged + _PRIOR_SPIKES + _PRIOR_OTHERS
        )
        has_too_many = bdtrc(self._spikes - 1, self._judged, others) < _SIGNIFICANCE
        self._is_shared = np.count_nonzero(self._spikes) >= _FEWEST_POINTS
        #: This marks the points that keep their plain mean.
        self._is_apart: Mask = self._by_point(outliers.residuals < -outliers.threshold) > 0
        self._is_apart |= (self._spikes > 0) & (has_too_many | (not self._is_shared))
        # Of two trials that disagree, either may be the outlier.
        self._is_apart |= (self._spikes > 0) & (self._counts == 2)
        self._is_apart &= self._counts > 1

    def _by_point(self, terms: Floats | Mask) -> Floats:
        return np.bincount(self._owners, terms, len(self._counts)).astype(np.float64)

    def _judge_single_trials(self) -> None:
        """Find spikes at points with one trial, where their neighbours agree closely enough."""
        height = np.median(self._heights[self._is_spike])
        known = self._counts.nonzero()[0]
        rows = known[self._medians[known].argsort(kind="stable")[:_MOST_COMPARED]]
        if len(rows) <= 2 * _NEIGHBOURS:
            return
        distances = self._layout.pairwise_distances(self._points[rows])
        np.fill_diagonal(distances, np.inf)
        nearest = distances.argpartition(_NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
        around = np.sort(self._medians[rows][nearest], axis=1)
        # The highest neighbours may be spikes themselves, so only the lower ones must agree.
        middle = _NEIGHBOURS // 2
        usual, spread = around[:, middle], around[:, middle] - around[:, 0]
        is_judged = (self._counts[rows] == 1) & (spread < height / 4)
        heights = self._medians[rows] - usual
        self._judged[rows[is_judged]] = 1
        is_spike = is_judged & (heights > max(height / 2, self._outliers.threshold))
        trial_of = np.zeros(len(self._counts), np.int64)
        trial_of[self._owners] = np.arange(len(self._owners))
        trials = trial_of[rows[is_spike]]
        self._is_spike[trials], self._heights[trials] = True, heights[is_spike]
        self._guess_variances[rows[is_spike]] = spread[is_spike] ** 2

    def _rates(self) -> tuple[Floats, Floats]:
        """Return each point's rate of spikes, and the variance of its gap to the best point's."""
        from scipy.special import betaln, softmax  # SciPy is slow to import.

        layout, points = self._layout, self._points
        sides = [np.ones((1, len(points)), bool)]
        for column in layout.free.tolist():
            codes = np.unique(points[self._judged > 0, column])
            codes = codes[:: len(codes) // _MOST_SPLITS + 1, None]
            compare = np.less_equal if layout.is_numeric[column] else np.equal
            sides.append(compare(points[:, column], codes))
        is_inside = np.vstack(sides)
        tally = np.column_stack([self._spikes, self._judged - self._spikes])
        prior = np.array([_PRIOR_SPIKES, _PRIOR_OTHERS])
        inside = is_inside @ tally + prior
        outside = tally.sum(axis=0) + 2 * prior - inside
        log_weights = betaln(*inside.T) + betaln(*outside.T)
        # One rate for all points has a prior probability of a half, and the splits share the rest.
        log_weights[0] += np.log(len(is_inside))
        weights = softmax(log_weights)
        rates = np.where(
            is_inside,
            *(each[:, :1] / each.sum(axis=1, keepdims=True) for each in (inside, outside)),
        )
        means = weights @ rates
        gaps = rates - rates[:, [self._counts.argmax()]]
        return means, np.maximum(weights @ gaps**2 - (weights @ gaps) ** 2, 0)

    def effects(self, problem: Problem, columns: Indices, shape: tuple[int, int]) -> Effects:
        """Fit the usual trials, and add what spikes contribute to each point's aggregate."""
        owners, link, z = self._owners, self._outliers.link, self._outliers.z
        how, counts = problem.pooling.aggregate, self._counts
        is_single = counts[owners] == 1
        is_spike = self._is_spike & (self._is_shared | ~is_single)
        usual = z - self._heights * is_spike
        is_kept = is_single | (np.abs(self._outliers.residuals) <= self._outliers.threshold)
        kept = owners[is_kept], columns[is_kept], link.inverse(usual[is_kept])
        effects = fit_effects(problem, kept, shape)
        aggregates, variances = effects.aggregates, effects.variances
        base = link(aggregates)

        def on_the_models_scale(shifts: Floats) -> Floats:
            return effects.link(link.inverse(base + shifts)) - effects.linked

        if self._is_shared:
            variances = variances + on_the_models_scale(np.sqrt(self._guess_variances)) ** 2
        if self._is_shared and how != "median":
            heights = self._heights[is_spike]
            rates, of_the_rates = self._rates()

            def shifts_at(rates: Floats) -> Floats:
                if link.sign and how == "mean":
                    return np.log1p(rates * np.expm1(heights).mean())
                return rates * heights.mean()

            error = shifts_at(rates + np.sqrt(of_the_rates)) - shifts_at(rates)
            variances = variances + on_the_models_scale(error) ** 2
            aggregates = link.inverse(base + shifts_at(rates))
        aggregates = np.where(counts > 0, aggregates, np.nan)
        for row in self._is_apart.nonzero()[0]:
            own = link.inverse(z[owners == row])
            aggregates[row] = aggregated(own, how)
            variances[row] = effects.link(own).var(ddof=1) / len(own)
        effects.aggregates, effects.linked = aggregates, effects.link(aggregates)
        effects.variances, effects.counts = variances, counts
        return effects
