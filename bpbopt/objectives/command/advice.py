"""What to print, or to put under [outputs], so that the outputs that a config names are read."""

import json
import re
from collections.abc import Sequence

from bpbopt.objectives.command.last_line import number_in
from bpbopt.objectives.command.scanner import NAME

_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eEdD][-+]?\d+)?"


def how_to_give(names: Sequence[str], printed: str = "") -> str:
    """Return advice on how a program can give the outputs with these names.

    The advice offers patterns only if each finds a number in what the program has `printed`.
    """
    if all(re.fullmatch(NAME, name) for name in names):
        lines = " and ".join(f'"{name} = 1.5"' for name in names)
        cure = f"Print {lines}, with your value, {'each ' * (len(names) > 1)}on a line of its own"
    else:
        cure = f"Print {json.dumps(dict.fromkeys(names, 1.5))}, with your values, as the last line"
    rules = [_rule_for(name, printed) for name in names]
    if all(rules):
        return "\n".join([f"{cure}, or add this to the end of the config:", "[outputs]", *rules])
    return f"{cure}, or say under [outputs] where to find {'them' if names[1:] else 'it'}"


def _rule_for(name: str, printed: str) -> str:
    """Return a line of TOML, or "" if the name is not followed by a number."""
    word = rf"(?<!\w){re.escape(name)}"
    found = re.findall(rf'{word}("?[ \t]*[=:][ \t]*|[ \t]+){_NUMBER}(\S{{0,2}})', printed)
    if not found or "'" in name:
        return ""
    between, after = found[-1]
    if re.fullmatch(r"[,.]\d", after):  # With a decimal comma, only the whole part would be read.
        return ""
    sign = "".join(rf"{mark}\s*" if mark == '"' else mark for mark in "".join(between.split()))
    gap = rf"\s*{sign}\s*" if sign else r"\s+"
    value = rf"([^\s{re.escape(after[0])}]+)" if after else r"(\S+)"
    value = r"(\S+)\." if after.startswith(".") else value
    pattern = (rf"\b{re.escape(name)}" if re.match(r"\w", name) else word) + gap + value
    matches = re.findall(pattern, printed)
    if "'" in pattern or not matches or number_in(matches[-1]) is None:
        return ""
    key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name)
    return f"{key} = '{pattern}'"
