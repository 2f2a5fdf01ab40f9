"""A two-way model of a race's trials, by which points that met different scenarios are compared.

    z = g(y) = aⱼ + sⱼ eᵢ + r,   r ~ N(0, τ²)

y is the value of point i in column j, which is an instance or a seed, and g is a link function.
aⱼ is the column's level, sⱼ its sensitivity, and eᵢ the point's effect. The model is fitted by
alternating least squares. Only points with several trials tell of the columns, since the effect
of a point fits its single trial exactly.
"""

from typing import NamedTuple

import numpy as np

from bpbopt.problem.problem import Problem
from bpbopt.records.aggregates import Aggregate, aggregated
from bpbopt.spaces.arrays import Floats, Indices

#: The number of rounds of alternating least squares.
_ROUNDS = 8
#: The prior of a column's sensitivity has a mean of 1 and this standard deviation.
_SENSITIVITY_SPREAD = 0.5
#: A sensitivity is at least this, so that no column reverses the order of the points.
_LEAST_SENSITIVITY = 0.05
#: Until points have been repeated, τ² is taken to be this share of the variance of the effects.
_PRIOR_NOISE = 0.3
#: Seeds count as common random numbers if the residuals of different points correlate this much.
_CLEAR_CORRELATION = 0.15
#: Missing trials are filled in one by one for at most this number of the best points, to save time.
_MOST_FILLED = 64
#: Values count as skewed if one extreme is this many times as far from their median as the other.
#: Less also arises where each instance adds its own constant, which a logarithm would distort.
_CLEAR_SKEW = 4.0
#: The origin of a logarithm lies beyond the extreme value by at least this quantile of the other
#: values' distances from it.
_LEAST_GAP = 0.05
#: The aggregate is worked out at these quantiles of the points' effects, and interpolated between.
_KNOTS = np.linspace(0, 1, 17)


def _quantiles(values: Floats, shares: Floats | float) -> Floats:
    """Return what `np.quantile` does, in a tenth of its time on short arrays."""
    places = np.atleast_1d(shares) * (len(values) - 1)
    return np.interp(places, np.arange(len(values)), np.sort(values))


class Link(NamedTuple):
    """The link function: g(y) = sign · log(sign · (y − origin)), or linear if `sign` is 0."""

    sign: float = 0.0
    origin: float = 0.0
    unit: float = 1.0

    @staticmethod
    def linear(values: Floats) -> "Link":
        return Link(unit=float(np.abs(values).max()) or 1.0)

    @staticmethod
    def for_noise(values: Floats) -> list["Link"]:
        """Return the links to try for noise: the logarithm if values are positive, then linear."""
        return [Link(1.0)] * bool(values.min() > 0) + [Link.linear(values)]

    @staticmethod
    def against_skew(values: Floats) -> "Link":
        """Return the logarithm that puts the median midway between the least and greatest value.

        This is the quantile estimate of the bound of a three-parameter lognormal distribution. It
        moves with the values, so adding a constant to the objective changes no comparison. Without
        a clear skew, the link is linear.
        """
        low, middle, high = _quantiles(values / 4, np.array([0, 0.5, 1])) * 4
        sign = 1.0 if high - middle >= middle - low else -1.0
        end = low if sign > 0 else high
        near, far = sorted([middle - low, high - middle])
        if not _CLEAR_SKEW * near < far < np.inf:
            return Link(0.0, float(low), float(np.nan_to_num(high - low)) or 1.0)
        # Many values may tie at the end, and the origin must keep clear of them.
        gaps = np.abs(values - end)
        gap = max(near / (far - near) * near, _quantiles(gaps[gaps > 0], _LEAST_GAP).item())
        return Link(sign, float(end - sign * gap))

    def __call__(self, values: Floats) -> Floats:
        if not self.sign:
            return values / self.unit - self.origin / self.unit
        return self.sign * np.log(np.maximum(self.sign * (values - self.origin), 1e-300))

    def inverse(self, linked: Floats) -> Floats:
        if not self.sign:
            return np.nan_to_num(linked * self.unit + self.origin)
        return self.sign * np.exp(np.minimum(self.sign * linked, 700)) + self.origin


