"""One descent: a derivative-free trust-region method, with the discrete variables held fixed.

It follows Powell's methods and COBYQA (Ragonneau, 2022), but works in batches. For each batch it

1. resizes the trust region, by the ratio of the last steps' actual to predicted reduction;
2. fits a model of the objective and the constraints to the evaluations nearest to the centre;
3. proposes the model's best steps, and then geometry points, where the model is least certain;
4. reshapes the region by the model's Hessian, so that a narrow valley looks round.

The trust region is the ellipsoid x = centre + A z with |z| ≤ 1, and steps are measured in z.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bpbopt.search.continuous.branch import Branch, Evaluated
from bpbopt.search.surrogates.edge import Edge
from bpbopt.search.continuous.model import LinearConstraints, Quadratic, TaylorModel, best_step
from bpbopt.search.parameters import Context
from bpbopt.spaces.arrays import Floats, Indices, Mask, Points
from bpbopt.spaces.keys import key_of


@dataclass(frozen=True, kw_only=True)
class DescentParameters:
    """One descent's tuned constants. Lengths are in trust-region radii, unless said otherwise."""

    #: The longest axis of the first trust region, as a share of a variable's range.
    first_radius: float = 0.1
    #: When a descent inherits the shape of another descent's trust region, the longest axis is at
    #: most this multiple of the shortest.
    most_inherited_stretch: float = 30.0
    #: The model is fitted to this number of points for each coefficient of a full quadratic.
    points_per_coefficient: float = 2.0
    #: The model's gradient is trusted once n evaluated points, for n variables, lie within this
    #: number of trust-region radii of the centre.
    near_radius: float = 10.0
    #: A batch holds the model's best step within each of these multiples of the trust radius.
    step_radii: tuple[float, ...] = (1.0, 3.5)
    #: Points that only serve to improve the model lie this many radii from the model's best step.
    geometry_radius: float = 0.7
    #: A step succeeds if its actual reduction is more than this share of the predicted one.
    success_ratio: float = 0.1
    #: A step is very successful if it achieves more than this share of the predicted reduction.
    great_success_ratio: float = 0.7
    #: After a very successful step, the new radius is this multiple of the step's length. After any
    #: other successful step, the new radius equals the step's length.
    growth: float = 1.6
    #: If no step succeeds, the new radius is at most this share of the old one.
    shrinkage: float = 0.5
    #: One batch changes the radius by a factor within these bounds.
    resizing_bounds: tuple[float, float] = (0.25, 3.0)
    #: After each batch, each axis of the trust region is divided by the objective's curvature along
    #: it, raised to this power. The axes are then rescaled to keep the region's volume.
    reshaping_rate: float = 0.4
    #: When the trust region is reshaped, this share of the gradient's norm is added to each
    #: curvature, so that a nearly linear objective leaves the shape unchanged.
    slope_against_curvature: float = 0.3
    #: In one batch, reshaping stretches or shrinks a trust-region axis by at most about this
    #: factor.
    most_reshaping: float = 1.6
    #: The model predicted a batch well if its errors were at most this share of the actual changes.
    tolerated_error: float = 0.5
    #: The objective counts as non-smooth if the trust region shrinks to this share of its size
    #: without the model predicting any batch well.
    shrinkage_if_rough: float = 0.03
    #: Recent progress is measured over this multiple of n + 2 evaluations, for n variables.
    progress_window: float = 1.3
    #: Steps and geometry points keep this number of standard errors inside the edge of a region
    #: that fails.
    edge_caution: float = 0.5
    #: At the edge of a region that fails, the radius halves at most once in this multiple of n + 1
    #: evaluations, since each of them only tells on which side of the edge it lies.
    edge_patience: float = 4.0
    #: The edge of a region that fails is fitted to this multiple of n + 1 nearest evaluations.
    edge_points: float = 15.0
    #: Noise is ignored if it is below this share of the median change at the fitted points.
    negligible_noise: float = 1e-3
    #: If noise is not ignored, this replaces `points_per_coefficient`.
    points_with_noise: float = 7.0
    #: The model may assume this multiple of the noise that repeated evaluations show. Without a
    #: bound, it would mistake the bends of a valley for noise.
    most_noise: float = 3.0
    #: A reduction is lost in the noise if it is below this number of standard deviations.
    least_signal: float = 2.0
    #: While reductions are lost in the noise, the region is sized so that the objective changes by
    #: this number of standard deviations within it.
    wanted_signal: float = 30.0
    #: A descent ends after this multiple of n + 2 evaluations with reductions lost in the noise.
    noise_patience: float = 10.0
    #: A descent that is rebuilt from a sheet gets its share of the batch only if its predicted
    #: reduction is this number of the standard deviations of the noise that its model finds.
    signal_in_a_sheet: float = 4.0
    #: Otherwise, such a descent gets one point in this share of the batches.
    share_despite_noise: float = 0.5


