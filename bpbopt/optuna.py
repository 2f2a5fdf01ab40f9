"""bpbopt's search as a sampler for Optuna. It needs `pip install "bpbopt[optuna]"`."""

import json
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count, takewhile
from statistics import median
from typing import Any

import numpy as np

from bpbopt.api.optimizer import Optimizer
from bpbopt.api.optuna_ranges import moving_ranges, value_at
from bpbopt.api.optuna_space import OptunaSpace
from bpbopt.errors import InputError

try:
    from optuna import Study
    from optuna.distributions import BaseDistribution
    from optuna.samplers import BaseSampler, RandomSampler
    from optuna.samplers._base import _process_constraints_after_trial
    from optuna.study import StudyDirection
    from optuna.trial import FrozenTrial, TrialState
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('bpbopt.optuna needs Optuna: pip install "bpbopt[optuna]"') from error

__all__ = ["Sampler"]

#: Optuna does not tell a sampler its budget, so the search gets none that would end it.
_ENDLESS = 10**12
#: The search is built anew once more than this number of trials have run at other values than the
#: search asked for, since it would wait for those points for ever.
_MOST_ORPHANS = 8
#: If another process has just chosen the same point, a trial chooses again. It makes at most this
#: number of choices.
_MOST_CHOICES = 8
#: A trial's plan is the point that was chosen for it. The plan is stored in the trial's system
#: attributes, in pieces that are short enough for every storage.
_PLAN, _LONGEST_PIECE = "bpbopt:plan", 1000


