"""Files that list instances, one on each line."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bpbopt._util import size_limits
from bpbopt.errors import InputError

#: Whether a file looks like a list is judged from at most this number of bytes and of lines.
_BYTES_TO_JUDGE, _LINES_TO_JUDGE = 16_384, 20
_LIKE_A_PATH = re.compile(r"[\w~./\\:+-]*\.[A-Za-z]\w{0,7}")


def is_a_list_file(given: str, folder: Path) -> bool:
    """Tell whether the text is @FILE. A name that itself begins with @ stays an instance."""
    return (
        given.startswith("@")
        and not any(char in given for char in "*?[")
        and not _exists(folder / given)
    )


def read_list(name: str, given: str, folder: Path) -> list[str]:
    """Return the instances that the file in `given`, which is written @FILE, lists.

    Each line is looked for as a path in `folder`, and then beside the list. A line that names no
    file is kept as a label.
    """
    written = Path(given[1:]).expanduser() if given.startswith("@~/") else Path(given[1:])
    path = folder / written
    try:
        size_limits.INSTANCE_LIST_BYTES.check(path.stat().st_size, name)
        with path.open("rb") as file:
            lines = _entries(file.read(size_limits.INSTANCE_LIST_BYTES.most))
    except OSError as error:
        raise InputError(f"{name}: cannot read the list {path}: {error.strerror}", name) from None
    if not lines:
        raise InputError(f"{name}: {path} lists nothing", name)
    size_limits.INSTANCES.check(len(lines), name)
    return [_located(line, written.parent, folder) or line for line in lines]


def notes_on_a_list(name: str, given: Any, folder: Path) -> Iterator[str]:
    """Point out a single instance that looks like a list of them."""
    only = given[0] if isinstance(given, list) and len(given) == 1 else given
    if not isinstance(only, str | os.PathLike) or not (
        found := _located(str(only), Path(), folder)
    ):
        return
    path = folder / found
    try:
        if not path.is_file():
            return
        with path.open("rb") as file:
            lines = _entries(file.read(_BYTES_TO_JUDGE))[:_LINES_TO_JUDGE]
    except OSError:
        return
    paths = sum(
        bool(_LIKE_A_PATH.fullmatch(line) or _located(line, path.parent, folder)) for line in lines
    )
    if paths > len(lines) / 2:
        yield (
            f"{name} has the one instance {only}, which looks like a list of paths. "
            f'To take each of its lines as an instance, write {name} = "@{only}".'
        )


def _entries(content: bytes) -> list[str]:
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = content.decode("utf-16" if is_wide else "utf-8-sig", "replace")
    lines = map(str.strip, text.splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def _located(line: str, beside: Path, folder: Path) -> str | None:
    """Return the path from `folder` to what the line names, if that exists."""
    at_home = str(Path(line).expanduser()) if line.startswith("~/") else line
    return next((each for each in (at_home, str(beside / line)) if _exists(folder / each)), None)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # A label need not be a valid name for a file.
        return False
