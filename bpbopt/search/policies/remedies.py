"""Trials that a race makes so that it is not misled by shifts, failures or spikes."""

from math import ceil, inf

import numpy as np

from bpbopt.history.disturbances import FEWEST_ANCHORS, LEAST_CHANCE_OF_A_RUN
from bpbopt.history.trials import Trials
from bpbopt.search.parameters import Context
from bpbopt.search.policies.scenarios import Planned, Scenarios
from bpbopt.search.policies.standings import Standings
from bpbopt.spaces.arrays import Floats

#: An instance is taken to be broken once this number of points have all failed on it.
_PROBES = 6
#: After a run is resumed, a shift in the measurements (such as a faster machine) is suspected if
#: this number of trials, the first since resuming, all beat every earlier trial.
_SUSPECT_TRIALS = 8
#: A shift in the measurements is suspected only if at least this number of trials came before the
#: run was resumed. Earlier in a run, the search itself often improves just as fast.
_SETTLED_TRIALS = 30


class Remedies:
    """Plans extra trials, with one method for each kind of trouble. Usually none are needed."""

    def __init__(self, context: Context, trials: Trials, scenarios: Scenarios) -> None:
        self._layout, self._seen = context.layout, context.seen
        self._trials, self._problem, self._scenarios = trials, trials.problem, scenarios

    def anchors(self, standings: Standings, spare: float) -> list[Planned]:
        """Measure a few earlier points twice more, to show whether the machine's speed has changed.

        The points are always re-measured after past results are imported or a finished run is
        extended. After any other resume, they are re-measured only if a shift is suspected, so that
        the run can otherwise end as an uninterrupted run would.
        """
        fit, rounds = standings.fit, self._trials.rounds.values()
        latest = fit.conditions.max()
        is_new = fit.conditions == latest
        if not self._problem.noisy or is_new.all() or spare < 4 * FEWEST_ANCHORS:
            return []
        values, is_old = fit.values[:, 0], ~is_new & ~np.isnan(fit.values[:, 0])
        confirmed = (trial.evaluation for each in rounds for _, trial in each[:1])
        is_extended = any(each and each.conditions < latest for each in confirmed)
        has_beaten_all = values[is_new][:_SUSPECT_TRIALS] < values[is_old].min(initial=inf)
        is_suspect = has_beaten_all.sum() == _SUSPECT_TRIALS and is_old.sum() >= _SETTLED_TRIALS
        if not (is_extended or is_suspect or not fit.conditions[~is_new].any()):
            return []
        counts = np.bincount(fit.owners[is_old], minlength=len(fit.counts)) * ~fit.has_lost
        planned = []
        for row in np.argsort(-counts, kind="stable")[
            : min(FEWEST_ANCHORS + 1, np.count_nonzero(counts))
        ]:
            anchor, is_own = self._trials.contenders[row], fit.owners == row
            column = fit.columns[is_own & is_old][0]
            is_own &= (fit.columns == column) | (not self._problem.instances)
            alike = (s for s in self._scenarios.for_racing() if s.instance in (None, column))
            wanted = 2 - np.count_nonzero(is_own & is_new) - anchor.pending
            planned += self._scenarios.more(anchor.point, max(wanted, 0), alike)
        return planned

    def second_chances(self, standings: Standings, weights: Floats, least: float) -> list[Planned]:
        """Retry a promising point whose trials all failed, if the failures may be due to chance.

        The logarithm of its expected improvement must reach `least`.
        """
        fit, contenders = standings.fit, self._trials.contenders
        is_unlucky = fit.failure_rate**fit.counts >= LEAST_CHANCE_OF_A_RUN
        rows = (is_unlucky & fit.is_failing & (fit.effects[0].counts == 0)).nonzero()[0]
        if not len(rows):
            return []
        log_gains = standings.log_expected_improvements(weights, self._trials.points[rows])
        chosen = contenders[rows[log_gains.argmax()]]
        is_due = log_gains.max() >= least and not chosen.pending
        return self._scenarios.more(chosen.point, 1) if is_due else []

    def audit(self, standings: Standings, taken: list[Planned], room: int) -> list[Planned]:
        """Repeat the best point that has had no spike, if that could make it win.

        Its estimate rests on the other points' rate of spikes. The point is repeated until it has a
        spike too, or has had so many trials without one that its plain mean counts.
        """
        effects = standings.fit.effects[0]
        if effects.spike_free is None:
            return []
        candidates = standings.rows[standings.candidates()]
        estimates = np.sort(np.append(effects.aggregates[candidates], inf))
        rows, plain = effects.spike_free
        # The best point is compared with the second best, and any other point with the best.
        to_beat = np.where(effects.aggregates[rows] == estimates[0], estimates[1], estimates[0])
        rows = rows[np.isin(rows, candidates) & (plain < to_beat)]
        chosen = self._trials.contenders[rows[0]] if len(rows) else None
        if not chosen or chosen.pending or any(self._trials.at(t.point) is chosen for t in taken):
            return []
        share = 0.75 if self._seen.is_everything else 0.5  # New points need the rest, if any.
        return self._scenarios.more(
            chosen.point, min(ceil(share * (room - len(taken))), len(chosen.trials))
        )

    def probe(self, standings: Standings) -> list[Planned]:
        """On an instance where every point has failed, try the point farthest from those points."""
        fit, trials = standings.fit, self._trials
        if not self._problem.instances or trials.pending:
            return []
        tried = np.bincount(fit.columns, minlength=len(fit.always_fails))
        for column in (fit.always_fails & (tried < _PROBES)).nonzero()[0]:
            failed = trials.points[fit.owners[fit.columns == column]]
            gaps = np.min(
                [self._layout.distances(trials.points, point) for point in failed], axis=0
            )
            gaps[fit.effects[0].counts == 0] = 0
            scenarios = (s for s in self._scenarios.each_instance() if s.instance == column)
            if gaps.max() > 0:
                return self._scenarios.more(trials.points[gaps.argmax()], 1, scenarios)
        return []
