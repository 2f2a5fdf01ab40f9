"""Named expressions. Other expressions use them, and results show them like outputs."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

from bpbopt._util import size_limits
from bpbopt.errors import InputError
from bpbopt.problem.codec import Codec
from bpbopt.problem.data import PREFIX, Data
from bpbopt.problem.expression_checks import expanded_expression, quoted, quoting
from bpbopt.problem.expressions.expression import Definition, Names, names_in_text
from bpbopt.problem.expressions.operations import FUNCTIONS, Lacking, Off, Undefined
from bpbopt.problem.outputs import outputs_from
from bpbopt.problem.trial_point import trial_point
from bpbopt.records.evaluation import TIMES, VALUE, Evaluation, Failure, Outputs


class Quantities:
    """A problem's quantities, which are named expressions of its variables, outputs and data.

    They are computed from an evaluation's outputs on demand, so editing one needs no new
    evaluation.
    """

    def __init__(self, texts: Mapping[str, str], codec: Codec, data: Data | None) -> None:
        self._codec = codec
        #: What each name of a quantity or a column of the data stands for.
        self.definitions: dict[str, Definition] = {
            name: vector
            for name, vector in (data.vectors() if data else {}).items()
            if name not in codec.coders
        }
        expressions = {}
        total = 0
        for name in _in_order_of_use(texts):
            with _about_quantity(name):
                _refuse_a_taken_name(name, codec)
                expression = expanded_expression(texts[name], codec.coders, self.definitions)
                size_limits.WRITTEN_OUT_TOTAL.check(total := total + expression.length)
                if expression.on_grid:
                    # Evaluate the quantity once, so that an invalid one raises an error now.
                    with quoting(expression.text), suppress(Off, Undefined):
                        expression.value(codec.plain_by_name(trial_point(codec, [expression])))
            self.definitions[name] = expressions[name] = expression
        #: Each quantity's expression, in the order in which they were given.
        self.expressions = {name: expressions[name] for name in texts}

    def __len__(self) -> int:
        return len(self.expressions)

    def __contains__(self, name: object) -> bool:
        return name in self.expressions

    @property
    def texts(self) -> dict[str, str]:
        return {name: expression.text for name, expression in self.expressions.items()}

    def is_constant(self, name: str) -> bool:
        """Tell whether a quantity only gives a name to numbers, and so is no result."""
        return name in self.expressions and not self.expressions[name].names

    def added_to(self, evaluation: Evaluation) -> Outputs:
        """Return an evaluation's outputs and then its quantities, as results show them.

        A quantity with no value is None. One is left out if it needs a variable that is off, or an
        output that did not come.
        """
        outputs = evaluation.result
        if isinstance(outputs, Failure):
            return {}
        if not self.expressions:
            return outputs
        found = {name: value for name, value in outputs.items() if name not in self}
        names = self._names_at(evaluation, outputs)
        for name, expression in self.expressions.items():
            try:
                found[name] = as_an_output(expression.value(names))
            except Lacking as error:
                found |= {name: None} if error.name in outputs else {}
            except (Undefined, InputError):
                found[name] = None
            except Off:
                continue
        return found

    def faults(self, evaluation: Evaluation) -> Iterator[str]:
        """Yield a message for each quantity that is invalid here, or needs a missing output."""
        if isinstance(outputs := evaluation.result, Failure):
            return
        names = self._names_at(evaluation, outputs)
        for name, expression in self.expressions.items():
            try:
                expression.value(names)
            except Lacking as error:
                if error.name not in outputs:
                    cause = f"there is no output {error.name}{advice_on_a_constant(error.name)}"
                    yield f"the quantity {name} has no value: {cause}"
            except InputError as error:
                yield f"the quantity {name} has no value: {quoted(expression.text, str(error))}"
            except (Off, Undefined):
                continue

    def clash_with(self, outputs: Collection[str]) -> str | None:
        """Describe the mistake if one of the outputs has the name of a quantity."""
        name = next((name for name in self.expressions if name in outputs), None)
        return name and f"{name} is both a quantity and an output of the objective: rename one"

    def _names_at(self, evaluation: Evaluation, outputs: Outputs) -> Names:
        coders = self._codec.coders
        named = {name for each in self.expressions.values() for name in each.names}
        variables = self._codec.plain_by_name(evaluation.point, named & coders.keys())
        variables |= evaluation.outside.x if evaluation.outside else {}
        return {name: outputs.get(name) for name in named - coders.keys()} | variables


def advice_on_a_constant(name: str) -> str:
    """Say how to define pi or e. They are not built in, since an output may have such a name."""
    number = {"pi": math.pi, "e": math.e}.get(name)
    return f'. For the constant, add the quantity {name} = "{number}"' if number else ""


def as_an_output(value: Any) -> Any:
    """Convert the value of an expression to what JSON can hold."""
    outputs = outputs_from({VALUE: value})
    return None if isinstance(outputs, Failure) else outputs[VALUE]


def data_named(texts: Iterable[str]) -> list[str]:
    """Return the names such as data.level in the texts. An invalid text is refused elsewhere."""
    names: list[str] = []
    for text in texts:
        with suppress(InputError):
            names += names_in_text(text)
    return [name for name in dict.fromkeys(names) if name.startswith(PREFIX)]


@contextmanager
def _about_quantity(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}", name) from None


def _in_order_of_use(texts: Mapping[str, str]) -> list[str]:
    """Return the names of the quantities, each after those that it uses."""
    graph = {}
    for name, text in texts.items():
        with _about_quantity(name), quoting(text):
            graph[name] = [each for each in names_in_text(text) if each in texts]
            if name in graph[name]:
                raise InputError(f"it uses itself. If {name} is also an output, rename one of them")
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(f"the quantities form a cycle: {' uses '.join(cycle)}", cycle[0]) from None


def _refuse_a_taken_name(name: str, codec: Codec) -> None:
    owners = {
        "a variable": name in codec.coders,
        "a function": name in FUNCTIONS,
        "an output that bpbopt names itself": name in (VALUE, *TIMES),
        "a column of the data": name.startswith(PREFIX),
    }
    for owner, is_taken in owners.items():
        if is_taken:
            raise InputError(f"that is the name of {owner}, so give the quantity another")
