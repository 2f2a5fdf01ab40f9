"""Counting the rows that were not used as they stood."""

from collections.abc import Iterator

_MOST_NUMBERS, _MOST_KINDS = 6, 30


class Remarks:
    def __init__(self, source: str, unit: str = "row") -> None:
        self.source = source
        self._unit = unit
        self._numbers: dict[str, list[int]] = {}

    def add(self, number: int, remark: str) -> None:
        if remark not in self._numbers and len(self._numbers) >= _MOST_KINDS:
            remark = "further remarks like these"
        self._numbers.setdefault(remark, []).append(number)

    def notes(self) -> Iterator[str]:
        for remark, listed in self._numbers.items():
            numbers = sorted(set(listed))
            shown = ", ".join(map(str, numbers[:_MOST_NUMBERS]))
            shown += ", …" if len(numbers) > _MOST_NUMBERS else ""
            shown = f"number {shown}" if len(numbers) == 1 else shown
            count = f"{len(numbers):,} {self._unit}{'s' if len(numbers) > 1 else ''}"
            yield f"{self.source}, {count} ({shown}): {remark}{'' if remark.endswith('?') else '.'}"
