"""Between Optuna's distributions and our variables."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from bpbopt._util.checks import are_sorted_numbers
from bpbopt.api.optuna_ranges import moving_ranges, share_of, value_at, variable_for_shares
from bpbopt.errors import InputError
from bpbopt.problem.codec import Codec
from bpbopt.problem.variables import Choice, Integers, Levels, Reals, Variable
from bpbopt.storage.sheets.switches import Switch


class OptunaSpace:
    """Optuna learns of conditions only as an objective runs, so they are guessed from its trials.

    Our names are v0, v1 and so on, since an expression cannot hold every name.
    """

    def __init__(self, distributions: Mapping[str, Any], trials: Sequence[Any]) -> None:
        """Make a variable for each of Optuna's `distributions`, and guess when each one is on.

        `trials` are the study's finished trials, in order.
        """
        self._names = {name: f"v{index}" for index, name in enumerate(sorted(distributions))}
        moving = moving_ranges(trials)
        #: The variable of each parameter that is searched as a share of its moving range.
        self.shares = {
            name: variable_for_shares(moving[name]) for name in self._names if name in moving
        }
        self._distributions = {
            name: distributions[name] for name in self._names if name not in moving
        }
        self.variables: dict[str, Variable] = {}
        for name, ours in self._names.items():
            with suppress(InputError):  # A range beyond our size limits is left to chance.
                self.variables[ours] = self.shares.get(name) or _variable_for(distributions[name])
        self._guess_conditions(
            [self._ours(trial, {}) for trial in trials if trial.state.name == "COMPLETE"]
        )

    def _guess_conditions(self, points: list[dict[str, Any]]) -> None:
        rows_of = {
            name: {row for row, x in enumerate(points) if name in x} for name in self.variables
        }
        if all(len(rows) == len(points) for rows in rows_of.values()):
            return
        switches: list[Switch] = []
        # A switch is there in more trials than the parameters that it switches, so it comes first.
        for name in sorted(rows_of, key=lambda name: -len(rows_of[name])):
            conditions = (switch.condition_for(rows_of[name]) for switch in switches)
            self.variables[name].when = next(filter(None, conditions), None)
            switches.append(Switch(name, {row: float(points[row][name]) for row in rows_of[name]}))

    def is_like(self, other: "OptunaSpace") -> bool:
        return self._distributions == other._distributions and self.variables == other.variables

    def _ours(self, trial: Any, asked: Mapping[str, Any]) -> dict[str, Any]:
        point = {}
        for name, value in trial.params.items():
            ours = self._names.get(name, "")
            if name in self.shares:
                its_range = trial.distributions[name]
                is_as_asked = ours in asked and value_at(asked[ours], its_range) == value
                point[ours] = (
                    asked[ours] if is_as_asked else share_of(value, its_range, self.shares[name])
                )
            elif isinstance(self.variables.get(ours), Choice):
                with suppress(ValueError):  # It is no longer among the choices.
                    point[ours] = int(self._distributions[name].to_internal_repr(value))
            elif ours in self.variables:
                point[ours] = value
        return point

    def point_of(self, trial: Any, asked: Mapping[str, Any]) -> dict[str, Any]:
        """Return the trial's point under our names, with a value for every variable.

        A parameter that the trial has not drawn takes its value from `asked`, or else the middle of
        its range.
        """
        return self.filled(dict(asked) | self._ours(trial, asked))

    def filled(self, point: Mapping[str, Any]) -> dict[str, Any]:
        return self._middle | dict(point)

    def plan_of(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """Return the point under Optuna's names, which mean the same in every process."""
        return {name: point[ours] for name, ours in self._names.items() if ours in point}

    def planned(self, plan: Mapping[str, Any]) -> dict[str, Any]:
        """Undo `plan_of`, also for a plan that was made in another shape of the space."""
        point = {self._names[name]: plan[name] for name in plan if name in self._names}
        return {ours: value for ours, value in point.items() if self._holds(ours, value)}

    def _holds(self, ours: str, value: Any) -> bool:
        try:
            self._codec.coders[ours].encode(value)
        except (KeyError, InputError):
            return False
        return True

    @cached_property
    def _codec(self) -> Codec:
        return Codec(self.variables)

    @cached_property
    def _middle(self) -> dict[str, Any]:
        return self._codec.plain_as_if_on(self._codec.space.middle(), self.variables)

    def params_of(self, point: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: self._distributions[name].choices[point[ours]]
            if isinstance(self.variables[ours], Choice)
            else point[ours]
            for name, ours in self._names.items()
            if ours in point and name not in self.shares
        }


def _variable_for(distribution: Any) -> Variable:
    """Return the variable for one of Optuna's distributions.

    Categories that are sorted numbers become levels, since Optuna has no other way to list sizes.
    """
    if choices := getattr(distribution, "choices", None):
        return Levels(choices) if are_sorted_numbers(choices) else Choice(range(len(choices)))
    low, high, step, log = distribution.low, distribution.high, distribution.step, distribution.log
    if isinstance(low, int) and isinstance(step, int):
        return Integers(low, high, step=step, log=log)
    return Reals(low, high, step=step, log=log, continuous=step is None)
