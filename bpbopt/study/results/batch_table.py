"""A batch of suggested or pending points as texts, for the terminal and the report."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bpbopt.problem.problem import Problem
from bpbopt.study.results.formatting import setting, supported, value

#: A batch has this number of points unless the user asks for another number.
USUAL_COUNT = 4
#: A cell has this text where `when` switches its variable off.
_OFF = "-"
#: Predictions whose intervals differ in width by less than this factor get the same digits.
_ALIKE_WIDTHS = 3


class Estimate(NamedTuple):
    """A prediction and the ends of its 80% interval, with the digits that the interval supports."""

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
    predictions: dict[str, list[Estimate]]

    @property
    def shared(self) -> dict[str, str]:
        """The value of each variable that is the same at all of several points."""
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
    """`points` and `predictions` are as in the JSON document of `suggest`."""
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
    """Format each value of a point. It is not rounded if that could break a linear equality."""
    rounded = x if problem.cheap.linear else problem.codec.rounded(dict(x))
    return {
        name: value(each, 15) if isinstance(each, float) else setting(each)
        for name, each in rounded.items()
    }


def _estimates(predictions: Sequence[Mapping[str, Any]]) -> list[Estimate]:
    """Give predictions the digits of the widest interval, unless their own is far narrower."""
    widths = [each["interval"][1] - each["interval"][0] for each in predictions]
    estimates = []
    for each, width in zip(predictions, widths, strict=True):
        span = (0, max(widths) if _ALIKE_WIDTHS * width > max(widths) else width)
        estimates.append(
            Estimate(*(supported(n, span) for n in (each["value"], *each["interval"])))
        )
    return estimates
