"""The trust-region subproblem: the best step according to a descent's model.

With mⱼ the predicted change in output j, the best step within the radius r solves:

    minimise  m₀(z) + μ s   subject to   cⱼ + mⱼ(z) + s ≥ 0,   b + B z ≥ 0,   |z| ≤ r,   s ≥ 0

If the margins cⱼ cannot all be met, the slack s gives a step towards feasibility. The linear
constraints b + B z ≥ 0 are the bounds and the linearised constraints on variables.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bpbopt.search.continuous.gauss_newton import GaussNewtonModel
from bpbopt.search.continuous.model import Quadratic, TaylorModel
from bpbopt.spaces.arrays import Floats

#: The weight μ of the constraint violation in the trust-region subproblem, in which each output is
#: scaled to vary by about 1 within the region.
_SLACK_PENALTY = 30.0

#: A function that predicts the changes of the outputs over a step, and their gradients there.
_Prediction = Callable[[Floats], tuple[Floats, Floats]]
#: A function that gives a step's margin from the boundary of a region where evaluations fail, and
#: the gradient of that margin. The subproblem keeps the margin at 0 or above.
_Edge = Callable[[Floats], tuple[float, Floats]]


class LinearConstraints(NamedTuple):
    """The half-spaces b + B z ≥ 0. Each row of B has length 1, so b holds distances."""

    distances: Floats
    normals: Floats

    @classmethod
    def of(cls, margins: Floats, slopes: Floats) -> "LinearConstraints":
        """Normalise the constraints, and leave out those that no step can change."""
        lengths = np.linalg.norm(slopes, axis=1)
        varies = lengths > 0
        return cls(margins[varies] / lengths[varies], slopes[varies] / lengths[varies, None])

    def within(self, radius: float) -> "LinearConstraints":
        """Return the constraints that a step of this length could break."""
        is_near = self.distances < radius
        return LinearConstraints(self.distances[is_near], self.normals[is_near])

    def projected(self, steps: Floats) -> Floats:
        """Move steps (m, n) into the half-spaces, by a few rounds of alternating projections."""
        for _ in range(8):
            broken = (self.distances + steps @ self.normals.T < -1e-9).any(axis=0)
            if not broken.any():
                break
            for distance, normal in zip(self.distances[broken], self.normals[broken], strict=True):
                steps = steps - np.minimum(distance + steps @ normal, 0)[:, None] * normal
        return steps


def best_step(
    model: TaylorModel | GaussNewtonModel,
    margins: Floats,
    linear: LinearConstraints,
    radius: float,
    edge: _Edge | None = None,
) -> Floats:
    """Return the step that solves the subproblem."""
    quadratic, linear = model.quadratic, linear.within(radius)
    step, axes = np.zeros(quadratic.gradients.shape[1]), np.eye(quadratic.gradients.shape[1])
    solve = partial(_solved, quadratic, margins, linear, radius, edge)
    if isinstance(model, TaylorModel):
        return solve(model, axes, step, 30)
    if len(model.smoothings) == 1 and (margins >= 0).all():
        axes = _preconditioner(quadratic.gradients[0], quadratic.hessians[0], radius)
    for smoothing in model.smoothings:
        step = solve(partial(model, smoothing=smoothing), axes, step, 40)
    return step


def _preconditioner(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    """Return axes, in units of the radius, in which the subproblem is well conditioned.

    A least-squares objective is often so ill-conditioned that SLSQP would need hundreds of
    iterations without this change of variables. Along the axes, the Levenberg–Marquardt step for
    the radius is a gradient step of length 1.
    """
    curvatures, directions = np.linalg.eigh(hessian)
    curvatures, slopes = np.abs(curvatures), gradient @ directions
    dampings = np.linalg.norm(gradient) / radius * 0.25 ** np.arange(25)[:, None]
    lengths = np.linalg.norm(slopes / (curvatures + dampings), axis=1)
    damped = curvatures + dampings[max(np.count_nonzero(lengths <= radius) - 1, 0)]
    scales = np.sqrt((slopes**2 / damped).sum() / damped) / radius
    return directions * scales.clip(1e-12, 1) if np.isfinite(scales).all() else np.eye(len(scales))


def _solved(
    quadratic: Quadratic,
    margins: Floats,
    linear: LinearConstraints,
    radius: float,
    edge: _Edge | None,
    predict: _Prediction,
    axes: Floats,
    start: Floats,
    iterations: int,
) -> Floats:
    """Solve the subproblem with SciPy's SLSQP, in the variables (u, s), where z = r × axes × u."""

    def variations(gradients: Floats, hessians: Floats) -> Floats:
        curvatures = np.abs(hessians).max(axis=(1, 2))
        return radius * np.linalg.norm(gradients, axis=1) + radius**2 * curvatures

    reach = variations(*quadratic)[1:]
    near = 1 + ((margins < 2 * reach) & (reach > 0)).nonzero()[0]
    # Each output is scaled by about how much it varies for |u| ≤ 1.
    scales = variations(*quadratic.in_terms_of(axes))
    margins, scales = margins[near - 1], np.where(scales > 0, scales, 1.0)
    distances, normals = linear.distances, linear.normals @ axes
    jacobian = np.zeros((len(near) + len(distances) + 2, len(axes) + 1))
    jacobian[: len(near), -1] = jacobian[-1, -1] = 1
    jacobian[len(near) : -2, :-1] = normals

    def step_at(packed: bytes) -> Floats:
        return radius * (axes @ np.frombuffer(packed)[:-1])

    @lru_cache(maxsize=1)
    def scaled(packed: bytes) -> tuple[Floats, Floats]:
        changes, slopes = predict(step_at(packed))
        return changes / scales, slopes @ axes * (radius / scales[:, None])

    def objective(u: Floats) -> tuple[float, Floats]:
        changes, slopes = scaled(u.tobytes())
        return changes[0] + _SLACK_PENALTY * u[-1], np.append(slopes[0], _SLACK_PENALTY)

    def constraints(u: Floats) -> Floats:
        limits = margins / scales[near] + scaled(u.tobytes())[0][near] + u[-1]
        half_spaces, z = distances / radius + normals @ u[:-1], axes @ u[:-1]
        return np.concatenate([limits, half_spaces, [1 - z @ z, u[-1]]])

    def jacobian_at(u: Floats) -> Floats:
        jacobian[: len(near), :-1] = scaled(u.tobytes())[1][near]
        jacobian[-2, :-1] = -2 * (axes @ u[:-1]) @ axes
        return jacobian.copy()

    conditions = [{"type": "ineq", "fun": constraints, "jac": jacobian_at}]
    if edge:
        at = lru_cache(maxsize=1)(lambda packed: edge(step_at(packed)))
        conditions.append(
            {
                "type": "ineq",
                "fun": lambda u: at(u.tobytes())[0] / radius,
                "jac": lambda u: np.append(at(u.tobytes())[1] @ axes, 0),
            }
        )
    found = minimize(
        objective,
        np.append(start / radius, (-margins / scales[near]).max(initial=0)),
        jac=True,
        method="SLSQP",
        constraints=conditions,
        options={"maxiter": iterations, "ftol": 1e-9},
    )
    step = axes @ np.nan_to_num(found.x[:-1], posinf=0, neginf=0)
    return radius * step / max(float(np.linalg.norm(step)), 1)
