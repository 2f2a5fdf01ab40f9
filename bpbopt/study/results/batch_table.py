"""A batch of suggested or pending points as texts, for the terminal and the report."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bpbopt.problem.problem import Problem
from bpbopt.study.results.formatting import setting, supported, value

#: A batch has this number of points unless the user asks for another number.
USUAL_COUNT = 4
#: A cell shows this text if its variable is inactive because its `when` condition is not met.
_OFF = "-"
#: A prediction is rounded like the prediction with the widest interval, unless its own interval is
#: narrower by at least this factor. Most numbers of a result then have the same decimal places.
_ALIKE_WIDTHS = 3


class Prediction(NamedTuple):
    """A prediction and the ends of its 80% interval, as texts.

    The wider the interval is, the more coarsely the numbers are rounded.
    """

    value: str
    low: str
    high: str

    @property
    def interval(self) -> str:
        """Return the interval as "71 to 85", or "" if the prediction is exact."""
        return "" if self.low == self.high else f"{self.low} to {self.high}"


class BatchTable(NamedTuple):
    #: Each point's number, or the name of its row.
    titles: list[str]
    #: This maps each variable to its value at each point.
    settings: dict[str, list[str]]
    #: This maps each predicted result to its estimate at each point.
    predictions: dict[str, list[Prediction]]

    @property
    def shared(self) -> dict[str, str]:
        """The value of each variable that is the same at every point. Empty for a single point."""
        same = {n: cells[0] for n, cells in self.settings.items() if cells[1:] == cells[:-1]}
        return same if len(self.titles) > 1 else {}

    @property
    def varied(self) -> dict[str, list[str]]:
        """The values of each variable that is not `shared`."""
        shared = self.shared
        return {name: cells for name, cells in self.settings.items() if name not in shared}


def batch_table(
    titles: Sequence[object],
    points: Sequence[Any],
    predictions: Sequence[Mapping[str, Any]],
    problem: Problem,
) -> BatchTable:
    """Format the settings and the predicted results of a batch of points as texts.

    `points` and `predictions` have the same form as in the JSON output of `bpbopt suggest`.
    """
    cells = [setting_texts(x, problem) for x in points]
    settings = {
        name: [each.get(name, _OFF) for each in cells]
        for name in problem.codec.coders
        if any(name in each for each in cells)
    }
    estimates = {
        name: _estimates([each[name] for each in predictions])
        for name in (predictions[0] if predictions else ())
    }
    return BatchTable(list(map(str, titles)), settings, estimates)


def setting_texts(x: Mapping[str, Any], problem: Problem) -> dict[str, str]:
    """Format the value of each variable of a point.

    The values are not rounded if the problem has linear constraints, because rounded values might
    no longer satisfy an equality.
    """
    rounded = x if problem.cheap.linear else problem.codec.rounded(dict(x))
    return {
        name: value(each, 15) if isinstance(each, float) else setting(each)
        for name, each in rounded.items()
    }


def _estimates(predictions: Sequence[Mapping[str, Any]]) -> list[Prediction]:
    """Format the predictions of one result, rounded according to the widest of their intervals.

    A prediction with a far narrower interval is rounded according to its own interval instead, so
    that it does not lose meaningful digits.
    """
    widths = [each["interval"][1] - each["interval"][0] for each in predictions]
    estimates = []
    for each, width in zip(predictions, widths, strict=True):
        span = (0, max(widths) if _ALIKE_WIDTHS * width > max(widths) else width)
        estimates.append(
            Prediction(*(supported(n, span) for n in (each["value"], *each["interval"])))
        )
    return estimates
