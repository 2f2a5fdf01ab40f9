"""Adding rows to a CSV file in its own manner. No byte that it has changes."""

import os
import sys
from pathlib import Path

from bpbopt._util.platforms import reason_of
from bpbopt.errors import InputError, RunError
from bpbopt.problem.problem import Problem
from bpbopt.spaces.arrays import Points
from bpbopt.storage import files
from bpbopt.storage.sheets.new_rows import as_text, new_rows
from bpbopt.storage.sheets.sheet import Sheet


def refuse_what_cannot_grow(path: Path, sheet: Sheet) -> None:
    if sheet.grid.dialect is None:
        raise InputError(
            f"{path}: a workbook is only read. Give --paste in place of --append, for rows to paste"
        )
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"cannot append to {path}: it is not a file that may be written")
    if sys.platform == "win32" and path.exists():
        try:  # Excel lets others read the file that it has open, but not write to the file.
            path.open("r+b").close()
        except OSError as error:
            raise InputError(f"cannot append to {path}: {reason_of(error)}") from error


def append_points(path: Path, sheet: Sheet, problem: Problem, points: Points) -> None:
    dialect = sheet.grid.dialect
    assert dialect is not None
    rows = new_rows(sheet, problem, points, sheet.decimal_mark)
    text = as_text(rows, dialect.separator, dialect.line_end)
    before = dialect.content or b""
    so_far = before.decode(dialect.encoding, "replace").lstrip("\ufeff")
    is_line_open = so_far and not so_far.endswith(("\n", "\r"))
    try:
        added = (dialect.line_end * bool(is_line_open) + text).encode(dialect.encoding)
    except UnicodeEncodeError as error:
        letter = error.object[error.start]
        raise InputError(
            f"{path} is in Windows-1252, which has no {letter}: save it as UTF-8"
        ) from None
    if dialect.content is None:
        _create(path.resolve(), added)
    else:
        _extend(path, before, added)


def _changed(path: Path) -> InputError:
    return InputError(f"{path} changed while it was being read. Nothing was added: try again")


def _create(path: Path, content: bytes) -> None:
    with files.replacing(path) as draft:
        draft.write_bytes(content)
        if path.exists():
            raise _changed(path)


def _extend(path: Path, before: bytes, added: bytes) -> None:
    """Write to the file itself, since a new one would lose its owner, links and permissions."""
    try:
        with path.open("r+b", buffering=0) as file:
            if file.readall() != before:
                raise _changed(path)
            try:
                while added:
                    added = added[file.write(added) :]
                os.fsync(file.fileno())
            except BaseException:
                file.truncate(len(before))
                raise
    except FileNotFoundError:
        raise _changed(path) from None
    except OSError as error:
        raise RunError(f"cannot write {path}: {reason_of(error)}") from error
