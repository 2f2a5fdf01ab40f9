"""One search from start to stop: the batches that go out, and the outcomes that come back."""

from collections.abc import Sequence
from time import perf_counter
from typing import NamedTuple

from bpbopt.errors import RunError
from bpbopt.problem.evaluation import Outcome
from bpbopt.problem.scoring import Scorer
from bpbopt.scores import Scores
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.samples import Request, Sample
from bpbopt.storage.journal import Journal
from bpbopt.study.archive import Archive
from bpbopt.study.batch import Batch
from bpbopt.study.budget import Budget
from bpbopt.study.clock import Clock
from bpbopt.study.definition import Study
from bpbopt.study.failures import FailureLog
from bpbopt.study.incumbent import Incumbent
from bpbopt.study.methods import build_search
from bpbopt.study.missing_outputs import OutputWatch
from bpbopt.study.replay import Replay
from bpbopt.study.result import Iteration, StopReason
from bpbopt.study.work_folders import WorkFolders


class Answer(NamedTuple):
    """The best feasible point so far, or else the nearest miss."""

    point: Point | None
    #: As the user counts it.
    value: float | None
    is_feasible: bool


class Run:
    def __init__(
        self,
        study: Study,
        journal: Journal | None = None,
        repeat: int = 0,
        work: WorkFolders | None = None,
    ) -> None:
        self.study = study
        self.search = build_search(study)
        self.scorer = Scorer(study.problem)
        self.replay = Replay(journal.take_stored(repeat) if journal else [])
        self.budget = Budget(study.settings.max_evals)
        self.clock = Clock(study.settings.slaves, study.settings.max_seconds)
        self.failures = FailureLog(len(self.replay), study.settings.max_failures)
        self.incumbent = Incumbent()
        self.count = 0
        self.history: list[Iteration] = []
        self.stop_reason: StopReason | None = None
        self.error: RunError | None = None
        # A config's run has the journal instead, but a noisy answer needs its replications.
        is_archived = study.problem.noisy or not study.is_from_config
        self.archive = Archive() if is_archived else None
        self._outputs = OutputWatch(self.scorer, study.settings.outputs or ())
        self._sign = study.problem.sign
        self._work = work
        if work:
            work.start_run()
        self._asked_to_stop: StopReason | None = None
        self._journal = journal
        self._repeat = repeat
        self._stored = len(self.replay)
        self._open_batches: list[Batch] = []

    def next_batch(self, as_points: bool = False) -> Batch | None:
        """None if the run has stopped, or must first hear of the open batches.

        Without `as_points`, the drawing of the points may be left to the slaves.
        """
        self.settle_all()
        while not self._stops():
            room = self.budget.room
            request = self._ask(as_points) if room > 0 else None
            if not request:
                if self.replay and room > 0:
                    self._absorb_stored()
                    continue
                if not self._open_batches:
                    self.stop(self.search.ending if room > 0 else "max_evals")
                break
            count = len(request)
            if count > room:
                count = int(room)
                request = request.part(0, count)
            batch = Batch(request, self.budget.spend(count))
            self._open_batches.append(batch)
            if self.replay:
                self._answer_from_journal(batch)
            if batch.missing:
                if self._work:
                    batch.todo = self._work.numbered(batch.todo.sample(self.study.metric))
                return batch
            self.settle(batch)
        return None

    def _ask(self, as_points: bool) -> Request:
        if expected := self.clock.forecast(self.count - self._stored):
            self.search.expect(self._stored + expected)
        started = perf_counter()
        request = self.search.ask()
        if as_points or self._journal:
            request = request.sample(self.study.metric)
        if self.search.asking_is_drawing:
            self.clock.sampling += perf_counter() - started
        else:
            self.clock.algorithm += perf_counter() - started
        return request

    def _answer_from_journal(self, batch: Batch) -> None:
        sample = batch.todo.sample(self.study.metric)
        rows, outcome = self.replay.answer(sample)
        if rows:
            places = [batch.places[row] for row in rows]
            stored = sample.take(rows)
            batch.fill(places, stored, self._take(places, stored, outcome, is_new=False))
        if not batch.missing:
            return
        self._absorb_stored()
        # What was absorbed has used up budget that this batch counted on.
        excess = min(self.budget.overdraft, batch.missing)
        self.budget.refund(excess)
        unanswered = sorted(set(range(len(sample))) - set(rows))
        batch.narrow_to(sample, unanswered[: batch.missing - excess])

    def _absorb_stored(self) -> None:
        if self.replay:
            self.absorb(*self.replay.rest(), is_new=False)

    def absorb(self, sample: Sample, outcome: Outcome, is_new: bool) -> None:
        """Take evaluations that the search did not ask for."""
        places = self.budget.spend(len(sample))
        self.search.absorb(sample, self._take(places, sample, outcome, is_new))

    def record(self, batch: Batch, rows: range, outcome: Outcome) -> None:
        """Take the outcome of some rows of `batch.todo`."""
        part = (
            batch.todo if len(rows) == len(batch.places) else batch.todo.part(rows.start, rows.stop)
        )
        sample = outcome.drawn or part.sample(self.study.metric)
        places = batch.places[rows.start : rows.stop]
        if self._work:
            self._work.name(sample, outcome.evaluations(sample))
        batch.fill(places, sample, self._take(places, sample, outcome, is_new=True))

    def _take(
        self, places: Sequence[int], sample: Sample, outcome: Outcome, is_new: bool
    ) -> Scores:
        """Every evaluation passes here once. Returns what the search will be told."""
        scores = self.scorer.scores(sample, outcome)
        if not is_new:
            self.clock.replayed += outcome.seconds
        elif self._journal:
            self._journal.append(self._repeat, outcome.stamped(sample))
        self.count += len(scores.values)
        self.clock.sampling += outcome.seconds
        self.failures.add(places, sample.points, outcome.failures(), is_new)
        self.incumbent.offer(places, sample.points, scores, outcome)
        if self.archive is not None:
            self.archive.add(places, sample, outcome)
        if isinstance(outcome.results, list):
            self._outputs.note(outcome.results, is_new)
            if self._work:
                self._work.tidy(outcome.results, self.answer().point, is_new)
        return scores

    def settle_all(self) -> bool:
        """Whether anything had arrived."""
        iterations = len(self.history)
        for batch in list(self._open_batches):
            self.settle(batch)
        return len(self.history) > iterations

    def settle(self, batch: Batch) -> None:
        """Tell the search what has arrived for this batch. That makes one iteration."""
        if not batch.missing:
            self._open_batches.remove(batch)
        if filled := batch.take_filled():
            started = perf_counter()
            self.search.tell(*filled)
            self.clock.algorithm += perf_counter() - started
            self._note_iteration()

    def _note_iteration(self) -> None:
        answer = self.answer()
        best = answer.value if answer.is_feasible else None
        search = self.search
        row = Iteration(self.count, self.clock.seconds, best, search.radius, search.ball_count)
        self.history.append(row)

    def answer(self) -> Answer:
        best = self.search.estimate() or self.incumbent
        if best.point is None or not self.scorer.has_objective:
            return Answer(best.point, None, best.is_feasible)
        return Answer(best.point, self._sign * best.value + 0.0, best.is_feasible)  # Never −0.

    @property
    def is_satisfied(self) -> bool:
        """With no objective, by the first point that meets the constraints."""
        is_exact = not self.study.problem.noisy  # A noisy search tests its leader itself.
        return is_exact and self.scorer.has_objective is False and self.incumbent.is_feasible

    def is_cut_short(self) -> bool:
        """Whether the run ends even in the middle of a batch, whatever the time."""
        return self.failures.objective_is_broken or bool(self._outputs.error) or self.is_satisfied

    def may_evaluate(self) -> bool:
        return not self.clock.is_up and not (self.is_cut_short() and self.is_due_to_stop())

    def ask_to_stop(self, reason: StopReason) -> None:
        """Once the evaluations that are under way have finished."""
        self._asked_to_stop = reason

    def _reason_to_stop(self) -> StopReason | None:
        target = (
            None if self.study.problem.noisy else self.study.settings.target
        )  # See is_satisfied.
        best = self.incumbent
        if self._asked_to_stop:
            return self._asked_to_stop
        if self._outputs.error or self.failures.objective_is_broken:
            return "failed"
        if self.is_satisfied:
            return "satisfied"
        if target is not None and best.is_feasible and best.value <= self._sign * target:
            return "target"
        return "max_seconds" if self.clock.is_up and not self.replay else None

    def is_due_to_stop(self) -> bool:
        """A yes is final, since the caller drops the points that wait."""
        self._asked_to_stop = self._reason_to_stop()
        return self._asked_to_stop is not None

    def _stops(self) -> bool:
        """Between batches, so that the stop does not depend on the slaves. True once stopped."""
        if self.stop_reason is None and (reason := self._reason_to_stop()):
            error = None
            if reason == "failed":
                error = self._outputs.error or self.failures.error(self.study.problem.codec)
            self.stop(reason, error)
        return self.stop_reason is not None

    def stop(self, reason: StopReason, error: RunError | None = None) -> None:
        self._absorb_stored()
        if self.count > (self.history[-1].evaluations if self.history else 0):
            self._note_iteration()
        all_failed = self.count > 0 and self.incumbent.point is None
        if all_failed and error is None and reason != "interrupted":
            reason = "failed"
            error = self.failures.error(self.study.problem.codec)
        if reason == "max_evals" and not self.scorer.has_objective and self.answer().is_feasible:
            reason = "satisfied"  # A noisy run needed all of its budget to show it.
        self.stop_reason = reason
        self.error = error
        self.clock.stop()
