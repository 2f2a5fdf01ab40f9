"""What a descent knows around its centre: the models, their merit function and their best steps."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bpbopt.problem.formula import Formula
from bpbopt.search.continuous.branch import Branch, Evaluated
from bpbopt.search.continuous.gauss_newton import GaussNewtonModel
from bpbopt.search.continuous.model import Quadratic, TaylorModel
from bpbopt.search.continuous.parameters import DescentParameters
from bpbopt.search.continuous.subproblem import LinearConstraints, best_step
from bpbopt.search.surrogates.edge import Edge
from bpbopt.spaces.arrays import Floats, Indices, Points

#: A descent's model has at most these numbers of points and of constraints, to bound its time.
_MOST_POINTS, _MOST_MARGINS = 150, 30
#: A constraint is not modelled if its margin exceeds this multiple of its mean change nearby.
_INACTIVE_MARGIN = 30
#: The merit function charges this multiple of what it would probably cost to restore feasibility.
_PENALTY_FACTOR = 2.0
#: A step that ends more than this many trust-region radii outside the feasible region is rejected,
#: unless it ends nearer to the feasible region than it began.
_FARTHEST_OUTSIDE = 0.2

#: The previous model's gradient and Hessian at the centre, keyed by the index of the output.
Priors = dict[int, Quadratic]


class Merit(NamedTuple):
    """An exact penalty function: the value, plus `penalty` times the distance to feasibility.

    Ranking by feasibility first would reject each step that ends just outside a curved constraint.
    """

    #: For each constraint, the factor that converts a violation to a distance in trust-region
    #: radii: 1 / the norm of its gradient, or 0 if the constraint is not modelled.
    inverse_slopes: Floats
    penalty: float

    def _distance(self, outputs: Floats) -> float:
        return float(np.maximum(-outputs[1:], 0) @ self.inverse_slopes)

    def favouring(self, here: Floats, there: Floats) -> "Merit":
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


def _changes(values: Floats, at_centre: Floats) -> Floats:
    """Subtract the centre's values from each row, and bound the result against overflow."""
    return (values / 2 - at_centre / 2).clip(-1e100, 1e100) * 2