class Sampler(BaseSampler):
    """Pass it to `optuna.create_study(sampler=...)`. It learns from all of the study's trials.

    `constraints_func` is as for Optuna's own samplers: a trial is feasible if no value is above 0.
    """

    def __init__(
        self,
        seed: int | None = None,
        *,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        self._rng = np.random.default_rng(seed)
        self._constraints_func = constraints_func
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._lock = threading.RLock()
        self._search: _Search | None = None
        #: For each trial under way here, the shares that it is to take of its moving ranges.
        self._shares: dict[int, dict[str, float]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_rng", "_constraints_func")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_afresh()

    def reseed_rng(self) -> None:
        """Renew the random numbers but keep the search, since each threaded trial calls this."""
        with self._lock:
            self._rng = np.random.default_rng()

    def _seed_for(self, trial: FrozenTrial) -> int:
        """Draw a seed. The trial's number is mixed in, so equally seeded processes differ."""
        entropy = [int(self._rng.integers(2**32)), abs(trial.number)]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return each parameter that any trial has had, with its latest distribution."""
        trials = _finished(_trials_of(study))
        latest = {name: each for trial in trials for name, each in trial.distributions.items()}
        for name, distributions in moving_ranges(trials).items():
            if wide := [each for each in distributions if not each.single()]:
                latest[name] = wide[-1]
        return {name: each for name, each in latest.items() if not each.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            self._shares.pop(trial.number, None)
            trials = _trials_of(study)
            space = OptunaSpace(search_space, _finished(trials))
            if not space.variables:
                return {}
            has_limits = any(map(_constraints_of, _finished(trials)))
            search = self._search
            if not (search and search.suits(space, study.directions, has_limits, trials)):
                seed = self._seed_for(trial)
                search = self._search = _Search(space, study.directions, has_limits, seed)
            point = _claimed_point(search, study, trial, trials)
            plan = space.plan_of(point)
            self._shares[trial.number] = {name: plan[name] for name in space.shares if name in plan}
            if point:
                return space.params_of(point)
            return {
                name: self.sample_independent(study, trial, name, distribution)
                for name, distribution in search_space.items()
                if name not in space.shares
            }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Turn a planned share of a moving range into a value, or else draw a value at random."""
        with self._lock:
            share = self._shares.get(trial.number, {}).get(param_name)
            if share is not None:
                return value_at(share, param_distribution)
            random = RandomSampler(self._seed_for(trial))
        return random.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._shares.pop(trial.number, None)
        if self._constraints_func is not None:
            _process_constraints_after_trial(self._constraints_func, study, trial, state)


class _Search:
    """An `Optimizer` for one shape of the study, and the trials that it has been told of."""

    def __init__(
        self, space: OptunaSpace, directions: Sequence[StudyDirection], has_limits: bool, seed: int
    ) -> None:
        self.space, self._directions, self._has_limits = space, list(directions), has_limits
        self._process = os.getpid()
        self._signs = [-1 if each == StudyDirection.MAXIMIZE else 1 for each in directions]
        self._goals = [f"y{index}" for index in range(len(directions))]
        self._optimizer = Optimizer(
            space.variables,
            objective=None if self._goals[1:] else self._goals[0],
            objectives=dict.fromkeys(self._goals, "min") if self._goals[1:] else None,
            constraints=["limits <= 0"] * has_limits,
            seed=seed,
            sample_size=1,
            max_seconds=_ENDLESS,
            max_failures=_ENDLESS,
        )
        self._asked: dict[int, dict[str, Any]] = {}
        self._told: dict[int, tuple[Any, ...]] = {}
        #: The points that this search has left to another trial which chose the same point. They
        #: are handed out again if no other trial has them, since both trials may have given way.
        self._ceded: list[dict[str, Any]] = []
        self._orphans = 0

    def suits(
        self,
        space: OptunaSpace,
        directions: Sequence[StudyDirection],
        has_limits: bool,
        trials: Sequence[FrozenTrial],
    ) -> bool:
        """Tell whether this search can go on with the study, or must be built anew.

        The study is recognised by its trials, since a new study may have the name of an old one.
        """
        marks = {trial.number: _mark_of(trial) for trial in trials}
        return (
            space.is_like(self.space)
            and (list(directions), has_limits) == (self._directions, self._has_limits)
            and all(marks.get(number) == mark for number, mark in self._told.items())
            and self._process == os.getpid()  # A fork must not repeat its parent's choices.
            and self._orphans <= _MOST_ORPHANS
        )

    def ask(self, number: int, trials: Sequence[FrozenTrial]) -> dict[str, Any]:
        """Return the point for trial `number`, or an empty dict if every point has been tried."""
        taken = list(map(self._point_of, self._of_others(trials))) if self._ceded else []
        free = [point for point in self._ceded if self.space.filled(point) not in taken]
        if free:
            self._ceded.remove(free[0])
        for point in free or self._optimizer.ask(1):
            self._asked[number] = point
            return point
        return {}

    def learn(self, trials: Sequence[FrozenTrial]) -> None:
        """Take the results that are new, and keep clear of what others have under way."""
        finished = _finished(trials)
        for trial in (each for each in finished if each.number not in self._told):
            self._told[trial.number] = _mark_of(trial)
            asked = self._asked.pop(trial.number, {})
            point = self.space.point_of(trial, asked) if asked else self._point_of(trial)
            self._orphans += any(point.get(name) != value for name, value in asked.items())
            self._ceded = [each for each in self._ceded if self.space.filled(each) != point]
            with suppress(InputError):  # It lies outside today's ranges, or repeats a point.
                self._optimizer.tell([point], [self._outputs(trial, finished)])
        self._optimizer._expect(map(self._point_of, self._of_others(trials)))

    def gives_way(self, number: int, trials: Sequence[FrozenTrial]) -> bool:
        """Tell whether another trial has taken this one's point, and if so leave it to that one."""
        point = self.space.filled(self._asked[number])
        if not any(self._point_of(each) == point for each in self._of_others(trials)):
            return False
        self._ceded.append(self._asked.pop(number))
        return True

    def _of_others(self, trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
        """Return the trials with a point that this search has neither asked for nor been told."""
        return [
            each
            for each in trials
            if each.number not in self._told
            and each.number not in self._asked
            and (each.params or _plan_of(each))
        ]

    def _point_of(self, trial: FrozenTrial) -> dict[str, Any]:
        return self.space.point_of(trial, self.space.planned(_plan_of(trial)))

    def _outputs(self, trial: FrozenTrial, trials: Sequence[FrozenTrial]) -> dict[str, Any] | None:
        """Return an Optuna trial's objectives and constraints as outputs, or None if it has none.

        A pruned trial counts with its last intermediate value, but as no better than the median of
        the completed trials.
        """
        values = self._values(trial) if trial.state == TrialState.COMPLETE else None
        finals = (
            [self._values(each)[0] for each in trials if each.state == TrialState.COMPLETE]
            if trial.state == TrialState.PRUNED
            else []
        )
        if finals and trial.last_step is not None and len(self._goals) == 1:
            values = [
                max(median(finals), self._signs[0] * trial.intermediate_values[trial.last_step])
            ]
        if values is None:
            return None
        return dict(zip(self._goals, values, strict=True)) | {
            "limits": _constraints_of(trial) or None
        }

    def _values(self, trial: FrozenTrial) -> list[float]:
        return [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]


def _claimed_point(
    search: _Search, study: Study, trial: FrozenTrial, trials: Sequence[FrozenTrial]
) -> dict[str, Any]:
    """Choose a point for `trial` that no other process has under way, if possible.

    Each process publishes its choice before it reads the others' choices, so a clash is seen.
    """
    for choices_left in reversed(range(_MOST_CHOICES)):
        search.learn(trials)
        point = search.ask(trial.number, trials)
        if not point or not any(_is_running_as(each, trial) for each in trials):
            break
        _publish(search.space.plan_of(point), study, trial)
        trials = _trials_of(study)
        if not (choices_left and search.gives_way(trial.number, trials)):
            break
    return point


def _is_running_as(stored: FrozenTrial, trial: FrozenTrial) -> bool:
    return stored.number == trial.number and stored.state == TrialState.RUNNING


def _publish(plan: dict[str, Any], study: Study, trial: FrozenTrial) -> None:
    """Optuna stores parameters one by one as they are used, which is too late for the others."""
    text = json.dumps(plan)
    for index, start in enumerate(range(0, len(text), _LONGEST_PIECE)):
        piece = text[start : start + _LONGEST_PIECE]
        study._storage.set_trial_system_attr(trial._trial_id, f"{_PLAN}:{index}", piece)


def _plan_of(trial: FrozenTrial) -> dict[str, Any]:
    pieces = (trial.system_attrs.get(f"{_PLAN}:{index}", "") for index in count())
    try:  # The end of a longer, earlier plan may follow it.
        return json.JSONDecoder().raw_decode("".join(takewhile(bool, pieces)))[0]
    except ValueError:  # There is none, or it is still being written.
        return {}


def _trials_of(study: Study) -> list[FrozenTrial]:
    """Ask the storage, since a pruner may give the sampler a study that hides some trials."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def _finished(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    return [trial for trial in trials if trial.state.is_finished()]


def _mark_of(trial: FrozenTrial) -> tuple[Any, ...]:
    return trial.datetime_start, trial.datetime_complete, trial.values


def _constraints_of(trial: FrozenTrial) -> list[float]:
    """Optuna 5 has named constraints. Before that they were a list among the system attributes."""
    if named := getattr(trial, "constraints", None):
        return [named[name] for name in sorted(named)]
    return list(trial.system_attrs.get("constraints") or ())
