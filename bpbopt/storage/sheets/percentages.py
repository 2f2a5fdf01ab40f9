"""Whether 85% means 85 or 0.85 for a variable. One reading holds for all its cells."""

from collections.abc import Collection
from contextlib import suppress

from bpbopt.errors import InputError
from bpbopt.problem.coders.base import Coder

#: If a variable's upper end is at least this number, 85% always means 85.
_BEYOND_FRACTIONS = 5


def as_a_fraction(percent: float) -> float:
    return float(f"{percent / 100:.15g}")


def are_fractions(percents: Collection[float], coder: Coder, ends: tuple[float, float]) -> bool:
    """Tell whether cells such as 85% mean 0.85 for a variable whose range has these `ends`.

    They do if the range ends at 1 or below, unless the cells fit the range better as written.
    """
    low, high = ends
    if not percents or high >= _BEYOND_FRACTIONS or (min(percents), max(percents)) == ends:
        return False

    def fit(numbers: Collection[float]) -> int:
        return sum(1 + _is_on_the_grid(n, coder) for n in numbers if n and low <= n <= high)

    as_written, as_fractions = fit(percents), fit(list(map(as_a_fraction, percents)))
    return as_fractions >= as_written if high <= 1 else as_fractions > as_written == 0


def _is_on_the_grid(number: float, coder: Coder) -> bool:
    value = int(number) if number.is_integer() else number
    with suppress(InputError):
        coder.encode([value] * coder.block.size if coder.is_vector else value)
        return True
    return False
