"""What a point is worth to a front: the hypervolume that it is expected to add.

That is the sum, over the frontier's nodes, of each one's volume times the chance to dominate it.
"""

import numpy as np

from bpbopt.search.adaptive.guided.history import History
from bpbopt.search.adaptive.guided.worth import Worth, predictions
from bpbopt.search.adaptive.trade_off.frontier import frontier
from bpbopt.search.adaptive.trade_off.scale import Scale
from bpbopt.search.models import warps
from bpbopt.search.models.encoding import Encoding, Features
from bpbopt.search.models.kernel import Matrix
from bpbopt.search.models.surrogate import Surrogate
from bpbopt.search.moves.layout import Layout
from bpbopt.spaces.arrays import Floats, Indices, Points

#: Φ(z) is close to the logistic function of this times z.
_LOGISTIC_SLOPE = 1.7
_LARGEST_EXPONENT = 80.0


class FrontWorth(Worth):
    def __init__(
        self, layout: Layout, has_limits: bool, objectives: int, rng: np.random.Generator
    ) -> None:
        super().__init__(layout, has_limits)
        self._rng = rng
        self._of_objectives = [
            Surrogate(self._encodings, warps.for_objective, mixes=False) for _ in range(objectives)
        ]
        #: The rows of the history that make the front, and the one to stay near, if any.
        self.front: Indices = np.empty(0, np.int64)
        self.focus: int | None = None
        self._volumes: Matrix | None = None

    def _fit_objective(
        self, history: History, rows: Indices, to_beat: float, pending: Points
    ) -> None:
        objectives = history.objectives
        assert objectives is not None
        known = objectives[rows]
        scale = Scale(objectives[self.front], known)
        near = None if self.focus is None else scale.gains(objectives[self.focus])
        nodes, volumes = frontier(scale.gains(objectives[self.front]), near, self._rng)
        self._volumes = volumes.astype(np.float32)
        #: For each objective, the nodes on the scale of its model.
        self._thresholds = []
        places = history.places(rows)
        losses = -scale.gains(known)
        for index, model in enumerate(self._of_objectives):
            model.fit(places, known[:, [index]], known[:1, index], len(history))
            wanted = np.minimum(-nodes[:, index], 1e6)
            thresholds = warps.extended(wanted, losses[:, index], model.targets[:, 0])
            thresholds[np.isinf(nodes[:, index])] = np.inf
            self._thresholds.append(thresholds.clip(-1e6, 1e6).astype(np.float32))

    def _models(self) -> list[Surrogate]:
        return [*self._of_objectives, self._of_margins]

    def _assume(self, pending: Points, failed: Points) -> None:
        """What pending points will probably dominate is worth that much less."""
        if len(pending) and self._volumes is not None:
            chances = np.exp(self._log_chances(pending))[:, None] * self._dominance(pending, {})
            self._volumes = self._volumes * (1 - chances).prod(axis=0).astype(np.float32)
        for model in self._of_objectives if len(pending) + len(failed) else ():
            model.posterior.assume(model.encoding(np.concatenate([pending, failed])))

    def _dominance(self, points: Points, features: dict[Encoding, Features]) -> Matrix:
        """For each point and node, the chance that the point dominates it."""
        odds = np.ones((len(points), len(self._thresholds[0])), np.float32)
        for model, thresholds in zip(self._of_objectives, self._thresholds, strict=True):
            means, deviations = predictions(model, points, features, 1.0)
            excess = means.astype(np.float32) - thresholds
            excess *= (_LOGISTIC_SLOPE / deviations).astype(np.float32)
            np.clip(excess, -20, _LARGEST_EXPONENT / len(self._thresholds), out=excess)
            odds *= np.exp(excess, out=excess) + 1
        return np.reciprocal(odds, out=odds)

    def __call__(self, points: Points) -> Floats:
        features: dict[Encoding, Features] = {}
        worth = self._log_chances(points, features)
        if self._volumes is not None:
            expected = self._dominance(points, features) @ self._volumes
            worth += np.log(expected.astype(np.float64) + 1e-300)
        return worth

    def batch(self, candidates: Points, count: int) -> Points:
        """Each next point is the worthiest once those before it are pending."""
        chosen: list[int] = []
        while len(chosen) < min(count, len(candidates)):
            if chosen:
                self._assume(candidates[chosen[-1:]], candidates[:0])
            worths = self(candidates)
            worths[chosen] = -np.inf
            chosen.append(int(worths.argmax()))
        return candidates[chosen]

    @property
    def has_front(self) -> bool:
        return self._volumes is not None
