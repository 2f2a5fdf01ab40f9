"""Racing: a new point gets one trial, and more only while it may still win (Birattari, 2002).

A trial evaluates a point on one problem instance or random seed. A race has these stages:

1. Search. Each batch mixes first trials of new points with repeats of earlier ones. A repeat is
   made if its expected improvement is high enough compared with a new point's, so more noise leads
   to more repeats.
2. Test against the target, whenever a new best point seems to meet it. If it fails, return to 1.
3. Confirm. Reserved trials run the best point and the user's starting point on all instances or,
   with noise, measure both on fresh seeds.
"""

from dataclasses import dataclass
from itertools import chain, islice
from math import ceil, inf

import numpy as np

from bpbopt._util import blas
from bpbopt.history.answer import finalists_of
from bpbopt.history.history import History
from bpbopt.history.trials import Contender, Trial
from bpbopt.records import pareto
from bpbopt.search.base import Allowance, EarlyEnd, Policy, Proposer
from bpbopt.search.bayesian.acquisition import log_expected_improvement
from bpbopt.search.bayesian.candidates import AcquisitionOptimiser
from bpbopt.search.parameters import Context
from bpbopt.search.policies.remedies import Remedies
from bpbopt.search.policies.scenarios import Planned, Scenarios
from bpbopt.search.policies.standings import Standings
from bpbopt.search.scalarisation import rays
from bpbopt.search.surrogates import warps
from bpbopt.search.surrogates.ard_kernel import KernelParameters
from bpbopt.search.surrogates.ard_model import ArdModel
from bpbopt.search.surrogates.encoding import encodings_of
from bpbopt.spaces.arrays import Floats, Points
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.samples import Role, Sample, Scenario

#: Re-evaluation begins only once this number of points have a value, since among fewer points there
#: is no clear best one.
_FIRST_POINTS = 8
#: The number of problem instances that a new point is first run on grows by one at regular
#: intervals. Each interval is at least this number of points long.
_SHORTEST_PERIOD = 60
#: With noise, a new point gets at most this number of trials at once.
_MOST_FIRST_TRIALS = 16
#: With noise, a best point that seems to meet the target must confirm it in this many new trials.
_TARGET_TRIALS = 20
#: The fewest and the most trials on unused seeds that measure the finally recommended point.
_FEWEST_FRESH, _MOST_FRESH = 5, 400
#: If an output constraint is noisy, the final measurement of the recommended point takes at least
#: this number of trials, so that rare violations can show.
_FEWEST_FOR_A_LIMIT = 12
#: Re-evaluating the final Pareto front takes at most this share of the budget.
_MOST_FOR_A_FRONT = 0.35


