"""Writing files so that a reader, or a crash, never meets half of one."""

import csv
import json
import os
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli_w

from bpbopt._util.platforms import may_be_held_open, reason_of
from bpbopt.errors import InputError, StorageError, writing
from bpbopt.storage import strict_json
from bpbopt.version import __version__

#: The version of all stored files. A change that an older reader would misread needs a new one.
FORMAT = 4

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
#: A virus scanner or a report has a file open only briefly. A replacement on Windows is tried
#: again after each of these pauses, in seconds.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6)


class HeldOpen(StorageError):
    """Windows would not replace a file, as happens while another program has the file open."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` once it is written."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with writing(path):
            yield draft
            # Windows syncs only a file that is open for writing.
            with draft.open("r+b" if sys.platform == "win32" else "rb") as file:
                os.fsync(file.fileno())
            _replace(draft, path)
        _sync_folder(path.parent)
    finally:
        with suppress(OSError):
            draft.unlink()


def _replace(draft: Path, path: Path) -> None:
    for pause in (*_PAUSES, None):
        try:
            draft.replace(path)
            return
        except OSError as error:
            if not may_be_held_open(error):
                raise
            if pause is None:
                raise HeldOpen(f"cannot write {path}: {reason_of(error)}") from error
            time.sleep(pause)


def _sync_folder(folder: Path) -> None:
    """Make a renaming survive a power cut, on the file systems that can sync a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, "utf-8", "backslashreplace", newline="\n")


def write_toml(path: Path, tables: Mapping[str, Any]) -> None:
    write_text(path, tomli_w.dumps(tables))


def document(**content: Any) -> dict[str, Any]:
    return {"format": FORMAT, "version": __version__, **content}


def as_json(content: Mapping[str, Any]) -> str:
    return strict_json.dumps(content, indent=2) + "\n"


def write_document(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, as_json(content))


def read_document(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        is_newer = content["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    if is_newer:
        raise InputError(f"{path} has format {content['format']}: it needs a newer bpbopt")
    return content


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with (
        replacing(path) as draft,
        draft.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(inert, header))
        # Floats skip the call to `inert`, which saves time in rows with thousands of them.
        writer.writerows([c if type(c) is float else inert(c) for c in row] for row in rows)


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        write_csv(path, list(rows[0]), (row.values() for row in rows))


def inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
