"""Keeping our own linear algebra on one thread, while objectives keep theirs."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from bpbopt._util import forks


class _SharedLimit:
    """The thread count belongs to the process, so only the last search to leave restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limits: dict[ThreadpoolController, Any] = {}

    def take(self) -> None:
        with self._lock:
            libraries = _libraries()
            if libraries not in self._limits:
                self._limits[libraries] = libraries.limit(limits=1)
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders = max(self._holders - 1, 0)
            while self._limits and not self._holders:
                self._limits.popitem()[1].restore_original_limits()

    def forget_holders(self) -> None:
        """Reset the count after a fork, since the child has none of the threads that held it."""
        self._lock = threading.Lock()
        self._holders = 0
        self.release()


_limit = _SharedLimit()
forks.call_in_forks(_limit.forget_holders)


@contextmanager
def one_thread() -> Iterator[None]:
    """Use one BLAS thread, since more would take the slaves' cores and change the rounding."""
    _limit.take()
    try:
        yield
    finally:
        _limit.release()


def notice_new_libraries() -> None:
    """Look for BLAS libraries anew. Call this after an import that loads one, such as SciPy."""
    _libraries.cache_clear()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
