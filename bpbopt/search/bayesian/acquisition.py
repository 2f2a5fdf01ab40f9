"""The acquisition function: constrained expected improvement, in logarithms.

    log a(x) = log EI(x) + Σⱼ log P(margin j ≥ 0) + log P(x runs)
    EI(x) = σ h(z),   z = (y* − μ) / σ,   h(z) = z Φ(z) + φ(z)

μ and σ are the objective's predictive mean and standard deviation, and y* is the value to beat, all
after output warping. Φ and φ are the normal distribution function and density. A margin is a
constraint's slack. Expected improvement (EI) follows Jones, Schonlau and Welch (1998), constraints
follow Gardner and others (2014), and logarithms keep tiny values distinct (Ament and others, 2023).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from bpbopt.search.bayesian.observations import Observations
from bpbopt.search.parameters import Context
from bpbopt.search.surrogates import warps
from bpbopt.search.surrogates.ard_kernel import KernelParameters
from bpbopt.search.surrogates.ard_model import ArdModel
from bpbopt.search.surrogates.edge import Edge
from bpbopt.search.surrogates.encoding import encodings_of
from bpbopt.search.surrogates.gaussian_process import cholesky, distances
from bpbopt.search.surrogates.related import RelatedStudies, Trend
from bpbopt.spaces.arrays import Floats, Indices, Mask, Places, Point, Points
from bpbopt.spaces.layout import Layout

#: At most this number of output constraints are modelled, since hundreds of them would be slow.
_MOST_MARGINS = 40
#: When a batch is chosen, posterior samples are drawn for at most this number of constraints: the
#: ones most likely to be violated.
_MOST_SAMPLED_MARGINS = 6
#: A candidate is steeply penalised if the predicted probability that its evaluation succeeds is
#: below this fraction of the median such probability at the points that did succeed.
_LEAST_SHARE_OF_SUCCESS = 0.3
#: If a smooth edge bounds the region that fails, a candidate is steeply penalised if it lies on
#: the edge's working side with less than this probability.
_LEAST_CHANCE_AT_AN_EDGE = 0.7
#: The edge of a region that fails is fitted in units of this length, where a range has length 2.
_UNIT_OF_AN_EDGE = 0.6
#: The slope of the penalty on points that are likely to fail. Any steep slope will do.
_STEEP = 1000.0
#: The number of joint samples from the posterior on which a batch is chosen.
_POSTERIOR_SAMPLES = 256
#: When a batch is chosen, the value to beat is relaxed until some candidate beats it in this share
#: of the posterior samples, and so is each constraint. A sample in which no candidate passes cannot
#: rank the candidates.
_LEAST_PASSING = 0.3
#: The surrogate's noise is correlated over a distance of about a variable's range / `_CELLS`. This
#: applies only to ordered variables with more than `_CELLS` grid steps.
_CELLS = 50


class NoiseKernel:
    """A squared-exponential kernel with a short length scale, for the surrogate's noise term.

    If the objective is deterministic, the fitted noise term really models small-scale roughness, so
    points that are very close together have nearly the same noise.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        is_fine = layout.is_numeric & (layout.top > _CELLS)
        self.has_fine_ranges = bool(is_fine.any())
        # A step of a coarse or unordered variable counts as 3 length scales: no correlation.
        self._per_step = np.where(is_fine, _CELLS / np.maximum(layout.top, 1), 3.0)

    def _coordinates(self, points: Points) -> Floats:
        return self._layout.positions(points) * self._per_step

    def correlation(self, some: Points, others: Points) -> Floats:
        return np.exp(-(distances(self._coordinates(some), self._coordinates(others)) ** 2))

    def spread_first(self, points: Points, most: int) -> Points:
        """Reorder `points` so that the list starts with points that are spread out.

        The first point in each small grid cell moves to the front, for up to `most` cells.
        """
        if not self.has_fine_ranges or not len(points):
            return points
        cells = np.floor(self._coordinates(points) / 2)
        firsts = np.sort(np.unique(cells, axis=0, return_index=True)[1])[:most]
        return np.concatenate([points[firsts], np.delete(points, firsts, axis=0)])


