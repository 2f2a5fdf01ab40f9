"""Sending a job to another process, with what it uses of the user's main script.

cloudpickle carries such functions along, but a `Pool` in the objective looks for them again by
name, in `__main__`. So they are put there while the job is open.
"""

import io
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

import cloudpickle

from bpbopt.errors import InputError


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.from_main: dict[str, Any] = {}

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, FunctionType | type):
            name = thing.__qualname__
            if vars(sys.modules["__main__"]).get(name) is thing:
                self.from_main[name] = thing
        return super().reducer_override(thing)


def pack(job: Any) -> bytes:
    file = io.BytesIO()
    pickler = _Pickler(file)
    try:
        pickler.dump(job)
        pickler.dump(dict(pickler.from_main))  # The same pickler refers to the same objects.
    except Exception as error:
        raise InputError(f"the objective cannot be sent to another process: {error}") from error
    return file.getvalue()


def unpack(packed: bytes) -> tuple[Any, dict[str, Any]]:
    """Return the job, and by name what it uses of the user's main script."""
    unpickler = pickle.Unpickler(io.BytesIO(packed))
    return unpickler.load(), unpickler.load()


@contextmanager
def in_main(from_main: dict[str, Any]) -> Iterator[None]:
    """Put these functions and classes in `__main__`, and afterwards restore what they replaced."""
    names = vars(sys.modules["__main__"])
    replaced = {name: names[name] for name in from_main if name in names}
    names.update(from_main)
    try:
        yield
    finally:
        names.update(replaced)
