"""The environment variables that `[parallel.env]` gives each slave."""

import os
import re
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from numbers import Real
from typing import Any

from bpbopt.errors import InputError

#: This maps each variable's name to a text for all slaves, or to a list with an entry for each.
Environment = Mapping[str, str | list[str]]

#: Linux starts no program that has a variable of more than 128 KiB.
_MOST_BYTES = 100_000
_OPENMP_THREADS = "OMP_NUM_THREADS"
#: Each BLAS library, under threadpoolctl's name for it, prefers its own variable to OpenMP's.
_BLAS_THREADS = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
}


def checked_environment(setting: str, given: Any) -> Environment | None:
    """Check the value of the setting `env`, and turn its numbers and paths into text."""
    if not isinstance(given, Mapping):
        example = '{ OMP_NUM_THREADS = "8" }'
        message = f"{setting} must give each variable a value, as in {example}, not {given!r}"
        raise InputError(message, setting)
    environment: dict[str, str | list[str]] = {}
    for name, value in given.items():
        try:
            _check_name(name)
            value = value.tolist() if hasattr(value, "tolist") else value
            is_list = isinstance(value, list | tuple | range)
            if is_list and not value:
                raise InputError("is an empty list, and needs an entry for each slave")
            environment[name] = list(map(_as_text, value)) if is_list else _as_text(value)
        except InputError as error:
            raise InputError(f"{setting}: {name!r} {error}", setting, str(name)) from None
    return environment or None


def _check_name(name: Any) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise InputError("is no name for a variable: use letters, digits and _, and no digit first")
    if name == "BPBOPT_SLAVE":
        raise InputError("is set by bpbopt, to the slave's number")


def _as_text(value: Any) -> str:
    if isinstance(value, bool):
        raise InputError('cannot be true or false: write the text that it needs, such as "1"')
    if not isinstance(value, str | Real | os.PathLike):
        raise InputError(f"must be a text, a number or a list of them, and has {value!r}")
    text = os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)
    if re.search("[\0\ud800-\udfff]", text):
        raise InputError("has a character that an environment cannot hold, such as NUL")
    if len(text.encode()) > _MOST_BYTES:
        raise InputError(f"is longer than {_MOST_BYTES:,} bytes")
    return text


def most_slaves(environment: Environment | None) -> int:
    """Return the length of the shortest list, or a huge number if there is no list."""
    lists = [value for value in (environment or {}).values() if isinstance(value, list)]
    return min(map(len, lists), default=sys.maxsize)


def refuse_short_lists(environment: Environment | None, slaves: int) -> None:
    for name, value in (environment or {}).items():
        if isinstance(value, list) and len(value) < slaves:
            entries = "1 entry" if len(value) == 1 else f"{len(value)} entries"
            cure = "Give it one for each slave, or a single text for all, or use fewer slaves"
            message = f"env: {name} has {entries}, but there are {slaves} slaves. {cure}"
            raise InputError(message, "env", name)


def variables_of(environment: Environment | None, slave: int) -> dict[str, str]:
    """Return the variables that this slave gets on top of those that it inherits from us."""
    variables = {
        name: value[slave] if isinstance(value, list) else value
        for name, value in (environment or {}).items()
    }
    if threads := variables.get(_OPENMP_THREADS):
        # An inherited variable of a BLAS library would override the user's OMP_NUM_THREADS.
        # Dask, for one, sets those variables to 1 in all its workers.
        for name in os.environ.keys() & _BLAS_THREADS.values():
            variables.setdefault(name, threads.partition(",")[0])
    return variables


@contextmanager
def applied(environment: Environment | None, slave: int = 0) -> Iterator[None]:
    """Give this process a slave's variables, and put its own back afterwards.

    Python and the numerical libraries read PYTHONPATH and their thread counts only as they load,
    so the search path and the libraries that are loaded already are adjusted to match.
    """
    variables = variables_of(environment, slave)
    with ExitStack() as undo:
        for name, value in variables.items():
            undo.enter_context(_variable_set(name, value))
        for folder in filter(None, reversed(variables.get("PYTHONPATH", "").split(os.pathsep))):
            sys.path.insert(0, os.path.abspath(folder))  # noqa: PTH100
            undo.callback(_remove_from_path, sys.path[0])
        if variables.keys() & {_OPENMP_THREADS, *_BLAS_THREADS.values()}:
            _set_thread_counts(variables, undo)
        yield


def _remove_from_path(folder: str) -> None:
    with suppress(ValueError):  # The user's code may have removed the folder itself.
        sys.path.remove(folder)


def _set_thread_counts(variables: dict[str, str], undo: ExitStack) -> None:
    from threadpoolctl import ThreadpoolController

    for library in ThreadpoolController().lib_controllers:
        own = variables.get(_BLAS_THREADS.get(library.internal_api, ""))
        count = (own or variables.get(_OPENMP_THREADS, "")).partition(",")[0].strip()
        if re.fullmatch(r"[1-9][0-9]{0,3}", count):
            undo.callback(library.set_num_threads, library.num_threads)
            library.set_num_threads(int(count))


_lock = threading.Lock()
#: Runs in one process share its environment variables. This maps the name of each variable that
#: runs have set to a list of pairs, one for each run in progress, with the run's thread and the
#: value that the run set. An extra first pair has None for a thread, and holds the value to restore
#: when the last run ends, or None if the variable was not set before.
_holders: dict[str, list[tuple[threading.Thread | None, str | None]]] = {}


@contextmanager
def _variable_set(name: str, value: str) -> Iterator[None]:
    """Set an environment variable for the duration of a `with` block.

    All threads share one environment, so raise InputError if a run in another thread has set the
    variable to a different value.
    """
    holder = threading.current_thread(), value
    with _lock:
        holders = _holders.setdefault(name, [(None, os.environ.get(name))])
        for thread, other in holders:
            if thread and thread is not holder[0] and thread.is_alive() and other != value:
                raise InputError(
                    f"env: a run in another thread has set {name} to {other!r}, and threads share "
                    "one environment. Pass workers=1, to evaluate in a process of its own"
                )
        holders.append(holder)
        os.environ[name] = value
    try:
        yield
    finally:
        with _lock:
            holders[:] = [each for each in holders if each is not holder]
            os.environ.pop(name, None)
            if (before := holders[-1][1]) is not None:
                os.environ[name] = before
            if len(holders) == 1:
                del _holders[name]
