"""Keeping what is ours out of the processes that a user's code forks, as a `Pool` does.

A worker with our SIGTERM handler could not be terminated. One with our lock or pipes would hold
them open after we had closed them.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Protocol
from weakref import WeakSet


class _File(Protocol):
    def fileno(self) -> int: ...


_handlers_before_ours: dict[int, Any] = {}
_private_files: WeakSet[_File] = WeakSet()
_forking = threading.local()


def handle_signal(number: int, handler: Callable[..., None]) -> None:
    """Set a signal handler for this process only. A forked child gets the former handler back."""
    before = signal.signal(number, handler)
    _handlers_before_ours.setdefault(number, signal.SIG_DFL if before is None else before)


def handle_unless_ignored(numbers: Iterable[int], handler: Callable[..., None]) -> None:
    """Set the handler for these signals, but leave SIGHUP ignored under nohup."""
    for number in numbers:
        is_hang_up = sys.platform != "win32" and number == signal.SIGHUP
        if not is_hang_up or signal.getsignal(number) != signal.SIG_IGN:
            handle_signal(number, handler)


def keep_private(file: _File) -> None:
    _private_files.add(file)


def call_in_forks(function: Callable[[], None]) -> None:
    """Have each forked child call `function` as it starts. Windows has no forks."""
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=function)


def _hold_signals() -> None:
    """Block signals during a fork, so that none reaches our handler in the child and is lost."""
    if sys.platform != "win32":
        _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, _handlers_before_ours)


def _release_signals() -> None:
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _clean_fork() -> None:
    while _handlers_before_ours:
        signal.signal(*_handlers_before_ours.popitem())
    # The files are redirected and not closed, because their Python objects may close them later.
    with open(os.devnull, "r+b") as nothing:  # noqa: PTH123
        for file in list(_private_files):
            with suppress(OSError, ValueError):  # It is closed already.
                os.dup2(nothing.fileno(), file.fileno(), inheritable=False)
    _release_signals()


if sys.platform != "win32":
    os.register_at_fork(
        before=_hold_signals, after_in_parent=_release_signals, after_in_child=_clean_fork
    )