#: A descent has converged when two predicted reductions in a row are below this share of the
#: objective's absolute value at the centre.
_LEAST_REDUCTION = 1e-11
#: A descent has converged once its trust region is smaller than the first length. No axis of the
#: region grows beyond the second length. Both are shares of a variable's range.
_SHORTEST_AXIS, _LONGEST_AXIS = 1e-10, 0.5
#: A descent's model has at most these numbers of points and of constraints, to bound its time.
_MOST_POINTS, _MOST_MARGINS = 150, 30
#: A constraint is not modelled if its margin exceeds this multiple of its mean change nearby.
_INACTIVE_MARGIN = 30
#: The merit function charges this multiple of what it would probably cost to restore feasibility.
_PENALTY_FACTOR = 2.0
#: A step that ends more than this many trust-region radii outside the feasible region is rejected,
#: unless it ends nearer to the feasible region than it began.
_FARTHEST_OUTSIDE = 0.2
#: A trust region that follows from the evaluations alone is reshaped this number of times.
_ROUNDS_OF_SHAPING = 6

#: The previous model's gradient and Hessian at the centre, keyed by the index of the output.
_Priors = dict[int, Quadratic]


class _Merit(NamedTuple):
    """An exact penalty function: the value, plus `penalty` times the distance to feasibility.

    Ranking by feasibility first would reject each step that ends just outside a curved constraint.
    """

    #: For each constraint, the factor that converts a violation to a distance in trust-region
    #: radii: 1 / the norm of its gradient, or 0 if the constraint is not modelled.
    inverse_slopes: Floats
    penalty: float

    def _distance(self, outputs: Floats) -> float:
        return float(np.maximum(-outputs[1:], 0) @ self.inverse_slopes)

    def favouring(self, here: Floats, there: Floats) -> "_Merit":
        """Raise the penalty until a step that comes nearer to feasibility reduces the merit."""
        nearer = self._distance(here) - self._distance(there)
        needed = _PENALTY_FACTOR * (there.item(0) - here.item(0)) / nearer if nearer > 0 else 0.0
        return self._replace(penalty=max(self.penalty, needed))

    def reduction(self, before: Floats, after: Floats) -> float:
        """Return the fall in merit, or 0 if an unmodelled constraint's violation grows."""
        if len(before) != len(after) or len(after) != len(self.inverse_slopes) + 1:
            return 0.0
        if ((after[1:] < np.minimum(before[1:], 0)) & (self.inverse_slopes == 0)).any():
            return 0.0
        nearer = self._distance(before) - self._distance(after)
        if nearer <= 0 and self._distance(after) > _FARTHEST_OUTSIDE:
            return 0.0
        return before.item(0) - after.item(0) + self.penalty * nearer

    def feasible_value(self, outputs: Floats) -> float:
        """Estimate the value that a point would have after a move back to the feasible region."""
        if len(outputs) != len(self.inverse_slopes) + 1:
            return np.inf
        return outputs.item(0) + self.penalty / _PENALTY_FACTOR * self._distance(outputs)


class _Proposal(NamedTuple):
    """What the descent knew about a point when it proposed it."""

    #: The length of the step, or None for a point that only serves to improve the model.
    length: float | None
    at_centre: Floats
    predicted: Floats


