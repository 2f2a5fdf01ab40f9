"""One search from start to stop: the batches that go out, and the outcomes that come back."""

from collections.abc import Sequence
from itertools import filterfalse
from math import inf
from time import perf_counter

import numpy as np

from bpbopt.errors import RunError
from bpbopt.history.history import History, Origin, not_tried_since
from bpbopt.records.evaluation import Evaluation, Outcome, sample_of
from bpbopt.records.scores import Scores
from bpbopt.search.base import EvaluateOnce, ListedTrials
from bpbopt.search.seen import Seen
from bpbopt.spaces.samples import Request, Sample
from bpbopt.storage.journal import Journal
from bpbopt.study.engine.batch import Batch, Budget
from bpbopt.study.engine.caps import Caps
from bpbopt.study.engine.clock import Clock, Iteration
from bpbopt.study.engine.failures import FailureLog, OutputWatch
from bpbopt.study.engine.replay import Replay
from bpbopt.study.engine.retries import Failed, Retries
from bpbopt.study.engine.stop_rules import StopReason, StopRules
from bpbopt.study.engine.work_folders import WorkFolders
from bpbopt.study.setup.definition import Study
from bpbopt.study.setup.hand_over import hand_over
from bpbopt.study.setup.methods import Search, build_search


def _watched(study: Study) -> float:
    """Return for how many evaluations a streak of failures may end the run.

    A streak never ends a run whose results the user tells, since that user decides when to stop.
    Nor does it once half of the space has been tried, since all remaining points may really fail.
    """
    is_evaluated_here = study.settings.python is not None or study.settings.command
    return study.problem.codec.space.count / 2 if is_evaluated_here else 0


def in_turn(sample: Sample, study: Study) -> Sample:
    """Put each pair of trials that share a scenario in a random order, if slaves may differ.

    In the order ABBA, four slaves would each keep to one of the two points, and a slow machine
    would pass for a slow point. One process keeps that order, which cancels a steady drift.
    """
    settings, scenarios = study.settings, sample.scenarios()
    if settings.slaves < 2 and (settings.python is not None or settings.command):
        return sample
    turns = np.cumsum([row and scenarios[row] != scenarios[row - 1] for row in range(len(sample))])
    order = np.random.default_rng([settings.seed, len(sample)]).random(len(sample))
    return sample.take(np.lexsort((order, turns)))


def _new_history(study: Study, searches: bool) -> History:
    """Return a history that keeps no more than the run will read."""
    problem, settings = study.problem, study.settings
    has_estimates = problem.is_raced or problem.steps is not None
    return History(
        problem,
        study.starts,
        # Only Python lists the evaluations in its result. The command has the journal for that.
        keeps_evaluations=has_estimates
        or settings.retry_failed
        or not study.is_from_config
        or study.problem.data is not None,
        keeps_estimates=searches and (has_estimates or settings.method != "paper"),
    )


