"""Estimating a point's mean when a few trials are far worse than the rest, as timings often are.

One such spike moves the mean of a few trials by more than good points differ. So the noise is taken
to be a mixture, and the mean of point i is estimated in two parts:

    mean of i = usual value of i + (rate of spikes at i) × (mean height of a spike)

The usual value rests on the point's other trials. The rate and the height rest on the trials of all
points, so that a point is neither rewarded nor punished for its luck. The rate may still depend on
the point. A point with significantly more or fewer spikes than the others keeps its plain mean. The
rate of the others is a Bayesian model average of one rate for all, two rates on the sides of any
split of the space by one variable, and a rate for each point.

A spike shows among trials that differ only by their seeds. Such trials form a *cell*, which is a
point or, with instances, a point on one instance.
"""

from typing import NamedTuple

import numpy as np

from bpbopt.history.effects import Effects, Link, fit_effects
from bpbopt.problem.problem import Problem
from bpbopt.spaces.arrays import Floats, Indices, Mask, Points
from bpbopt.spaces.layout import Layout

#: Spikes are sought only if there are at least this number of differences between repeated trials,
#: since the scatter of the usual trials is estimated from those differences.
_FEWEST_DIFFERENCES = 5
#: A trial is an outlier if it lies this number of standard deviations from its point's median.
_OUTLIER = 3.5
#: The points' trials are pooled to estimate the rate of spikes once this number of points have had
#: a spike. Detecting a warm-up also takes this number of repeated cells.
_FEWEST_POINTS = 3
#: First trials count as a warm-up if the median amount by which a cell's first trial is worse than
#: its second exceeds this multiple of the median absolute deviation of those amounts.
_CLEAR_WARM_UP = 2.0
#: Outliers count as spikes only if they are at most this share of the repeats.
_HIGHEST_RATE = 0.4
#: A point keeps its plain mean if the other points' rate would give it as many spikes, or as few,
#: with less than this probability.
_SIGNIFICANCE = 0.03
#: To tell whether a point's only trial is a spike, its value is compared with the values of this
#: number of the nearest points.
_NEIGHBOURS = 5
#: Only this number of the best points are compared with their neighbours, which bounds the time.
_MOST_COMPARED = 250
#: In the search for a split of the space into two sides with different rates of spikes, at most
#: this number of each variable's values are tried as the boundary.
_MOST_SPLITS = 64
#: The prior odds that all points have the same rate of spikes. The odds apply against all splits of
#: the space taken together, and again against a separate rate for each point.
_ODDS_OF_ONE_RATE = 6.0
#: The parameters of the beta prior of a rate. It favours rates near 0, and has a mean of 0.15.
_PRIOR = np.array([0.5, 2.8])
#: In the model that gives each point its own rate of spikes, the common rate is the prior mean.
#: These are the candidate strengths of that prior, as numbers of trials.
_PRIOR_TRIALS = (3.0, 12.0)


class _Outliers(NamedTuple):
    """Each array has an entry for each trial. Values are on the scale of the link."""

    link: Link
    #: The values, without the effect of a warm-up.
    z: Floats
    #: The lower median of the values in the trial's cell, and the number of those values.
    medians: Floats
    cell_sizes: Indices
    #: A trial that is farther than this from the median is an outlier.
    threshold: float

    @property
    def is_outlier(self) -> Mask:
        return np.abs(self.z - self.medians) > self.threshold

    @property
    def may_be_spikes(self) -> bool:
        """Tell whether outliers are rare, and the medians can tell the points apart without them.

        Where most trials give the same value, such as 0, points differ only in their outliers.
        """
        shares = (self.cell_sizes > 1) / self.cell_sizes
        tied = np.bincount(np.unique(self.medians, return_inverse=True)[1], shares).max()
        is_rare = self.is_outlier.sum() <= _HIGHEST_RATE * (1 - 1 / self.cell_sizes).sum()
        return bool(is_rare and tied < max(shares.sum() / 2, 1.5))


def _lower_medians(groups: Indices, values: Floats, count: int) -> Floats:
    """Return the lower median of each group's values. It is arbitrary for an empty group."""
    sizes = np.bincount(groups, minlength=count)
    middles = sizes.cumsum() - sizes + (sizes - 1) // 2
    return values[np.lexsort((values, groups))][middles.clip(0, len(values) - 1)]


def _without_warm_up(cells: Indices, z: Floats) -> Floats:
    """Return the values `z`, less the warm-up effect on each cell's first trial, if it is clear.

    The effect is the median amount by which a first trial is worse than the second. Better first
    trials are not corrected: points that were lucky at first are repeated most, so selection alone
    would explain them.
    """
    order, sizes = cells.argsort(kind="stable"), np.bincount(cells)
    starts = sizes.cumsum() - sizes
    changes = z[order[starts[sizes > 1]]] - z[order[starts[sizes > 1] + 1]]
    level = np.median(changes)
    if len(changes) < _FEWEST_POINTS or not level > _CLEAR_WARM_UP * np.median(
        np.abs(changes - level)
    ):
        return z
    return z - level * np.bincount(order[starts], minlength=len(z))


