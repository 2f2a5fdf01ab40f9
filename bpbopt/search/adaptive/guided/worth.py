"""What a point is worth: its expected improvement, times its chance to run and be feasible."""

from functools import partial

import numpy as np
from scipy.special import ndtr

from bpbopt.search.adaptive.guided.grains import Grains
from bpbopt.search.adaptive.guided.history import History
from bpbopt.search.models import warps
from bpbopt.search.models.encoding import Encoding, Features, encodings_of
from bpbopt.search.models.surrogate import Surrogate
from bpbopt.search.moves.layout import Layout
from bpbopt.spaces.arrays import Floats, Indices, Point, Points

#: A model that chose its own points is too sure of itself, so its doubts are widened by this.
BOLDNESS = 1.4
_MOST_MARGINS = 40
#: A rank correlation.
_LEAST_SKILL = 0.5
#: Whatever a point promises, it is shunned if its chance to run is below this share of the usual.
_LEAST_SHARE_OF_CHANCE, _SHUNNING = 0.3, 1000.0


class Worth:
    def __init__(self, layout: Layout, has_limits: bool) -> None:
        # With limits, time goes to mixing the variables and not to an effect for each level.
        self._encodings = encodings = encodings_of(layout, marks_levels=not has_limits)
        self._of_objective = Surrogate(encodings, warps.for_objective, mixes=has_limits)
        self._of_margins = Surrogate(encodings, warps.for_margins, mixes=True)
        self._of_success = Surrogate(encodings, warps.unwarped, mixes=False)
        #: The models in use: one of what should be low, and those of what must reach a threshold.
        self.objective: Surrogate | None = None
        self.hurdles: list[Surrogate] = []
        #: Whether the model foretells the order of the good points. If not, that may be noise.
        self.sorts_the_best = True
        self.grains = Grains(layout)
        self._known = layout.space.empty()
        self._residuals: Floats = np.empty(0)
        self._least_log_chance: Floats = np.zeros(1)

    def look_coarsely(self, span: float | None) -> None:
        """From now on, pass over differences that are small beside `span`, if there is one."""
        self._of_objective.warp = (
            warps.for_objective if span is None else partial(warps.coarsely, span=span)
        )

    def fit(self, history: History, rows: Indices, leader: int | None, pending: Points) -> None:
        """To these rows of the history, for points that are to beat the row `leader`."""
        rows = history.without_mended_failures(rows)
        has_worked = ~history.failed(rows)
        worked = rows[has_worked]
        points = history.places(worked)
        self.objective = None
        self.hurdles = []
        margins = _worth_modelling(history.margins(worked))
        if margins.size:
            self._of_margins.fit(points, margins, np.zeros(margins.shape[1]), len(history))
            self.hurdles.append(self._of_margins)
        if 0 < len(worked) < len(rows):
            signs = np.where(has_worked, 1.0, -1.0)[:, None]
            self._of_success.fit(history.places(rows), signs, np.zeros(1), len(history))
            self.hurdles.append(self._of_success)
            # Where failures come at random, the points that ran looked no safer than any other.
            usual = np.median(self._of_success.left_out_leads()[has_worked], keepdims=True)
            self._least_log_chance = _log_normal_chance(usual) + np.log(_LEAST_SHARE_OF_CHANCE)
        violation, to_beat = history.standing(leader)
        # Until the leader is feasible, all that counts is to get there.
        if history.has_objective and not violation and len(worked) > 1:
            self._fit_objective(history, worked, to_beat, pending)
            self._assume(pending, history.points[rows[~has_worked]])

    def _fit_objective(
        self, history: History, rows: Indices, to_beat: float, pending: Points
    ) -> None:
        values = history.values[rows, None]
        thresholds = np.minimum([to_beat], values.max())
        self._of_objective.fit(history.places(rows), values, thresholds, len(history))
        self.objective = self._of_objective
        if self.objective.warp is warps.for_objective:
            self.sorts_the_best = self.objective.skill_among_the_best() >= _LEAST_SKILL
        self._known = np.concatenate([history.points[rows], pending])
        self._residuals = np.pad(self.objective.posterior.residuals()[:, 0], (0, len(pending)))

    def _models(self) -> list[Surrogate]:
        return [self._of_objective, self._of_margins]

    def square_distances(self, points: Points, centre: Point) -> Floats:
        """By the learned weights of the ordered variables, with a mean of 1 for each model."""
        total = np.zeros(len(points))
        for model in self._models():
            gaps = model.encoding.positions(points) - model.encoding.positions(centre[None])
            squares = (model.kernel.weighted_positions(gaps) ** 2).sum(axis=1)
            total += squares / (squares.mean() or 1.0)
        return total

    def _assume(self, pending: Points, failed: Points) -> None:
        """Nothing more is to be learned at these points, and a pending one may soon lead."""
        if self.objective and len(pending):
            means = self.objective.posterior.predict(self.objective.encoding(pending))[0]
            is_likely = self._log_chances(pending) > np.log(0.5)
            self.objective.thresholds = np.vstack(
                [self.objective.thresholds, means[is_likely]]
            ).min(axis=0)
        if self.objective and len(pending) + len(failed):
            self.objective.posterior.assume(
                self.objective.encoding(np.concatenate([pending, failed]))
            )

    def __call__(self, points: Points) -> Floats:
        """The logarithm of the worth, which tells even hopeless points apart."""
        features: dict[Encoding, Features] = {}
        worth = self._log_chances(points, features)
        if self.objective:
            noise, novelty = self.noise_at(points)
            means, deviations = predictions(self.objective, points, features, novelty)
            deviations = BOLDNESS * deviations[:, 0]
            gains = (self.objective.thresholds[0] - means[:, 0] - noise) / deviations
            worth += np.log(deviations) + _log_expected_excess(gains)
        return worth

    def noise_at(self, points: Points) -> tuple[Floats, Floats]:
        """The objective's expected noise, and the share of its variance that is still open.

        Noise is what the model cannot explain of a point, and near twins have it in common.
        """
        if not self.grains.matter:
            return np.zeros(len(points)), np.ones(len(points))
        likeness = self.grains.likeness(points, self._known)
        nearest = likeness.max(axis=1)
        return nearest * self._residuals[likeness.argmax(axis=1)], 1 - nearest**2

    def _log_chances(
        self, points: Points, features: dict[Encoding, Features] | None = None
    ) -> Floats:
        logs = np.zeros(len(points))
        for model in self.hurdles:
            means, deviations = predictions(model, points, {} if features is None else features, 1)
            own = _log_normal_chance((means - model.thresholds) / deviations).sum(axis=1)
            if model is self._of_success:
                own += _SHUNNING * np.minimum(own - self._least_log_chance, 0)
            logs += own
        return logs


