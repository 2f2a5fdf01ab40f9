"""What `init --from` says of each column of a sheet."""

from rich.cells import cell_len

from bpbopt.cli import console
from bpbopt.storage.sheets.guessing import Guess

#: Beyond this number of columns, those that are sure variables or surely ignored are only counted.
_MOST_SHOWN = 60
_WIDEST_NAME = 40
_WORDS = {"result": "other result", "ignored": "left out"}


def show_roles(guess: Guess, command: str) -> None:
    """Print the role that was guessed for each column. `command` is what made the guess."""
    if guess.program:
        console.say(f"This is an export of {guess.program}.")
    lines = [_line(guess, name) for name in guess.roles]
    shown = [
        line
        for at, (line, role) in enumerate(zip(lines, guess.roles.values(), strict=True))
        if at < _MOST_SHOWN or line[0] or role.kind not in ("variable", "ignored")
    ]
    width = min(max(cell_len(name) for _, name, _, _ in shown), _WIDEST_NAME)
    for is_unsure, name, role, why in shown:
        padded = name + " " * (width - cell_len(name))
        mark, style = ("?", "yellow") if is_unsure else (" ", None)
        console.say(f"{mark} {padded}  {role:<14}  {why}", style)
    if len(shown) < len(lines):
        console.say(f"  The config has the other {len(lines) - len(shown):,} columns.")
    for constraint in guess.constraints:
        console.say(f"  Constraint: {constraint}")
    if any(is_unsure for is_unsure, *_ in lines):
        console.say("\nA ? marks a role that is unsure. To correct one, repeat")
    else:
        console.say("\nTo change a role, repeat")
    console.say(f"  {command}")
    console.say("with --objective, --maximize, --minimize, --variable or --ignore, and the name.\n")


def _line(guess: Guess, name: str) -> tuple[bool, str, str, str]:
    """Return whether the column's role is unsure, its name, the role and the reason."""
    kind, why, is_sure = guess.roles[name]
    name_in_a_line = " ".join(name.split())
    if kind != "objective":
        return not is_sure, name_in_a_line, _WORDS.get(kind, kind), why
    is_more_better, doubt = guess.directions[name]
    role = f"objective, {'max' if is_more_better else 'min'}"
    return bool(doubt) or not is_sure, name_in_a_line, role, "; ".join(filter(None, [why, doubt]))
