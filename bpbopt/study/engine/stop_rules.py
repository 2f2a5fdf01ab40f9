"""The reasons to stop a run before its budget or its search has ended."""

from typing import Literal

from bpbopt.errors import RunError
from bpbopt.history.history import History
from bpbopt.study.engine.clock import Clock
from bpbopt.study.engine.failures import FailureLog, OutputWatch
from bpbopt.study.engine.replay import Replay
from bpbopt.study.setup.definition import Study

StopReason = Literal[
    "local_minimum",
    "exhausted",
    "target",
    "satisfied",
    "max_evals",
    "max_steps",
    "max_seconds",
    "stalled",
    "callback",
    "interrupted",
    "failed",
]

MESSAGES: dict[StopReason | None, str] = {
    None: "still running",
    "local_minimum": "no neighbour of the best point is better",
    "exhausted": "every point of the space has been tried",
    "target": "the target was reached",
    "satisfied": "a point meets all constraints",
    "max_evals": "the budget of evaluations is spent",
    "max_steps": "the budget of steps has no room for another whole evaluation",
    "max_seconds": "the time is up",
    "stalled": "no new feasible point could be found",
    "callback": "the callback asked to stop",
    "interrupted": "the run was interrupted",
    "failed": "the run failed",
}


class StopRules:
    def __init__(
        self,
        study: Study,
        history: History,
        failures: FailureLog,
        outputs: OutputWatch,
        clock: Clock,
        replay: Replay,
    ) -> None:
        self._problem = study.problem
        # A lucky value must not end a race, so its search tests the leader itself.
        self._is_exact = not study.problem.is_raced
        self._target = study.settings.target if self._is_exact else None
        self._history = history
        self._outputs = outputs
        self._failures = failures
        self._clock = clock
        self._replay = replay
        self._decided: StopReason | None = None

    def ask_to_stop(self, reason: StopReason) -> None:
        """Stop once the evaluations that are under way have finished."""
        self._decided = reason

    def reason(self) -> StopReason | None:
        best = self._history.incumbent.rank
        if self._decided:
            return self._decided
        if self._has_failed():
            return "failed"
        if self._is_satisfied():
            return "satisfied"
        target = self._target
        if target is not None and best.is_feasible and best.value <= self._problem.sign * target:
            return "target"
        return "max_seconds" if self._clock.is_up and not self._replay else None

    def error(self) -> RunError:
        """Return the error of a run whose reason to stop is "failed"."""
        return self._outputs.error or self._failures.error(self._problem.codec)

    def _has_failed(self) -> bool:
        return bool(self._outputs.error) or self._failures.objective_is_broken

    def _is_satisfied(self) -> bool:
        """Return whether the run has no objective and has found a point that meets the constraints.

        Such a run needs no best point, so the first feasible point is enough. A race is never
        satisfied in this way, since one lucky value must not end it.
        """
        needs_no_best = self._is_exact and self._history.scorer.has_objective is False
        return needs_no_best and self._history.incumbent.rank.is_feasible

    def is_cut_short(self) -> bool:
        """Tell whether the run ends even in the middle of a batch, whatever the time."""
        return self._has_failed() or self._is_satisfied()

    def is_due(self) -> bool:
        """Tell whether the run must stop. A yes is final, since the caller drops waiting points."""
        self._decided = self.reason()
        return self._decided is not None

    def may_evaluate(self) -> bool:
        """Tell whether the next point of the current batch may start."""
        return not self._clock.is_up and not (self.is_cut_short() and self.is_due())
