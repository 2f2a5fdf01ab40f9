"""Text for messages."""

import re
from collections.abc import Sequence
from itertools import dropwhile

_CONTROL_CHARACTERS = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f]")


def shortened(text: str, most: int = 300) -> str:
    return text if len(text) <= most else f"{text[:most]} …"


def first_few(items: Sequence[object], most: int) -> str:
    """List at most `most` items for a message, and end with an ellipsis if there are more."""
    return ", ".join(map(str, items[:most])) + ", …" * (len(items) > most)


def last_lines(error: str, count: int) -> list[str]:
    """Return the last lines of an error that say something. A traceback's frames do not."""
    lines = [line for line in error.splitlines() if line.strip()]
    if lines[:1] == ["Traceback (most recent call last):"]:
        frames = [index for index, line in enumerate(lines) if line.startswith('  File "')]
        lines = list(dropwhile(lambda line: line[0] == " ", lines[max(frames, default=0) :]))
    return [shortened(line.strip(), 200) for line in lines[-count:]]


def printable(text: str) -> str:
    """Spell out control characters, so that a label or an error cannot steer a terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: f"\\x{ord(match[0]):02x}", text)
