"""BPBOPT_SLAVE, by which an objective can pick a GPU, a port or a licence."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from bpbopt._util import forks

_SLAVE_VARIABLE = "BPBOPT_SLAVE"


class _Numbering:
    """The variable is set while any job is open here, and then put back as it was."""

    lock = threading.Lock()
    open_jobs = 0
    before: str | None = None


def slave_number() -> int:
    return int(os.environ.get(_SLAVE_VARIABLE, 0))


@contextmanager
def as_slave(number: int | None) -> Iterator[None]:
    """Set the slave number meanwhile. None means 0, or the current number inside another job."""
    with _Numbering.lock:
        if not _Numbering.open_jobs:
            _Numbering.before = os.environ.get(_SLAVE_VARIABLE)
        if number is not None or not _Numbering.open_jobs:
            os.environ[_SLAVE_VARIABLE] = str(number or 0)
        _Numbering.open_jobs += 1
    try:
        yield
    finally:
        with _Numbering.lock:
            _Numbering.open_jobs -= 1
            if not _Numbering.open_jobs:
                os.environ.pop(_SLAVE_VARIABLE, None)
                if _Numbering.before is not None:
                    os.environ[_SLAVE_VARIABLE] = _Numbering.before


def _renew_lock() -> None:
    _Numbering.lock = threading.Lock()  # Another thread may have held it at the fork.


forks.call_in_forks(_renew_lock)
