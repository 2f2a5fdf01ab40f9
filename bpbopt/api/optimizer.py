"""Ask and tell, for a loop, a lab or a queue of the user's own."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Self, Unpack

from bpbopt._util import size_limits
from bpbopt._util.checks import whole
from bpbopt.api.keywords import SharedOptions, keyword_help, open_runner, settings_from
from bpbopt.api.trials import handed_out, taken_back
from bpbopt.errors import InputError, RunError
from bpbopt.objectives.following import Follower, Stepping
from bpbopt.objectives.returned import NOT_A_NUMBER, failure_from, read_result
from bpbopt.problem.variables import Variables
from bpbopt.records.evaluation import (
    TRY_AGAIN,
    Evaluation,
    Failure,
    Outcome,
    Outputs,
    TrialKey,
    trial_keys,
)
from bpbopt.spaces.samples import Sample
from bpbopt.study.engine.batch import Batch
from bpbopt.study.results.result import Result
from bpbopt.study.results.summary import result_of


class Optimizer:
    """Hands out points and takes their values.

    With `run_dir`, it holds the folder until it is done or closed.
    """

    def __init__(
        self, space: Variables, *, maximize: bool = False, **options: Unpack[SharedOptions]
    ) -> None:
        given = settings_from({**options, "maximize": maximize}, "Optimizer")
        self._runner = open_runner(space, given, depth=1)
        #: `_run` is the run that hands out points. It is `_search` at first, and afterwards the run
        #: on the test instances.
        self._search = self._run = self._runner.start(self._runner.name)
        self._is_tested = False
        self._problem = self._run.study.problem
        self._awaited: dict[TrialKey, tuple[Batch, int]] = {}
        self._followers: dict[TrialKey, Follower] = {}
        self._not_handed_out: deque[TrialKey] = deque()
        #: The trials that the user has been given and has not told yet.
        self._out: dict[TrialKey, Sample] = {}
        self._told = self._known_results()
        #: The evaluations that were stopped, which a race may ask for again.
        self._stopped: list[Evaluation] = []
        #: Whether an exception has cut a change short, so that the run's state is not known.
        self._is_torn = False
        for note in self._run.study.notes:
            logging.getLogger("bpbopt").warning(note)

    def _known_results(self) -> dict[TrialKey, Evaluation]:
        search = self._search
        stored = (*self._runner.imported, *search.replay.evaluations(), *search.history.tested)
        return {evaluation.key: evaluation for evaluation in stored if not evaluation.only_informs}

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Guard a change of the run. An exception that cuts it short leaves the run torn."""
        self._recover()
        self._is_torn = True
        try:
            yield
        except RunError as error:
            self._is_torn = error is not self._search.error
            raise
        self._is_torn = False

    def _recover(self) -> None:
        """Rebuild the run from its results, if an exception has cut a change of the run short.

        The trials that the user has been handed and has not yet told are still awaited afterwards.
        """
        if not self._is_torn or self._runner.is_closed:
            return
        self._awaited.clear()
        self._not_handed_out.clear()
        own = [each for each in self._stopped if self._told.get(each.key) is not each]
        own += [each for each in self._told.values() if each.source is None]
        is_for_the_test = self._problem.is_for_the_test
        if self._search.stop_reason is None:
            search = self._search = self._runner.restart(self._search, own)
            self._told = self._known_results()
            search.absorb_stored()
            for key, sample in self._out.items():
                if key not in self._told or self._told[key].has_trailed:
                    self._awaited[key] = search.reserve(sample), 0
        else:
            self._search.history.tested = list(filter(is_for_the_test, own))
        self._run = self._search
        if self._search.stop_reason:
            self._refill()
        while self._run.retries.waiting and self._refill():
            pass
        self._not_handed_out = deque(key for key in self._not_handed_out if key not in self._out)
        self._is_torn = False

    @property
    def done(self) -> bool:
        """Whether the run has stopped."""
        with self._changing():
            if not self._awaited:
                self._refill()
        return self._run.stop_reason is not None

    def ask(self, count: int | None = None) -> list[Any]:
        """Return the next batch of points to evaluate, or `count` points if `count` is given.

        Fewer points come back when the budget or the space runs out.
        """
        count = None if count is None else whole("count", count, least=0)
        self._problem.codec.restore_options(all_ever_lent=True)
        asked: dict[TrialKey, Sample] = {}
        with self._changing():
            while len(asked) != count and self._run.stop_reason is None:
                if not self._not_handed_out and ((count is None and asked) or not self._refill()):
                    break
                if (key := self._not_handed_out.popleft()) in self._awaited:
                    asked[key] = self._sample_of(key)
            points = [handed_out(self._problem, sample) for sample in asked.values()]
        self._out |= asked
        return points

    def _expect(self, points: Iterable[Any]) -> None:
        """Count `points` as under way elsewhere, in place of the points of the previous call.

        The search then does not propose these points. Their values may be told as usual.
        """
        samples: dict[TrialKey, Sample] = {}
        for point in points:
            with suppress(InputError):  # A point outside the space is in nobody's way.
                sample = taken_back(self._problem, point)
                samples |= dict.fromkeys(trial_keys(sample), sample)
        with self._changing():
            for key, (batch, _) in list(self._awaited.items()):
                if batch.origin == "elsewhere" and key not in samples and key not in self._out:
                    self._run.withdraw(batch, self._sample_of(key))
                    del self._awaited[key]
            for key, sample in samples.items():
                if key not in self._awaited and key not in self._told:
                    self._awaited[key] = self._run.reserve(sample), 0

    def _sample_of(self, key: TrialKey) -> Sample:
        batch, row = self._awaited[key]
        return batch.todo.sample(self._run.study.metric).part(row, row + 1)

    def _refill(self) -> bool:
        batch = self._run.next_batch(as_points=True)
        is_time_to_test = batch is None and self._run is self._search and not self._awaited
        if (
            is_time_to_test
            and not self._runner.is_closed
            and (test := self._runner.start_test(self._search))
        ):
            self._run = test
            return self._refill()
        if batch is None:
            self._finish_if_stopped()
            return False
        for row, key in enumerate(trial_keys(batch.todo.sample(self._run.study.metric))):
            self._awaited[key] = batch, row
            self._not_handed_out.append(key)
        return True

    def step(self, point: Any, value: Any) -> bool:
        """Report the progress of a point that was asked for, and learn whether to go on with it.

        After a no, the point is done with, and needs no `tell`. The last step is given to `tell`.
        """
        stepping = Stepping.of(self._problem)
        if stepping is None:
            raise InputError("step needs an Optimizer with steps")
        [key] = trial_keys(taken_back(self._problem, point))
        self._recover()
        if self._is_stopped(key):
            return False
        if key not in self._awaited:
            raise InputError(f"{point!r} has not been asked for, or has been told already")
        if key not in self._followers:
            self._followers[key] = Follower(stepping, self._sample_of(key), 0)
        if self._followers[key].report(value):
            return True
        self.tell([point], [{}])
        return False

    def _is_stopped(self, key: TrialKey) -> bool:
        """Tell whether the trial was stopped, and has not been handed out again since."""
        is_out_again = key in self._out and key in self._awaited
        return key in self._told and self._told[key].is_stopped and not is_out_again

    def tell(self, points: Iterable[Any], values: Iterable[Any]) -> None:
        """Give values, in any order and in parts, also of points that were never asked for.

        None, NaN or an exception marks a failed evaluation, which may get a value later. An
        identical repeat is skipped. After a `TryAgain`, `ask` hands the point out again. If this
        raises ValueError, it has taken none of the points.
        """
        self._recover()
        told = self._read(points, values)
        if told and self._runner.is_closed:
            raise InputError("the run has ended and closed its run_dir; open it again to tell more")
        self._problem.codec.restore_options(all_ever_lent=True)
        with self._changing():
            self._take(told)

    def _take(self, told: dict[TrialKey, tuple[Sample, Outcome]]) -> None:
        was_asked = bool(self._awaited)
        for key, (sample, outcome) in told.items():
            if any(failure.cause == TRY_AGAIN for failure in outcome.own_failures()):
                self._followers.pop(key, None)
                if self._out.pop(key, None) is not None:
                    self._not_handed_out.appendleft(key)
                continue
            if awaited := self._awaited.pop(key, None):
                batch, row = awaited
                if follower := self._followers.get(key):
                    follower.mark(outcome.evaluations(sample)[0])
                self._run.record(batch, range(row, row + 1), outcome)
                if not batch.whole.missing:
                    self._run.settle(batch.whole)
            elif key in self._told:
                self._search.mend(self._told[key], sample, outcome)
            else:
                self._search.absorb(sample, outcome, is_new=True)
            [self._told[key]] = outcome.evaluations(sample)
            if self._told[key].has_trailed:
                self._stopped.append(self._told[key])
            if self._problem.is_for_the_test(self._told[key]):
                self._search.history.tested.append(self._told[key])
            self._out.pop(key, None)
            self._followers.pop(key, None)
        while self._run.retries.waiting and self._refill():
            pass
        self._withdraw_what_the_budget_lacks()
        self._runner.checkpoint()
        if self._run.rules.is_cut_short() and not self._run.failures.objective_is_broken:
            self._awaited.clear()  # Their values are still welcome, but nobody waits for them.
            self._refill()
        elif told and was_asked and not self._awaited:
            self._refill()  # So that the folder is complete as soon as the last value is in.

    def _withdraw_what_the_budget_lacks(self) -> None:
        while self._not_handed_out and self._run.budget.overdraft:
            if (key := self._not_handed_out.pop()) in self._awaited:
                self._run.withdraw(self._awaited[key][0], self._sample_of(key))
                del self._awaited[key]

    def _read(
        self, points: Iterable[Any], values: Iterable[Any]
    ) -> dict[TrialKey, tuple[Sample, Outcome]]:
        if not _is_list_like(points) or not _is_list_like(values):
            raise InputError("tell takes a list of points and a list of values")
        points = size_limits.TOLD.listed(points)
        values = size_limits.TOLD.listed(values)
        if len(points) != len(values):
            raise InputError(f"tell got {len(points)} points and {len(values)} values")
        told: dict[TrialKey, tuple[Sample, Outcome]] = {}
        for point, value in zip(points, values, strict=True):
            sample = taken_back(self._problem, point)
            [key] = trial_keys(sample)
            result = _told_result(value)
            is_open = key in self._awaited and not self._is_stopped(key)
            earlier = None if is_open else self._told.get(key)
            if key in told:
                [earlier] = told[key][1].evaluations(sample)
            if earlier and self._is_a_repeat(earlier, result, point):
                continue
            if key not in self._awaited and (rule := self._problem.rule_against(sample.points[0])):
                raise InputError(f"{rule} rejects {point!r}")
            told[key] = sample, Outcome.of(sample, [result])
            if key not in self._awaited and self._problem.is_for_the_test(
                *told[key][1].evaluations(sample)
            ):
                raise InputError(f"{point!r} is on a test instance, and has not been asked for")
        return told

    def _is_a_repeat(self, earlier: Evaluation, result: Outputs | Failure, point: Any) -> bool:
        """Tell whether `result` adds nothing to the `earlier` result of the same trial.

        Only a failure may be replaced, so a second, different value raises InputError. A result for
        a trial that `step` has stopped is skipped, since a user's loop may well tell one.
        """
        if earlier.is_stopped:
            return True
        if self._run.history.scorer.score(earlier).failure:
            return isinstance(result, Failure) or result == earlier.result
        if result != earlier.result:
            raise InputError(f"{point!r} has been told already, with another result")
        return True

    def _finish_if_stopped(self) -> None:
        if self._run.stop_reason is not None and not self._awaited:
            self._close()
        if self._search.error:
            raise self._search.error

    def result(self) -> Result:
        """Return the best result so far. This method may be called at any time."""
        with self._changing():
            if self._run.replay:
                self._refill()
        return result_of(self._search)

    def close(self) -> None:
        """End the run early: write the results and free `run_dir`."""
        try:
            self._recover()
        except BaseException:
            self._runner.close()
            raise
        self._close()

    def _close(self) -> None:
        if self._run.stop_reason is None:
            self._run.stop("interrupted")
        if self._run is not self._search and not self._is_tested:
            self._is_tested = True
            self._runner.end_test(self._search, self._run)
        if self._runner.study.settings.run_dir is None or self._runner.is_closed:
            return
        try:
            self._runner.note_end(self._search)
            self._runner.write_results()
        finally:
            self._runner.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _is_list_like(given: Any) -> bool:
    """Tell whether `given` is an iterable with an order. A text, a dict and a set are not."""
    is_unordered = isinstance(given, set | frozenset | Mapping)
    return isinstance(given, Iterable) and not isinstance(given, str | bytes) and not is_unordered


def _told_result(value: Any) -> Outputs | Failure:
    if isinstance(value, BaseException):
        return failure_from(value)
    if isinstance(value, str):  # A number may come as text from a file or a form.
        try:
            return read_result(float(value))
        except ValueError:
            cure = "Write a decimal point and no separators, or give None for a failure"
            raise InputError(f"the value {value!r} is not a number. {cure}") from None
    result = read_result(value)
    if isinstance(result, Failure) and result.cause == NOT_A_NUMBER:
        raise InputError(f"the value {value!r} is not a number. For a failure, give None")
    return result


Optimizer.__doc__ = f"{Optimizer.__doc__}{keyword_help('Optimizer')}"
