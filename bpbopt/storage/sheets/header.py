"""Finding the header, and in it the columns of each variable and output."""

from collections.abc import Sequence

from bpbopt._util.headings import loose_heading, without_unit
from bpbopt.errors import InputError
from bpbopt.storage.sheets.grid import Cell, letters

#: Optuna's export puts this before the name of each variable.
OPTUNAS_PREFIX = "params_"


class Header:
    """Finds the columns of a name. An exact spelling is preferred, so R and r may both be names."""

    def __init__(self, cells: Sequence[Cell], names: Sequence[str]) -> None:
        self.headings = [str(cell)[:300] for cell in cells]
        self._exact: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        self._unitless: dict[str, list[int]] = {}
        known = set(names)
        for column, heading in enumerate(self.headings):
            self._exact.setdefault(heading, []).append(column)
            if heading and heading not in known and heading.partition("[")[0] not in known:
                self._loose.setdefault(loose_heading(heading), []).append(column)
            if heading and heading not in known:
                self._unitless.setdefault(without_unit(loose_heading(heading)), []).append(column)

    def matches(self, name: str) -> list[int]:
        key = loose_heading(name)
        found = self._exact.get(name) or self._loose.get(key) or self._unitless.get(key)
        return found or self._exact.get(OPTUNAS_PREFIX + name) or []

    def has(self, name: str) -> bool:
        return bool(self.matches(name) or self.matches(f"{name}[0]"))

    def column(self, name: str) -> int | None:
        found = self.matches(name)
        if len(found) > 1:
            both = " and ".join(f'{letters(each)} ("{self.headings[each]}")' for each in found[:2])
            raise InputError(f"columns {both} could both be {name}: rename one")
        return found[0] if found else None

    def entries(self, name: str) -> list[int]:
        """Return the columns name[0], name[1] and so on."""
        columns: list[int] = []
        while (column := self.column(f"{name}[{len(columns)}]")) is not None:
            columns.append(column)
        return columns
