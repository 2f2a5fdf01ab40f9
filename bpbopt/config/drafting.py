"""The config that `init --from` writes, with comments for the user to review."""

import re
import zlib
from collections.abc import Iterable
from itertools import islice
from typing import Any

import tomli_w

from bpbopt._util import size_limits
from bpbopt.problem.expressions.syntax import as_a_name
from bpbopt.storage.sheets.guessing import Guess
from bpbopt.storage.sheets.roles import of_kind


def _written(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, float) and re.fullmatch(r"-?[1-9]\d?\d?\.\d{3}", repr(value)):
        return f"{value!r}0"  # Without the zero, it could be taken for thousands.
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _written(name)


def _comment(text: str) -> str:
    return "# " + re.sub(r"[\0-\x1f\x7f]", " ", text)


def _objectives(guess: Guess, names: Iterable[str]) -> str:
    ways = ", ".join(
        f"{_key(as_a_name(name))} = "
        + _written("max" if guess.directions[name].is_more_better else "min")
        for name in islice(names, size_limits.OBJECTIVES.most)
    )
    return f"objectives = {{ {ways} }}"


def _goal(guess: Guess) -> list[str]:
    objective, *others = objectives = of_kind(guess.roles, "objective")
    if others:
        return [f'{_objectives(guess, objectives)}  # is each "min" or "max"?']
    role = guess.roles[objective]
    doubt = "" if role.is_sure else "  # a guess"
    lines = [
        f"objective = {_written(as_a_name(objective))}{doubt}",
        f"maximize = {_written(guess.directions[objective].is_more_better)}  # is more better?",
    ]
    if len(guess.directions) > 1:
        lines.append("# For a trade-off, write this in place of objective and maximize:")
        lines.append(_comment(_objectives(guess, guess.directions)))
    return lines


def _seal(text: str) -> str:
    checksum = zlib.crc32(text.encode("utf-8", "replace"))
    return f"# Until you edit this file, init --from with options replaces it ({checksum:08x}).\n"


def is_unedited(text: str) -> bool:
    """Tell whether a config is just as `draft` wrote it, so that replacing it loses nothing."""
    *lines, last = text.splitlines(keepends=True) or [""]
    return last == _seal("".join(lines))


def draft(guess: Guess, sheet_name: str) -> str:
    lines = [
        _comment(f"Guessed from {sheet_name}. Review every line: only you know what can be tried."),
        "seed = 1",
        "",
        "[problem]",
        _comment(
            f'To run it, add python = "model.py:f" or a command, and pass --from {sheet_name}.'
        ),
        *_goal(guess),
    ]
    if further := of_kind(guess.roles, "result"):
        example = _written([f"{as_a_name(further[0])} <= 10", *guess.constraints])
        lines += [
            "# To set a limit on a result, write as in:",
            _comment(f"constraints = {example}"),
        ]
    if guess.constraints:
        lines.append(f"constraints = {_written(guess.constraints)}")
    lines += ["", "[variables]  # the values in the sheet; widen them to try new ones"]
    for name, table in guess.variables.items():
        entries = ", ".join(f"{key} = {_written(value)}" for key, value in table.items())
        lines.append(f"{_key(name)} = {{ {entries} }}")
    for name, role in guess.roles.items():
        if role.kind in ("result", "ignored"):
            what = ", as a further result" * (role.kind == "result")
            lines.append(_comment(f"Left out {name}{what}: {role.why}."))
    if guess.units:
        lines += ["", "[units]"]
        lines += [f"{_key(name)} = {_written(unit)}" for name, unit in guess.units.items()]
    text = "\n".join(lines) + "\n\n"
    return text + _seal(text)
