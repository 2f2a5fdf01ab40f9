"""A result as HTML for a notebook. It sets no colours, so that it suits any theme."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from html import escape
from typing import Any

from bpbopt.errors import InputError
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import VALUE
from bpbopt.study.results import verdicts
from bpbopt.study.results.formatting import estimated, output, with_interval
from bpbopt.study.results.front_table import front_table

#: A table has at most this number of rows, and a front shows this number of points.
_MOST_ROWS = 20


def html_of(facts: verdicts.Entry, problem: Problem) -> str:
    """Return the HTML that shows the result of one run.

    `facts` has the same keys as an entry of `runs`, but its points are in the form that a `Result`
    gives to the user.
    """
    parts = [f"<p><b>{escape(verdicts.headline(facts, problem))}</b></p>"]
    sentences = list(verdicts.verdicts(facts, problem))
    if front := facts.get("front"):
        members = [each | {"x": _plain(problem, each["x"])} for each in front]
        header, rows, _ = front_table(members, problem, _MOST_ROWS)
        parts.append(_table(header, rows.values()))
    elif facts["x"] is not None:
        x = problem.codec.by_name(problem.codec.rounded(_plain(problem, facts["x"])))
        settings = [(name, _setting(plain)) for name, plain in x.items()]
        outputs = [
            (name, estimated(each, verdicts.intervals_of_outputs(facts, problem).get(name)))
            for name, each in facts["outputs"].items()
            if name != VALUE and not problem.quantities.is_constant(name)
        ]
        for heading, pairs, intervals in (
            ("setting", settings, verdicts.intervals_of_settings(facts, problem)),
            ("output", outputs, {}),
        ):
            cells = [
                (name, with_interval(problem.units.after(name, text), intervals.get(name)))
                for name, text in pairs
            ]
            parts += [_table([heading, "value"], cells)] * bool(cells)
        sentences[:0] = [
            f"{verdicts.standing(each, problem.units)}." for each in facts["limits"][:10]
        ]
    ending = facts["message"].partition("\n")[0]
    failed = sum(facts["failures"].values())
    sentences.append(
        f"{facts['N']:,} evaluations{f', {failed:,} failed' * bool(failed)}: {ending}."
    )
    return f"<div>{''.join(parts)}<p>{'<br>'.join(map(escape, sentences))}</p></div>"


def _plain(problem: Problem, x: Any) -> Any:
    with suppress(InputError):  # An imported point may lie off the grid, and is plain already.
        return problem.codec.plain(problem.codec.encode(x))
    return x


def _setting(plain: Any) -> str:
    return output(plain, 50) if isinstance(plain, list) else str(plain)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    listed = list(rows)
    if len(listed) > _MOST_ROWS + 2:
        listed[_MOST_ROWS:] = [[f"and {len(listed) - _MOST_ROWS:,} more"]]
    return f"<table>{line('th', header)}{''.join(line('td', row) for row in listed)}</table>"