class Run:
    def __init__(
        self,
        study: Study,
        journal: Journal | None = None,
        repeat: int = 0,
        work: WorkFolders | None = None,
        *,
        listed: Sample | None = None,
        serials: Sequence[int | None] = (),
        stored: Sequence[Evaluation] = (),
        earlier: "Run | None" = None,
        conditions: int = 1,
    ) -> None:
        """Set up the history, the search, the budget and the stop rules of one run of `study`.

        `stored` are the evaluations of an earlier part of the run, which are replayed. If `listed`
        trials are given, the run evaluates just those, and journals them under `serials` where
        those are given. `earlier` is a run that an exception has left unusable, whose clock and
        counts continue in this run.
        """
        self.study, self.repeat, self._conditions = study, repeat, conditions
        self._journal, self._work, self._serials = journal, work, serials
        self.history = history = _new_history(study, searches=listed is None)
        self._restarts: int = earlier._restarts + 1 if earlier else 0
        self.proposer, self._policy, self._seen = (
            build_search(study, history, restarts=self._restarts)
            if listed is None
            else Search(ListedTrials(listed), EvaluateOnce(len(listed)), Seen(study.metric.space))
        )
        removed = [each for each in stored if each.has_a_removed_item]
        removed = list(filterfalse(study.problem.is_for_the_test, removed))
        stored = [each for each in stored if not each.has_a_removed_item]
        history.tested = list(filter(study.problem.is_for_the_test, stored))
        stored = list(filterfalse(study.problem.is_for_the_test, stored))
        self.replay = Replay(stored)
        settings = study.settings
        self._caps = Caps(study) if settings.capping else None
        whole = study.problem.steps.full if study.problem.steps else 1
        self.budget = Budget(settings.max_evals, settings.max_steps, whole)
        self.clock: Clock = (
            earlier.clock if earlier else Clock(settings.slaves, settings.max_seconds)
        )
        self.failures = FailureLog(
            len(self.replay), settings.max_failures, _watched(study), study.metric.space
        )
        advice = study.recipe.advice_on_missing if study.recipe else None
        self.outputs = OutputWatch(history.scorer, settings.outputs or (), advice)
        self.retries = Retries(settings.retries)
        self.rules = StopRules(study, history, self.failures, self.outputs, self.clock, self.replay)
        self.iterations: list[Iteration] = earlier.iterations if earlier else []
        self.stop_reason: StopReason | None = None
        self.error: RunError | None = None
        #: Why trials cannot run just now, such as a licence that is away, or else None.
        self.waits_because: str | None = None
        #: This counts the times that a trial has asked to be tried again.
        self.refusals = 0
        #: This counts the calls of the objective that were not replayed.
        self.made_here: int = earlier.made_here if earlier else 0
        if work:
            work.start_run()
        self._stored: int = earlier._stored if earlier else len(self.replay) + len(removed)
        self._open_batches: list[Batch] = []
        past = journal.imported if journal else study.past
        if listed is None and (past or removed):
            hand_over(history, [*not_tried_since(past, stored), *removed])
            self.proposer.read(history)
        if removed:
            self._pay_for(removed)

    def _pay_for(self, removed: list[Evaluation]) -> None:
        """Charge the budget for stored evaluations whose items have left their catalogue.

        The search cannot ask for those again, so the replay does not hold them.
        """
        self.budget.spend(len(removed))
        for evaluation in removed:
            if evaluation.curve and self.study.problem.steps:
                self.budget.note_work(evaluation.curve.work)
        last = max(each.serial or 0 for each in removed)
        self.replay.next_serial = max(self.replay.next_serial, last + 1)
        self.budget.skip_to(self.replay.next_serial)

    def next_batch(self, as_points: bool = False) -> Batch | None:
        """Return the next batch, or None if the run has stopped or must wait for open batches.

        Without `as_points`, the drawing of the points may be left to the slaves.
        """
        self.settle_all()
        while not self._stops():
            if self.retries.waiting:
                if batch := self._next_tries():
                    return self._ready(batch)
                continue
            room = self.budget.room
            request = self._ask(as_points) if room > 0 else None
            if not request:
                if self.replay and room > 0:
                    self.absorb_stored()
                    continue
                if not self._open_batches:
                    ending = self._policy.ending or self.proposer.ending
                    self.stop(ending if room > 0 and ending != "max_evals" else self.budget.ending)
                break
            batch = self._open(request.part(0, int(room)) if len(request) > room else request)
            if self.replay:
                self._answer_from_journal(batch)
            if len(batch.serials):
                return self._ready(batch)
            self.settle(batch)
        return None

    def _open(self, request: Request) -> Batch:
        batch = Batch(request, self.budget.spend(len(request)))
        self._open_batches.append(batch)
        self.history.hand_out(request)
        return batch

    def reserve(self, sample: Sample) -> Batch:
        """Open a batch of trials that the search has not asked for, and must not ask for."""
        self._seen.add(sample.points)
        batch = self._open(sample)
        batch.origin = "elsewhere"
        return batch

    def withdraw(self, batch: Batch, sample: Sample) -> None:
        """Take back trials of a batch that will not be evaluated after all."""
        self.budget.refund(len(sample))
        batch.whole.missing -= len(sample)
        self.history.withdraw(sample)

    def _ready(self, batch: Batch) -> Batch:
        """Give the batch its caps, and the numbers of its work folders."""
        steps, todo = self.study.problem.steps, batch.todo
        is_alone = sum(each.missing for each in self._open_batches) == 1
        if steps and is_alone and isinstance(todo, Sample) and todo.thresholds is not None:
            # A stop that leaves no room for another evaluation would gain nothing.
            todo.thresholds[:, steps.shares > self.budget.spare_share + 1e-9] = np.inf
        if self._caps:
            sample = batch.todo.sample(self.study.metric)
            batch.todo = self._caps.applied_to(sample, self.history.incumbent.rank)
        if self._work:
            batch.todo = self._work.numbered(batch.todo.sample(self.study.metric))
        return batch

    def _next_tries(self) -> Batch | None:
        self.absorb_stored()
        if self.budget.room < 1:
            self._give_up(self.retries.give_up(those_out_too=False))
            self.settle_all()
            return None
        batch = self.retries.next_batch(self.budget.room)
        self.budget.charge(len(batch.serials))
        return batch

    def _give_up(self, failed: list[Failed]) -> None:
        for batch, serial, evaluation in failed:
            sample = sample_of([evaluation])
            outcome = Outcome([evaluation])
            self.failures.add([serial], sample, outcome.failures(), not evaluation.is_stored)
            batch.fill([serial], sample, self.history.scorer.scores(sample, outcome))

    def _ask(self, as_points: bool) -> Request:
        in_time = self.clock.forecast(self.history.count - self._stored)
        allowance = self.budget.allowance(self._stored + in_time if in_time else inf)
        started = perf_counter()
        request = self._policy.next_trials(self.history, self.proposer, allowance)
        if isinstance(request, Sample) and request.roles is not None:
            request = in_turn(request, self.study)
        if as_points or self._journal:
            request = request.sample(self.study.metric)
        if self.proposer.proposing_is_drawing and not self.history.trials:
            self.clock.sampling += perf_counter() - started
        else:
            self.clock.algorithm += perf_counter() - started
        return request

    def _answer_from_journal(self, batch: Batch) -> None:
        sample = batch.todo.sample(self.study.metric)
        rows, outcome = self.replay.answer(sample)
        if rows:
            answered = [batch.serials[row] for row in rows]
            self._deliver(batch, answered, sample.take(rows), outcome, is_new=False)
        unanswered = sorted(set(range(len(sample))) - set(rows))
        if unanswered and self.replay:
            # The search has left the stored path, so its new trials come after all stored ones.
            self.budget.refund(len(unanswered))
            self.absorb_stored()
            serials = dict(zip(unanswered, self.budget.spend(len(unanswered)), strict=True))
            batch.serials = [serials.get(row, -1) for row in range(len(sample))]
        # Stored evaluations that the search did not ask for have used budget, and their retries
        # will use more. The trials of this batch that no longer fit are withdrawn.
        owed = sum(each.missing for each in self._open_batches if each.origin == "elsewhere")
        kept = max(len(unanswered) - int(max(owed - self.budget.room, 0)), 0)
        if unanswered[kept:]:
            self.withdraw(batch, sample.take(unanswered[kept:]))
        batch.narrow_to(sample, unanswered[:kept])

    def absorb_stored(self) -> None:
        """Take what is left of the journal. Its failures get the tries that they are due."""
        if not self.replay:
            return
        due = self._stored_with_tries_left() if self.study.settings.retries else []
        taken = self.replay.answer(sample_of(due), latest=True)[1] if due else None
        if self.replay:
            self.absorb(*self.replay.rest(), is_new=False)
        if taken:
            sample = sample_of(due)
            batch = self.reserve(sample)
            self._deliver(batch, batch.serials, sample, taken, is_new=False)
        self.budget.skip_to(self.replay.next_serial)

    def _stored_with_tries_left(self) -> list[Evaluation]:
        stored = self.replay.evaluations()
        for evaluation in stored:
            self.history.scorer.score(evaluation)
        return list(filter(self.retries.is_due, stored))

    def absorb(self, sample: Sample, outcome: Outcome, is_new: bool) -> None:
        """Take evaluations that the search did not ask for."""
        serials = self.budget.spend(len(sample))
        scores = self._take(serials, sample, outcome, is_new)
        self.failures.add(serials, sample, outcome.failures(), is_new)
        self._show(sample, scores, "elsewhere")

    def mend(self, failed: Evaluation, sample: Sample, outcome: Outcome) -> None:
        """Replace a failed evaluation with a later outcome."""
        self.absorb_stored()
        if waiting := self.retries.withdraw(failed.key):
            self._give_up(waiting)
            self.settle(waiting[0].batch)
        if failed.source is None:
            [failure] = Outcome([failed]).failures().values()
            self.failures.forget(failure)
            self.budget.charge(-failed.attempt)
        self.history.strike(failed)
        self.absorb(sample, outcome, is_new=True)

    def record(self, batch: Batch, rows: range, outcome: Outcome) -> None:
        """Take the outcome of some rows of `batch.todo`."""
        is_whole = len(rows) == len(batch.serials)
        part = batch.todo if is_whole else batch.todo.part(rows.start, rows.stop)
        sample = outcome.drawn or part.sample(self.study.metric)
        serials = batch.serials[rows.start : rows.stop]
        if self._work or batch.attempts or sample.roles is not None:
            outcome.results = outcome.evaluations(sample)
            for evaluation, role in zip(outcome.results, sample.listed_roles(), strict=True):
                evaluation.role = role
        if self._work:
            self._work.name(sample, outcome.evaluations(sample))
        if batch.attempts:
            self.retries.note_return(serials)
            for row, evaluation in zip(rows, outcome.evaluations(sample), strict=True):
                evaluation.attempt = batch.attempts[row]
        self._deliver(batch, serials, sample, outcome, is_new=True)

    def _deliver(
        self, batch: Batch, serials: Sequence[int], sample: Sample, outcome: Outcome, is_new: bool
    ) -> None:
        scores = self._take(serials, sample, outcome, is_new)
        failures = outcome.failures()
        if failures and self.study.settings.retries:
            evaluations = outcome.evaluations(sample)
            rows = self.retries.hold(batch, list(serials), evaluations)
            if not rows:
                return
            serials = [serials[row] for row in rows]
            sample, scores = sample.take(rows), scores.take(np.array(rows))
            failures = Outcome([evaluations[row] for row in rows]).failures()
        self.failures.add(serials, sample, failures, is_new)
        batch.fill(serials, sample, scores)

    def _take(
        self, serials: Sequence[int], sample: Sample, outcome: Outcome, is_new: bool
    ) -> Scores:
        """Record, journal and pay for an outcome. Each try passes here once."""
        if is_new and self._conditions > 1:
            outcome.results = outcome.evaluations(sample)
            for evaluation in outcome.results:
                evaluation.conditions = self._conditions
        scores = self.history.record(serials, sample, outcome, is_new)
        if is_new and self._journal:
            written = [self._serials[each] for each in serials] if self._serials else serials
            self._journal.append(self.repeat, outcome.stamped(sample, written))
        self.clock.sampling += outcome.seconds
        if is_new:
            self.made_here += len(serials)
        else:
            self.clock.replayed += outcome.seconds
            self.budget.charge(sum(each.attempt - 1 for each in outcome.evaluations(sample)))
        if isinstance(evaluations := outcome.results, list):
            self.outputs.note(evaluations, is_new)
            for evaluation in evaluations:
                if evaluation.curve and self.study.problem.steps:
                    work = evaluation.curve.work + evaluation.earlier_work
                    self.budget.note_work(work, 1 if is_new else evaluation.attempt)
            if self._caps:
                self._caps.note(evaluations)
            if self._work:
                best = {each.tobytes() for each in self.history.best_points()}
                self._work.tidy(evaluations, best, is_new)
        return scores

    def settle_all(self) -> bool:
        """Settle every open batch, and return whether anything had arrived."""
        iterations = len(self.iterations)
        for batch in list(self._open_batches):
            self.settle(batch)
        return len(self.iterations) > iterations

    def settle(self, batch: Batch) -> None:
        """Show the search what has arrived for this batch. That makes one iteration."""
        if not batch.missing:
            self._open_batches.remove(batch)
        elif batch.has_had_retries and not self.study.is_asynchronous:
            return  # It is shown whole, as it will be in a replay.
        if filled := batch.take_filled():
            started = perf_counter()
            self._show(*filled, batch.origin)
            self.clock.algorithm += perf_counter() - started
            self._note_iteration()

    def _show(self, sample: Sample, scores: Scores, origin: Origin) -> None:
        self.history.settle(sample, scores, origin)
        self.proposer.read(self.history)

    def _note_iteration(self) -> None:
        answer, proposer = self.history.answer(), self.proposer
        best = answer.value if answer.is_feasible else None
        count, seconds = self.history.count, self.clock.seconds
        self.iterations.append(
            Iteration(count, seconds, best, proposer.radius, proposer.ball_count)
        )

    def _stops(self) -> bool:
        """Return whether the run has stopped. Only checking between batches keeps it repeatable."""
        if self.stop_reason is None and (reason := self.rules.reason()):
            self.stop(reason, self.rules.error() if reason == "failed" else None)
        return self.stop_reason is not None

    def stop(self, reason: StopReason, error: RunError | None = None) -> None:
        history = self.history
        self.absorb_stored()
        self._give_up(self.retries.give_up(those_out_too=True))
        if history.count > (self.iterations[-1].evaluations if self.iterations else 0):
            self._note_iteration()
        all_failed = bool(self.failures.by_cause) and history.incumbent.evaluation is None
        if all_failed and error is None and reason != "interrupted":
            reason = "failed"
            error = self.failures.error(self.study.problem.codec)
        has_no_objective = not history.scorer.has_objective
        if (
            reason in ("max_evals", "max_steps")
            and has_no_objective
            and history.answer().is_feasible
        ):
            reason = "satisfied"  # A race needed all of its budget to show it.
        self.stop_reason = reason
        self.error = error
        self.clock.stop()
