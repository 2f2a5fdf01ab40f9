"""The history of a run. The engine writes it, and proposers, policies and results read it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, filterfalse
from typing import Literal, NamedTuple

import numpy as np

from bpbopt.history.answer import Finding, findings_of, front_of
from bpbopt.history.archive import Archive
from bpbopt.history.estimates import Estimates, with_final_values
from bpbopt.history.incumbent import Baseline, Incumbent
from bpbopt.history.trials import Trials
from bpbopt.problem.front import Front
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer
from bpbopt.records.evaluation import Evaluation, Outcome, TrialKey, in_order_of_asking, sample_of
from bpbopt.records.improvements import Improvements
from bpbopt.records.ranking import LAST, Rank
from bpbopt.records.scores import Scores
from bpbopt.spaces.arrays import Floats, Indices, Point, Points
from bpbopt.spaces.keys import keys_of
from bpbopt.spaces.layout import Layout
from bpbopt.spaces.samples import Request, Sample

#: Results are of points that the run proposed, were given to it while it ran, were imported at no
#: cost to the budget, or were imported only to inform the surrogates.
Origin = Literal["proposed", "elsewhere", "past", "informing"]


class Arrival(NamedTuple):
    """Points whose first results became known together."""

    #: Their rows in `History.estimates`.
    rows: Sequence[int]
    points: Points
    scores: Scores
    origin: Origin


class Answer(NamedTuple):
    """The best feasible point so far, or else the nearest miss."""

    point: Point | None
    #: The value has the user's sign, whereas a rank always minimises.
    value: float | None
    rank: Rank

    @property
    def is_feasible(self) -> bool:
        return self.rank.is_feasible


class History:
    """A trial enters in three steps: it is handed out, each try is recorded, and it is settled.

    The answer counts a result as soon as it is recorded, as the journal does. Proposers see it once
    it is settled, which happens in the order of asking, so that they do not depend on the slaves.
    """

    def __init__(
        self,
        problem: Problem,
        starts: Points,
        *,
        keeps_evaluations: bool = True,
        keeps_estimates: bool = True,
    ) -> None:
        """Start an empty history of a run.

        Algorithm 1 can do without `keeps_evaluations` and `keeps_estimates`, and is faster with
        both turned off.
        """
        self.problem = problem
        self.starts = starts
        self.scorer = Scorer(problem)
        self.archive = Archive() if keeps_evaluations else None
        #: The trials of a race. This is None outside a race, where each point has one trial.
        self.trials = Trials(problem) if problem.is_raced and keeps_estimates else None
        #: These are the evaluations on the test instances, which guide nothing.
        self.tested: list[Evaluation] = []
        #: By key, these are the points that are out for evaluation and have no settled result.
        self.pending: dict[int, Point] = {}
        self.incumbent = Incumbent()
        self.improvements = Improvements()
        self.baseline = Baseline(starts)
        #: These count the calls of the objective, the retries among them, and the past results.
        self.count = self.further_tries = self.imported = 0
        #: This counts the evaluations that were ended at a cap or a step.
        self.stopped = 0
        self._keeps_estimates = keeps_estimates
        self._front = Front(problem)
        self._parts: list[Estimates] = []
        self._rows = 0
        self._settled_contenders: set[int] = set()
        self._unread: list[Arrival] = []
        self._estimates: Estimates | None = None
        self._findings: list[Finding] | None = None

    @classmethod
    def of_journal(
        cls, problem: Problem, starts: Points, own: list[Evaluation], past: list[Evaluation]
    ) -> "History":
        """Rebuild a run's history, far enough for its result. `own` is in the journal's order."""
        history = cls(problem, starts)
        past = list({e.key: e for e in past if not problem.is_for_the_test(e)}.values())
        removed = [each for each in own if each.has_a_removed_item]
        own = [each for each in own if not each.has_a_removed_item]
        removed = list(filterfalse(problem.is_for_the_test, removed))
        history.inherit([*not_tried_since(past, own), *removed])
        history.tested = list(filter(problem.is_for_the_test, own))
        # A first try that follows a failure replaces it. Further tries add to it, and so does a
        # full run of a trial that was stopped.
        tries: dict[TrialKey, list[Evaluation]] = {}
        for each in filterfalse(problem.is_for_the_test, own):
            earlier = tries.get(each.key, [])
            kept = earlier if each.attempt > 1 else [e for e in earlier if e.has_trailed]
            tries[each.key] = [*kept, each]
        if evaluations := in_order_of_asking(chain(*tries.values())):
            place = {key: place for place, key in enumerate(tries)}
            serials = [place[e.key] if e.serial is None else e.serial for e in evaluations]
            sample, outcome = sample_of(evaluations), Outcome(evaluations)
            history.settle(sample, history.record(serials, sample, outcome, True), "elsewhere")
        return history

    def hand_out(self, request: Request) -> None:
        """Note that these trials are out for evaluation."""
        if self._keeps_estimates and isinstance(request, Sample):
            points = request.points
            if self.trials:
                contenders = self.trials.set_pending(request, True)
                is_new = [each.index not in self._settled_contenders for each in contenders]
                points = np.array([each.point for each in contenders])[is_new]
            self.pending.update(zip(keys_of(points), points, strict=True))

    def withdraw(self, sample: Sample) -> None:
        """Note that these trials were handed out, but will not be evaluated."""
        points = sample.points
        if self.trials:
            contenders = self.trials.set_pending(sample, False)
            points = np.array([each.point for each in contenders])
            points = points[[not each.pending for each in contenders]]
        for key in keys_of(points):
            self.pending.pop(key, None)

    def record(
        self, serials: Sequence[int], sample: Sample, outcome: Outcome, is_new: bool
    ) -> Scores:
        """Score these evaluations, count them, and let them compete for the answer.

        Unless `is_new`, the evaluations were made earlier and are being replayed. Each then keeps
        any serial that it has, and its earlier tries are counted with it.
        """
        if not is_new:
            pairs = zip(serials, outcome.evaluations(sample), strict=True)
            serials = [serial if each.serial is None else each.serial for serial, each in pairs]
        scores = self._store(serials, sample, outcome)
        self.count += len(scores)
        if scores.are_stopped is not None:
            self.stopped += int(scores.are_stopped.sum())
        if isinstance(outcome.results, list):
            earlier_tries = [each.attempt - 1 for each in outcome.results]
            self.count += 0 if is_new else sum(earlier_tries)
            self.further_tries += sum(map(bool, earlier_tries) if is_new else earlier_tries)
        return scores

    def _store(self, serials: Sequence[int], sample: Sample, outcome: Outcome) -> Scores:
        if self.trials:
            outcome.results = outcome.evaluations(sample)
        scores = self.scorer.scores(sample, outcome)
        real = self.scorer.real_scores(scores, outcome)
        self.incumbent.offer(serials, sample.points, real, outcome)
        if self.archive is not None:
            self.archive.add(serials, sample, outcome)
        if self.trials:
            self._findings = None
            self.trials.record(serials, outcome.evaluations(sample), scores)
            return scores
        if real.has_objective:
            is_plain = real.margins is None
            values = real.values if is_plain else np.where(real.violations(), np.nan, real.values)
            self.improvements.offer(serials, values)
        self.baseline.offer(sample.points, real, outcome)
        if scores.objectives is not None:
            self._front.offer(outcome.evaluations(sample), serials)
        return scores

    def strike(self, failed: Evaluation) -> None:
        """Stop counting a failure that a later evaluation is about to replace."""
        if failed.source is None:
            self.count -= failed.attempt
            self.further_tries -= failed.attempt - 1
        if self.archive is not None:
            self.archive.drop(failed)

    def settle(self, sample: Sample, scores: Scores, origin: Origin) -> None:
        """Show the proposers the last tries of these trials, which have been recorded.

        In a race a point arrives once, when its first trials are all back. Its later trials show
        only in `estimates`.
        """
        points = sample.points
        rows: Sequence[int] = range(0)
        if self.trials:
            contenders = self.trials.set_pending(sample, False)
            ready = (each.index for each in contenders if not each.pending)
            rows = [row for row in ready if row not in self._settled_contenders]
            if not rows:
                return
            self._settled_contenders.update(rows)
            points = np.array([self.trials.contenders[row].point for row in rows])
        elif self._keeps_estimates:
            rows = self._append(Estimates.of(points, scores))
        for key in keys_of(points) if self.pending else ():
            self.pending.pop(key, None)
        self._unread.append(Arrival(rows, points, scores, origin))

    def _append(self, part: Estimates) -> range:
        self._parts.append(part)
        self._rows += len(part)
        self._estimates = None
        return range(self._rows - len(part), self._rows)

    def inherit(self, past: Sequence[Evaluation], variances: Floats | None = None) -> None:
        """Enter past results, with the variance of each if their replicates show it.

        Those that only inform the surrogates are just listed here, and enter through `inform`.
        The run's own evaluations of items that have left their catalogue are among those.
        """
        own = sum(each.has_a_removed_item for each in past)
        self.count += own
        self.imported = len(past) - own
        if self.archive is not None:
            self.archive.add_outside([each for each in past if each.only_informs])
        for has_seed in (False, True):
            rows = [
                row
                for row, each in enumerate(past)
                if not each.only_informs and (each.seed is not None) == has_seed
            ]
            if part := [past[row] for row in rows]:
                sample = sample_of(part)
                scores = self._store(range(-len(part), 0), sample, Outcome(part))
                known = None if variances is None else variances[rows]
                self.settle(sample, replace(scores, variances=known), "past")

    def inform(self, results: Estimates) -> None:
        """Enter past results that lie outside the space, or were in part filled in.

        A race leaves them out, since it cannot compare them on the same instances and seeds.
        """
        if self._keeps_estimates and not self.trials:
            rows = self._append(results)
            self._unread.append(Arrival(rows, results.points, results.scores, "informing"))

    def unread(self) -> Iterator[Arrival]:
        """Yield what has arrived since the last call, with its present estimates."""
        arrivals, self._unread = self._unread, []
        for arrival in arrivals:
            if self.trials or (self.problem.steps and self._keeps_estimates):
                arrival = arrival._replace(
                    scores=self.estimates.scores.take(np.array(arrival.rows))
                )
            yield arrival

    @property
    def estimates(self) -> Estimates:
        """Each point's estimate. A row keeps its number, but its estimate may change."""
        if self.trials:
            return self.trials.fit.estimates
        if self._estimates is None:
            if len(self._parts) > 1:
                self._parts = [Estimates.joined(self._parts)]
            nothing = Estimates.of(self.problem.codec.space.empty(), Scores(np.empty(0)))
            measured = self._parts[0] if self._parts else nothing
            has_curves = self.problem.steps is not None
            self._estimates = with_final_values(measured, self._layout) if has_curves else measured
        return self._estimates

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.problem.codec.space)

    def rows_of(self, points: Points) -> Indices:
        """Return the rows in `estimates` of points that have had a trial in a race."""
        assert self.trials is not None
        return np.array([each.index for each in self.trials.known(points)], np.int64)

    def evaluations(self) -> list[Evaluation]:
        return [] if self.archive is None else list(self.archive.evaluations())

    def evaluations_at(self, point: Point) -> list[Evaluation]:
        """Return the last try of each of a point's trials in a race."""
        contender = self.trials.at(point) if self.trials else None
        return contender.evaluations() if contender else []

    @property
    def findings(self) -> list[Finding]:
        """The answer of a race or, in a trade-off, its front. It is empty outside a race."""
        if self._findings is None:
            trials = self.trials
            self._findings = findings_of(trials) if trials and self.incumbent.evaluation else []
        return self._findings

    @property
    def front(self) -> Front:
        """The front of a trade-off. It stays empty with one objective."""
        if self.trials and self.problem.is_trade_off:
            return front_of(self.problem, self.findings)
        return self._front

    @property
    def best(self) -> Evaluation | None:
        """The evaluation of the answer. In a race, it pools the trials that the answer rests on."""
        if self.trials:
            return self.findings[0].pooled if self.findings else None
        return self._front.best() or self.incumbent.evaluation

    def best_points(self) -> list[Point]:
        """Return the points of the front, or else the answer."""
        members = self.findings or self._front.members() or [self.incumbent.evaluation]
        return [each.point for each in members if each]

    def answer(self) -> Answer:
        sign = self.problem.sign
        if self.trials:
            first = self.findings[0] if self.findings else None
            point, rank = (first.point, first.estimates[0].rank) if first else (None, LAST)
        elif self._front and (leader := self._front.best()) and leader.score:
            point, rank = leader.point, leader.score.rank(sign)
        else:
            best = self.incumbent.evaluation
            point, rank = best.point if best else None, self.incumbent.rank
        has_value = point is not None and self.scorer.has_objective
        return Answer(point, rank.users_value(sign) if has_value else None, rank)


def not_tried_since(past: Sequence[Evaluation], own: list[Evaluation]) -> list[Evaluation]:
    """Leave out the past results, such as failures, whose trial the run has since made itself."""
    keys = {each.key for each in own} if past else set()
    return [each for each in past if each.key not in keys or each.bounds]
