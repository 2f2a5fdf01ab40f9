"""One descent: a derivative-free trust-region method, with the discrete variables held fixed.

It follows Powell's methods and COBYQA (Ragonneau, 2022), but works in batches. For each batch it

1. resizes the trust region, by the ratio of the last steps' actual to predicted reduction;
2. fits a model of the objective and the constraints to the evaluations nearest to the centre;
3. proposes the model's best steps, and then geometry points, where the model is least certain;
4. reshapes the region by the model's Hessian, so that a narrow valley looks round.

The trust region is the ellipsoid x = centre + A z with |z| ≤ 1, and steps are measured in z.

If the objective is a formula of outputs, the model is a Gauss–Newton model for as long as that
predicts the new points no worse than a model of the objective alone.

At the edge of a region that fails, a fitted edge is one more constraint on the steps. Where noise
hides the predicted reduction, the region stays wide and the model averages the noise out.
"""

from collections import deque
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bpbopt.problem.formula import Formula
from bpbopt.search.continuous.branch import Branch, Evaluated
from bpbopt.search.continuous.local_fit import LocalFit, Merit, Priors
from bpbopt.search.continuous.model import Quadratic
from bpbopt.search.continuous.parameters import DescentParameters
from bpbopt.search.parameters import Context
from bpbopt.spaces.arrays import Floats, Mask, Points
from bpbopt.spaces.keys import key_of

#: A descent has converged when two predicted reductions in a row are below this share of the
#: objective's absolute value at the centre.
_LEAST_REDUCTION = 1e-11
#: A descent has converged once its trust region is smaller than the first length. No axis of the
#: region grows beyond the second length. Both are shares of a variable's range.
_SHORTEST_AXIS, _LONGEST_AXIS = 1e-10, 0.5
#: When `propose_afresh` rebuilds a trust region from the evaluations alone, it scales and reshapes
#: the region this number of times.
_ROUNDS_OF_SHAPING = 6


class _Proposal(NamedTuple):
    """What the descent knew about a point when it proposed it."""

    #: The length of the step, or None for a point that only serves to improve the model.
    length: float | None
    at_centre: Floats
    predicted: Floats
    #: The objective's value as predicted by the Gauss–Newton model and by the plain Taylor model,
    #: or None unless both models made a prediction.
    both_ways: tuple[float, float] | None