@dataclass(frozen=True, kw_only=True)
class RaceParameters:
    """The tuned constants of a race. `benchmarks/race_ablations.py` switches their rules off."""

    #: A point is re-evaluated if the expected improvement from doing so is at least this share of a
    #: new point's expected improvement.
    repeat_threshold: float = 0.2
    #: The expected improvement of a repeat is divided by this power of the point's trials so far.
    repeat_discount: float = 0.5
    #: A re-evaluation adds this share of the point's number of trials so far, and at least one.
    repeat_growth: float = 1 / 3
    #: Repeats on further seeds take at most this share of the trials, because new points near the
    #: best one average out the noise too.
    most_repeats: float = 0.3
    #: The share that repeats may take rises from 0 to `most_repeats` over this number of trials.
    #: Early in a run, the best point is soon replaced, so little is gained by measuring it well.
    ramp: float = 100
    #: Noise counts as heavy if its standard deviation is at least this share of the search's
    #: improvement of the objective so far. Under lighter noise, `most_repeats` and `endgame_share`
    #: shrink in proportion.
    heavy_noise: float = 0.1
    #: However light the noise, `most_repeats` and `endgame_share` shrink to no less than this share
    #: of their values, so that repeats can still reveal spikes (rare, very bad trials).
    least_weight: float = 0.3
    #: A promising point that has had no spike (a rare, very bad trial) may be repeated while the
    #: repeats so far are within this share of what `most_repeats` allows, even in light noise.
    audit_weight: float = 0.5
    #: When only this share of the budget is left for the search, `most_repeats` no longer limits
    #: the number of re-evaluations.
    endgame_share: float = 0.2
    #: In the last `endgame_share` of the search, this value replaces `repeat_threshold`.
    endgame_threshold: float = 0.02
    #: In the last `endgame_share` of the search, a best point gets at least as many trials as any
    #: other point has had, up to this number.
    trials_of_a_leader: int = 4
    #: The best points are repeated until the noise estimate has this number of degrees of freedom.
    least_freedom: int = 2
    #: The best point so far is run on unused problem instances at a steady rate, so that every
    #: instance has been used once this share of the budget is spent. The number of instances used
    #: in this way is at most a fifth of the budget.
    survey_share: float = 0.4
    #: Problem instances are ordered by weighted random sampling. An instance's weight is its
    #: influence on the aggregated objective, raised to this power.
    instance_greed: float = 2.0
    #: The number of problem instances that a new point is first run on grows by one after every
    #: (this number × variables) points. Instances have different optima, so a finer search must
    #: average over more of them.
    points_for_an_instance: float = 6.0
    #: Under heavy noise, a new point gets several trials at once, so that its mean stands out. Each
    #: of those trials requires this number of evaluations for each variable in the budget.
    budget_for_a_first_trial: float = 100
    #: Whether estimates are shrunk towards a quadratic response surface, where one fits.
    fits_a_surface: bool = True
    #: Whether the minimum of the quadratic response surface is evaluated.
    tries_its_minimum: bool = True
    #: Under heavy noise, this share of the budget re-measures the recommended point on new seeds.
    confirmation_share: float = 0.1
    #: If the user gave a starting point, it and the recommended point are each re-measured with up
    #: to this share of the budget, to compare them.
    comparison_share: float = 0.12
    #: The best point must meet each noisy output constraint by this number of standard errors of
    #: the final measurement.
    caution: float = 3.0