def predictions(
    model: Surrogate, points: Points, features: dict[Encoding, Features], novelty: Floats | float
) -> tuple[Floats, Floats]:
    """Means and deviations, with that share of the noise."""
    if model.encoding not in features:
        features[model.encoding] = model.encoding(points)
    posterior = model.posterior
    means, variances = posterior.predict(features[model.encoding])
    return means, np.sqrt(variances + 1e-9 + novelty * posterior.noise)[
        :, None
    ] * posterior.amplitudes


def _worth_modelling(margins: Floats) -> Floats:
    """Those that vary and come near their limit. Models are cheap, but not by the hundred."""
    if len(margins) < 2:
        return margins[:, :0]
    ordered = np.sort(margins / 2, axis=0)  # Halves can be subtracted without overflow.
    spreads = ordered[3 * len(ordered) // 4] - ordered[len(ordered) // 4]
    spreads = np.where(spreads > 0, spreads, ordered[-1] - ordered[0])
    is_near = (spreads > 0) & (ordered[0] < 3 * spreads)
    margins = margins[:, is_near]
    if margins.shape[1] <= _MOST_MARGINS:
        return margins
    # Each point names its tightest margin, as given and by its spread. Those near a limit lead.
    scaled = margins / spreads[is_near]
    by_nearness = np.abs(scaled.min(axis=1)).argsort(kind="stable")
    named = np.column_stack([margins.argmin(axis=1), scaled.argmin(axis=1)])[by_nearness]
    return margins[:, list(dict.fromkeys(named.ravel().tolist()))[:_MOST_MARGINS]]


def _log_expected_excess(z: Floats) -> Floats:
    """log E max(Z + z, 0) for a standard normal Z. Far below 0, its leading term."""
    near = np.maximum(z, -5)
    exact = near * ndtr(near) + np.exp(-near * near / 2) / np.sqrt(2 * np.pi)
    return np.log(exact) - (z * z - near * near) / 2


def _log_normal_chance(z: Floats) -> Floats:
    """Close to log Φ(z) within five deviations, several times faster, and with heavier tails."""
    t = (z * (1.6 + 0.07 * np.minimum(z * z, 25))).astype(np.float32)
    return np.minimum(t, 0) - np.log1p(np.exp(-np.abs(t)))
