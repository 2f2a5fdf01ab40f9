"""The values that `suggest --fix` holds, and the rows that have them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bpbopt._util.headings import name_and_unit
from bpbopt._util.texts import first_few
from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.codec import Codec
from bpbopt.records.evaluation import Evaluation, Misfit, Outside
from bpbopt.spaces.arrays import Point
from bpbopt.storage.sheets.numbers import Numbers
from bpbopt.storage.sheets.settings import SettingReader
from bpbopt.study.setup.past import Past

#: A row counts as having a fixed value if it is within this share of a grid step of that value. So
#: with a step of 1, a row with 69.9 matches `--fix temp=70`.
_NEAR = 0.25


def variable_meant(codec: Codec, flag: str, name: str) -> str:
    """Return the variable that a flag names. Its unit may be left out, as in T for "T (K)"."""
    meant = [each for each in codec.coders if name_and_unit(each)[0] == name]
    if name in codec.coders or len(meant) == 1:
        return name if name in codec.coders else meant[0]
    hint = did_you_mean(name, codec.coders) or f". There are {first_few(list(codec.coders), 20)}"
    raise InputError(f'{flag}: there is no variable "{name}"{hint}')


def fixed_codes(codec: Codec, assignments: Sequence[str]) -> Mapping[str, Point]:
    """Return the codes for assignments such as "temp=50". Values are read like a sheet's cells."""
    fixed: dict[str, Point] = {}
    for assignment in assignments:
        known = [name for name in codec.coders if assignment.startswith(f"{name}=")]
        name = max(known, key=len, default=assignment.partition("=")[0])
        name, text = name.strip(), assignment[len(name) + 1 :].strip()
        if "=" not in assignment:
            raise InputError(f'--fix needs a variable and its value, as in temp=50, not "{name}"')
        name = variable_meant(codec, "--fix", name)
        coder = codec.coders[name]
        reader = SettingReader(
            coder, [0], False, Numbers({0: [] if coder.is_vector else [text]}, None)
        )
        try:
            codes = np.array(coder.encode(reader.read(0, text)))
        except InputError as error:
            raise InputError(f"--fix {name}: {error}") from None
        if not np.array_equal(fixed.setdefault(name, codes), codes):
            raise InputError(f"--fix gives {name} two values")
    return fixed


def judged_within(codec: Codec, past: Past, fixed: Mapping[str, Point]) -> Past | None:
    """Return the rows, of which those with other values only inform the models.

    Return None if no row that could be the best has the fixed values.
    """
    evaluations = [_held_to(codec, each, fixed) for each in past.evaluations]
    inside = (each for each in evaluations if each.is_within_range)
    return replace(past, evaluations=evaluations) if any(not e.failure for e in inside) else None


def _held_to(codec: Codec, row: Evaluation, fixed: Mapping[str, Point]) -> Evaluation:
    on = set(codec.names_on(row.point, list(fixed)))
    misfits: dict[str, Misfit] = {
        name: "outside the range"
        for name, codes in fixed.items()
        if name not in on or not (np.abs(row.places[codec.columns[name]] - codes) <= _NEAR).all()
    }
    if not misfits:
        return row
    outside = row.outside or Outside(codec.plain_by_name(row.point), row.places, {})
    return replace(row, outside=outside._replace(misfits=outside.misfits | misfits))
