"""What placeholders write while their variable is off, and the gaps that they leave otherwise."""

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

from bpbopt.errors import InputError
from bpbopt.objectives.command.placeholders import Text


def off_value(name: str, value: Any) -> Any:
    for entry in value if isinstance(value, list) else [value]:
        if not isinstance(entry, str | int) and not (isinstance(entry, float) and isfinite(entry)):
            raise InputError(
                f"{name} must be a number, a text or a list of them, not {value!r}", name
            )
    return value


def notes_on_gaps(
    text: Text, where: str, causes: Mapping[str, str], pair: tuple[str, str], is_a_template: bool
) -> Iterator[str]:
    """Yield a note on each placeholder in `text` that writes nothing while a variable is off.

    `causes` maps a placeholder's name to the variable that can be off.

    A placeholder that ends in `...`, or that stands alone on a line of a template, gets no note,
    because the user means it to vanish.
    """
    for placeholder, has_its_own_line in text.placeholders_and_whether_alone():
        name = placeholder.name
        if name not in causes or placeholder.spreads or (is_a_template and has_its_own_line):
            continue
        variable = causes[name]
        cure = f'Add off = VALUE to {variable} to say what to write, or off = "" for nothing'
        if not name.startswith(f"{variable}.") and name != variable:
            cure = f"The quantity needs {variable}, so it has no value then"
        elif not is_a_template:
            cure += f". To drop the argument, write {{{name}...}}"
        yield f"While {variable} is off, {name.join(pair)} in {where} is empty. {cure}."
