"""The outputs of a noisy run's answer: means over its replications."""

from collections.abc import Sequence
from math import isfinite, isnan

from bpbopt._util import averages
from bpbopt.records.evaluation import Outputs


def mean_outputs(replications: Sequence[Outputs]) -> Outputs:
    """Average each output over the replications that gave it.

    One with no mean, such as a text, is taken from the last of them.
    """
    latest = {name: None for outputs in replications for name in outputs}
    for outputs in replications:
        latest |= {name: value for name, value in outputs.items() if value is not None}
    means: Outputs = {}
    for name, last in latest.items():
        series = series_of(name, replications)
        if series is None:
            means[name] = last
        else:
            entries = list(map(_mean, series))
            means[name] = entries if isinstance(last, list) else entries[0]
    return means


def _mean(values: list[float]) -> float | None:
    infinities = sum(value for value in values if not isfinite(value))
    return None if isnan(infinities) else infinities or averages.mean(values)


def series_of(name: str, replications: Sequence[Outputs]) -> list[list[float]] | None:
    """Return each entry's values over the replications, or None unless they can be averaged."""
    values = [outputs[name] for outputs in replications if outputs.get(name) is not None]
    rows = [value if isinstance(value, list) else [value] for value in values]
    is_numeric = all(isinstance(entry, int | float) for row in rows for entry in row)
    if not is_numeric or len(set(map(len, rows))) != 1:
        return None
    return [list(map(float, entries)) for entries in zip(*rows, strict=True)]
