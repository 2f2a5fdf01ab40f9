"""A descent's model of an objective that is a formula F of several outputs r.

Each output gets a Taylor model, and the objective is predicted by F(r(z)). For a sum of squares
this is the Gauss–Newton model of DFO-LS (Cartis, Fiala, Marteau and Roberts, 2019), to which
further evaluations add the outputs' curvature. It needs only n + 1 evaluations to know the
objective's curvature, whereas a model of the one number needs (n + 1)(n + 2) / 2.
"""

import numpy as np

from bpbopt.problem.formula import Formula
from bpbopt.search.continuous.model import Quadratic, TaylorModel
from bpbopt.spaces.arrays import Floats

#: A principal component of the outputs is dropped if it is below this share of the largest.
_LEAST_COMPONENT = 1e-11
#: The formula's curvature is found by finite differences of its gradient. This is their step
#: length, in trust-region radii.
_DIFFERENCE_STEP = 1e-6
#: A formula's kinks are rounded off over these shares of their operands' size, one after another.
#: Each solution of the trust-region subproblem then starts the next.
_SMOOTHINGS = (0.03, 1e-3, 1e-5)


class GaussNewtonModel:
    """Predicts the objective by its formula, and the margins as the `plain` model does.

    `inputs` are the formula's T inputs at the centre. `steps` (N, n) lead from the centre to N
    evaluated points in n variables, and `changes` (N, T) are the inputs' changes over those steps.
    """

    def __init__(
        self, plain: TaylorModel, formula: Formula, inputs: Floats, steps: Floats, changes: Floats
    ) -> None:
        self._plain, self._formula, self._inputs = plain, formula, inputs
        self.amplitudes, self.noise = plain.amplitudes, plain.noise
        #: If the formula has more inputs than there are evaluations, only the principal components
        #: of the inputs are modelled. This matrix converts those to changes of the inputs.
        self._basis: Floats | None = None
        if changes.shape[1] > len(changes):
            changes, self._basis = _principal_components(changes)
        flat = Quadratic.flat(changes.shape[1], steps.shape[1])
        self._of_inputs = TaylorModel(steps, changes, flat, may_be_linear=True)
        self.covariance = self._of_inputs.covariance
        self.smoothings = _SMOOTHINGS if formula.has_kinks else (0.0,)
        self.quadratic = Quadratic(*(each.copy() for each in plain.quadratic))
        self.quadratic.gradients[0], self.quadratic.hessians[0] = self._derivatives()

    def _through_the_formula(self, changes: Floats, smoothing: float) -> tuple[Floats, Floats]:
        """Return the formula's values and gradients after the modelled quantities change.

        Each row of `changes` is an offset from the centre, in the formula's inputs or in their
        principal components. The gradients are with respect to those offsets.
        """
        basis = self._basis
        inputs = self._inputs + (changes if basis is None else changes @ basis)
        values, slopes = self._formula.with_gradient(inputs, smoothing)
        return values, np.nan_to_num(slopes if basis is None else slopes @ basis.T)

    def _derivatives(self) -> tuple[Floats, Floats]:
        gradients, hessians = self._of_inputs.quadratic
        changes = np.vstack([np.zeros(len(gradients)), _DIFFERENCE_STEP * gradients.T])
        _, slopes = self._through_the_formula(changes, self.smoothings[0])
        of_the_formula = (slopes[1:] - slopes[0]) @ gradients / _DIFFERENCE_STEP
        hessian = (of_the_formula + of_the_formula.T) / 2 + np.tensordot(slopes[0], hessians, 1)
        return np.nan_to_num(slopes[0] @ gradients), np.nan_to_num(hessian)

    def __call__(self, step: Floats, smoothing: float = 0.0) -> tuple[Floats, Floats]:
        """Predict the changes of the objective and the margins over a step, and their gradients."""
        has_margins = len(self.amplitudes) > 1
        found = self._plain(step) if has_margins else (np.zeros(1), np.zeros((1, len(step))))
        changes, gradients = self._of_inputs(step)
        values, slopes = self._through_the_formula(np.array([0 * changes, changes]), smoothing)
        # Where the formula is undefined, as for the logarithm of a negative number, predict that
        # the objective rises, so that the step is not chosen.
        found[0][0] = np.nan_to_num(values[1] - values[0], nan=abs(values[0]))
        found[1][0] = slopes[1] @ gradients
        return found


def _principal_components(changes: Floats) -> tuple[Floats, Floats]:
    """Factor the changes (N, T) into scores (N, k) and a basis (k, T), with k at most N.

    Rows and columns are scaled first, so that a far point or a large output hides no other.
    """
    rows = np.abs(changes).max(axis=1, keepdims=True) + 1e-300
    columns = np.abs(changes / rows).max(axis=0) + 1e-300
    basis, triangle = np.linalg.qr((changes / rows / columns).T)
    scores, sizes, turn = np.linalg.svd(triangle.T)
    count = max(np.count_nonzero(sizes > _LEAST_COMPONENT * sizes[0]), 1)
    return rows * scores[:, :count] * sizes[:count], turn[:count] @ basis.T * columns
