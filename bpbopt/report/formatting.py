"""Numbers and labels as text, for the terminal and the report."""

import re
from collections.abc import Sequence
from typing import Any

_CONTROL_CHARACTERS = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f]")


def value(number: float | None, digits: int = 10) -> str:
    return "–" if number is None else f"{number:.{digits}g}"


def figure(number: float | None) -> str:
    """A measurement, to three significant digits but never with an exponent if it is large."""
    if number is None:
        return "–"
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:#.3g}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= (2 * length if length > 1 else 1):
            return f"{figure(seconds / length)} {unit}"
    return f"{figure(1000 * seconds)} ms"


def setting(plain: Any) -> str:
    """A variable's value. A run of equal entries in a vector is written once, as 25 ×200."""
    if not isinstance(plain, list):
        return str(plain)
    runs: list[list[Any]] = []
    for entry in plain:
        if runs and repr(runs[-1][0]) == repr(entry):
            runs[-1].append(entry)
        else:
            runs.append([entry])
    parts = (f"{r[0]} ×{len(r)}" if len(r) > 9 else ", ".join(map(str, r)) for r in runs)
    return f"[{', '.join(parts)}]"


def printable(text: str) -> str:
    """Control characters spelt out, so that a label or an error cannot steer a terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def best_cell(rows: Sequence[dict[str, Any]], maximize: bool) -> dict[str, Any]:
    """Of the sweep cells that reached the best value, the fastest."""
    sign = -1 if maximize else 1
    return min(rows, key=lambda row: (row["fun"] is None, sign * (row["fun"] or 0), row["T_S"]))
