"""Numbers and labels as text, for the terminal and the report."""

from collections.abc import Sequence
from math import floor, inf, isfinite, log10
from typing import Any

from bpbopt._util.averages import LARGEST
from bpbopt._util.texts import first_few
from bpbopt.problem.codec import Codec
from bpbopt.records.ranking import Rank, rank_of
from bpbopt.spaces.arrays import Point

#: Beyond this, the last digits of a float mean nothing.
_LARGEST_EXACT = 2**53
_MOST_ITEMS, _MOST_CELLS = 12, 8


def value(number: float | None, digits: int = 10) -> str:
    """Format a number to so many significant digits, or in full if it is whole."""
    if number is None:
        return "–"
    is_whole = abs(number) < _LARGEST_EXACT and float(number).is_integer()
    return f"{number:.0f}" if is_whole else f"{number:.{digits}g}"


def figure(number: float | None) -> str:
    """Format a measurement to three significant digits, or in full if it is large."""
    if number is None:
        return "–"
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:#.3g}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= (2 * length if length > 1 else 1):
            return f"{figure(seconds / length)} {unit}"
    return f"{figure(1000 * seconds)} ms"


def rough(seconds: float) -> str:
    """Format a time coarsely, so that a live display does not flicker."""
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


def setting(plain: Any) -> str:
    """Format a variable's value. A run of equal entries in a vector is written once, as 25 ×200."""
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


def point_text(codec: Codec, point: Point) -> str:
    x = codec.rounded(codec.plain_by_name(point))
    return ", ".join(f"{name} = {setting(plain)}" for name, plain in x.items())


def listed(names: Sequence[str]) -> str:
    """Join names as a sentence does. Of a long list, only the first are given."""
    rest = len(names) - _MOST_ITEMS
    names = [*names[:_MOST_ITEMS], f"{rest:,} more"] if rest > 0 else names
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def item_details(codec: Codec, name: str, plain: Any) -> list[str]:
    """Describe each item in a catalogue variable's value by its first cells, with their units.

    Return nothing for any other variable.
    """
    if (items := codec.catalogues.get(name)) is None:
        return []
    labels = plain if isinstance(plain, list) else [plain]
    lines = []
    for label in list(dict.fromkeys(labels))[:_MOST_ITEMS]:
        if (code := items.lookup.find(label)) is not None:
            cells = [
                f"{column} {output(cell)[:40]} {items.units.get(column, '')}".rstrip()
                for column in items.kinds
                if (cell := items.cell(code, column)) is not None
            ]
            if len(cells) > _MOST_CELLS:
                cells[_MOST_CELLS:] = [f"and {len(cells) - _MOST_CELLS:,} more"]
            lines += [f"{label}: " * isinstance(plain, list) + ", ".join(cells)] * bool(cells)
    return lines


def output(plain: Any, most: int = 12) -> str:
    """Format an output's value. A long vector shows only its start and its range."""
    if not isinstance(plain, list):
        return value(plain, 6) if isinstance(plain, float | None) else str(plain)[:200]
    entries = ", ".join(map(output, plain[:most]))
    if len(plain) <= most:
        return f"[{entries}]"
    numbers = [entry for entry in plain if isinstance(entry, int | float)]
    extent = f", from {output(min(numbers))} to {output(max(numbers))}" if numbers else ""
    return f"[{entries}, …] ({len(plain):,} entries{extent})"


def supported(number: float, interval: Sequence[float] | None) -> str:
    """Format an estimate with only the digits that its interval supports.

    It is rounded at the second significant digit of the interval's half-width.
    """
    half = interval[1] / 2 - interval[0] / 2 if interval else 0.0
    if not 0 < half < inf or not isfinite(number):
        return value(number, 6)
    decimals = 1 - floor(log10(half))
    rounded = round(number, decimals) + 0.0  # Adding 0 turns −0 into 0.
    if decimals > 6 or abs(rounded) >= 1e15:
        digits = floor(log10(abs(rounded))) + 1 + decimals if rounded else 1
        return f"{rounded:.{min(max(digits, 1), 12)}g}"
    return f"{rounded:.{max(decimals, 0)}f}"


def bounds(interval: Sequence[Any]) -> str:
    """Format one interval, or a list of them for a vector, with the digits that each supports."""
    if interval and isinstance(interval[0], int | float):
        return " to ".join(supported(end, interval) for end in interval)
    return first_few(list(map(bounds, interval[:5])), 4)


def with_interval(text: str, interval: Sequence[Any] | None) -> str:
    return f"{text}, 95% interval {bounds(interval)}" if interval else text


def estimated(plain: Any, interval: Sequence[Any] | None, most: int = 12) -> str:
    """Format an output. A number with an interval gets only the digits that this supports."""
    is_a_pair = interval and isinstance(interval[0], int | float)
    return supported(plain, interval) if is_a_pair and plain is not None else output(plain, most)


def best_run(runs: Sequence[dict[str, Any]], maximize: bool) -> dict[str, Any] | None:
    """Return the best feasible entry of result.json, or else the nearest miss."""
    sign = -1 if maximize else 1

    def rank(run: dict[str, Any]) -> Rank:
        # Format 1 has no constraints, and format 2 may give a noisy miss no violation.
        violation = 0.0 if run.get("feasible", True) else run["violation"] or LARGEST
        return rank_of(violation, inf if run["fun"] is None else sign * run["fun"])

    return min((run for run in runs if run["x"] is not None), key=rank, default=None)


def best_cell(rows: Sequence[dict[str, Any]], maximize: bool) -> dict[str, Any]:
    """Return the fastest of the sweep cells that reached the best value."""
    sign = -1 if maximize else 1
    return min(rows, key=lambda row: (row["fun"] is None, sign * (row["fun"] or 0), row["T_S"]))
