"""Watching the processes that a test starts, and ending them."""

import ctypes
import os
import signal
import sys
import time
from contextlib import suppress
from multiprocessing import forkserver, resource_tracker

import psutil

_PR_SET_CHILD_SUBREAPER = 36
#: This is ample on a busy machine. A process that should be ended must sleep for much longer.
_PATIENCE_SECONDS = 120
#: A `timeout` that an evaluation of milliseconds does not reach, even on a busy machine.
TIMEOUT = 5


def wait_for(condition):
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def give_children_default_signals():
    """Undo what nohup or a shell's `&` did to the signals, for the programs that we start.

    A program inherits an ignored signal, but not a handler. With a handler that does nothing, this
    process stays as deaf as it was asked to be, and its children hear the signal again.
    """
    # Python itself ignores these two, and `subprocess` restores them.
    for number in signal.valid_signals() - {signal.SIGPIPE, signal.SIGXFSZ}:
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])


def adopt_orphans():
    """Stay the ancestor of a process whose parent dies, so that `end_descendants` finds it."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def end_descendants(spared=()):
    """Kill all that this process has started, but for the process ids in `spared`."""
    # Where multiprocessing does not fork, it keeps two servers, and fails if they vanish.
    spared = {
        *spared,
        forkserver._forkserver._forkserver_pid,
        resource_tracker._resource_tracker._pid,
    }

    def none_was_left():
        left = [each for each in psutil.Process().children(True) if each.pid not in spared]
        for each in left:
            with suppress(psutil.NoSuchProcess):
                each.kill()
            with suppress(ChildProcessError):
                os.waitpid(each.pid, os.WNOHANG)
        return not left

    # A process may start another just before it is killed, so one look is not enough.
    wait_for(none_was_left)
