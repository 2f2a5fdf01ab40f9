"""The ranking of a race's points (contenders), by estimates that are smoothed over nearby points.

A Gaussian process that knows the variance of each estimate does the smoothing. The smoothed values
are on a warped scale, so they serve only for the race's decisions and are not reported.
"""

import numpy as np
from scipy.special import ndtr

from bpbopt.history.trials import Trials
from bpbopt.records import pareto
from bpbopt.records.ranking import best_first
from bpbopt.records.scores import Scores
from bpbopt.search.bayesian.acquisition import log_expected_improvement
from bpbopt.search.policies.response_surface import Surface, fitted_surface
from bpbopt.search.surrogates import warps
from bpbopt.search.surrogates.ard_model import ArdModel
from bpbopt.spaces.arrays import Floats, Indices, Mask, Points
from bpbopt.spaces.layout import Layout

#: The Gaussian process that smooths the estimates is fitted to this number of the best points.
_MOST_OF_THE_BEST = 100
#: The Gaussian process is also fitted to this number of other points, spread evenly over the run.
_MOST_OTHERS = 60
#: A response surface is tried only once the noise estimate has this number of degrees of freedom.
_LEAST_FREEDOM = 10


class Standings:
    """The state of the race at one moment, for the m contenders that the surrogates see.

    `rows` (m,) are the contenders' indices. `means` and `deviations` (m, k) are the posterior of
    their k true objectives. `feasibility` is the probability that each meets the output
    constraints. A point `is_safe` if its margin on every constraint is at least the margin's
    standard error plus `caution` standard deviations of one trial.
    """

    def __init__(
        self, trials: Trials, models: list[ArdModel], layout: Layout | None, caution: float
    ) -> None:
        """Refit `models` to the trials, and work out how each contender stands.

        If `layout` is None, no response surface is tried.
        """
        self._trials = trials
        self._models = models
        self.fit = fit = trials.fit
        self._linked = np.column_stack([each.linked for each in fit.effects])
        variances = np.column_stack([each.variances for each in fit.effects])
        self._variances = np.nan_to_num(variances, posinf=0)
        points = trials.points
        self.surface = self._surface(layout, points) if layout and len(models) == 1 else None
        self.rows = self._window()
        self._smooth(points[self.rows])
        self._violations = fit.violations[self.rows]
        self.is_surest: Mask = np.zeros(len(self.rows), bool)
        self.feasibility, self.is_safe = self._feasibility(caution)
        has_lost = fit.has_lost[self.rows]
        self.may_win: Mask = ~has_lost | has_lost.all()

    def _surface(self, layout: Layout, points: Points) -> Surface | None:
        if self.fit.effects[0].freedom < _LEAST_FREEDOM:
            return None
        values, variances = self._linked[:, 0], self._variances[:, 0]
        centre = best_first(self.fit.violations, values + 2 * np.sqrt(variances))[0]
        values = np.where(self.fit.has_lost, np.nan, values)
        return fitted_surface(layout, points, values, variances, int(centre))

    def _window(self) -> Indices:
        """Choose the points to fit: the best, the most evaluated, and an even spread of others."""
        known = (~np.isnan(self._linked[:, 0])).nonzero()[0]
        if len(known) <= _MOST_OF_THE_BEST + _MOST_OTHERS:
            return known
        table = self._linked[known] + np.sqrt(self._variances[known])
        if self.surface:
            table[known.searchsorted(self.surface.rows), 0] = self.surface.means
        by_value = Scores(table[:, 0], objectives=table).ranking().argsort()
        # Interleave the best feasible points with the infeasible points that have better values.
        by_rank = best_first(self.fit.violations[known], by_value.astype(np.float64)).argsort()
        order = known[np.minimum(by_rank, 2 * by_value + 1).argsort(kind="stable")]
        most_tried = np.argsort(-self.fit.effects[0].counts, kind="stable")[:10]
        others = np.sort(order[_MOST_OF_THE_BEST:])
        spread = others[np.linspace(0, len(others) - 1, _MOST_OTHERS).astype(np.int64)]
        return np.unique(np.concatenate([order[:_MOST_OF_THE_BEST], spread, most_tried]))

    def _smooth(self, points: Points) -> None:
        """Set the posterior `means` and `deviations`, from the response surface where one fits."""
        found = []
        for model, values, variances in zip(
            self._models, self._linked[self.rows].T, self._variances[self.rows].T, strict=True
        ):
            model.fit(points, values[:, None], values[:1], len(self._linked), variances)
            found.append(model.smoothed())
        self.means, self.deviations = (np.column_stack(each) for each in zip(*found, strict=True))
        if self.surface:
            _, ours, its = np.intersect1d(self.rows, self.surface.rows, return_indices=True)
            linked = self.surface.means[its, None] + self.surface.deviations[its, None] * [0, -1, 1]
            targets = self._models[0].targets[:, 0]
            middle, low, high = warps.extrapolated(linked, self._linked[self.rows, 0], targets).T
            self.means[ours, 0], self.deviations[ours, 0] = middle, (high - low) / 2

    def _feasibility(self, caution: float) -> tuple[Floats, Mask]:
        """Return the probability that each point meets the output constraints, and `is_safe`.

        If no point is safely feasible, set `is_surest` to mark the feasible points whose margins
        are largest when measured in standard errors.
        """
        problem = self._trials.problem
        is_feasible = self._violations == 0
        contenders = [self._trials.contenders[row] for row in self.rows]
        variances, freedom = self.fit.margin_variances if problem.limits else (np.empty(0), 0)
        if not freedom:
            return is_feasible.astype(np.float64), is_feasible
        deviations, width = np.sqrt(variances), len(variances)
        margins = [
            np.resize(c.margins, width) if len(c.margins) else -deviations for c in contenders
        ]
        counts = self.fit.effects[0].counts[self.rows, None]
        population = np.inf if problem.noisy else problem.instance_count
        errors = deviations * np.sqrt(np.maximum(1 / counts - 1 / population, 0))
        room = np.array(margins) - caution * deviations
        chances = np.where(errors > 0, ndtr(room / errors), room >= 0).prod(axis=1)
        if problem.pooling.limits_everywhere:  # One violation in any trial then rules a point out.
            chances *= is_feasible
        is_safe = (room >= errors).all(axis=1)
        if problem.noisy and not is_safe.any() and is_feasible.any():
            scores = np.where(errors > 0, np.array(margins) / errors, np.inf).min(axis=1)
            self.is_surest = is_feasible & (scores >= 0.7 * scores[is_feasible].max())
        return chances, is_safe

    def scalarised(self, weights: Floats, points: Points | None = None) -> tuple[Floats, Floats]:
        """Return the posterior means and deviations of the contenders, or else of new `points`.

        Several objectives are scalarised as the augmented Chebyshev distance from the ideal point.
        """
        means, deviations = self.means, self.deviations
        if points is not None:
            predictions = (model.predict(points) for model in self._models)
            means, deviations = map(np.hstack, zip(*predictions, strict=True))
        if means.shape[1] == 1:
            return means[:, 0], deviations[:, 0]
        losses = weights * (means - self.means[self.may_win].min(axis=0))
        worst = np.arange(len(means)), losses.argmax(axis=1)
        return losses[worst] + 0.05 * losses.sum(axis=1), (weights * deviations)[worst]

    def log_expected_improvements(self, weights: Floats, points: Points) -> Floats:
        """Return the log of each point's expected improvement on the best of the `candidates`."""
        best = self.scalarised(weights)[0][self.candidates()].min()
        means, deviations = self.scalarised(weights, points)
        return log_expected_improvement(best - means, deviations)

    def candidates(self, allowed: Mask | None = None) -> Mask:
        """Mark the `rows` that could be recommended, preferring safely feasible, `allowed` ones."""
        is_feasible = self._violations == 0
        allowed = self.may_win if allowed is None else self.may_win & allowed
        tiers = self.is_safe, self.is_surest, is_feasible
        for each in (*(allowed & tier for tier in tiers), self.may_win & is_feasible):
            if each.any():
                return each
        violations = np.where(allowed if allowed.any() else self.may_win, self._violations, np.inf)
        return violations == violations.min()

    def front(self, candidates: Mask) -> Indices:
        """Return the index in `rows` of the best candidate, or the indices of the Pareto front."""
        among = candidates.nonzero()[0]
        if self.means.shape[1] == 1:
            return among[[self.means[among, 0].argmin()]]
        return among[pareto.are_on_the_front(self.means[among])]

    def noise_ratio(self) -> float:
        """Return one trial's standard deviation, divided by the search's improvement so far."""
        effects = self.fit.effects[0]
        known = effects.linked[effects.counts > 0]
        gain = np.quantile(known[:12], 0.6) - known.min()
        return float(np.nan_to_num(effects.noise**0.5 / gain, nan=1.0)) if gain > 0 else 1.0