class ExpectedImprovement:
    """Scores candidates, with surrogates of the objective, the constraints and failure."""

    def __init__(
        self, context: Context, has_limits: bool, related: RelatedStudies | None, exploration: float
    ) -> None:
        layout, _, self._rng, tuned = context
        self._exploration = exploration
        # With output constraints, the kernel also learns a linear map of its inputs. That fit is
        # slow, so no one-hot features are added for the variables' levels.
        most_levels = 0 if has_limits else tuned.of(KernelParameters).most_one_hot_levels
        self._encodings = encodings_of(layout, most_levels)
        self._of_objective = ArdModel(self._encodings, warps.for_objective, has_limits, tuned)
        self._of_margins = ArdModel(self._encodings, warps.for_margins, True, tuned)
        self._of_success = ArdModel(self._encodings, warps.unwarped, False, tuned)
        self._related = related
        self._of_objective.prior_mean = related.of_objectives[0] if related else None
        self._trend_of_margins: Trend | None = None
        #: Whether the acquisition includes the objective: only once the incumbent is feasible.
        self._has_objective = False
        self._are_feasible = np.zeros(0, bool)
        #: Marks the fitted points that are feasible and may be recommended to the user. A
        #: candidate's prediction is compared with these points to decide whether it is good.
        self._are_rivals = np.zeros(0, bool)
        #: The surrogates of the constraints and of success, whose outputs must exceed a threshold.
        self._constraint_models: list[ArdModel] = []
        #: The rank correlation between the objective's values and the surrogate's leave-one-out
        #: predictions, over the better half of the fitted points.
        self.rank_correlation = 1.0
        #: Whether the latest fit predicts the objective from a model of its formula's outputs.
        self.uses_outputs = False
        self._noise_kernel = NoiseKernel(layout)
        self._known = layout.space.empty()
        self._residuals: Floats = np.empty(0)
        self._least_log_success: Floats = np.zeros(1)
        #: The edge of a region that fails, if it predicts failures better than `_of_success` does.
        self._edge: Edge | None = None
        self._centre_of_the_edge: Floats = np.zeros(1)

    def choose_warp(self, improvement_to_plateau: float | None) -> None:
        """Choose the objective's output warping. On a plateau, pick one of two warps at random.

        Both help the search to leave the plateau. Normal scores make the plateau look rough, which
        raises the uncertainty everywhere. The coarse warp makes the plateau look flat, so that only
        a clear improvement elsewhere counts.
        """
        warp: warps.Warp = warps.for_objective
        if improvement_to_plateau:
            coarse = partial(warps.coarse, span=improvement_to_plateau)
            warp = coarse if self._rng.random() < 0.5 else warps.normal_scores
        self._of_objective.warp = warp

    def fit(
        self, data: Observations, rows: Indices, incumbent: int | None, pending: Points
    ) -> None:
        """Fit the surrogates to the observations `rows`. Row `incumbent` sets the value to beat."""
        rows = data.without_superseded_failures(rows)
        has_worked = ~self._to_avoid(data, rows)
        worked = rows[has_worked]
        self._constraint_models, self._edge = [], None
        self._fit_margins(data, worked)
        if 0 < len(worked) < len(rows):
            self._fit_success(data, rows, has_worked)
        rank = data.rank(incumbent)
        valued = worked[data.values[worked] < np.inf]
        self._has_objective = data.has_objective and rank.is_feasible and len(valued) > 1
        if self._has_objective:
            self._are_feasible = data.violations[valued] == 0
            self._are_rivals = self._are_feasible & data.may_lead(valued)
            self._fit_objective(data, valued, rank.value, pending)
            self._condition_on_pending(pending, data.points[rows[~has_worked]])

    def _to_avoid(self, data: Observations, rows: Indices) -> Mask:
        """Mark the rows that the surrogates treat as failures."""
        return data.failed(rows)

    def _fit_margins(self, data: Observations, rows: Indices) -> None:
        margins = data.margins(rows)
        columns = _margins_to_model(margins)
        if not columns:
            return
        model = self._of_margins
        if self._related:
            trend = self._trend_of_margins or self._related.of_margins(margins.shape[1])
            trend.columns = columns
            model.prior_mean = self._trend_of_margins = trend
        model.fit(data.places(rows), margins[:, columns], np.zeros(len(columns)), len(data))
        self._constraint_models.append(model)

    def _fit_success(self, data: Observations, rows: Indices, has_worked: Mask) -> None:
        """Fit two classifiers of whether evaluations succeed, and keep the better one.

        Regression on labels +1 and −1 suits any pattern, but cannot place a sharp edge. Beyond such
        an edge the objective's surrogate often promises most, so nearly all points would fail.
        """
        model = self._of_success
        signs = np.where(has_worked, 1.0, -1.0)[:, None]
        places = data.places(rows)
        model.fit(places, signs, np.zeros(1), len(data))
        means, deviations = model.leave_one_out()
        scores = (means - model.thresholds[0]) / deviations
        self._centre_of_the_edge = self._encodings[0].positions(places[has_worked]).mean(axis=0)
        edge = Edge(self._for_the_edge(places), has_worked)
        if edge.is_evident and edge.log_score > log_normal_cdf(signs[:, 0] * scores).sum():
            self._edge = edge
            return
        self._constraint_models.append(model)
        # Set the probability of success below which a candidate is penalised, relative to the
        # median prediction at the points that succeeded. If failures come at random, the median is
        # low too, so no candidate is penalised.
        usual = np.median(scores[has_worked], keepdims=True)
        self._least_log_success = log_normal_cdf(usual) + np.log(_LEAST_SHARE_OF_SUCCESS)

    def _for_the_edge(self, places: Places) -> Floats:
        return (self._encodings[0].positions(places) - self._centre_of_the_edge) / _UNIT_OF_AN_EDGE

    def _fit_objective(
        self, data: Observations, rows: Indices, to_beat: float, pending: Points
    ) -> None:
        model = self._of_objective
        values = data.values[rows, None]
        thresholds = np.minimum([to_beat], values.max())
        variances = data.variances(rows)
        if data.has_stopped:
            # Values extrapolated from early-stopped evaluations are reliable only in their order,
            # so the surrogate is fitted to the normal scores of the ranks.
            scores = ndtri(warps.ranks(values[:, 0]))
            thresholds = warps.extrapolated(thresholds, values[:, 0], scores)
            values, variances = scores[:, None], None
        model.fit(data.places(rows), values, thresholds, len(data), variances)
        if model.warp in (warps.for_objective, warps.normal_scores):
            predicted = model.leave_one_out()[0]
            self.rank_correlation = warps.rank_correlation_of_best(model.targets[:, 0], predicted)
        if variances is not None:
            # The best noisy observation is biased low by luck, so the value to beat is the best
            # posterior mean at a feasible observed point.
            smoothed = model.smoothed()[0][self._are_rivals]
            model.thresholds = smoothed.min(keepdims=True) if len(smoothed) else model.thresholds
        self._known = np.concatenate([data.points[rows], pending])
        residuals = model.kernel.noise * model.process.weights()[:, 0]
        self._residuals = np.pad(residuals, (0, len(pending)))

    def _condition_on_pending(self, pending: Points, failed: Points) -> None:
        """Treat pending and failed points as observed at their predicted means (kriging believer).

        Also lower the value to beat to the best mean of a pending point that is probably feasible.
        """
        model = self._of_objective
        if len(pending):
            is_likely = self._log_feasibility(pending) > np.log(0.5)
            means = model.predict(pending)[0][is_likely]
            model.thresholds = np.vstack([model.thresholds, means]).min(axis=0)
        if len(pending) + len(failed):
            model.believe(np.concatenate([pending, failed]))

    def _objective_models(self) -> list[ArdModel]:
        return [self._of_objective]

    def square_distances(self, points: Points, centre: Point) -> Floats:
        """Return each point's squared distance from `centre`, summed over the surrogates.

        Each surrogate uses its own length scales, and its distances are normalised to a mean of 1.
        """
        total = np.zeros(len(points))
        for model in (*self._objective_models(), self._of_margins):
            gaps = model.encoding.positions(points) - model.encoding.positions(centre[None])
            squares = (model.kernel.scaled_positions(gaps) ** 2).sum(axis=1)
            gaps = model.encoding.attributes(points) - model.encoding.attributes(centre[None])
            squares += (model.kernel.scaled_attributes(gaps) ** 2).sum(axis=1)
            total += squares / (squares.mean() or 1.0)
        return total

    def __call__(self, points: Points) -> Floats:
        """Return the logarithm of each point's constrained expected improvement."""
        logs = self._log_feasibility(points)
        return logs + self._log_improvement(points) if self._has_objective else logs

    def _log_improvement(self, points: Points) -> Floats:
        model = self._of_objective
        noise, unexplained = self._noise_at(points)
        means, deviations = model.predict(points, unexplained)
        deviations = self._exploration * deviations[:, 0]
        return log_expected_improvement(model.thresholds[0] - means[:, 0] - noise, deviations)

    def _noise_at(self, points: Points) -> tuple[Floats, Floats]:
        """Predict the noise term at each point from the residual of the nearest known point.

        Return the noise's predicted mean, and the share of its variance that remains unexplained.
        """
        if not self._noise_kernel.has_fine_ranges:
            return np.zeros(len(points)), np.ones(len(points))
        correlation = self._noise_kernel.correlation(points, self._known)
        nearest = correlation.max(axis=1)
        return nearest * self._residuals[correlation.argmax(axis=1)], 1 - nearest**2

    def _log_feasibility(self, points: Points) -> Floats:
        """Return the log probability that an evaluation succeeds and meets every constraint."""
        logs = np.zeros(len(points))
        if self._edge:
            logs += log_normal_cdf(self._edge.standard_scores(self._for_the_edge(points)))
            logs += _STEEP * np.minimum(logs - np.log(_LEAST_CHANCE_AT_AN_EDGE), 0)
        for model in self._constraint_models:
            means, deviations = model.predict(points)
            own = log_normal_cdf((means - model.thresholds) / deviations).sum(axis=1)
            if model is self._of_success:
                own += _STEEP * np.minimum(own - self._least_log_success, 0)
            logs += own
        return logs

    def are_predicted_good(self, points: Points) -> Mask:
        """Mark the points that will probably be feasible, and among the best quarter so far.

        With several objectives, a point counts as good if its predicted values are dominated by at
        most a tenth of the feasible points evaluated so far.
        """
        is_likely = self._log_feasibility(points) > np.log(0.5)
        if not self._has_objective:
            return is_likely
        models = self._objective_models()
        beaten = [model.targets[:, 0] < model.predict(points)[0] for model in models]
        rivals = self._are_rivals if self._are_rivals.any() else self._are_feasible
        is_dominated = np.all(beaten, axis=0)[:, rivals]
        return is_likely & (is_dominated.mean(axis=1) <= (0.25 if len(models) == 1 else 0.1))

    def batch(self, candidates: Points, count: int) -> Points:
        """Choose a batch by greedy Monte Carlo q-EI (Wilson, Hutter and Deisenroth, 2018).

        Points are chosen one at a time. A candidate's acquisition value is discounted by the share
        of its improvement that the points already chosen would achieve anyway, as estimated from
        joint posterior samples. `candidates` must be sorted best first.
        """
        gains = np.ones((len(candidates), _POSTERIOR_SAMPLES), np.float32)
        correlation = self._noise_kernel.correlation(candidates, candidates)
        if self._has_objective:
            noise, unexplained = self._noise_at(candidates)
            shared_noise = correlation * np.sqrt(np.outer(unexplained, unexplained))
            [excess] = self._sample_excesses(self._of_objective, candidates, noise, shared_noise)
            gains = np.maximum(excess, 0)
        for model in self._constraint_models:
            for excess in self._sample_excesses(model, candidates, 0.0, correlation):
                gains *= excess >= 0
        logs = self(candidates)
        alone = gains.mean(axis=1)
        floor = 1e-3 * alone.max() + 1e-12
        gained = np.zeros(_POSTERIOR_SAMPLES, np.float32)
        chosen: list[int] = []
        for _ in range(count):
            shares = (np.maximum(gains - gained, 0).mean(axis=1) + floor) / (alone + floor)
            remaining = logs + np.log(shares)
            remaining[chosen] = -np.inf
            chosen.append(int(remaining.argmax()))
            gained = np.maximum(gained, gains[chosen[-1]])
        return candidates[chosen]

    def _greedy_batch(
        self, candidates: Points, count: int, take_as_pending: Callable[[Points], None]
    ) -> Points:
        """Choose the candidate with the highest acquisition value, `count` times in turn.

        Before each choice, `take_as_pending` gets the point that was chosen last. It gets an empty
        array before the first choice.
        """
        chosen: list[int] = []
        for _ in range(count):
            take_as_pending(candidates[chosen[-1:]])
            values = self(candidates)
            values[chosen] = -np.inf
            chosen.append(int(values.argmax()))
        return candidates[chosen]

    def _sample_excesses(
        self, model: ArdModel, candidates: Points, noise: Floats | float, correlation: Floats
    ) -> list[Floats]:
        """Draw posterior samples of the amount by which each candidate beats an output's threshold.

        Return one array (candidates, samples) for each of the outputs that are most likely to miss
        their thresholds. The samples come in antithetic pairs.
        """
        is_objective = model is self._of_objective
        sign, widening = (-1, self._exploration) if is_objective else (1, 1.0)
        means, covariance = model.predict_jointly(candidates)
        covariance += model.kernel.noise * correlation
        root = widening * cholesky(covariance, 1e-7).astype(np.float32)
        expected = sign * (means + np.reshape(noise, (-1, 1)) - model.thresholds)
        expected = (expected / model.process.amplitudes).astype(np.float32)
        safety = np.minimum(expected / np.linalg.norm(root, axis=1)[:, None], 3).mean(axis=0)
        excesses = []
        for output in safety.argsort(kind="stable")[:_MOST_SAMPLED_MARGINS]:
            normals = self._rng.standard_normal((len(root), _POSTERIOR_SAMPLES // 2), np.float32)
            half = root @ normals
            excess = expected[:, output, None] + np.concatenate([half, -half], axis=1)
            quantile = np.sort(excess[0])[int((1 - _LEAST_PASSING) * _POSTERIOR_SAMPLES)]
            excesses.append(excess - min(quantile, 0))
        return excesses


def _margins_to_model(margins: Floats) -> list[int]:
    """Return the indices of the constraints whose margins vary and are ever negative or near 0."""
    if len(margins) < 2:
        return []
    ordered = np.sort(margins / 2, axis=0)  # Halve, so that subtraction cannot overflow.
    spreads = ordered[3 * len(ordered) // 4] - ordered[len(ordered) // 4]
    spreads = np.where(spreads > 0, spreads, ordered[-1] - ordered[0])
    is_near = (spreads > 0) & (ordered[0] < 3 * spreads)
    margins, near = margins[:, is_near], is_near.nonzero()[0]
    if len(near) <= _MOST_MARGINS:
        return near.tolist()
    # There are too many constraints to model. Keep each point's tightest constraint, by both raw
    # and scaled margin, starting with the points nearest to the boundary of the feasible region.
    scaled = margins / spreads[is_near]
    by_nearness = np.abs(scaled.min(axis=1)).argsort(kind="stable")
    tightest = np.column_stack([margins.argmin(axis=1), scaled.argmin(axis=1)])[by_nearness]
    return list(dict.fromkeys(near[tightest.ravel()].tolist()))[:_MOST_MARGINS]


def log_expected_improvement(means: Floats, deviations: Floats) -> Floats:
    """Return the log expected improvement, log E[max(G, 0)], for a normally distributed gain G.

    Let z be the gain's mean divided by its standard deviation. Below z = −5, the result is
    extrapolated by the leading asymptotic term −z²/2, which avoids underflow.
    """
    z = means / deviations
    near = np.maximum(z, -5)
    h = near * ndtr(near) + np.exp(-near * near / 2) / np.sqrt(2 * np.pi)
    return np.log(deviations) + (np.log(h) - (z * z - near * near) / 2)


def log_normal_cdf(z: Floats) -> Floats:
    """Approximate the log of the normal distribution function by a logistic function of a cubic.

    The approximation has heavier tails than the normal distribution.
    """
    t = (z * (1.6 + 0.07 * np.minimum(z * z, 25))).astype(np.float32)
    return np.minimum(t, 0) - np.log1p(np.exp(-np.abs(t)))