def _outliers(cells: Indices, values: Floats, link: Link) -> _Outliers:
    z = _without_warm_up(cells, link(values))
    order, sizes = cells.argsort(kind="stable"), np.bincount(cells)
    differences = np.abs(np.diff(z[order]))[np.diff(cells[order]) == 0]
    # Of the differences between two normal values, 40% are within 0.74 standard deviations.
    threshold = _OUTLIER * np.sort(differences)[int(0.4 * len(differences))] / 0.74 + 1e-12
    return _Outliers(link, z, _lower_medians(cells, z, len(sizes))[cells], sizes[cells], threshold)


def effects_despite_spikes(
    problem: Problem,
    trials: tuple[Indices, Indices, Floats],
    shape: tuple[int, int],
    points: Points,
) -> Effects:
    """Do what `fit_effects` does for the `points` of a noisy problem, and allow for spikes."""
    owners, columns, values = trials
    cells = owners * shape[1] + columns if problem.instances else owners
    distinct, cells = np.unique(cells, return_inverse=True)
    if len(cells) - len(distinct) < _FEWEST_DIFFERENCES or problem.pooling.aggregate == "worst":
        return fit_effects(problem, trials, shape)
    found = (_outliers(cells, values, link) for link in Link.for_noise(values))
    outliers = min(found, key=lambda each: each.is_outlier.sum())
    if not outliers.may_be_spikes:
        return fit_effects(problem, trials, shape)
    if not np.array_equal(outliers.z, outliers.link(values)):
        values = outliers.link.inverse(outliers.z)
    plain = fit_effects(problem, (owners, columns, values), shape)
    if not outliers.is_outlier.any():
        return plain
    return _Mixture(problem, points, owners, outliers).effects(columns, shape, plain)


def _posterior_rate(tally: Floats, prior: Floats) -> Floats:
    """Return the mean rate under a beta prior. The last axis counts spikes and usual trials."""
    return (tally + prior)[..., 0] / (tally + prior).sum(axis=-1)


def _log_evidence(tally: Floats, prior: Floats) -> Floats:
    """Return the log marginal likelihood of the counts of spikes and usual trials."""
    from scipy.special import betaln  # SciPy is slow to import.

    return betaln(*np.moveaxis(tally + prior, -1, 0)) - betaln(*np.moveaxis(prior, -1, 0))


