"""Lists of K, R or slaves, as the command line gives them, and the runs that they make."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from math import prod

from bpbopt import limits
from bpbopt.config.schema import whole_number
from bpbopt.errors import InputError
from bpbopt.experiments.experiment import Experiment
from bpbopt.study.settings import Settings, resolve


def parse_axis(name: str, text: str, least: int = 1) -> list[int]:
    """100, 50,100,150 or 50:300:50, which includes its end. Without a step it is 1."""
    values: set[int] = set()
    for part in text.split(","):
        try:
            numbers = [whole_number(number) for number in part.split(":")]
        except ValueError:
            numbers = []
        if not 1 <= len(numbers) <= 3:
            raise InputError(f'{name} must look like 100, 50,100,150 or 50:300:50, not "{text}"')
        first, last, step = [*numbers, *(numbers if len(numbers) == 1 else []), 1][:3]
        if first < least or last < first or step < 1:
            raise InputError(f'{name} must rise from {least} or more in positive steps: "{part}"')
        limits.GRID_CELLS.check(len(values) + (last - first) // step + 1)
        values.update(range(first, last + 1, step))
    return sorted(values)


def check_grid(
    experiment: Experiment, sizes: Sequence[int], radii: Sequence[int], *more: Sequence[int]
) -> None:
    cells = prod(map(len, (sizes, radii, *more)))
    limits.GRID_CELLS.check(cells)
    limits.GRID_RUNS.check(cells * len(experiment.functions) * experiment.repeats)
    largest = asdict(cell_settings(experiment, max(sizes), max(radii), 0))
    del largest["default_budget"]
    resolve(experiment.problem, 0, **largest)


def cell_settings(experiment: Experiment, size: int, radius: int, repeat: int) -> Settings:
    return replace(experiment.settings.repeat(repeat), sample_size=size, radius=radius)