class Effects:
    """The model of one objective, for `count` points and `width` columns.

    `owners`, `columns` and `values` give the point, the column and the value of each trial.
    """

    #: Each point's estimated aggregate, in the objective's units. It is NaN without a trial.
    aggregates: Floats
    #: The same estimate on the scale of the link, and its variance there.
    linked: Floats
    variances: Floats
    #: If some trials are spikes (far worse than the rest), this holds the indices of the points
    #: that have had no spike, and their aggregates as estimated with no allowance for spikes. The
    #: points are sorted, best first, by the estimates that they would have if the rate of spikes
    #: were known to differ between points.
    spike_free: tuple[Indices, Floats] | None = None

    def __init__(
        self, owners: Indices, columns: Indices, values: Floats, count: int, width: int, link: Link
    ) -> None:
        self._owners, self._columns, self._values = owners, columns, values
        self._width = width
        self.link = link
        self._z = link(values)
        self.counts = np.bincount(owners, minlength=count)
        self._is_repeated = self.counts[owners] > 1
        self.is_seen = np.bincount(columns, minlength=width) > 0
        self.levels = np.zeros(width)
        self.sensitivities = np.ones(width)

    def _by_point(self, terms: Floats) -> Floats:
        return np.bincount(self._owners, terms, len(self.counts)).astype(np.float64)

    def _by_column(self, terms: Floats) -> Floats:
        return np.bincount(self._columns, terms, self._width).astype(np.float64)

    def _fit_effects(self) -> Floats:
        """Fit the points' effects to the present columns, and return the residuals."""
        sensitivities = self.sensitivities[self._columns]
        gaps = self._z - self.levels[self._columns]
        self._information = self._by_point(sensitivities**2)
        self.effects = self._by_point(sensitivities * gaps) / self._information
        return gaps - sensitivities * self.effects[self._owners]

    def _fit_noise(self, residuals: Floats, fitted_columns: float) -> None:
        """Estimate τ². It moves from its prior to the measured value as degrees of freedom grow."""
        freedom = self._is_repeated.sum() - np.count_nonzero(self.counts > 1) - fitted_columns
        self.freedom = max(float(freedom), 0.0)
        # The effects are sorted, so that the order in which points entered changes no last digit.
        prior = _PRIOR_NOISE * np.sort(self.effects[self.counts > 0]).var()
        measured = float(residuals @ residuals) / max(self.freedom, 1)
        weight = self.freedom**2 / (self.freedom**2 + 1)
        self.noise = float(max(measured, 1e-30 * prior) ** weight * prior ** (1 - weight))

    def predicted(self, effects: Floats) -> Floats:
        """Return the values, (points, columns), that points with these effects would give."""
        return self.link.inverse(self.levels + effects[:, None] * self.sensitivities)

    def filled(self, rows: Indices) -> Floats:
        """Return the values, (rows, columns), of these points: as measured, or else predicted."""
        table = self.predicted(self.effects[rows])
        index_of = np.full(len(self.counts), -1)
        index_of[rows] = np.arange(len(rows))
        trials = (index_of[self._owners] >= 0).nonzero()[0]
        cells = index_of[self._owners[trials]] * self._width + self._columns[trials]
        cells, groups, repeats = np.unique(cells, return_inverse=True, return_counts=True)
        table.flat[cells] = np.bincount(groups, self._values[trials] / repeats[groups])
        return table

    def bound(self, errors: float) -> Floats:
        """Return each point's estimate, moved up by this number of standard errors."""
        shifts = errors * np.sqrt(np.nan_to_num(self.variances, posinf=0))
        is_moved = (shifts != 0) & (self.counts > 0)
        return np.where(is_moved, self.link.inverse(self.linked + shifts), self.aggregates)


class InstanceEffects(Effects):
    """The columns are instances. A point's missing trials are filled in, and then aggregated."""

    #: Each instance's share in the error of the aggregate.
    weights: Floats

    def fit(self, how: Aggregate, is_noisy: bool) -> None:
        # A column that only unrepeated points have met takes its level from those points.
        weights = np.where(self._is_repeated, 1.0, 1e-6)
        totals = self._by_column(weights) + 1e-300
        shared = int(np.count_nonzero(totals >= 0.5))
        # The point with the most trials ties the columns together, so it sets the first levels.
        by_count = weights * self.counts[self._owners] ** 4.0
        self.levels = self._by_column(by_count * self._z) / (self._by_column(by_count) + 1e-300)
        for _ in range(_ROUNDS):
            self._fit_noise(self._fit_effects(), max(shared - 1, 0))
            effects = self.effects[self._owners]
            mean_effect = self._by_column(weights * effects) / totals
            centred = effects - mean_effect[self._columns]
            ridge = self.noise / _SENSITIVITY_SPREAD**2 + 1e-12
            slopes = self._by_column(weights * centred * self._z) + ridge
            slopes /= self._by_column(weights * centred**2) + ridge
            slopes = np.maximum(slopes, _LEAST_SENSITIVITY)
            self.levels = self._by_column(weights * self._z) / totals - slopes * mean_effect
            self.sensitivities = slopes / slopes[self.is_seen].mean()
        self._fit_effects()
        self._aggregate(how)
        self._find_variances(how, is_noisy)

    def _aggregate(self, how: Aggregate) -> None:
        # For a point with few trials, the aggregate is a smooth function of its effect alone.
        knots = np.unique(_quantiles(self.effects[self.counts > 0], _KNOTS))
        at_the_knots = self.link(aggregated(self.predicted(knots)[:, self.is_seen], how))
        self.linked = np.where(self.counts, np.interp(self.effects, knots, at_the_knots), np.nan)
        self.aggregates = np.where(self.counts, self.link.inverse(self.linked), np.nan)
        repeated = (self.counts > 1).nonzero()[0]
        rows = repeated[self.linked[repeated].argsort(kind="stable")[:_MOST_FILLED]]
        rows = np.union1d(rows, (self.counts >= self.is_seen.sum()).nonzero()[0])
        self.aggregates[rows] = aggregated(self.filled(rows)[:, self.is_seen], how)
        self.linked[rows] = self.link(self.aggregates[rows])

    def _find_variances(self, how: Aggregate, is_noisy: bool) -> None:
        """Add up the residuals of a point's missing trials and the error of its effect."""
        weights = np.ones(self._width)
        if how in ("mean", "worst") and self.link.sign:  # Large instances make up the aggregate.
            good = _quantiles(self.effects[self.counts > 0], 0.1)
            weights = np.abs(self.predicted(good)[0] - self.link.origin)
        weights = np.where(self.is_seen, weights, weights[self.is_seen].mean())
        self.weights = weights = weights / (weights.sum() or 1.0)
        _, firsts = np.unique(self._owners * self._width + self._columns, return_index=True)
        is_first = np.bincount(firsts, minlength=len(self._owners))

        def of_the_missing(terms: Floats) -> Floats:
            return np.maximum(terms.sum() - self._by_point(is_first * terms[self._columns]), 0)

        shares = of_the_missing(weights**2)
        shares += of_the_missing(weights * self.sensitivities) ** 2 / self._information
        is_complete = self._by_point(is_first.astype(np.float64)) == self._width
        of_seeds = is_noisy / 2 / self.counts
        self.variances = self.noise * (np.where(is_complete, 0, shares) + of_seeds)