class _Mixture:
    """Tells the spikes from the usual trials, and estimates each point's rate of spikes."""

    def __init__(
        self, problem: Problem, points: Points, owners: Indices, outliers: _Outliers
    ) -> None:
        self._problem, self._layout = problem, Layout(problem.codec.space)
        self._points, self._owners, self._outliers = points, owners, outliers
        #: These arrays have an entry for each trial. A trial is judged if it is known to be a spike
        #: or known not to be one.
        self._heights = outliers.z - outliers.medians
        self._is_spike = self._heights > outliers.threshold
        self._is_judged = outliers.cell_sizes > 1
        #: The variance of the usual value of each point whose only trial seems to be a spike.
        self._guess_variances = np.zeros(len(points))
        if self._is_spike.any() and not problem.instances:
            self._judge_single_trials()
        #: These arrays have an entry for each point.
        self._spikes, self._judged = map(self._by_point, (self._is_spike, self._is_judged))
        self._is_shared = np.count_nonzero(self._spikes) >= _FEWEST_POINTS

    def _by_point(self, terms: Floats | Mask) -> Floats:
        return np.bincount(self._owners, terms, len(self._points)).astype(np.float64)

    def _judge_single_trials(self) -> None:
        """Find spikes at points with one trial, where their neighbours agree closely enough."""
        outliers, height = self._outliers, np.median(self._heights[self._is_spike])
        trials = np.unique(self._owners, return_index=True)[1]
        trials = trials[outliers.medians[trials].argsort(kind="stable")[:_MOST_COMPARED]]
        if len(trials) <= 2 * _NEIGHBOURS:
            return
        distances = self._layout.pairwise_distances(self._points[self._owners[trials]])
        np.fill_diagonal(distances, np.inf)
        nearest = distances.argsort(axis=1, kind="stable")[:, :_NEIGHBOURS]
        around = np.sort(outliers.medians[trials][nearest], axis=1)
        # The median of the neighbours' values serves as the point's usual value. Their spread is
        # measured only below that median, since the highest values may be spikes themselves.
        usual = around[:, _NEIGHBOURS // 2]
        spread, heights = usual - around[:, 0], outliers.z[trials] - usual
        is_judged = (outliers.cell_sizes[trials] == 1) & (spread < height / 4)
        is_spike = is_judged & (heights > max(height / 2, outliers.threshold))
        self._is_judged[trials[is_judged]] = self._is_spike[trials[is_spike]] = True
        self._heights[trials[is_spike]] = heights[is_spike]
        self._guess_variances[self._owners[trials[is_spike]]] = spread[is_spike] ** 2

    def _keep_their_plain_mean(self) -> Mask:
        """Mark the repeated points whose outliers are not like those of the other points."""
        from scipy.special import bdtr, bdtrc  # SciPy is slow to import.

        outliers, spikes, judged = self._outliers, self._spikes, self._judged.astype(np.int64)
        others = (spikes.sum() - spikes + _PRIOR[0]) / (judged.sum() - judged + _PRIOR.sum())
        chances = np.minimum(bdtrc(spikes - 1, judged, others), bdtr(spikes, judged, others))
        is_unlike = chances < _SIGNIFICANCE if self._is_shared else spikes > 0
        is_unlike |= self._by_point(outliers.is_outlier & ~self._is_spike) > 0
        if not self._problem.instances:  # Of two trials that disagree, either may be the outlier.
            is_unlike |= (spikes > 0) & (judged == 2)
        return is_unlike & (judged > 1)

    def _rates(self) -> tuple[Floats, Floats]:
        """Return two posterior means of each point's rate of spikes.

        The first averages over all models. The second leaves out the model in which all points have
        the same rate.
        """
        from scipy.special import softmax  # SciPy is slow to import.

        tally = np.column_stack([self._spikes, self._judged - self._spikes])
        total = tally.sum(axis=0)
        rate = _posterior_rate(total, _PRIOR)
        is_inside = self._splits()
        inside = is_inside @ tally
        sides = inside[:, None], total - inside[:, None]
        # In the beta-binomial model, each point draws a rate of its own around the common one.
        own_priors = np.outer(_PRIOR_TRIALS, [rate, 1 - rate])[:, None]
        of_one_rate = _log_evidence(total, _PRIOR)
        of_own_rates = _log_evidence(tally, own_priors).sum(axis=1) - total @ np.log(
            [rate, 1 - rate]
        )
        of_splits = _log_evidence(sides[0], _PRIOR) + _log_evidence(sides[1], _PRIOR) - of_one_rate
        # Each hypothesis is weighed by its prior probability and its Bayes factor against one rate.
        logs = np.concatenate(
            [
                [np.log(_ODDS_OF_ONE_RATE)],
                of_splits.ravel() - np.log(len(inside)),
                of_own_rates - np.log(len(own_priors)),
            ]
        )
        rates = np.vstack(
            [
                np.full(len(tally), rate),
                np.where(is_inside, *(_posterior_rate(each, _PRIOR) for each in sides)),
                _posterior_rate(tally, own_priors),
            ]
        )
        return softmax(logs) @ rates, softmax(logs[1:]) @ rates[1:]

    def _splits(self) -> Mask:
        """Return a row for each split of the space by one variable, which marks one side."""
        layout, points = self._layout, self._points
        sides = [np.ones((1, len(points)), bool)]
        for column in layout.free.tolist():
            codes = np.unique(points[self._judged > 0, column])
            codes = codes[:: len(codes) // _MOST_SPLITS + 1, None]
            compare = np.less_equal if layout.is_numeric[column] else np.equal
            sides.append(compare(points[:, column], codes))
        return np.vstack(sides)

    def _shifts(self, rates: Floats) -> Floats:
        """Return what spikes at these rates add to an aggregate, on the scale of the link."""
        heights = self._heights[self._is_spike]
        if self._outliers.link.sign and self._problem.pooling.aggregate == "mean":
            return np.log1p(rates * np.expm1(heights).mean())
        return rates * heights.mean()

    def effects(self, columns: Indices, shape: tuple[int, int], plain: Effects) -> Effects:
        """Fit the usual trials, and add the spikes' part. `plain` is the fit to all trials."""
        outliers, link = self._outliers, self._outliers.link
        usual = link.inverse(outliers.z - self._heights * (self._is_spike & self._is_shared))
        is_kept = ~outliers.is_outlier
        kept = self._owners[is_kept], columns[is_kept], usual[is_kept]
        effects = fit_effects(self._problem, kept, shape)
        means, added = link(effects.aggregates), self._guess_variances * self._is_shared
        order = means
        if self._is_shared and self._problem.pooling.aggregate != "median":
            rates, differing = self._rates()
            means, order = means + self._shifts(rates), means + self._shifts(differing)
        rows = order.argsort(kind="stable")
        rows = rows[(self._spikes[rows] == 0) & (plain.counts[rows] > 0)]
        effects.spike_free = rows, plain.aggregates[rows]
        is_plain = self._keep_their_plain_mean()
        means[is_plain] = link(plain.aggregates[is_plain])
        squares = self._by_point(self._heights**2)
        added[is_plain] = (squares / plain.counts**2)[is_plain]
        effects.aggregates = np.where(plain.counts, link.inverse(means), np.nan)
        effects.linked, effects.counts = effects.link(effects.aggregates), plain.counts
        # Add the variance due to spikes to each estimate's variance. `added` is on the scale of the
        # outlier test's link function, and the fitted model may use another link. So a step of one
        # standard deviation is converted to the model's scale, and then squared.
        effects.variances += (effects.link(link.inverse(means + added**0.5)) - effects.linked) ** 2
        return effects