class Descent:
    """A trust-region descent from `start`. It inherits a `parent`'s region shape and model."""

    def __init__(
        self, context: Context, branch: Branch, start: Evaluated, parent: "Descent | None" = None
    ) -> None:
        self._seen, self._rng = context.seen, context.rng
        self._tuned = tuned = context.parameters.of(DescentParameters)
        self.branch, self._size = branch, len(start.x)
        #: `centre` is the point with the lowest merit (penalised value), and may be infeasible.
        #: `best` is the best point when every feasible point ranks above every infeasible one.
        self.start = self.centre = self.best = start
        #: The latest of the descent's points that was passed on to the other searches.
        self.last_shared = start
        #: The trust region's axes, as columns: it holds the points centre + axes @ z with |z| ≤ 1.
        self._axes = np.eye(self._size) * tuned.first_radius
        self._priors: _Priors = {}
        self._merit: _Merit = _Merit(np.zeros(len(start.outputs) - 1), 0.0)
        #: Marks the outputs that the continuous variables seem not to change.
        self._is_constant: Mask = np.zeros(len(start.outputs), bool)
        if parent and self._size:
            self._inherit_from(parent)
        self._pending: dict[int, _Proposal] = {}
        #: The results since the last batch. None stands for a point that gave no value.
        self._results: list[tuple[_Proposal, Evaluated | None]] = []
        #: The outputs at the centre: when the descent began, and after each evaluation since.
        self._path = [start.outputs]
        #: The outputs that the model predicts for its best step.
        self._predicted: Floats | None = None
        #: Whether the last predicted reduction was small enough for convergence.
        self._was_tiny = False
        #: Whether a batch of one point would get a geometry point next, and not a step.
        self._skips_a_step = False
        #: The factor by which the region has shrunk since the model last predicted a batch well.
        self._shrinkage = 1.0
        #: Whether the edge of a region that fails has held back the last planned step.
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

    def _inherit_from(self, parent: "Descent") -> None:
        """Copy the parent's region shape, model and merit if its variables and outputs match."""
        has_same_outputs = len(self.centre.outputs) == len(parent.centre.outputs)
        if has_same_outputs and np.array_equal(self.branch.columns, parent.branch.columns):
            directions, lengths, _ = np.linalg.svd(parent._axes)
            shape = np.maximum(lengths / lengths.max(), 1 / self._tuned.most_inherited_stretch)
            self._axes = directions * shape * self._tuned.first_radius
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
            proposal = _Proposal(length, self.centre.outputs, fit.predict(made[row]))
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
            self._reshape(_LocalFit(branch, self.centre, self._axes, {}, tuned, 0).model.quadratic)
        if (self._radii_to(pending - self.centre.x) < 1).any():
            return nothing
        # No repeats bound the noise here, so the fit keeps to the usual few points.
        local = replace(tuned, points_with_noise=tuned.points_per_coefficient)
        fit = _LocalFit(branch, self.centre, self._axes, {}, local, np.inf)
        if abs(fit.predict(fit.best_step(1.0))[0] - self.centre.outputs[0]) < (
            tuned.signal_in_a_sheet * fit.model.noise
        ):
            # A bend can pass for noise, so a rare point goes on to tell the two apart.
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
            # The ratios are then random, and a smaller region would only hide the slope too.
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

    def _plan(self, most_steps: int, noise: float) -> tuple["_LocalFit", list[Floats]]:
        """Fit a new model, and return it with its best steps.

        No steps are returned while the gradient is unknown or an earlier step is being evaluated.
        """
        fit = _LocalFit(self.branch, self.centre, self._axes, self._priors, self._tuned, noise)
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
        if evaluated:
            is_best = evaluated.rank < self.best.rank
            self.best = evaluated if is_best else self.best
            # With no constraint modelled, the merit ignores feasibility, so move to any new best.
            wins_by_rank = is_best and not self._merit.inverse_slopes.any()
            # A step that the noise hides is taken on the model's word, unless it is clearly worse.
            doubt = 2 * self._tuned.least_signal * self._hiding_noise * (proposal.length is not None)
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

    def _priors_at(self, evaluated: Evaluated) -> _Priors:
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


