"""All that is known of a problem but how its outputs are computed."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import Any

from bpbopt.errors import InputError, RunError, about, users_traceback
from bpbopt.problem.allowed_items import AllowedItems
from bpbopt.problem.codec import Codec
from bpbopt.problem.constraints import CheapConstraints
from bpbopt.problem.data import Data
from bpbopt.problem.expression_checks import checked_expression
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.syntax import shown_name
from bpbopt.problem.formula import Formula
from bpbopt.problem.instances import Instances
from bpbopt.problem.quantities import Quantities
from bpbopt.problem.units import Units
from bpbopt.records.aggregates import Aggregate, Pooling
from bpbopt.records.curves import Steps
from bpbopt.records.evaluation import TIMES, VALUE, Evaluation, Outputs
from bpbopt.spaces.arrays import Mask, Point, Points

BY_VALUE = Expression(VALUE)


class Problem:
    def __init__(
        self,
        codec: Codec,
        *,
        maximize: bool = False,
        noisy: bool = False,
        objective: str | None = None,
        objectives: Mapping[str, str] | None = None,
        constraints: Sequence[str] = (),
        feasible: Callable[[Any], object] | None = None,
        instances: Instances | None = None,
        aggregate: Aggregate = "mean",
        failure_value: float | None = None,
        steps: int | list[float] | None = None,
        min_steps: float | None = None,
        quantities: Mapping[str, str] | None = None,
        data: Data | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        """Define a problem on the variables of `codec`, and check its expressions.

        If `objectives` is given, its first entry replaces `objective` and `maximize`.
        """
        self.codec = codec
        self.noisy = noisy
        self.feasible = feasible
        self.instances = instances
        #: With noise a single miss may be chance, so a limit applies to the mean.
        self.pooling = Pooling(aggregate, limits_everywhere=not noisy or aggregate == "worst")
        self.failure_value = failure_value
        self.steps = None if steps is None else Steps(steps, min_steps, noisy)
        self.data = data
        self.units = Units(units or {})
        with about("quantities"):
            self.quantities = Quantities(quantities or {}, codec, data)
        #: The expression of each objective. It is empty if the objective is the output `value`.
        self.goals = [] if objective is None else [self._read_objective("objective", objective)]
        #: Each objective is multiplied by its sign, so that less is better.
        self.signs = [-1.0 if maximize else 1.0]
        if objectives:
            self.goals = [self._read_objective("objectives", text) for text in objectives]
            self.signs = [-1.0 if way == "max" else 1.0 for way in objectives.values()]
        self.objective = self.goals[0] if self.goals else None
        self.maximize = self.signs[0] < 0
        #: The objective as a function of outputs and variables, if a search can make use of that.
        self.formula = Formula.of(self.goals[0], self.sign, codec) if len(self.goals) == 1 else None
        with about("constraints"):
            self.constraints = [
                checked_expression(text, codec.coders, True, self.quantities.definitions)
                for text in constraints
            ]
            self.cheap = CheapConstraints(
                [each for each in self.constraints if each.on_grid], codec
            )
        #: The constraints on outputs, which can be checked only after an evaluation.
        self.limits = [each for each in self.constraints if not each.on_grid]
        self.allowed_items = AllowedItems(codec, self.cheap.expressions)
        for expression in (*self.goals, *self.limits):
            self.allowed_items.require_for(expression, is_a_test=expression in self.limits)

    def _read_objective(self, key: str, text: str) -> Expression:
        with about(key):
            definitions = self.quantities.definitions
            expression = checked_expression(text, self.codec.coders, False, definitions)
            for name in expression.names:
                if name in self.codec.whens:
                    cure = "let the objective give an output instead"
                    raise InputError(f"objective names {name}, which `when` may switch off: {cure}")
        return expression

    @property
    def goals_or_value(self) -> list[Expression]:
        """The expression of each objective, also where that is just the output `value`."""
        return self.goals or [BY_VALUE]

    @property
    def is_trade_off(self) -> bool:
        return len(self.goals) > 1

    @property
    def is_raced(self) -> bool:
        """Tell whether a point has many evaluations: on instances, with seeds, or both."""
        return self.noisy or self.instances is not None

    @property
    def instance_count(self) -> int:
        """The number of instances to search on, or 0 if the objective takes none."""
        return self.instances.count if self.instances else 0

    @property
    def is_timed(self) -> bool:
        """Tell whether an objective or a limit names one of the times that bpbopt measures."""
        return any(name in TIMES for name in self.outputs_named())

    @property
    def is_repeatable(self) -> bool:
        """Tell whether a trial would give the same outputs at any time, on any machine."""
        return not (self.noisy or self.is_timed)

    @property
    def clock(self) -> str | None:
        """Return the name of the time that is minimised, if the objective is nothing else."""
        name = self.objective_label
        is_a_time = name in TIMES and name not in self.codec.coders
        return name if is_a_time and self.signs == [1.0] else None

    def is_a_formula(self, expression: Expression) -> bool:
        """Tell whether an expression names only variables, and so needs no evaluation."""
        return not self.outputs_named([expression])

    def is_for_the_test(self, evaluation: Evaluation) -> bool:
        return self.instances is not None and (evaluation.instance or 0) >= self.instances.count

    @property
    def directions(self) -> dict[str, str]:
        """The `objectives` table, as a config would write it."""
        ways = ["max" if sign < 0 else "min" for sign in self.signs]
        return dict(zip([goal.text for goal in self.goals_or_value], ways, strict=True))

    @property
    def objective_name(self) -> str:
        return self.objective.text if self.objective else VALUE

    @property
    def objective_label(self) -> str:
        """The name as a reader sees it."""
        return shown_name(self.objective_name)

    @property
    def sign(self) -> float:
        """Searches minimise, so they see the objective times this."""
        return self.signs[0]

    def outputs_of_an_answer(self, evaluation: Evaluation) -> Outputs:
        """Return a copy of the evaluation's outputs and quantities.

        After a race, the evaluation already holds both, pooled over its trials.
        """
        if self.is_raced and isinstance(evaluation.result, dict):
            return deepcopy(evaluation.result)
        return deepcopy(self.quantities.added_to(evaluation))

    def outputs_named(self, expressions: Sequence[Expression] | None = None) -> list[str]:
        """Return the outputs that `expressions` name. The default is the objectives and limits."""
        if expressions is None:
            expressions = [*self.goals, *self.limits]
        names = (name for expression in expressions for name in expression.names)
        return list(dict.fromkeys(name for name in names if name not in self.codec.coders))

    @property
    def rejects_points(self) -> bool:
        return self.feasible is not None or bool(self.cheap) or bool(self.allowed_items.needs)

    def may_accept(self, points: Points) -> Mask:
        """Screen many points at once by their items. `accepts` refuses each that gets False."""
        return self.allowed_items.have_their_cells(points) & self.cheap.may_hold(points)

    def accepts(self, point: Point) -> bool:
        return self.rule_against(point) is None

    def rule_against(self, point: Point) -> str | None:
        if self.cheap and (broken := self.cheap.first_broken(point)):
            return f'the constraint "{broken}"'
        if self.allowed_items.needs and (need := self.allowed_items.rule_against(point)):
            return need
        if self.feasible is None:
            return None
        try:
            return None if self.feasible(self.codec.decode(point)) else "`feasible`"
        except (Exception, SystemExit) as error:
            where = self.codec.plain(point)
            raise RunError(f"`feasible` failed at {where}:\n{users_traceback(error)}") from error
        finally:
            self.codec.restore_options()
