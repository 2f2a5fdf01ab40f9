"""The ways to lay out a batch of points in a terminal, so that the batch fits one screen."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from rich.cells import cell_len

from bpbopt.problem.units import Units
from bpbopt.study.results.batch_table import BatchTable

#: A variable with a value wider than this number of characters may be moved out of the table and
#: listed below it, because a table of eight points fits a terminal only with narrow cells.
_NARROW_CELL = 6
#: These widths are tried in turn as the limit for the column of names. A longer name is printed on
#: a line of its own, to leave more room for the values.
_NARROW_NAMES = (22, 16, 10)

Lines = list[str]


def layouts(title: str, batch: BatchTable, units: Units, width: int) -> Iterator[Lines]:
    """Yield the batch in layouts that fit `width`, from the easiest to read to the densest.

    The last resort is a layout with a block of lines for each point, which fits any width.
    """
    shared = [units.equation(name, text) for name, text in batch.shared.items()]
    ending = wrapped("All have", shared, width) if shared else []
    if fits(lines := _a_line_for_each_point(title, batch, batch.settings, units), width):
        yield lines
    if fits(lines := _a_line_for_each_point(title, batch, batch.varied, units), width):
        yield lines + ending
    widths = {name: max(map(cell_len, cells)) for name, cells in batch.varied.items()}
    wide = sorted((n for n in widths if widths[n] > _NARROW_CELL), key=lambda n: -widths[n])
    for count, name_width, gap, splits_intervals in product(
        range(len(wide) + 1), (width // 2, *_NARROW_NAMES), (2, 1), (False, True)
    ):
        rows = _transposed(title, batch, wide[:count], units, splits_intervals)
        lines = _in_blocks(rows, name_width, gap, width)
        if fits(lines, width):
            listed = (_by_value(batch, name, units, width) for name in wide[:count])
            yield [*lines, *(line for each in listed for line in each), *ending]
    yield [*_a_block_for_each_point(title, batch, units, width), *ending]


def wrapped(start: str, parts: Iterable[str], width: int, separator: str = ",") -> Lines:
    """Join `parts` after `start`, and break the lines only between two parts."""
    lines, parts = [start], list(parts)
    for count, part in enumerate(parts, 1):
        text = part + separator * (count < len(parts))
        if lines[-1].strip() and cell_len(f"{lines[-1]} {text}") > width:
            lines.append(" ")
        lines[-1] += f" {text}"
    return lines


def fits(lines: Lines, width: int) -> bool:
    return max(map(cell_len, lines)) <= width


def aligned(rows: Sequence[Sequence[str]], gap: int = 2) -> Lines:
    """Pad the cells to columns. The first column is flush left, and the others flush right."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        first, *pads = (" " * (w - cell_len(cell)) for w, cell in zip(widths, row, strict=True))
        cells = (pad + cell for pad, cell in zip(pads, row[1:], strict=True))
        lines.append((" " * gap).join([row[0] + first, *cells]).rstrip())
    return lines


def _estimates(batch: BatchTable, name: str) -> list[str]:
    return [
        each.value + f" ({each.interval})" * bool(each.interval) for each in batch.predictions[name]
    ]


def _a_line_for_each_point(
    title: str, batch: BatchTable, settings: dict[str, list[str]], units: Units
) -> Lines:
    columns = [[title, *batch.titles]]
    columns += [[units.heading(name), *cells] for name, cells in settings.items()]
    columns += [[f"predicted {units.heading(n)}", *_estimates(batch, n)] for n in batch.predictions]
    return aligned(list(zip(*columns, strict=True)))


def _transposed(
    title: str, batch: BatchTable, left_out: Sequence[str], units: Units, splits_intervals: bool
) -> list[list[str]]:
    """Return a row for each variable and prediction, with a cell for each point."""
    rows = [[title, *batch.titles]]
    rows += [[units.heading(n), *cells] for n, cells in batch.varied.items() if n not in left_out]
    for name, estimates in batch.predictions.items():
        rows.append([f"~ {units.heading(name)}", *(each.value for each in estimates)])
        if not any(each.interval for each in estimates):
            continue
        if splits_intervals:
            rows.append(["    from", *(each.low for each in estimates)])
            rows.append(["    to", *(each.high for each in estimates)])
        else:
            rows.append(["    from..to", *(f"{each.low}..{each.high}" for each in estimates)])
    return rows


def _in_blocks(rows: list[list[str]], name_width: int, gap: int, width: int) -> Lines:
    """Align the rows, in several blocks of columns if one block would be wider than `width`."""
    names = [name if cell_len(name) <= name_width else "" for name, *_ in rows]
    room = width - max(map(cell_len, names))
    blocks: list[list[Sequence[str]]] = []
    used = room
    for column in list(zip(*rows, strict=True))[1:]:
        needed = gap + max(map(cell_len, column))
        if used + needed > room:
            blocks.append([])
            used = 0
        blocks[-1].append(column)
        used += needed
    lines = []
    for block in blocks:
        lines.append("")
        texts = aligned(list(zip(names, *block, strict=True)), gap)
        for row, name, text in zip(rows, names, texts, strict=True):
            lines += [text] if name else [row[0], text]
    return lines[1:]


def _by_value(batch: BatchTable, name: str, units: Units, width: int) -> Lines:
    """List which points have each value, as in "solvent: toluene in 1, 3; water in 2"."""
    titles: dict[str, list[str]] = {}
    for title, cell in zip(batch.titles, batch.settings[name], strict=True):
        titles.setdefault(cell, []).append(title)
    parts = (f"{cell} in {', '.join(each)}" for cell, each in titles.items())
    return wrapped(f"{units.heading(name)}:", parts, width, ";")


def _a_block_for_each_point(
    title: str, batch: BatchTable, units: Units, width: int
) -> Iterator[str]:
    columns = [[units.equation(n, cell) for cell in cells] for n, cells in batch.varied.items()]
    columns += [
        [f"predicted {units.equation(name, cell)}" for cell in _estimates(batch, name)]
        for name in batch.predictions
    ]
    for number, *parts in zip(batch.titles, *columns, strict=True):
        yield from wrapped(f"{title} {number}:", parts, width)
