"""Run a script in a Python that lacks what Windows lacks, and whose files behave as they do there.

Usage: python like_windows.py SCRIPT. The script gets the function `command`, which runs bpbopt's
command line. NumPy and the other libraries are imported first, since these are their builds for
Linux. bpbopt is imported afterwards. Paths keep their forward slashes, and have no drive letters.
"""

import builtins
import ctypes
import errno
import fcntl
import importlib
import io
import os
import runpy
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

_LIBRARIES = """asyncio concurrent.futures.thread http.server jinja2 moocore
    multiprocessing.connection numpy psutil python_calamine rich.console scipy.optimize scipy.stats
    subprocess threadpoolctl typer uuid webbrowser"""
_MISSING_MODULES = "fcntl grp mpi4py posix pty pwd readline resource syslog termios tty"
_MISSING_NAMES = {
    os: """O_CLOEXEC O_DIRECTORY O_NOFOLLOW O_NONBLOCK P_ALL P_PID ST_RDONLY WEXITED WNOHANG WNOWAIT
        chown fchmod fdatasync fork forkpty fstatvfs getegid geteuid getgid getloadavg getpgid
        getpgrp getsid getuid killpg mkfifo nice pidfd_open posix_spawn pread pwrite
        register_at_fork sched_getaffinity sched_setaffinity set_blocking setpgid setsid statvfs
        sysconf uname wait wait4 waitid""",
    signal: """ITIMER_REAL ITIMER_VIRTUAL SIG_BLOCK SIG_SETMASK alarm pause pthread_kill
        pthread_sigmask setitimer""",
    time: "clock_gettime tzset",
}
_SIGNALS_OF_WINDOWS = {"SIGABRT", "SIGFPE", "SIGILL", "SIGINT", "SIGSEGV", "SIGTERM"}
_START = Path.cwd()
_real_open, _real_fsync, _real_statvfs = io.open, os.fsync, os.statvfs
_real_strerror, _real_library = os.strerror, ctypes.CDLL


def _is_open_in(pid, path):
    wanted = os.path.realpath(path)
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(OSError):
            if str(descriptor.readlink()) == wanted:
                return True
    return False


def _refuse_as_windows_does(event, arguments):
    """The parent process, which is the test, plays Excel with any file that it has open."""
    denied = PermissionError(errno.EACCES, "Permission denied")
    if event in ("os.rename", "os.remove"):
        paths = arguments[:2] if event == "os.rename" else arguments[:1]
        if any(_is_open_in(pid, path) for pid in (os.getpid(), os.getppid()) for path in paths):
            raise denied
    elif event == "open" and not isinstance(path := arguments[0], int):
        is_written = arguments[2] & (os.O_WRONLY | os.O_RDWR)
        is_in_excel = Path(path).suffix == ".csv" and _is_open_in(os.getppid(), path)
        if Path(path).is_dir() or (is_written and is_in_excel):
            raise denied
        if is_written and set(Path(path).name) & set('<>:"|?*'):
            raise OSError(errno.EINVAL, "Invalid argument")
    elif event == "os.kill":
        raise AssertionError("on Windows, os.kill ends the process, whatever the signal")


def _open(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, *more, **named):
    if "b" not in mode:
        encoding = "cp1252" if encoding in (None, "locale") else encoding
        newline = "\r\n" if newline is None and "r" not in mode else newline
    return _real_open(file, mode, buffering, encoding, errors, newline, *more, **named)


def _fsync(descriptor):
    if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
        raise OSError(errno.EBADF, "Bad file descriptor")
    _real_fsync(descriptor)


def _locking(descriptor, mode, _length):
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if mode else fcntl.LOCK_UN)
    except BlockingIOError:
        raise PermissionError(errno.EACCES, "Permission denied") from None


def _library(name, *more, **named):
    if name is None:
        raise TypeError("on Windows, a library needs a name")
    return _real_library(None if name == "ucrtbase" else name, *more, **named)


def _disk_usage(path):
    status = _real_statvfs(path)
    return SimpleNamespace(
        total=status.f_blocks * status.f_frsize, free=status.f_bavail * status.f_frsize
    )


def _strerror(number):
    return "Unknown error" if number in (errno.EDQUOT, errno.ESTALE) else _real_strerror(number)


def _become_like_windows(script):
    slow = [name for name in ("matplotlib.figure", "optuna") if f"import {name}" in script]
    for name in _LIBRARIES.split() + slow:
        importlib.import_module(name)
    # threadpoolctl must go on looking for the libraries of Linux.
    sys.modules["threadpoolctl"].sys = SimpleNamespace(**vars(sys))
    sys.modules["threadpoolctl"].ctypes = SimpleNamespace(**vars(ctypes))
    sys.modules.update(dict.fromkeys(_MISSING_MODULES.split()))
    sys.modules["msvcrt"] = SimpleNamespace(locking=_locking, LK_UNLCK=0, LK_NBLCK=2)
    for module, names in _MISSING_NAMES.items():
        for name in names.split():
            vars(module).pop(name, None)
    for name in signal.Signals.__members__.keys() - _SIGNALS_OF_WINDOWS:
        delattr(signal, name)
    io.open = builtins.open = _open
    os.fsync, os.strerror, ctypes.CDLL, shutil.disk_usage = _fsync, _strerror, _library, _disk_usage
    sys.addaudithook(_refuse_as_windows_does)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="cp1252")
    sys.platform = "win32"


def command(*arguments, status=0):
    from bpbopt.cli.main import main

    sys.argv[1:] = arguments
    try:
        main()
    except SystemExit as end:
        assert end.code == status, f"{arguments} ended with the status {end.code}"
    os.chdir(_START)  # A Python objective moves the process to its config's folder.


if __name__ == "__main__":
    _become_like_windows(Path(sys.argv[1]).read_text("utf-8"))
    runpy.run_path(sys.argv[1], {"command": command}, "__main__")
