"""One search from start to stop: which samples are out, and when to stop."""

from collections.abc import Iterator, Sequence
from math import inf
from time import perf_counter

from bpbopt.errors import RunError
from bpbopt.objectives.base import Outcome
from bpbopt.spaces.arrays import Floats, Point
from bpbopt.spaces.keys import EvaluationKey
from bpbopt.spaces.samples import Request, Sample
from bpbopt.storage.journal import Journal
from bpbopt.study.batch import Batch
from bpbopt.study.clock import Clock
from bpbopt.study.methods import build_search
from bpbopt.study.replay import Replay
from bpbopt.study.result import MESSAGES, Iteration, Result, StopReason
from bpbopt.study.settings import METRICS, Problem, Settings
from bpbopt.study.tally import Tally

#: So many failures and no success mean a broken objective, not an awkward region.
FAILURES_TO_GIVE_UP = 10


class Run:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        slaves: int = 0,
        journal: Journal | None = None,
        index: int = 0,
    ) -> None:
        self.problem = problem
        self.settings = settings
        self.slaves = slaves
        self.metric = METRICS[settings.metric](problem.codec.space)
        self.search = build_search(problem, settings, self.metric)
        self.tally = Tally()
        self.history: list[Iteration] = []
        self.stop_reason: StopReason | None = None
        self.error: RunError | None = None
        self.clock = Clock(slaves, settings.max_seconds)
        self._journal = journal
        self._index = index
        self._replay = Replay(journal.take_stored(index) if journal else [])
        self._sign = -1.0 if problem.maximize else 1.0
        self._asked = 0
        self._open_batchs: list[Batch] = []
        # Replayed failures do not count against the objective: it may have been mended since.
        self._new_failures = 0
        self._first_new = len(self._replay)

    def go_on(self) -> bool:
        """Whether another evaluation may start, even in the middle of a sample."""
        return not self.clock.is_up and not self._objective_is_broken()

    def _objective_is_broken(self) -> bool:
        return (
            self._new_failures >= FAILURES_TO_GIVE_UP
            and self.tally.first_success >= self._first_new + FAILURES_TO_GIVE_UP
        )

    def next_batch(self, listed: bool = False) -> Batch | None:
        """A new sample. None if the run has stopped, or must first hear of the open batchs."""
        for batch in list(self._open_batchs):
            self.settle(batch)
        while not self._stops():
            room = (self.settings.max_evals or inf) - self._asked
            order = self._ask(listed) if room > 0 else Sample(self.metric.space.empty())
            if not len(order):
                if self._replay and room > 0:
                    self._absorb_rest()
                    continue
                if not self._open_batchs:
                    self.stop(self.search.ending if room > 0 else "max_evals")
                break
            batch = Batch(order.part(0, int(room)) if len(order) > room else order, self._asked)
            self._asked += batch.missing
            self._open_batchs.append(batch)
            if self._replay:
                self._answer_from_journal(batch)
            if batch.missing:
                return batch
            self.settle(batch)
        return None

    def _ask(self, listed: bool) -> Request:
        if expected := self.clock.forecast(self.tally.count - self._first_new):
            self.search.expect(self._first_new + expected)
        started = perf_counter()
        order = self.search.ask()
        if listed or self._journal:
            order = order.sample(self.metric)
        if self.search.asking_is_drawing:
            self.clock.sampling += perf_counter() - started
        else:
            self.clock.algorithm += perf_counter() - started
        return order

    def _stops(self) -> bool:
        """Between samples, so that the stop does not depend on the slaves. True once stopped."""
        target = None if self.problem.noisy else self.settings.target  # That search tests it.
        if self.stop_reason is not None:
            return True
        if self._objective_is_broken():
            self.stop("failed")
        elif target is not None and self._best()[1] <= self._sign * target:
            self.stop("target")
        elif self.clock.is_up and not self._replay:
            self.stop("max_seconds")
        return self.stop_reason is not None

    @property
    def is_replaying(self) -> bool:
        return bool(self._replay)

    def stored_keys(self) -> Iterator[EvaluationKey]:
        return iter(self._replay)

    def _answer_from_journal(self, batch: Batch) -> None:
        sample = batch.todo.sample(self.metric)
        rows, outcome = self._replay.answer(sample)
        if rows:
            numbers = [batch.numbers[row] for row in rows]
            stored = sample.take(rows)
            batch.fill(numbers, stored, self._count(numbers, stored, outcome))
            self.clock.replayed += outcome.seconds
        if not batch.missing:
            return
        if self._replay:
            self._absorb_rest()
        # What was absorbed has used up budget that this sample counted on.
        excess = min(max(self._asked - (self.settings.max_evals or self._asked), 0), batch.missing)
        self._asked -= excess
        batch.missing -= excess
        todo = sorted(set(range(len(sample))) - set(rows))[: batch.missing]
        batch.todo = sample.take(todo)
        batch.numbers = [batch.numbers[row] for row in todo]

    def _absorb_rest(self) -> None:
        sample, outcome = self._replay.rest()
        self.clock.replayed += outcome.seconds
        self._absorb(sample, outcome)

    def _absorb(self, sample: Sample, outcome: Outcome) -> None:
        numbers = range(self._asked, self._asked + len(sample))
        self._asked += len(sample)
        self.search.absorb(sample, self._count(numbers, sample, outcome))

    def record(self, batch: Batch, rows: range, outcome: Outcome) -> None:
        """Take the outcome of some rows of `batch.todo`."""
        sample = outcome.drawn or batch.todo.part(rows.start, rows.stop).sample(self.metric)
        self._save(sample, outcome)
        numbers = batch.numbers[rows.start : rows.stop]
        batch.fill(numbers, sample, self._count(numbers, sample, outcome))

    @property
    def is_overdrawn(self) -> bool:
        """Whether evaluations made elsewhere have used up budget that open batchs count on."""
        return self._asked > (self.settings.max_evals or inf)

    def withdraw(self, batch: Batch) -> None:
        """One point of the batch will not be evaluated after all."""
        self._asked -= 1
        batch.missing -= 1

    def record_unasked(self, sample: Sample, outcome: Outcome) -> None:
        self._save(sample, outcome)
        self._absorb(sample, outcome)

    def _save(self, sample: Sample, outcome: Outcome) -> None:
        self._new_failures += len(outcome.failures)
        if self._journal:
            self._journal.append(self._index, sample, outcome)

    def _count(self, numbers: Sequence[int], sample: Sample, outcome: Outcome) -> Floats:
        values = -outcome.values if self.problem.maximize else outcome.values
        self.tally.add(numbers, sample.points, values, outcome.failures)
        self.clock.sampling += outcome.seconds
        return values

    def settle(self, batch: Batch) -> None:
        """Tell the search what has arrived for this batch. That makes one iteration."""
        if not batch.missing:
            self._open_batchs.remove(batch)
        if filled := batch.take_filled():
            started = perf_counter()
            self.search.tell(*filled)
            self.clock.algorithm += perf_counter() - started
            self._note_iteration()

    def _note_iteration(self) -> None:
        search = self.search
        row = (
            self.tally.count,
            self.clock.seconds,
            self.best_value,
            search.radius,
            search.ball_count,
        )
        self.history.append(Iteration(*row))

    def stop(self, reason: StopReason, error: RunError | None = None) -> None:
        if self._replay:
            self._absorb_rest()
        if self.tally.count > (self.history[-1].evaluations if self.history else 0):
            self._note_iteration()
        nothing_worked = self.tally.best_point is None and reason != "interrupted"
        if error is None and (nothing_worked or reason == "failed") and self.tally.first_failure:
            count = min(self.tally.count, self._first_new + FAILURES_TO_GIVE_UP)
            reason = "failed"
            error = self.tally.all_failed(count, self.problem.codec)
        self.stop_reason = reason
        self.error = error
        self.clock.stop()

    def _best(self) -> tuple[Point | None, float]:
        if estimate := self.search.estimate():
            return estimate.point, estimate.mean
        return self.tally.best_point, self.tally.best_value

    @property
    def best_point(self) -> Point | None:
        return self._best()[0]

    @property
    def best_value(self) -> float | None:
        point, value = self._best()
        return None if point is None else self._sign * value + 0.0  # Never −0.

    def result(self) -> Result:
        point = self.best_point
        count = self.tally.count
        estimate = self.search.estimate()
        message = str(self.error or MESSAGES[self.stop_reason])
        if self.stop_reason == "max_evals" and self.settings.default_budget:
            message = f"the default budget of {count} evaluations is spent; set max_evals for more"
        return Result(
            x=None if point is None else self.problem.codec.decode(point),
            fun=self.best_value,
            nfev=count,
            nit=len(self.history),
            success=point is not None and self.stop_reason not in ("failed", "interrupted"),
            message=message,
            stop_reason=self.stop_reason,
            seed=self.settings.seed,
            stderr=estimate.stderr if estimate else None,
            interval=estimate.interval(self._sign) if estimate else None,
            failures=dict(self.tally.failures.most_common()),
            timing=self.clock.timing(count),
            history=self.history,
        )
