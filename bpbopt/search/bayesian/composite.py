"""Expected improvement of an objective that is a formula of outputs (Astudillo and Frazier, 2019).

A Gaussian process predicts the outputs, and the formula turns each sample of them into a sample of
the objective. What the formula takes from the variables is exact.
"""

from dataclasses import dataclass

import numpy as np

from bpbopt.problem.formula import Formula
from bpbopt.search.bayesian.acquisition import ExpectedImprovement
from bpbopt.search.bayesian.observations import Observations
from bpbopt.search.parameters import Context
from bpbopt.search.surrogates import warps
from bpbopt.search.surrogates.output_model import OutputModel
from bpbopt.search.surrogates.related import RelatedStudies
from bpbopt.spaces.arrays import Floats, Indices, Mask, Points

#: The outputs are modelled once this number of evaluations have given them.
_FEWEST_ROWS = 4
#: An evaluation's outputs are huge if the largest of them exceeds this number, and also this
#: multiple of the largest in each of `_FEWEST_ROWS` other evaluations.
_HUGE = 1e8
#: A candidate gets as many samples as fit into this number of entries, and at least two.
_ENTRIES_PER_CANDIDATE = 6400
#: The improvement is smoothed over this share of the gap from the value to beat to the values'
#: lower quartile.
_SMOOTHING = 0.01
#: Samples are computed in blocks of about this number of entries, which fit into the cache.
_ENTRIES_PER_BLOCK = 120_000


@dataclass(frozen=True, kw_only=True)
class CompositeParameters:
    #: Whether the outputs of a formula are modelled. Otherwise only its value is.
    models_outputs: bool = True
    #: The outputs' model is used unless its leave-one-out predictions rank the points worse than
    #: those of the value's model, by more than this difference in rank correlation.
    tolerance: float = 0.1
    #: The number of samples of the outputs at each candidate, if there are few outputs.
    samples: int = 32


class CompositeImprovement(ExpectedImprovement):
    """Models both the outputs and the value, and uses the model that predicts the value better."""

    def __init__(
        self,
        context: Context,
        has_limits: bool,
        related: RelatedStudies | None,
        exploration: float,
        formula: Formula,
    ) -> None:
        super().__init__(context, has_limits, related, exploration)
        self._formula = formula
        self._parameters = context.parameters.of(CompositeParameters)
        self._of_outputs = OutputModel(self._encodings, context.parameters)

    def _to_avoid(self, data: Observations, rows: Indices) -> Mask:
        """Also mark the bad points whose outputs are huge, or are absent owing to a failure.

        Many simulators report a number such as 1e30 when they diverge. It says nothing of the
        outputs nearby, and a smooth model of it would be wrong everywhere.
        """
        are_whole, outputs = data.outputs(rows)
        has_failed = data.failed(rows)
        if len(outputs) < _FEWEST_ROWS or not data.rank(data.best).is_feasible:
            return has_failed
        sizes = np.full(len(rows), np.inf if data.failures_have_values else 0.0)
        sizes[are_whole] = np.abs(outputs).max(axis=1)
        is_huge = sizes / _HUGE > max(np.sort(sizes[are_whole])[_FEWEST_ROWS - 1], 1.0)
        values = data.values[rows]
        usual = max(np.median(values[are_whole & ~is_huge]), data.rank(data.best).value)
        return has_failed | is_huge & (values > usual)

    def _fit_objective(
        self, data: Observations, rows: Indices, to_beat: float, pending: Points
    ) -> None:
        super()._fit_objective(data, rows, to_beat, pending)
        are_whole, outputs = data.outputs(rows)
        self.uses_outputs = False
        if len(outputs) < _FEWEST_ROWS:
            return
        whole, model = rows[are_whole], self._of_outputs
        best = whole.tolist().index(data.best_first(whole).item(0))
        model.fit(data.places(whole), outputs, best, len(data))
        values, points = data.values[rows], data.points[rows]
        predicted = np.empty(len(rows))
        predicted[are_whole] = self._values(points[are_whole], model.leave_one_out()[:, None])[:, 0]
        predicted[~are_whole] = self._sampled(points[~are_whole], 0 * outputs[:1])[:, 0]
        of_outputs, of_value = (
            warps.rank_correlation_of_best(values, each, share=1.0)
            for each in (predicted, self._of_objective.leave_one_out()[0])
        )
        self.uses_outputs = of_outputs >= of_value - self._parameters.tolerance
        if not self.uses_outputs:
            return
        self.rank_correlation = warps.rank_correlation_of_best(values, predicted)
        count = min(self._parameters.samples, max(_ENTRIES_PER_CANDIDATE // outputs.shape[1], 2))
        self._errors = model.errors(count, self._rng)
        self._to_beat = min(to_beat, values.max())
        self._unit = np.quantile(np.abs(values - self._to_beat), 0.25) or abs(to_beat) or 1.0
        #: The outputs' model cannot learn from these points, so it must not be drawn to them.
        self._without_outputs = points[~are_whole]

    def _values(self, points: Points, outputs: Floats) -> Floats:
        """Compute the formula for `outputs` (m, s, p) at m points. No value counts as the worst."""
        if self._formula.names_variables:
            known = self._formula.known(points)[:, None].repeat(outputs.shape[1], axis=1)
            outputs = np.concatenate([outputs, known], axis=2)
        values = self._formula(outputs)
        return np.where(np.isfinite(values), values, np.inf)

    def _sampled(self, points: Points, errors: Floats) -> Floats:
        """Return the objective's values (m, s) at m points, for each of s errors of the outputs."""
        values = np.empty((len(points), len(errors)))
        if not len(points):
            return values
        means, deviations = self._of_outputs.predict(points)
        size = max(_ENTRIES_PER_BLOCK // errors.size, 1)
        for block in (slice(start, start + size) for start in range(0, len(points), size)):
            samples = deviations[block, None, None] * errors
            samples += self._of_outputs.outputs(means[block])[:, None]
            values[block] = self._values(points[block], samples)
        return values

    def _condition_on_pending(self, pending: Points, failed: Points) -> None:
        super()._condition_on_pending(pending, failed)
        if self.uses_outputs:
            self._believe(pending, np.concatenate([failed, self._without_outputs]))

    def _believe(self, pending: Points, others: Points) -> None:
        """Apply the kriging believer. Likely feasible pending points lower the value to beat."""
        if len(pending):
            likely = pending[self._log_feasibility(pending) > np.log(0.5)]
            means = self._sampled(likely, 0 * self._errors[:1])
            self._to_beat = means.min(initial=self._to_beat)
        if len(pending) + len(others):
            self._of_outputs.believe(np.concatenate([pending, others]))

    def _log_improvement(self, points: Points) -> Floats:
        if not self.uses_outputs:
            return super()._log_improvement(points)
        gains = ((self._to_beat - self._sampled(points, self._errors)) / self._unit).clip(-1e9, 1e9)
        # This smooth form of 2 max(gain, 0) has a heavy tail, so it also ranks the candidates that
        # improve in no sample (Ament and others, 2023).
        smooth = np.exp(np.arcsinh(gains / _SMOOTHING))
        return np.log(smooth.mean(axis=1))

    def batch(self, candidates: Points, count: int) -> Points:
        """Choose a batch greedily, with new samples for each point and earlier ones pending."""
        if not (self._has_objective and self.uses_outputs):
            return super().batch(candidates, count)

        def take_as_pending(points: Points) -> None:
            self._believe(points, points[:0])
            self._errors = self._of_outputs.errors(len(self._errors), self._rng)

        return self._greedy_batch(candidates, count, take_as_pending)