class Race(Policy):
    """Decides which points get trials, and in which scenarios. A proposer supplies new points."""

    def __init__(
        self,
        context: Context,
        history: History,
        metric: Metric,
        *,
        batch_size: int,
        target: float | None,
        early_end: EarlyEnd | None,
        retries: int,
    ) -> None:
        """Set up a race among the points of `history`, with a surrogate for each objective.

        `target` is signed so that lower is better. `early_end` may cut losing trials short.
        """
        blas.notice_new_libraries()
        assert history.trials is not None
        self._history, self._trials, self._problem = history, history.trials, history.problem
        self._layout, self._seen, self._rng, parameters = context
        self._parameters = parameters.of(RaceParameters)
        self._metric = metric
        self._batch_size = batch_size
        self._target = target
        self._early_end = early_end
        self._retries = retries
        self._scenarios = Scenarios(self._trials, self._rng)
        self._remedies = Remedies(context, self._trials, self._scenarios)
        self._optimiser = AcquisitionOptimiser(context)
        encodings = encodings_of(self._layout, parameters.of(KernelParameters).most_one_hot_levels)
        self._models = [
            ArdModel(encodings, warps.for_objective, False, parameters) for _ in self._problem.signs
        ]
        self._standings: Standings | None = None
        self._allowance = Allowance(inf, 0, "max_evals")
        #: The total of the trials that new points got in their first batch, beyond one for each
        #: point. These trials do not count towards the limit on repeats.
        self._further_first_trials = 0
        #: The logarithm of a running mean of the new points' expected improvement.
        self._log_gain_of_new = inf
        #: `_target_tests` maps each point that has been tested against the target to the scenarios
        #: (instance and seed) of its test. `_under_test` is the point being tested now.
        self._target_tests: dict[Contender, list[Scenario]] = {}
        self._under_test: Contender | None = None
        self._is_over = False

    def next_trials(self, history: History, proposer: Proposer, allowance: Allowance) -> Sample:
        self._allowance = allowance
        with blas.one_thread(), np.errstate(all="ignore"):
            planned = [] if self._is_over else self._plan(proposer)
            if not planned:
                return Sample(self._layout.space.empty())
            points, scenarios, roles = zip(*planned, strict=True)
            sample = Sample.of(np.array(points), scenarios, roles)
            if self._early_end and not (self._is_over or self._under_test):
                return self._with_early_ends(sample, self._early_end)
            return sample

    def _plan(self, proposer: Proposer) -> list[Planned]:
        """Return the trials of the stage that the race is in."""
        self._update_standings()
        if (planned := self._test_against_the_target()) is not None:
            return planned
        self._scenarios.reorder(self._parameters.instance_greed)
        leaders, left = self._leaders(), self._allowance.left
        spare = left - self._reserve(leaders)
        if not leaders and not self._trials.pending:  # Without a best point, reserve nothing.
            spare = max(spare, min(left, 1))
        elif spare < 1 and self._problem.noisy and self._best_start(leaders):
            spare = 0 if self._trials.current_round else left % 2  # Pairs need an even number.
        if spare >= 1:
            self.ending = None
            return self._search(proposer, leaders, spare)
        self.ending = self._allowance.limit
        if self._trials.pending:
            return []
        if not self._problem.noisy:
            return self._complete(leaders)
        self._is_over = True
        return self._measure_afresh(leaders, left)

    def _update_standings(self) -> None:
        """Recompute the ranking of the points (standings) if more trials have finished."""
        fit, parameters = self._trials.fit, self._parameters
        if fit.effects and (self._standings is None or self._standings.fit is not fit):
            caution = self._problem.noisy * parameters.caution / max(self._fresh_count(), 1) ** 0.5
            layout = self._layout if parameters.fits_a_surface else None
            self._standings = Standings(self._trials, self._models, layout, caution)

    # Stage 1: the search.

    def _search(self, proposer: Proposer, leaders: list[Contender], spare: float) -> list[Planned]:
        """Plan one batch, within the `spare` trials not reserved for the final confirmation."""
        parameters, standings, allowance = self._parameters, self._standings, self._allowance
        room, remedies = int(min(spare, self._batch_size)), self._remedies
        if standings is None:
            return self._first_trials(proposer, room, room, None) or self._any_trials(room)
        weights = 1 / rays(1, len(self._models), self._rng)[0]
        weight = max(self._noise_weight(), parameters.least_weight)
        is_endgame = spare <= parameters.endgame_share * allowance.total * weight
        planned = remedies.anchors(standings, spare) or self._survey(standings, leaders[0])
        planned = (planned or self._first_repeats(standings) or remedies.probe(standings))[:room]
        if self._problem.noisy and is_endgame and not planned:
            planned = self._scenarios.more(
                leaders[0].point, min(self._owed_by_a_leader(leaders[0]), room)
            )
        if len(planned) < room:
            planned += self._surface_minimum(standings, leaders[0])
        planned += remedies.second_chances(standings, weights, self._log_gain_of_new)[
            : room - len(planned)
        ]
        may_replicate = is_endgame or self._seen.is_everything or self._has_few_replications(weight)
        if may_replicate or self._has_few_replications(parameters.audit_weight):
            planned += remedies.audit(standings, planned, room)
        if may_replicate or self._problem.instances:
            share = parameters.endgame_threshold if is_endgame else parameters.repeat_threshold
            least = self._log_gain_of_new + np.log(share)
            most = inf if may_replicate else self._problem.instance_count
            planned += self._repeats(standings, weights, least, room, planned, most)
        # Budget for retries of failed new points, so that they cannot use up the reserved trials.
        affordable = (spare - len(planned)) / (1 + self._retries)
        new = self._first_trials(proposer, room - len(planned), affordable, weights)
        if not (new or self._history.pending) or self._seen.is_everything:
            # No more new points are to be had, so the rest of the budget goes to the old ones.
            planned += self._repeats(standings, weights, -inf, room - len(new), planned)
        return planned + new or self._any_trials(room)

    def _has_few_replications(self, weight: float) -> bool:
        """Tell whether repeats on further seeds are within `weight` times their usual share."""
        parameters, spent = self._parameters, self._allowance.spent
        width = self._problem.instance_count or 1
        count = sum(max(len(each.trials) - width, 0) for each in self._trials.contenders)
        count -= 0 if self._problem.instances else self._further_first_trials
        share = weight * parameters.most_repeats * min(spent / parameters.ramp, 1) ** 2
        return count <= share * spent

    def _owed_by_a_leader(self, leader: Contender) -> int:
        """Return how many more trials the best point needs, to show that it was not just lucky.

        The estimates use the noise pooled over all points, and the best point's own noise may be
        far larger.
        """
        wanted = np.clip(self._trials.fit.counts.max(), 2, self._parameters.trials_of_a_leader)
        return int(max(wanted - len(leader.trials), 0))

    def _survey(self, standings: Standings, leader: Contender) -> list[Planned]:
        """Run the best point on problem instances not yet used, to learn their typical values.

        Before that, the best point is run on the instances that have ruled out many other points.
        """
        total, spent, _ = self._allowance
        if not self._problem.instances or total == inf or leader.pending:
            return []
        is_decisive = standings.fit.rules_many_out
        decisive = (each for each in self._scenarios.each_instance() if is_decisive[each.instance])
        if is_decisive.any() and (planned := self._scenarios.more(leader.point, 1, decisive)):
            return planned
        progress = min(spent / (self._parameters.survey_share * total), 1)
        met = set(standings.fit.columns.tolist())
        wanted = ceil(progress * min(self._problem.instance_count, total / 5)) - len(met)
        unmet = (each for each in self._scenarios.each_instance() if each.instance not in met)
        return self._scenarios.more(leader.point, max(wanted, 0), unmet)

    def _first_repeats(self, standings: Standings) -> list[Planned]:
        """Repeat the best points until there is a noise estimate, which all decisions need.

        If the noise seems heavy, they get a third trial, since one outlier may have caused that.
        """
        least, trials = self._parameters.least_freedom, 2
        if self._problem.noisy and not self._problem.instances and self._noise_weight() == 1:
            least, trials = 3 * least, 3
        if standings.fit.effects[0].freedom >= least or len(standings.rows) < _FIRST_POINTS:
            return []
        counts = standings.fit.counts[standings.rows]
        best = np.lexsort((standings.means[:, 0], counts < trials - 1))
        rows = standings.rows[best[: self._parameters.least_freedom + 1]]
        contenders = (self._trials.contenders[row] for row in rows)
        return [
            t
            for c in contenders
            if len(c.trials) < trials
            for t in self._scenarios.more(c.point, 1)
        ]

    def _noise_weight(self) -> float:
        """Return how heavy the noise is, from 0 to 1, which scales the share of repeated trials."""
        ratio = self._standings.noise_ratio() if self._standings and self._problem.noisy else inf
        return min(ratio / self._parameters.heavy_noise, 1)

    def _surface_minimum(self, standings: Standings, leader: Contender) -> list[Planned]:
        """Return a trial at the response surface's minimum, if predicted to beat the best point."""
        surface, centre = standings.surface, leader.point[None]
        if surface is None or self._problem.limits or not self._parameters.tries_its_minimum:
            return []
        points = self._optimiser(lambda rows: -surface(rows), centre, lambda rows: rows, 1)
        if not len(points) or not surface(points)[0] < surface(centre)[0] < inf:
            return []
        return [
            trial
            for point in self._seen.claim_all(points)
            for trial in self._scenarios.more(point, 1)
        ]

    def _repeats(
        self,
        standings: Standings,
        weights: Floats,
        least: float,
        room: int,
        taken: list[Planned],
        most: float = inf,
    ) -> list[Planned]:
        """Fill the batch with repeats whose log expected improvement is at least `least`.

        No point is brought to more than the `most` trials.
        """
        means, deviations = standings.scalarised(weights)
        candidates = standings.candidates()
        ordered = np.sort(means[candidates])
        # A repeat is useful only if it changes which point is best. So each point is compared with
        # the best point, and the best point itself is compared with the second best.
        leads = np.where(candidates, -np.abs(means - ordered[0]), ordered[0] - means)
        if len(ordered) > 1:
            leads[np.where(candidates, means, inf).argmin()] = ordered[0] - ordered[1]
        if not standings.is_safe[candidates].any():  # Any point that proves feasible is a gain.
            leads = np.maximum(leads, 1.0)
        counts = standings.fit.effects[0].counts[standings.rows]
        log_gains = log_expected_improvement(leads, deviations + 1e-12)
        log_gains += np.log(standings.feasibility + 1e-300)
        log_gains -= self._parameters.repeat_discount * np.log(counts)
        busy = {self._trials.at(each.point) for each in taken}
        planned: list[Planned] = []
        for place in np.argsort(-log_gains, kind="stable"):
            left = room - len(taken) - len(planned)
            if left <= 0 or log_gains[place] < least:
                break
            contender = self._trials.contenders[standings.rows[place]]
            if standings.may_win[place] and not contender.pending and contender not in busy:
                wanted = max(self._parameters.repeat_growth * counts[place], 1)
                planned += self._scenarios.more(
                    contender.point, max(min(wanted, left, most - len(contender.trials)), 0)
                )
        return planned

    def _first_trials(
        self, proposer: Proposer, room: int, most: float, weights: Floats | None
    ) -> list[Planned]:
        """Plan about `room` trials of new points, and never more than `most`."""
        if min(room, most) < 1:
            return []
        each = int(min(self._trials_for_a_new_point(), most))
        count = int(min(ceil(room / each), most / each))
        points = proposer.propose(self._history, count).sample(self._metric).points
        self._further_first_trials += (each - 1) * len(points)
        if weights is not None and len(points) and len(self._trials.contenders) >= _FIRST_POINTS:
            self._note_gain_of_new(points, weights)
        counts = np.maximum(proposer.fewest_trials(points), each)
        planned = (
            self._scenarios.more(*pair) for pair in zip(points, counts.tolist(), strict=True)
        )
        return list(islice(chain.from_iterable(planned), int(min(most, counts.sum()))))

    def _note_gain_of_new(self, points: Points, weights: Floats) -> None:
        """Update the expected improvement of a typical new point, with which repeats compete."""
        assert self._standings is not None
        logs = self._standings.log_expected_improvements(weights, points)
        latest = float(np.logaddexp.reduce(logs) - np.log(len(logs)))
        earlier = latest if self._log_gain_of_new == inf else self._log_gain_of_new
        self._log_gain_of_new = float(np.logaddexp(earlier, latest) - np.log(2))

    def _trials_for_a_new_point(self) -> int:
        """Return how many trials a new point gets: more if one trial cannot tell points apart."""
        parameters, variables = self._parameters, self._layout.space.n
        if self._problem.instances:
            period = max(parameters.points_for_an_instance * variables, _SHORTEST_PERIOD)
            return min(1 + int(len(self._trials.contenders) / period), self._problem.instance_count)
        if self._standings is None or self._allowance.total == inf:
            return 1
        affordable = self._allowance.total // (parameters.budget_for_a_first_trial * variables)
        effects = self._standings.fit.effects[0]
        latest = (effects.counts > 0).nonzero()[0][-50:]
        signal = float(effects.linked[latest].var() - effects.variances[latest].mean())
        needed = np.nan_to_num(effects.noise / max(signal, 1e-300))
        return int(max(min(needed, affordable, _MOST_FIRST_TRIALS), 1))

    def _any_trials(self, room: int) -> list[Planned]:
        """Return any trials not yet made, so that a small space is tried on every instance."""
        contenders = [] if self._trials.pending else self._trials.contenders
        return next(
            filter(None, (self._scenarios.more(each.point, room) for each in contenders)), []
        )

    def _with_early_ends(self, sample: Sample, early_end: EarlyEnd) -> Sample:
        """Let trials be ended early, but only once the best point is known to meet the limits."""
        standings, leaders = self._standings, self._leaders()
        if standings is None or not standings.is_safe[standings.rows == leaders[0].index].any():
            return sample
        return early_end(self._history, sample, leaders)

    # Stage 2: the test against the target.

    def _test_against_the_target(self) -> list[Planned] | None:
        """Return the next trials that test the best point against the target, or None if no test.

        One lucky value must not end the run, so the best point must meet the target on all
        instances or, with noise, on further seeds.
        """
        if self._target is None and self._trials.has_objective:
            return None
        if self._under_test is None:
            new = [each for each in self._leaders()[:1] if each not in self._target_tests]
            if not new or not self._meets_the_target(new[0].finished()):
                return None
            self._under_test = new[0]
        if self._trials.pending:
            return []
        leader, is_noisy = self._under_test, self._problem.noisy
        count = max(_TARGET_TRIALS * is_noisy, self._problem.instance_count)
        if leader not in self._target_tests:
            self._target_tests[leader] = [
                each.scenario for each in self._scenarios.more(leader.point, count)
            ]
            if len(self._target_tests[leader]) * (3 if is_noisy else 1) > self._allowance.left:
                self._under_test = None  # The test and the confirmation would not fit the budget.
                return None
        scenarios = self._target_tests[leader]
        done = [each for each in leader.finished() if each.scenario in scenarios or not is_noisy]
        if not done or self._meets_the_target(done):
            size = max(self._batch_size, len(scenarios) // 2)
            if planned := self._scenarios.more(leader.point, size, scenarios):
                return planned
            standings = self._standings
            if not is_noisy or (
                standings and standings.is_safe[standings.rows == leader.index].all()
            ):
                self._is_over = True
                self.ending = "target" if self._trials.has_objective else "satisfied"
                count *= 1 + len(self._best_start([leader]))
                return self._measure_afresh([leader], count) if is_noisy else []
        self._under_test = None
        return None

    def _meets_the_target(self, trials: list[Trial]) -> bool:
        rank = self._trials.summarised(trials)[0].rank
        is_good = self._target is None or rank.value <= self._target
        return (is_good or not self._trials.has_objective) and rank[:2] == (0, 0)

    # Stage 3: the confirmation, and the reserve that it needs.

    def _complete(self, leaders: list[Contender]) -> list[Planned]:
        """Run the best points and the user's starting point on the instances they still lack."""
        order = {scenario: place for place, scenario in enumerate(self._scenarios.for_racing())}
        planned = [
            trial
            for each in leaders
            for trial in self._scenarios.more(each.point, self._owed(each))
        ]
        for start in self._best_start(leaders):
            shared_first = sorted(order, key=lambda s: not any(c.has_met(s) for c in leaders[:1]))
            planned += self._scenarios.more(start.point, self._owed(start), shared_first)
        planned = planned[: int(max(self._allowance.left, 0))]
        planned.sort(key=lambda trial: order[trial.scenario])
        return planned[: max(self._batch_size, len(order) // 8)]

    def _measure_afresh(self, leaders: list[Contender], count: float) -> list[Planned]:
        """Return `count` trials of the best points and the user's starting point, on new seeds.

        The order is ABBA, so that drift in the machine's speed affects all the points alike. If a
        resumed run finds such a round of trials unfinished, it goes on with that round's points.
        """
        trials = self._trials
        number = trials.current_round or max(trials.rounds, default=0) + 1
        leaders = (finalists_of(trials, number) if trials.current_round else []) or leaders
        roles = dict.fromkeys(leaders, Role("answer", number))
        roles |= dict.fromkeys(self._best_start(leaders), Role("start", number))
        others = (trial for each in trials.contenders for trial in each.trials.values())
        used = {trial.scenario.seed for trial in others if trial.role.round != number}
        planned: list[Planned] = []
        for turn, scenario in enumerate(self._scenarios.fresh(used) if leaders else ()):
            if len(planned) >= count:
                break
            in_turn = list(roles)[:: -1 if turn % 2 else 1]
            planned += [
                Planned(c.point, scenario, roles[c]) for c in in_turn if not c.has_met(scenario)
            ]
        return planned[: int(max(count, 0))]

    def _leaders(self) -> list[Contender]:
        """Return the best point or Pareto front among points the budget left can confirm."""
        standings, is_noisy = self._standings, self._problem.noisy
        if standings is None:
            return []
        contenders = [self._trials.contenders[row] for row in standings.rows]
        start, left = self._best_start([]), self._allowance.left
        if not is_noisy:
            left = max(left - sum(map(self._owed, start)), 0)
        counts = np.array([len(each.trials) for each in contenders])
        owed = np.maximum((0 if is_noisy else self._quota) - counts, 0)
        is_the_start = np.isin(standings.rows, [each.index for each in start])
        front = standings.front(standings.candidates((owed <= left) | is_the_start))
        if len(front) > 1:
            costs = np.maximum(owed, _FEWEST_FRESH * is_noisy)[front]
            spread = pareto.spread_rows(standings.means[front], len(front), [])
            most = min(left, _MOST_FOR_A_FRONT * self._allowance.total)
            is_affordable = (costs[spread].cumsum() <= most) | (costs[spread] == 0)
            is_affordable[0] = True
            front = front[spread[is_affordable]]
        return [contenders[place] for place in front]

    def _best_start(self, leaders: list[Contender]) -> list[Contender]:
        """Return the user's best starting point as a baseline, unless it is among `leaders`."""
        starts = self._trials.known(self._history.starts)
        if not starts or self._problem.is_trade_off or not self._trials.has_objective:
            return []
        if len(starts) > 1:
            scores = self._history.estimates.scores.take(np.array([each.index for each in starts]))
            starts = [starts[scores.ranking()[0]]]
        return [each for each in starts if each not in leaders]

    @property
    def _most_for_one_point(self) -> float:
        """The most trials that the confirmation of one point may take."""
        return self._allowance.total / (3 if len(self._history.starts) else 2)

    @property
    def _quota(self) -> int:
        """How many instances the recommended point must run on, if the problem has no noise."""
        count = self._problem.instance_count
        return count if count <= self._most_for_one_point else ceil(self._allowance.total / 5)

    def _fresh_count(self) -> int:
        """Return how many final trials the recommended point gets: fewer if the noise is low."""
        parameters, total = self._parameters, self._allowance.total
        if not self._problem.noisy or total == inf:
            return 0
        has_start = len(self._history.starts) > 0
        share = parameters.comparison_share if has_start else parameters.confirmation_share
        fewest = _FEWEST_FRESH
        if self._problem.limits and self._trials.fit.margin_variances[0].any():
            fewest = int(min(_FEWEST_FOR_A_LIMIT, max(total / 5, fewest)))
        elif self._standings and not (has_start and self._standings.fit.effects[0].spike_free):
            share *= min(5 * self._standings.noise_ratio(), 1)
        count = min(max(share * total, fewest), _MOST_FRESH)
        width = self._problem.instance_count or 1
        if width <= total / 4:  # Round up, so that all instances get equally many trials.
            count = width * ceil(count / width)
        return int(min(count, self._most_for_one_point))

    def _owed(self, contender: Contender | None) -> int:
        """Return how many more trials the point needs before it can be recommended.

        If `contender` is None, return the number for a future point that has had only one trial.
        """
        if self._problem.noisy:
            return self._fresh_count()
        return max(self._quota - (len(contender.trials) if contender else 1), 0)

    def _reserve(self, leaders: list[Contender]) -> float:
        """Return the number of trials that are reserved to confirm the recommended point."""
        total = self._allowance.total
        if self._problem.noisy and self._problem.is_trade_off:
            each = max(_FEWEST_FRESH, self._problem.instance_count)
            return (
                min(max(each * len(leaders), self._fresh_count()), _MOST_FOR_A_FRONT * total) // 1
            )
        if not leaders:
            return min(self._owed(None) * (2 if len(self._history.starts) else 1), total - 1)
        owed = sum(map(self._owed, [*leaders, *self._best_start(leaders)]))
        if self._retries and not self._problem.noisy:  # Reserve trials for retries of failures too.
            return ceil(owed * (1 + 2 * self._trials.fit.failure_rate))
        return owed