class _LocalFit:
    """The local model of the outputs around a descent's centre, and the steps it recommends."""

    def __init__(
        self,
        branch: Branch,
        centre: Evaluated,
        axes: Floats,
        priors: _Priors,
        tuned: DescentParameters,
        noise: float,
    ) -> None:
        self._branch, self._centre, self._axes, self._tuned = branch, centre, axes, tuned
        self._inverse = np.linalg.inv(axes).astype(np.float64)
        # Noise that is tiny beside the changes nearby needs no more points than exact values do.
        steps, changes = self._nearest(tuned.points_per_coefficient)
        if noise > tuned.negligible_noise * np.median(np.abs(changes[:, 0])):
            steps, changes = self._nearest(tuned.points_with_noise)
        else:
            noise = 0.0
        self.near_count = int(np.count_nonzero(np.linalg.norm(steps, axis=1) < tuned.near_radius))
        self.is_constant = np.count_nonzero(changes, axis=0) == 0
        self._modelled = self._outputs_to_model(changes, priors)
        flat = Quadratic(np.zeros((1, len(axes))), np.zeros((1, *axes.shape)))
        parts = zip(*(priors.get(output, flat) for output in self._modelled.tolist()), strict=True)
        prior = Quadratic(*map(np.concatenate, parts)).in_terms_of(axes)
        self.model = TaylorModel(steps, changes[:, self._modelled], prior, tuned.most_noise * noise)
        margins, slopes = branch.linearised_constraints(centre)
        self._linear = LinearConstraints.of(margins, slopes @ axes)
        self._edge = self._evident_edge()

    def _evident_edge(self) -> Edge | None:
        """Return the edge of a region that fails, if the nearest evaluations show one."""
        branch = self._branch
        if not branch.failures:
            return None
        steps = (np.vstack([branch.xs, *branch.failures]) - self._centre.x) @ self._inverse.T
        distances = np.linalg.norm(steps, axis=1)
        most = min(int(self._tuned.edge_points * (len(self._axes) + 1)), _MOST_POINTS)
        rows = distances.argsort(kind="stable")[:most]
        has_succeeded = rows < len(branch.xs)
        if not (distances[rows[~has_succeeded]] < self._tuned.near_radius).any():
            return None
        edge = Edge(steps[rows], has_succeeded)
        return edge if edge.is_evident else None

    def is_at_the_edge(self, step: Floats) -> bool:
        if self._edge is None:
            return False
        margin, gradient = self._edge.margin(step, self._tuned.edge_caution)
        return bool(margin < 0.01 * np.linalg.norm(gradient))

    def typical_change(self) -> float:
        """Return by about how much the modelled objective changes over one radius."""
        gradients, hessians = self.model.quadratic
        curvature = np.linalg.norm(hessians[0]) / len(self._axes) ** 0.5
        return float(np.linalg.norm(gradients[0]) + curvature / 2)

    def _nearest(self, per_coefficient: float) -> tuple[Floats, Floats]:
        """Return the nearest evaluations' offsets from the centre, in inputs and in outputs."""
        centre, evaluated, size = self._centre, self._branch.evaluated, len(self._axes)
        steps = (self._branch.xs - centre.x) @ self._inverse.T
        distances = np.linalg.norm(steps, axis=1)
        most = int(per_coefficient * (size + 1) * (size + 2) / 2) + 5
        rows = [
            row
            for row in distances.argsort(kind="stable")[: min(most, _MOST_POINTS)].tolist()
            if distances[row] > 0 and len(evaluated[row].outputs) == len(centre.outputs)
        ]
        if not rows:  # Fit to a dummy point, so far away that it leaves the prior unchanged.
            return np.full((1, size), 1e4), np.zeros((1, len(centre.outputs)))
        outputs = np.array([evaluated[row].outputs for row in rows])
        return steps[rows], (outputs / 2 - centre.outputs / 2).clip(-1e100, 1e100) * 2

    def _outputs_to_model(self, changes: Floats, priors: _Priors) -> Indices:
        """Return the indices of the objective and of the constraints nearest to being active."""
        margins, spreads = self._centre.outputs, np.abs(changes).mean(axis=0)
        is_near = (spreads > 0) & (margins < _INACTIVE_MARGIN * spreads)
        near = [j for j in range(1, len(margins)) if is_near[j] or (j in priors and not spreads[j])]
        near.sort(key=lambda j: margins[j] / (spreads[j] or 1.0))
        return np.array([0, *near[:_MOST_MARGINS]])

    def priors(self) -> _Priors:
        """Return the model's gradients and Hessians in x, as the prior mean of the next fit."""
        gradients, hessians = map(np.nan_to_num, self.model.quadratic.in_terms_of(self._inverse))
        outputs = enumerate(self._modelled.tolist())
        return {output: Quadratic(gradients[[i]], hessians[[i]]) for i, output in outputs}

    def merit(self) -> _Merit:
        """Return the merit function whose penalty is in proportion to the objective's slope."""
        slopes = np.linalg.norm(self.model.quadratic.gradients, axis=1)
        inverse_slopes = np.zeros(len(self._centre.outputs))
        inverse_slopes[self._modelled] = 1 / np.where(slopes > 0, slopes, np.inf)
        return _Merit(inverse_slopes[1:], _PENALTY_FACTOR * slopes.item(0) or 1.0)

    def points_at(self, steps: Floats) -> Points:
        return self._branch.points_at(self._centre.x + steps @ self._axes.T)

    def steps_to(self, points: Points) -> Floats:
        return (self._branch.x_of(points) - self._centre.x) @ self._inverse.T

    def predict(self, step: Floats) -> Floats:
        """Predict all outputs at a step. Those that are not modelled keep the centre's values."""
        predicted = self._centre.outputs.copy()
        predicted[self._modelled] += self.model(step)[0]
        return predicted

    def best_step(self, radius: float) -> Floats:
        """Return the model's best step within the radius, a little inside the constraints."""
        margins = self._centre.outputs[self._modelled[1:]]
        spacings, is_on_a_grid = self._branch.spacings, self._branch.is_on_a_grid
        edge = self._edge and partial(self._edge.margin, errors=self._tuned.edge_caution)
        solve = partial(best_step, self.model, edge=edge)
        step = solve(margins, self._linear, radius)
        if len(margins):  # Back off: on the modelled boundary, half the steps would be infeasible.
            tightened = margins - self._back_off(step, spacings)
            step = solve(tightened, self._linear, radius)
        if is_on_a_grid.any() and not is_on_a_grid.all():
            # Solve again with the variables that lie on a grid fixed at their rounded values. The
            # constraints then need no safety margin for the rounding of those variables.
            tightened = margins - self._back_off(step, spacings * ~is_on_a_grid)
            step = solve(tightened, self._with_the_grid_fixed(step), 2 * radius)
        return step

    def _back_off(self, step: Floats, spacings: Floats) -> Floats:
        """Return each constraint's safety margin: its standard error plus the rounding error."""
        model = self.model
        errors = model.amplitudes[1:] * np.sqrt(max(model.covariance(step[None]).item(), 0))
        per_spacing = model.quadratic.gradients[1:] @ self._inverse * spacings
        return errors + np.linalg.norm(per_spacing, axis=1) / 2

    def _with_the_grid_fixed(self, step: Floats) -> LinearConstraints:
        """Return the linear constraints, extended to fix grid variables at their rounded values."""
        rows = self._axes[self._branch.is_on_a_grid]
        moves = rows @ self.steps_to(self.points_at(step[None]))[0]
        fixed = LinearConstraints.of(np.concatenate([-moves, moves]), np.vstack([rows, -rows]))
        return LinearConstraints(*map(np.concatenate, zip(self._linear, fixed, strict=True)))

    def with_geometry_points(
        self, steps: list[Floats], count: int, rng: np.random.Generator
    ) -> Floats:
        """Extend `steps` to `count` points, each placed where the model is least certain."""
        size = len(self._axes)
        offsets = rng.standard_normal((40 + 2 * size + count, size))
        offsets *= self._tuned.geometry_radius / np.linalg.norm(offsets, axis=1, keepdims=True)
        around = self._linear.within(2.0).projected(offsets + (steps[0] if steps else 0))
        candidates = np.vstack([*steps, around])
        covariance = self.model.covariance(candidates)
        chosen: list[int] = []
        while len(chosen) < count:
            variances = covariance.diagonal().copy()
            variances[chosen] = -np.inf
            row = len(chosen) if len(chosen) < len(steps) else int(variances.argmax())
            chosen.append(row)
            # Conditioning on the chosen point lowers the variance of the candidates near it.
            pivot = abs(variances[row]) + 1e-9 * np.abs(covariance).max() + 1e-300
            covariance = covariance - np.outer(covariance[row], covariance[row]) / pivot
        points = candidates[chosen]
        if self._edge:
            # A point beyond the edge would show nothing, whereas one on it shows where it lies.
            for point in points[len(steps) :]:
                if self.is_at_the_edge(point):
                    point[:] = self._edge.projected(point, self._tuned.edge_caution)
        return points
