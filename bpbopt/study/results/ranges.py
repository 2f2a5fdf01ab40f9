"""Notes on a continuous range that is too coarse for the answer in it."""

from collections.abc import Iterator, Sequence

from bpbopt.problem.codec import Codec
from bpbopt.problem.coders.base import Coder
from bpbopt.problem.coders.continuous import ContinuousCoder
from bpbopt.spaces.arrays import Point

#: A range is vast if it reaches this far from 0. An answer on a bound needs the second figure,
#: since a bound is often simply the best value.
_VAST, _VAST_FOR_A_BOUND = 1e6, 1e8
#: An answer within this share of that reach is lost in the range.
_TINY_SHARE = 1e-4
#: A range with fewer values than this is coarser than the default grid.
_FEWEST_VALUES = 1000


def notes_on_ranges(codec: Codec, answers: Sequence[Point]) -> Iterator[str]:
    """Yield a note on each continuous range that is too narrow or too vast to search well.

    `answers` holds the best point, or the points of the Pareto front.
    """
    for name, coder, variable, columns in _ranges(codec):
        if not isinstance(coder, ContinuousCoder):
            continue
        low, high = coder.description["low"], coder.description["high"]
        if 1 < coder.block.levels < _FEWEST_VALUES:
            yield (
                f"The range of {name}, {low!r} to {high!r}, is so narrow for its size that the "
                f"search has only {coder.block.levels:,} values in it. "
                f"Search for the distance from {low!r} instead."
            )
        elif not coder.description.get("log"):
            on = [point for point in answers if codec.plain_by_name(point, [variable])]
            values = [coder.plain_values(point[columns]) for point in on]
            entries = zip(*values, strict=True)
            if any(all(_is_lost(value, low, high) for value in entry) for entry in entries):
                logs = ", or set log with a low above 0" * (low >= 0)
                yield (
                    f"The range of {name}, {low:g} to {high:g}, is vast beside its best value. The "
                    "search works in shares of a range, so it may have missed a better value "
                    f"nearby. Narrow the range to the values that are plausible{logs}."
                )


def _ranges(codec: Codec) -> Iterator[tuple[str, Coder, str, slice]]:
    """Yield the label, coder, variable name and columns of each variable.

    A vector whose entries have their own ranges is yielded entry by entry, with labels like x[0].
    """
    for variable, coder in codec.coders.items():
        for index, (part, block) in enumerate(
            zip(coder.parts, codec.blocks[variable], strict=True)
        ):
            name = variable if part is coder else f"{variable}[{index}]"
            yield name, part, variable, codec.space.columns[block]


def _is_lost(value: float, low: float, high: float) -> bool:
    reach = max(abs(low), abs(high))
    is_vast = reach >= (_VAST_FOR_A_BOUND if value in (low, high) else _VAST)
    return is_vast and abs(value) <= _TINY_SHARE * reach