class LocalFit:
    """The local model of the outputs around a descent's centre, and the steps it recommends.

    `noise` is the standard deviation that repeated evaluations show, or ∞ if that is unknown.
    With a `formula`, there is a Gauss–Newton model too, which gives the steps if it `is_trusted`.
    """

    def __init__(
        self,
        branch: Branch,
        centre: Evaluated,
        axes: Floats,
        priors: Priors,
        tuned: DescentParameters,
        noise: float,
        formula: Formula | None = None,
        is_trusted: bool = True,
    ) -> None:
        self._branch, self._centre, self._axes, self._tuned = branch, centre, axes, tuned
        self._inverse = np.linalg.inv(axes).astype(np.float64)
        # Fit to more points if there is noise to average out. Noise that is tiny compared with the
        # objective's changes at the nearest points is treated as 0.
        steps, changes = self._nearest(tuned.points_per_coefficient)
        if noise > tuned.negligible_noise * np.median(np.abs(changes[:, 0])):
            steps, changes = self._nearest(tuned.points_with_noise)
        else:
            noise = 0.0
        self.near_count = int(np.count_nonzero(np.linalg.norm(steps, axis=1) < tuned.near_radius))
        self.is_constant = np.count_nonzero(changes, axis=0) == 0
        self._modelled = self._outputs_to_model(changes, priors)
        flat = Quadratic.flat(1, len(axes))
        parts = zip(*(priors.get(output, flat) for output in self._modelled.tolist()), strict=True)
        prior = Quadratic(*map(np.concatenate, parts)).in_terms_of(axes)
        self.plain = TaylorModel(steps, changes[:, self._modelled], prior, tuned.most_noise * noise)
        self.gauss_newton = self._gauss_newton(formula) if formula and not noise else None
        self.model = self.gauss_newton if self.gauss_newton and is_trusted else self.plain
        margins, slopes = branch.linearised_constraints(centre)
        self._linear = LinearConstraints.of(margins, slopes @ axes)
        self._edge = self._evident_edge()

    def _gauss_newton(self, formula: Formula) -> GaussNewtonModel | None:
        inputs, evaluated = self._centre.inputs, self._branch.evaluated
        rows, steps = self._nearest_rows(self._tuned.points_per_coefficient)
        rows = [row for row in rows if len(evaluated[row].inputs)]
        if not (len(inputs) and rows):
            return None
        changes = _changes(np.array([evaluated[row].inputs for row in rows]), inputs)
        return GaussNewtonModel(self.plain, formula, inputs, steps[rows], changes)

    def _evident_edge(self) -> Edge | None:
        """Fit the boundary of a region where evaluations fail. Return None if none is evident."""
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
        """Tell whether a step reaches the boundary of a region where evaluations fail."""
        if self._edge is None:
            return False
        margin, gradient = self._edge.margin(step, self._tuned.edge_caution)
        return bool(margin < 0.01 * np.linalg.norm(gradient))

    def typical_change(self) -> float:
        """Return by about how much the modelled objective changes over one radius."""
        gradients, hessians = self.model.quadratic
        curvature = np.linalg.norm(hessians[0]) / len(self._axes) ** 0.5
        return float(np.linalg.norm(gradients[0]) + curvature / 2)

    def _nearest_rows(self, per_coefficient: float) -> tuple[list[int], Floats]:
        """Return the rows of the nearest evaluations in the branch, and the steps to all rows."""
        centre, evaluated, size = self._centre, self._branch.evaluated, len(self._axes)
        steps = (self._branch.xs - centre.x) @ self._inverse.T
        distances = np.linalg.norm(steps, axis=1)
        most = int(per_coefficient * (size + 1) * (size + 2) / 2) + 5
        rows = [
            row
            for row in distances.argsort(kind="stable")[: min(most, _MOST_POINTS)].tolist()
            if distances[row] > 0 and len(evaluated[row].outputs) == len(centre.outputs)
        ]
        return rows, steps

    def _nearest(self, per_coefficient: float) -> tuple[Floats, Floats]:
        """Return the nearest evaluations' offsets from the centre, in inputs and in outputs."""
        centre, evaluated, size = self._centre, self._branch.evaluated, len(self._axes)
        rows, steps = self._nearest_rows(per_coefficient)
        if not rows:  # Fit to a dummy point, so far away that it leaves the prior unchanged.
            return np.full((1, size), 1e4), np.zeros((1, len(centre.outputs)))
        outputs = np.array([evaluated[row].outputs for row in rows])
        return steps[rows], _changes(outputs, centre.outputs)

    def _outputs_to_model(self, changes: Floats, priors: Priors) -> Indices:
        """Return the indices of the objective and of the constraints nearest to being active."""
        margins, spreads = self._centre.outputs, np.abs(changes).mean(axis=0)
        is_near = (spreads > 0) & (margins < _INACTIVE_MARGIN * spreads)
        near = [j for j in range(1, len(margins)) if is_near[j] or (j in priors and not spreads[j])]
        near.sort(key=lambda j: margins[j] / (spreads[j] or 1.0))
        return np.array([0, *near[:_MOST_MARGINS]])

    def priors(self) -> Priors:
        """Return the model's gradients and Hessians in x, as the prior mean of the next fit."""
        gradients, hessians = map(np.nan_to_num, self.plain.quadratic.in_terms_of(self._inverse))
        outputs = enumerate(self._modelled.tolist())
        return {output: Quadratic(gradients[[i]], hessians[[i]]) for i, output in outputs}

    def merit(self) -> Merit:
        """Return the merit function whose penalty is in proportion to the objective's slope."""
        slopes = np.linalg.norm(self.model.quadratic.gradients, axis=1)
        inverse_slopes = np.zeros(len(self._centre.outputs))
        inverse_slopes[self._modelled] = 1 / np.where(slopes > 0, slopes, np.inf)
        return Merit(inverse_slopes[1:], _PENALTY_FACTOR * slopes.item(0) or 1.0)

    def points_at(self, steps: Floats) -> Points:
        return self._branch.points_at(self._centre.x + steps @ self._axes.T)

    def steps_to(self, points: Points) -> Floats:
        return (self._branch.x_of(points) - self._centre.x) @ self._inverse.T

    def predict(self, step: Floats) -> Floats:
        """Predict all outputs at a step. Those that are not modelled keep the centre's values."""
        predicted = self._centre.outputs.copy()
        predicted[self._modelled] += self.model(step)[0]
        return predicted

    def predict_both_ways(self, step: Floats) -> tuple[float, float] | None:
        """Predict the objective by the Gauss–Newton model and by the plain one, if both exist."""
        if self.gauss_newton is None or self.near_count < len(self._axes):
            return None
        here = self._centre.outputs.item(0)
        return here + self.gauss_newton(step)[0].item(0), here + self.plain(step)[0].item(0)

    def best_step(self, radius: float) -> Floats:
        """Return the model's best step within the radius, a little inside the constraints."""
        margins = self._centre.outputs[self._modelled[1:]]
        spacings, is_on_a_grid = self._branch.spacings, self._branch.is_on_a_grid
        edge = partial(self._edge.margin, errors=self._tuned.edge_caution) if self._edge else None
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
        errors = model.amplitudes[1:] * np.sqrt(max(self.plain.covariance(step[None]).item(), 0))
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
            # Move each geometry point that lies in the region where evaluations fail back to that
            # region's estimated boundary. An evaluation inside the region would just fail, whereas
            # one at the boundary helps to locate the boundary.
            for point in points[len(steps) :]:
                if self.is_at_the_edge(point):
                    point[:] = self._edge.projected(point, self._tuned.edge_caution)
        return points
