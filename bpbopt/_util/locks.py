"""The lock on an open file, which the system releases when the process ends, even by a kill."""

import errno
import sys
import time
from contextlib import suppress
from typing import BinaryIO

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

#: `is_locked` tests a lock by taking it briefly. Such a test is assumed to last at most this number
#: of seconds.
_SECONDS_OF_A_TEST = 0.02


def try_lock(file: BinaryIO) -> bool:
    """Take the lock without waiting. Return False if another holder has the lock."""
    return _take(file, is_shared=False)


def is_locked(file: BinaryIO) -> bool:
    """Tell whether another holder has the lock. The caller must then close `file` at once."""
    is_free = _take(file, is_shared=True)
    if sys.platform == "win32":
        if not is_free:  # These locks cannot be shared, so the holder may only be testing too.
            time.sleep(_SECONDS_OF_A_TEST)
            is_free = _take(file, is_shared=True)
        if is_free:
            _unlock_on_windows(file)
    return not is_free


def release(file: BinaryIO) -> None:
    """Close `file`, and give up its lock."""
    _unlock_on_windows(file)
    file.close()


def _take(file: BinaryIO, is_shared: bool) -> bool:
    try:
        if sys.platform == "win32":
            file.seek(0)  # The lock is on the first byte, which need not exist.
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            mode = fcntl.LOCK_SH if is_shared else fcntl.LOCK_EX
            fcntl.flock(file.fileno(), mode | fcntl.LOCK_NB)
    except OSError as error:  # Some cluster file systems have no locks at all.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _unlock_on_windows(file: BinaryIO) -> None:
    """Windows may take a while to release the lock of a file that is closed without this call."""
    if sys.platform == "win32":
        with suppress(OSError, ValueError):  # The file is not locked, or is closed already.
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
