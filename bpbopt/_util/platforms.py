"""What differs on Windows in the messages that users read.

Code that needs POSIX stands behind a literal test of `sys.platform`, which is the only kind of
test that `mypy --platform win32` understands.
"""

import errno
import re
import shlex
import sys

from bpbopt.errors import InputError

#: cmd.exe and PowerShell both pass on an argument of these characters as it is.
_PLAIN_ON_WINDOWS = re.compile(r"[\w.:/\\+-]+")


def needs_wsl(feature: str, *keys: str, otherwise: str = "") -> InputError:
    """Return the error that refuses `feature` on Windows, and advises the use of WSL.

    `otherwise` is further advice for the message, on what the user can do instead.
    """
    cure = f", or {otherwise}" if otherwise else ""
    return InputError(
        f"{feature} is not available on Windows: use WSL (Windows Subsystem for Linux){cure}", *keys
    )


def quoted(argument: str) -> str:
    """Quote an argument of a command that the user may paste. cmd.exe knows only double quotes."""
    if sys.platform != "win32":
        return shlex.quote(argument)
    if _PLAIN_ON_WINDOWS.fullmatch(argument):
        return argument
    return '"' + argument.replace('"', '""') + '"'


def may_be_held_open(error: OSError) -> bool:
    """Tell whether `error` is how Windows refuses a file that another program has open."""
    return sys.platform == "win32" and error.errno == errno.EACCES


def reason_of(error: OSError) -> str:
    """Say why a file could not be used. On Windows, "Permission denied" alone would mislead."""
    cure = ". If the file is open in Excel or another program, close it there"
    return f"{error.strerror}{cure * may_be_held_open(error)}"