class SeedEffects(Effects):
    """The columns are seeds, whose levels are random effects with a mean of 0.

    If a seed moves all points alike, as with common random numbers, its level takes that out.
    """

    def fit(self, how: Aggregate) -> None:
        weights = self._is_repeated.astype(np.float64)
        members = self._by_column(weights)
        residuals = self._fit_effects()
        common, own = self._variance_components(residuals, members)
        shrinkage = members * common / (members * common + own)
        for _ in range(_ROUNDS if common else 0):
            gaps = weights * (self._z - self.effects[self._owners])
            self.levels = shrinkage * self._by_column(gaps) / np.maximum(members, 1)
            residuals = self._fit_effects()
        self._fit_noise(residuals, max(shrinkage.sum() - 1, 0))
        adjusted = self.link.inverse(self._z - self.levels[self._columns])
        adjusted = adjusted if common else self._values
        # Rounding can carry the mean of the largest floats over to infinity.
        means = np.nan_to_num(self._by_point(adjusted / self.counts[self._owners]))
        self.aggregates = np.where(self.counts, means, np.nan)
        if how != "mean":
            groups = np.split(adjusted[self._owners.argsort(kind="stable")], self.counts.cumsum())
            for row in (self.counts > 1).nonzero()[0]:
                self.aggregates[row] = aggregated(groups[row], how)
        self.linked = self.link(self.aggregates)
        self.variances = self.noise / self.counts

    def _variance_components(self, residuals: Floats, members: Floats) -> tuple[float, float]:
        """Return the variance that a seed gives to all points, and that of each trial alone.

        The covariance of different points' residuals in one column estimates the first. But only
        points that were lucky on the first seed are repeated, which looks just like a level of
        that seed. So the covariance counts only if the median column shows a clear correlation.
        """
        scaled = residuals * np.sqrt(self.counts / np.maximum(self.counts - 1, 1))[self._owners]
        pairs, squares = members * (members - 1), self._by_column(scaled**2)
        products = (self._by_column(scaled) ** 2 - squares)[pairs > 0] / pairs[pairs > 0]
        total = float(squares.sum() / max(members.sum(), 1))
        correlations = products / (squares / members + 1e-300)[pairs > 0]
        is_clear = len(products) and np.median(correlations) > _CLEAR_CORRELATION
        common = max(float(np.average(products, weights=pairs[pairs > 0])), 0) if is_clear else 0.0
        return common, max(total - common, 1e-300)

    def negative_log_likelihood(self) -> float:
        """Return the negative log likelihood for each repeated trial, to compare link functions."""
        z = self._z[self._is_repeated]
        log_slope = -self.link.sign * z.mean() if self.link.sign else -np.log(self.link.unit)
        return float(np.log(self.noise + 1e-300) / 2 - log_slope)


def fit_effects(
    problem: Problem, trials: tuple[Indices, Indices, Floats], shape: tuple[int, int]
) -> Effects:
    """Fit the trials' points, columns and finite values. `shape` counts points and columns."""
    values, how = trials[2], problem.pooling.aggregate
    if problem.instances:
        is_by_ratio = how == "geomean" and (values.min() > 0 or values.max() < 0)
        link = Link(float(np.sign(values[0]))) if is_by_ratio else Link.against_skew(values)
        by_instance = InstanceEffects(*trials, *shape, link)
        by_instance.fit(how, problem.noisy)
        return by_instance
    # The noise of a positive value is taken to be a share of it, unless repeats show otherwise.
    first, *others = (SeedEffects(*trials, *shape, link) for link in Link.for_noise(values))
    first.fit(how)
    if first.freedom < 10:
        return first
    for model in others:
        model.fit(how)
    return min([first, *others], key=SeedEffects.negative_log_likelihood)
