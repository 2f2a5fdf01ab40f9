"""Which columns of a sheet hold each variable and output of a problem."""

from collections.abc import Sequence
from typing import NamedTuple

from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import VALUE
from bpbopt.storage.sheets.grid import Cell, Rows, possible_headers
from bpbopt.storage.sheets.header import Header
from bpbopt.storage.sheets.status import status_kind

#: These columns of evaluations.csv are bookkeeping, and not outputs.
OUR_COLUMNS = ("feasible", "failure", "seconds", "run", "seed", "try", "imported")


class Span(NamedTuple):
    columns: list[int]
    #: Whether a vector has a column for each entry.
    is_spread: bool


def result_names(problem: Problem) -> list[str]:
    """Return the outputs that a sheet must have columns for."""
    needs_value = not problem.goals and not problem.limits
    return [VALUE] if needs_value else problem.outputs_named()


def names_found(problem: Problem, cells: Sequence[Cell]) -> int:
    names = [*problem.codec.coders, *result_names(problem)]
    return sum(map(Header(cells, names).has, names))


def fit_for(problem: Problem, rows: Rows) -> int:
    return max((names_found(problem, rows[row]) for row in possible_headers(rows)), default=0)


class Columns:
    def __init__(
        self, problem: Problem, cells: Sequence[Cell], needs_all: bool, is_related: bool = False
    ) -> None:
        """Find the columns of the problem's variables and outputs among a sheet's header `cells`.

        Unless `needs_all` is true, a variable that may be off needs no column. The sheet of a
        related study (`is_related`) needs a column for only one of the variables, and for one of
        the outputs.
        """
        coders = problem.codec.coders
        names = result_names(problem)
        self._header = header = Header(cells, [*coders, *names])
        self.headings = header.headings
        if not problem.goals and VALUE not in names and header.has(VALUE):
            names.append(VALUE)
        if is_related:
            coders = {name: coders[name] for name in filter(header.has, coders)} or coders
            names = list(filter(header.has, names)) or names
        self._owners: dict[int, str] = {}
        self.variables = {
            name: self._span(name)
            for name, coder in coders.items()
            if needs_all or header.has(name) or "when" not in coder.description
        }
        for name, span in self.variables.items():
            size = len(coders[name].columns(name))
            if span.is_spread and (len(span.columns) != size or not coders[name].is_vector):
                raise InputError(f"{name} needs {size} columns, and has {len(span.columns)}")
        self.outputs = {name: self._span(name) for name in names}
        self.status = {
            column: kind
            for column, heading in enumerate(self.headings)
            if column not in self._owners and (kind := status_kind(heading))
        }
        has_instances = bool(problem.instances)
        if is_related:
            has_instances = header.has("instance") and "instance" not in [*coders, *names]
        self.instance = self._span("instance").columns[0] if has_instances else None
        #: Our own table marks the evaluations that were stopped early.
        self.stopped = header.column("stopped") if "failure" in self.headings else None
        self.seed = header.column("seed") if problem.noisy else None
        #: A short row needs to be filled up only this far.
        self.width_used = 1 + max([*self._owners, *self.status, self.seed or 0, self.stopped or 0])
        self.others = {
            column: heading
            for column, heading in enumerate(self.headings)
            if heading
            and column not in self._owners
            and heading not in (*OUR_COLUMNS, VALUE, "fun")
            and heading not in problem.quantities
            and heading.partition("[")[0] not in problem.quantities
        }

    def _span(self, name: str) -> Span:
        header = self._header
        if entries := header.entries(name):
            span = Span(entries, True)
        elif (single := header.column(name)) is not None:
            span = Span([single], False)
        else:
            listed = ", ".join(filter(None, self.headings[:30]))
            hint = did_you_mean(name, self.headings)
            if name == VALUE:
                hint = ". Name the column of results as the `objective`"
            raise InputError(f'there is no column "{name}". The header has: {listed}{hint}')
        for column in span.columns:
            owner = self._owners.setdefault(column, name)
            if owner != name:
                raise InputError(f'the column "{self.headings[column]}" could be {owner} or {name}')
        return span
