"""Keeping our own linear algebra on one thread, while objectives keep theirs."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    """Threads would take cores from the slaves, and make rounding depend on their number."""
    return _libraries().limit(limits=1)


def notice_new_libraries() -> None:
    """To be called after an import that loads a BLAS of its own, as SciPy's does."""
    _libraries.cache_clear()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
