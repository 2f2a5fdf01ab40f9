"""The values that descents read: those that are measured alike at every point.

A descent compares very close points, so it cannot use an estimate. It reads an evaluation that ran
to its end. In a race, it reads the aggregate of a point's first trial on each instance. With noise,
all points share the seed of those trials, so whatever that seed adds to all of them cancels.
"""

from math import inf, nan

import numpy as np
from scipy.spatial.distance import pdist

from bpbopt.history.history import Arrival, History
from bpbopt.history.trials import Contender, Trials
from bpbopt.records.estimate import Measurement
from bpbopt.records.scores import Scores
from bpbopt.spaces.arrays import Points

#: The noise is measured at this number of the best points that have been repeated.
_REPEATED_POINTS = 8
#: The median of |d₁ − d₂| in units of σ, where d₁ and d₂ are each the difference between two
#: independent normal values with standard deviation σ.
_MEDIAN_DISTANCE = 1.35


class Readings:
    """Turns results into the scores that descents read, which are called readings.

    A point that has no reading is marked as stopped.
    """

    def __init__(self, history: History) -> None:
        self._history = history
        #: The number of trials that one reading needs.
        self.trials_for_a_point = history.problem.instance_count or 1
        #: Outside a race, this counts the evaluations that have run to their end.
        self._finished = 0
        #: The points of a race that have arrived, but have not yet met every instance.
        self._incomplete: list[Contender] = []

    @property
    def work(self) -> float:
        """The number of readings that the finished evaluations so far would have paid for."""
        if trials := self._history.trials:
            return (len(trials.fit.owners) - self._history.stopped) / self.trials_for_a_point
        return self._finished

    def noise(self) -> float:
        """Return the standard deviation of a reading near the best points, or ∞ if it is unknown.

        Each repeated point gives the difference between its first two seeds. The noise is the
        spread of these differences, which leaves out what a seed adds to all points.
        """
        trials = self._history.trials
        if not (trials and trials.problem.noisy):
            return 0.0
        fit, differences = trials.fit, []
        rows = (trials.finished_counts > self.trials_for_a_point).nonzero()[0]
        for row in rows[fit.estimates.scores.values[rows].argsort()[:_REPEATED_POINTS]]:
            own = trials.contenders[row].finished()
            alike = [t.values[0] for t in own if t.scenario.instance == own[0].scenario.instance]
            differences += [second - alike[0] for second in alike[1:2]]
        distances = pdist(np.reshape(differences, (-1, 1)), "cityblock")
        distances = distances[np.isfinite(distances)]
        return float(np.median(distances)) / _MEDIAN_DISTANCE if len(distances) else inf

    def of(self, arrival: Arrival) -> Scores:
        scores = arrival.scores
        if trials := self._history.trials:
            contenders = [trials.contenders[row] for row in arrival.rows]
            scores = self._scores(trials, contenders)
            self._incomplete += [each for each in contenders if not self._is_complete(each)]
        else:
            self._finished += int(np.count_nonzero(~scores.stopped()))
        return scores

    def completed(self) -> tuple[Points, Scores] | None:
        """Return the points that have met their last instances since they arrived, if any have."""
        trials = self._history.trials
        contenders = list(filter(self._is_complete, self._incomplete))
        if not (trials and contenders):
            return None
        self._incomplete = [each for each in self._incomplete if each not in contenders]
        return np.array([each.point for each in contenders]), self._scores(trials, contenders)

    def _is_complete(self, contender: Contender) -> bool:
        if contender.pending or len(contender.trials) < self.trials_for_a_point:
            return False
        met = {trial.scenario.instance for trial in contender.finished()}
        return len(met) == self.trials_for_a_point

    def _scores(self, trials: Trials, contenders: list[Contender]) -> Scores:
        readings = [self._reading(trials, each) for each in contenders]
        values, margins = zip(*(each or (nan, None) for each in readings), strict=True)
        listed = [np.empty(0) if each is None else each for each in margins]
        return Scores(
            np.array(values),
            listed if trials.problem.constraints else None,
            are_stopped=np.array([each is None for each in readings]),
        )

    def _reading(self, trials: Trials, contender: Contender) -> Measurement | None:
        """Return the point's value and margins, or None if they are not known. NaN is a failure."""
        if contender.is_capped or not self._is_complete(contender):
            return None
        firsts = {trial.scenario.instance: trial for trial in reversed(contender.finished())}
        # An instance on which every point fails says nothing about this point.
        is_broken = trials.fit.always_fails
        counted = [trial for at, trial in firsts.items() if at is None or not is_broken[at]]
        if not counted or any(np.isnan(trial.values[0]) for trial in counted):
            return nan, None
        estimate = trials.summarised(counted)[0]
        return estimate.value, estimate.margins
