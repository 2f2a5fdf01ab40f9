"""The units that are shown beside variables, outputs and quantities. They change no number."""

import re
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from bpbopt._util.headings import name_and_unit
from bpbopt.errors import InputError
from bpbopt.problem.expressions.syntax import shown_name

_NUMBER = r"[-+]?[\d._]+(?:[eE][-+]?\d+)?"
#: A comparison of one name with one or two numbers, such as "1078 <= cutoff <= 1122".
_PLAIN_LIMIT = re.compile(
    rf"(?:{_NUMBER}\s*[<>=]=?\s*)?(?P<name>`[^`]+`|[^\W\d][\w.]*)(?:\s*[<>=]=?\s*{_NUMBER})?"
)
_LONGEST_UNIT = 40


def checked_units(key: str, value: Any) -> dict[str, str]:
    """Check the setting `units`. An empty text says that a name has no unit."""
    if not isinstance(value, Mapping):
        example = '{ mass = "kg" }'
        raise InputError(f"{key} must give each name a unit, as in {example}, not {value!r}", key)
    for name, unit in value.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{key}: {name!r} is not a name", key)
        if isinstance(unit, Mapping):  # TOML reads stage.gain = "dB" as a table.
            raise InputError(f'{key}: a name with a point needs quotes, as "{name}.…"', key, name)
        if not isinstance(unit, str):
            message = f'{key}: the unit of {name} must be text in quotes, as "kg", not {unit!r}'
            raise InputError(message, key, name)
        if len(unit) > _LONGEST_UNIT or not " ".join(unit.split()).isprintable() or "\n" in unit:
            message = f"must be one line of at most {_LONGEST_UNIT} printable characters"
            raise InputError(f"{key}: the unit of {name} {message}", key, name)
    return {shown_name(name): " ".join(unit.split()) for name, unit in value.items()}


class Units(dict[str, str]):
    """The unit of each name that has one."""

    def of(self, name: str) -> str:
        """Return the unit of a name, or "" if it has none."""
        return next((self[key] for key in _keys_for(name) if key in self), "")

    def beside(self, name: str) -> str:
        """Return the unit to show beside a name, or "" if the name itself ends with that unit."""
        unit = self.of(name)
        return "" if unit == name_and_unit(shown_name(name))[1] else unit

    def bare(self, name: str) -> str:
        """Return a name without the unit that ends it, as "Gloss" for "Gloss (GU)"."""
        bare, unit = name_and_unit(shown_name(name))
        return bare if unit == self.of(name) else shown_name(name)

    def equation(self, name: str, number: str) -> str:
        """Return a name with its formatted value and its unit, as in "mass = 12.5 kg"."""
        return f"{self.bare(name)} = {number} {self.of(name)}".rstrip()

    def fill_in(self, others: Mapping[str, str]) -> None:
        """Copy units from `others`, but only for the names that have no entry here yet."""
        self.update({n: unit for n, unit in others.items() if self.keys().isdisjoint(_keys_for(n))})

    def notes_on_typing_errors(self, names: Collection[str]) -> Iterator[str]:
        """Yield a "Did you mean" note for each key of [units] that looks like a misspelt name.

        A key that resembles none of `names` gets no note, because it may be the name of an output,
        and the outputs are not known before the first evaluation.
        """
        known = {key for name in names for key in _keys_for(name)}
        lacking = {key.lower(): key for n in names if not self.of(n) for key in _keys_for(n)}
        for key in self:
            is_unknown = known.isdisjoint(_keys_for(key))
            if is_unknown and (close := get_close_matches(key.lower(), lacking, 1, cutoff=0.75)):
                yield f'[units] has "{key}". Did you mean "{lacking[close[0]]}"?'

    def of_limit(self, constraint: str) -> str:
        """Return the unit of a constraint's value, if it compares one name with numbers."""
        match = _PLAIN_LIMIT.fullmatch(constraint.strip())
        return self.of(match["name"]) if match else ""

    def after(self, name: str, number: str) -> str:
        """Append a name's unit to a formatted number, as in "12.5 kg"."""
        return f"{number} {self.beside(name)}".rstrip()

    def heading(self, name: str) -> str:
        """Return a heading for a column or an axis, as in "mass (kg)"."""
        unit = self.beside(name)
        return shown_name(name) + f" ({unit})" * bool(unit)


def _keys_for(name: str) -> tuple[str, ...]:
    """Return the keys under which the unit of `name` is looked up, in order.

    The first key is the name itself. The second is the name without an index ("h" for "h[2]"), and
    the third is the name without a unit in brackets ("T" for "T (K)").
    """
    name = shown_name(name)
    return name, re.sub(r"\[\d+\]$", "", name), name_and_unit(name)[0]
