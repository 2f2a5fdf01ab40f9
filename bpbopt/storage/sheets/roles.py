"""What a sheet's column is for, and what the user has said about that."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

from bpbopt._util import size_limits
from bpbopt._util.texts import first_few
from bpbopt.errors import InputError, did_you_mean
from bpbopt.storage.sheets.header import Header

#: A "result" was measured, and is not optimised. Like an ignored column, it is left out.
Kind = Literal["objective", "variable", "limit", "result", "ignored"]
_MOST_LISTED = 30


class Role(NamedTuple):
    kind: Kind
    #: This is a clause about the column, such as "it never changes".
    why: str
    is_sure: bool = True


#: This maps headings to their roles.
Roles = dict[str, Role]


@dataclass(frozen=True)
class Corrections:
    """The columns that each option of `init --from` names."""

    objective: Sequence[str] = field(default_factory=list)
    maximize: Sequence[str] = field(default_factory=list)
    minimize: Sequence[str] = field(default_factory=list)
    variable: Sequence[str] = field(default_factory=list)
    ignore: Sequence[str] = field(default_factory=list)

    def options(self) -> list[tuple[str, str]]:
        return [(f"--{option}", name) for option, names in vars(self).items() for name in names]

    def spelt_as(self, headings: Sequence[str]) -> Self:
        """Replace each name by its heading. Names are matched as a config's are."""
        header = Header(headings, [])
        return type(self)(
            **{
                option: [each for name in names for each in _meant(header, f"--{option}", name)]
                for option, names in vars(self).items()
            }
        )

    def roles(self) -> Roles:
        kinds: dict[str, Kind] = {"--variable": "variable", "--ignore": "ignored"}
        said: dict[str, str] = {}
        roles: Roles = {}
        for option, name in self.options():
            kind = kinds.get(option, "objective")
            earlier = said.get(name, option)
            if earlier != option and (earlier != "--objective" or kind != "objective"):
                raise InputError(f'{earlier} and {option} both name the column "{name}"')
            said[name] = option
            roles[name] = Role(kind, f"{option} names it")
        size_limits.OBJECTIVES.check(len(of_kind(roles, "objective")))
        return roles


def of_kind(roles: Roles, kind: Kind) -> list[str]:
    return [name for name, role in roles.items() if role.kind == kind]


def _meant(header: Header, option: str, name: str) -> list[str]:
    """Return the headings that an option's `name` stands for. A vector's name has several."""
    columns = header.matches(name) or header.entries(name)
    headings = [header.headings[column] for column in columns]
    if not headings:
        listed = first_few(header.headings, _MOST_LISTED)
        hint = did_you_mean(name, header.headings) or f". The header has: {listed}"
        raise InputError(f'{option}: there is no column "{name}"{hint}')
    if len(header.matches(name)) > 1:
        raise InputError(f'{option}: "{name}" could be "{headings[0]}" or "{headings[1]}"')
    return headings
