"""The units that are shown beside variables, outputs and quantities. They change no number."""

import re
from collections.abc import Mapping

from bpbopt.problem.expressions.syntax import shown_name

_NUMBER = r"[-+]?[\d._]+(?:[eE][-+]?\d+)?"
#: A comparison of one name with one or two numbers, such as "1078 <= cutoff <= 1122".
_PLAIN_LIMIT = re.compile(
    rf"(?:{_NUMBER}\s*[<>=]=?\s*)?(?P<name>`[^`]+`|[^\W\d][\w.]*)(?:\s*[<>=]=?\s*{_NUMBER})?"
)


class Units(dict[str, str]):
    """The unit of each name that has one."""

    def __init__(self, units: Mapping[str, str] | None = None) -> None:
        super().__init__(units or {})

    def of(self, name: str) -> str:
        """Return the unit of a name or of a vector's entry, such as h[2], or "" if it has none."""
        name = shown_name(name)
        return self.get(name) or self.get(re.sub(r"\[\d+\]$", "", name), "")

    def of_limit(self, constraint: str) -> str:
        """Return the unit of a constraint's value, if it compares one name with numbers."""
        match = _PLAIN_LIMIT.fullmatch(constraint.strip())
        return self.of(match["name"]) if match else ""

    def after(self, name: str, number: str) -> str:
        """Append a name's unit to a formatted number, as in "12.5 kg"."""
        return f"{number} {self.of(name)}".rstrip()

    def heading(self, name: str) -> str:
        """Return a heading for a column or an axis, as in "mass (kg)"."""
        unit = self.of(name)
        return shown_name(name) + f" ({unit})" * bool(unit)
