"""The two output streams. Results go to standard output, all else to standard error."""

import codecs
import io
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console

from bpbopt.report.formatting import printable

_SPELT_OUT = {"δ": "delta", "σ": "sigma", "α": "alpha", "×": "x", "–": "-", "−": "-", "±": "+-"}
# A Python objective moves the process to its config's folder.
STARTED_IN = Path.cwd()

out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


def spell_out_unprintable() -> None:
    """Where the terminal's encoding lacks ₁ or δ, write 1 and delta."""

    def replace(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        text = "".join(_SPELT_OUT.get(c, c) for c in error.object[error.start : error.end])
        plain = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
        return plain.encode("ascii", "replace").decode(), error.end

    codecs.register_error("bpbopt", replace)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bpbopt")


def say(text: str = "", style: str | None = None) -> None:
    out.print(printable(text), style=style, soft_wrap=True)


def note(text: str, style: str | None = None) -> None:
    err.print(printable(text), style=style, soft_wrap=True)


def shown(path: Path) -> str:
    return str(path.relative_to(STARTED_IN) if path.is_relative_to(STARTED_IN) else path)


@contextmanager
def stdout_reserved(reserved: bool) -> Iterator[None]:
    """Meanwhile send to standard error what objectives print, even from C or a child process."""
    if not reserved:
        yield
        return
    sys.stdout.flush()
    real = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(real, 1)
        os.close(real)
