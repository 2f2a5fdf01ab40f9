"""The errors whose message is meant for the user, so that no traceback is needed."""

import errno
import os
import re
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

_OUR_FRAMES = (f"{Path(__file__).parent}{os.sep}", "<frozen ")
NO_PERMISSION = (errno.EACCES, errno.EPERM)
#: These errors say that storage is full, read-only or broken.
STORAGE_ERRNOS = (
    *NO_PERMISSION,
    *(errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO, errno.ESTALE),
)


class InputError(ValueError):
    """A bad argument, config or folder, found before any work starts."""

    def __init__(self, message: str, *keys: str) -> None:
        super().__init__(message)
        #: The setting at fault and the way into it, so that a config reader can add its line.
        self.keys = keys


class RunError(RuntimeError):
    """A run that could not go on. Where the objective raised, that exception is the cause."""

    #: `minimize` stores the `Result` so far here.
    result: Any = None


class GaveUp(RunError):
    """A run found no point that works. With another seed, it might have."""


class StorageError(RunError):
    """Storage is full, read-only or broken. No point is to blame, and the message is one line."""


class Unavailable(RunError):
    """Something that the objective needs, such as a licence, has been away for too long."""


def storage_errno(error: OSError) -> int | None:
    """Return the error's number if it is about storage. `copytree` keeps only its errors' texts."""
    numbers = [error.errno] if error.errno else re.findall(r"\[Errno (\d+)\]", str(error))
    return next((int(number) for number in numbers if int(number) in STORAGE_ERRNOS), None)


@contextmanager
def writing(path: object) -> Iterator[None]:
    """Turn any error of the system inside into a `StorageError` that names `path`."""
    try:
        yield
    except OSError as error:
        number = storage_errno(error)
        reason = os.strerror(number) if number else error.strerror or error
        raise StorageError(f"cannot write {path}: {reason}") from error


@contextmanager
def about(*keys: str) -> Iterator[None]:
    """Mark any InputError raised inside as concerning the setting at `keys`."""
    try:
        yield
    except InputError as error:
        error.keys = (*keys, *error.keys)
        raise


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a spelling hint to append to a message, or "" if no known word is close."""
    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower_case, 1)
    return f'. Did you mean "{by_lower_case[close[0]]}"?' if close else ""


def users_traceback(error: BaseException) -> str:
    """Format the traceback of an exception in a user's code, without bpbopt's own frames."""
    frames = error.__traceback__
    while frames and (
        frames.tb_frame.f_code.co_filename.startswith(_OUR_FRAMES)
        or frames.tb_frame.f_globals.get("__name__") == "importlib"
    ):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


class Stopped(BaseException):
    """`bpbopt.step` raises this to end an evaluation that cannot win. Let it pass."""


class TryAgain(Exception):
    """Raise this in an objective if something that it needs, such as a licence, is away.

    The trial is run again after a pause. It costs no budget, and does not count as a failure.
    """