class Descent:
    """A trust-region descent from `start`. It inherits a `parent`'s region shape and model."""

    def __init__(
        self,
        context: Context,
        branch: Branch,
        start: Evaluated,
        formula: Formula | None,
        parent: "Descent | None" = None,
    ) -> None:
        self._seen, self._rng = context.seen, context.rng
        self._tuned = tuned = context.parameters.of(DescentParameters)
        self.branch, self._size, self._formula = branch, len(start.x), formula
        #: For each of the latest points, whether the plain model predicted it better than the
        #: Gauss–Newton model did.
        self._plain_wins: deque[bool] = deque(maxlen=int(tuned.trust_window * (self._size + 2)))
        #: `centre` is the point with the lowest merit (penalised value), and may be infeasible.
        #: `best` is the best point when every feasible point ranks above every infeasible one.
        self.start = self.centre = self.best = start
        #: The latest of the descent's points that was passed on to the other searches.
        self.last_shared = start
        radius = tuned.first_radius_with_a_formula if len(start.inputs) else tuned.first_radius
        #: The trust region's axes, as columns: it holds the points centre + axes @ z with |z| ≤ 1.
        self._axes = np.eye(self._size) * radius
        self._priors: Priors = {}
        self._merit: Merit = Merit(np.zeros(len(start.outputs) - 1), 0.0)
        #: Marks the outputs that the continuous variables seem not to change.
        self._is_constant: Mask = np.zeros(len(start.outputs), bool)
        if parent and self._size:
            self._inherit_from(parent, radius)
        self._pending: dict[int, _Proposal] = {}
        #: The results since the last batch. None stands for a point that gave no value.
        self._results: list[tuple[_Proposal, Evaluated | None]] = []
        #: The outputs at the centre: when the descent began, and after each evaluation since.
        self._path = [start.outputs]
        #: The outputs that the model predicts for its best step.
        self._predicted: Floats | None = None
        #: Whether the last predicted reduction was small enough for convergence.
        self._was_tiny = False
        #: Whether a Gauss–Newton model predicts so little gain that other branches should go first.
        self.has_settled = False
        #: Whether a batch of one point would get a geometry point next, and not a step.
        self._skips_a_step = False
        #: The factor by which the region has shrunk since the model last predicted a batch well.
        self._shrinkage = 1.0
        #: Whether the last planned step reached the boundary of a region where evaluations fail.
        self._is_at_an_edge = False
        #: The noise's standard deviation if it hides the predicted reduction, and otherwise 0.
        self._hiding_noise = 0.0
        #: The objective's typical change within the trust region, by the last model.
        self._signal = 0.0
        #: The number of evaluations that were made while the noise hid the predicted reduction.
        self._spent_in_noise = 0
        self.is_over = not self._size or self._cannot_become_feasible
        #: Whether the descent inherited models of the constraints from a parent descent. If it did,
        #: it may take a step before it has enough evaluations of its own for a gradient.
        self._trusts_priors = len(self._priors) > 1
        if self._trusts_priors and not self.is_over:
            self._plan(1, 0.0)

    def _inherit_from(self, parent: "Descent", radius: float) -> None:
        """Copy the parent's region shape, model and merit if its variables and outputs match."""
        has_same_outputs = len(self.centre.outputs) == len(parent.centre.outputs)
        if has_same_outputs and np.array_equal(self.branch.columns, parent.branch.columns):
            directions, lengths, _ = np.linalg.svd(parent._axes)
            shape = np.maximum(lengths / lengths.max(), 1 / self._tuned.most_inherited_stretch)
            self._axes = directions * shape * radius
            self._priors = parent._priors_at(self.centre)
            self._merit, self._is_constant = parent._merit, parent._is_constant

    def propose(self, count: int, noise: float) -> Points:
        """Claim and return up to `count` points. A descent that returns none is over.

        `noise` is the standard deviation that repeated evaluations show.
        """
        self._resize()
        if self.is_over:
            return self.centre.point[None][:0]
        fit, steps = self._plan(max(count // 2, 1), noise)
        # If batches hold one point, every second batch gets a geometry point instead of a step.
        # Steps alone would tend to lie on a line, which is too little to fit the model.
        if count == 1 and self._skips_a_step:
            steps = []
        wanted = fit.with_geometry_points(steps, 2 * count, self._rng)
        points = fit.points_at(wanted)
        claimed = self._seen.claim(points, count)
        made = fit.steps_to(points)
        for row in sorted({*claimed, *range(len(steps))}):
            length = float(np.linalg.norm(wanted[row])) if row < len(steps) else None
            predictions = fit.predict(made[row]), fit.predict_both_ways(made[row])
            proposal = _Proposal(length, self.centre.outputs, *predictions)
            if row in claimed:
                self._pending[key_of(points[row])] = proposal
            else:  # A step to a point already used, or infeasible, counts as a failure.
                self._results.append((proposal, None))
        if fit.near_count > self._size + 1:
            self._reshape(fit.model.quadratic)
        self.is_over |= not claimed
        return points[claimed]

    def propose_afresh(self, count: int, pending: Floats) -> Points:
        """Propose as `propose` does, with a trust region that follows from the evaluations alone.

        The region is scaled to hold the nearest evaluations, and shaped by their model. It thus
        shrinks as failed steps gather around the centre. No points are returned while one of the
        `pending` xs lies in the region, and few if noise seems to hide the best step's reduction.
        """
        branch, tuned, nothing = self.branch, self._tuned, self.centre.point[None][:0]
        offsets = np.vstack([branch.xs, *branch.failures]) - self.centre.x
        offsets = offsets[offsets.any(axis=1)]
        if self.is_over or len(offsets) < 2 * (self._size + 1):
            return nothing
        for _ in range(_ROUNDS_OF_SHAPING):
            self._scale(np.sort(self._radii_to(offsets))[self._size])
            self._reshape(LocalFit(branch, self.centre, self._axes, {}, tuned, 0).model.quadratic)
        if (self._radii_to(pending - self.centre.x) < 1).any():
            return nothing
        # No repeats bound the noise here, so the fit keeps to the usual few points.
        local = replace(tuned, points_with_noise=tuned.points_per_coefficient)
        fit = LocalFit(branch, self.centre, self._axes, {}, local, np.inf)
        if abs(fit.predict(fit.best_step(1.0))[0] - self.centre.outputs[0]) < (
            tuned.signal_in_a_sheet * fit.model.noise
        ):
            # Noise seems to hide the reduction, but the model may have mistaken curvature for
            # noise. So one point is still proposed in some batches, to tell the two apart.
            count = 1
            if self._rng.random() > tuned.share_despite_noise:
                return nothing
        self._was_tiny, self._skips_a_step = True, len(offsets) % 3 == 0
        points = self.propose(count, 0.0)
        if self.is_over:  # The descent has converged.
            self._seen.release(points)
            return nothing
        return points

    def _radii_to(self, offsets: Floats) -> Floats:
        return np.linalg.norm(np.linalg.solve(self._axes, offsets.T), axis=0)

    def _scale(self, factor: float) -> None:
        directions, lengths, _ = np.linalg.svd(self._axes * factor)
        self._axes = directions * lengths.clip(_SHORTEST_AXIS / 1000, _LONGEST_AXIS)

    def _resize(self) -> None:
        """Resize the region by the latest results, and end the descent if it cannot go on."""
        tuned = self._tuned
        results, self._results = self._results, []
        steps = [(p.length, self._ratio(p, e)) for p, e in results if p.length is not None]
        radii = [
            length * (tuned.growth if ratio > tuned.great_success_ratio else 1)
            for length, ratio in steps
            if ratio > tuned.success_ratio
        ]
        factor = 1.0
        if steps:
            factor = max(radii, default=min(tuned.shrinkage, 2 * steps[0][0]))
            factor = float(np.clip(factor, *tuned.resizing_bounds))
        elif results and not any(evaluated for _, evaluated in results):
            factor = tuned.shrinkage  # All evaluations failed, so retreat towards the centre.
        if factor < 1:  # Shrink more slowly with many variables, whose model needs more batches.
            factor **= min(2 * max(len(results), 2) / (self._size + 1), 1)
        if self._is_at_an_edge:
            factor = max(factor, 0.5 ** (len(results) / (tuned.edge_patience * (self._size + 1))))
        if self._hiding_noise and results and all(evaluated for _, evaluated in results):
            # While noise hides the predicted reduction, resize the region so that the objective's
            # change within it approaches `wanted_signal` times the noise. The ratios of actual to
            # predicted reduction are then random, and shrinking would hide the slope too.
            wanted = tuned.wanted_signal * self._hiding_noise / (self._signal + 1e-300)
            factor = float(np.clip(wanted**0.25, tuned.shrinkage, tuned.growth))
        self._scale(factor)
        self._shrinkage = 1.0 if self._predicted_well(results) else min(self._shrinkage * factor, 1)
        resolution = np.maximum(self.branch.spacings / 2, _SHORTEST_AXIS)
        is_too_small = bool((np.linalg.norm(self._axes, axis=1) < resolution).all())
        self.is_over |= is_too_small or self.is_rough or self._cannot_become_feasible

    def _ratio(self, proposal: _Proposal, evaluated: Evaluated | None) -> float:
        """Return a step's actual reduction in merit, divided by the predicted reduction."""
        reduction = partial(self._merit.reduction, proposal.at_centre)
        predicted = reduction(proposal.predicted)
        return reduction(evaluated.outputs) / predicted if evaluated and predicted > 0 else 0.0

    def _predicted_well(self, results: list[tuple[_Proposal, Evaluated | None]]) -> bool:
        """Tell whether the objective's prediction errors were small beside its actual changes."""
        errors = [abs(e.outputs[0] - p.predicted[0]) for p, e in results if e]
        changes = [abs(e.outputs[0] - p.at_centre[0]) for p, e in results if e]
        return bool(errors and sum(errors) <= self._tuned.tolerated_error * sum(changes))

    def _plan(self, most_steps: int, noise: float) -> tuple[LocalFit, list[Floats]]:
        """Fit a new model, and return it with its best steps.

        No steps are returned while the gradient is unknown or an earlier step is being evaluated.
        """
        wins, tuned = self._plain_wins, self._tuned
        is_trusted = sum(wins) <= tuned.most_plain_wins * max(len(wins), self._size + 2)
        fit = LocalFit(
            self.branch,
            self.centre,
            self._axes,
            self._priors,
            tuned,
            noise,
            self._formula,
            is_trusted,
        )
        self._priors, self._merit = fit.priors(), fit.merit()
        has_gradient = fit.near_count >= self._size
        if has_gradient:
            self._is_constant = fit.is_constant
        is_stepping = any(proposal.length is not None for proposal in self._pending.values())
        if is_stepping or not (has_gradient or self._trusts_priors):
            return fit, []
        steps: list[Floats] = []
        for step in map(fit.best_step, self._tuned.step_radii[:most_steps]):
            # A step that nearly repeats the last one would waste an evaluation.
            if not steps or np.linalg.norm(step - steps[-1]) >= 0.2 * np.linalg.norm(step):
                steps.append(step)
        here, predictions = self.centre.outputs, list(map(fit.predict, steps))
        self._merit = self._merit.favouring(here, predictions[0])
        self._predicted = max(predictions, key=partial(self._merit.reduction, here))
        reduction = abs(self._merit.reduction(here, self._predicted))
        self._is_at_an_edge = fit.is_at_the_edge(steps[0])
        is_hidden = reduction < self._tuned.least_signal * fit.model.noise
        self._hiding_noise, self._signal = fit.model.noise * is_hidden, fit.typical_change()
        is_small = reduction < tuned.settled_reduction * abs(here[0])
        self.has_settled = is_small and fit.model is fit.gauss_newton and self.age > 1
        is_tiny = fit.near_count > self._size and reduction <= _LEAST_REDUCTION * abs(here[0])
        # One tiny prediction is not enough, since the next geometry points may correct the model.
        self.is_over, self._was_tiny = is_tiny and self._was_tiny, is_tiny
        return fit, steps

    def _reshape(self, model: Quadratic) -> None:
        """Shorten the axes along which the objective curves most, and lengthen the others."""
        tuned = self._tuned
        curvatures, directions = np.linalg.eigh(np.nan_to_num(model.hessians[0]))
        slope = tuned.slope_against_curvature * np.linalg.norm(model.gradients[0])
        logs = np.log(np.nan_to_num(np.abs(curvatures) + slope) + 1e-300)
        most = np.log(tuned.most_reshaping)
        logs = (tuned.reshaping_rate * (logs.mean() - logs)).clip(-most, most)
        self._axes = self._axes @ directions * np.exp(logs - logs.mean())

    def tell(self, key: int, evaluated: Evaluated | None) -> None:
        """Take the result of a proposed point, which is None if it gave no value."""
        proposal = self._pending.pop(key)
        self._results.append((proposal, evaluated))
        self._spent_in_noise += bool(self._hiding_noise)
        if evaluated and proposal.both_ways:
            by_formula, plain = np.abs(np.subtract(proposal.both_ways, evaluated.outputs[0]))
            self._plain_wins.append(not by_formula <= plain)
        if evaluated:
            is_best = evaluated.rank < self.best.rank
            self.best = evaluated if is_best else self.best
            # With no constraint modelled, the merit ignores feasibility, so move to any new best.
            wins_by_rank = is_best and not self._merit.inverse_slopes.any()
            # If noise hides the predicted reduction, trust the model: move the centre to the step's
            # point unless its measured merit is clearly worse than the centre's.
            doubt = (
                2 * self._tuned.least_signal * self._hiding_noise * (proposal.length is not None)
            )
            reduction = self._merit.reduction(self.centre.outputs, evaluated.outputs)
            if wins_by_rank or (reduction and reduction > -doubt):
                self.move_to(evaluated)
        self._path.append(self.centre.outputs)
        self._skips_a_step = not self._skips_a_step

    def move_to(self, evaluated: Evaluated) -> None:
        """Centre the trust region on `evaluated`, which must have the same discrete values."""
        self._priors = self._priors_at(evaluated)
        self.centre = evaluated
        self.best = min(self.best, evaluated, key=lambda each: each.rank)

    def _priors_at(self, evaluated: Evaluated) -> Priors:
        if len(evaluated.outputs) != len(self.centre.outputs):
            return {}
        return {j: each.moved(evaluated.x - self.centre.x) for j, each in self._priors.items()}

    @property
    def _cannot_become_feasible(self) -> bool:
        """Tell whether the centre breaks a constraint that only discrete variables can change."""
        margins, is_constant = self.centre.outputs[1:], self._is_constant[1:]
        return len(margins) == len(is_constant) and bool((margins[is_constant] < 0).any())

    @property
    def age(self) -> float:
        """Return the number of evaluations so far, divided by the n + 2 that a first step needs."""
        return (len(self._path) - 1) / (self._size + 2)

    @property
    def is_waiting(self) -> bool:
        return bool(self._pending)

    @property
    def is_rough(self) -> bool:
        """Tell whether the objective seems non-smooth, or its noise has long hidden all progress.

        It seems non-smooth if shrinking the region left the fit poor.
        """
        is_lost_in_noise = self._spent_in_noise > self._tuned.noise_patience * (self._size + 2)
        return is_lost_in_noise or self._shrinkage < self._tuned.shrinkage_if_rough

    def rounds_to_reach(self, value: float) -> float:
        """Return how many times the descent must repeat its progress to get down to `value`.

        Its progress is the larger of its recent reduction and the one predicted for its next step.
        A descent that has not planned a step yet is assumed to need its progress only once.
        """
        if self._predicted is None:
            return 1.0
        window = int(self._tuned.progress_window * (self._size + 2))
        outputs = self._path[-window - 1 :][0], self.centre.outputs, self._predicted
        earlier, now, predicted = map(self._merit.feasible_value, outputs)
        gap, progress = now - value, max(earlier - now, now - predicted)
        return 0.0 if gap <= 0 else gap / progress if progress > 0 else np.inf
