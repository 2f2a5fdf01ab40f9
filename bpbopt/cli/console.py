"""The two output streams. Results go to standard output, all else to standard error."""

import codecs
import io
import os
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import partial
from pathlib import Path

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

from bpbopt._util import forks
from bpbopt._util.texts import printable
from bpbopt.errors import InputError

_SPELT_OUT = {"δ": "delta", "σ": "sigma", "α": "alpha", "×": "x", "–": "-", "−": "-", "±": "+-"}
_SPELT_OUT |= {"Ω": "ohm", "μ": "u", "µ": "u", "°": "deg ", "→": "->"}
# A Python objective moves the process to its config's folder.
STARTED_IN = Path.cwd()

_console = partial(Console, markup=False, highlight=False, emoji=False)
out = _console()
err = _console(stderr=True)


def look_past_launcher(columns: int | None) -> None:
    """Write for a terminal that is `columns` wide, or for no terminal if that is None.

    A rank cannot find this out itself: MPICH gives it a pipe and Open MPI a terminal, wherever the
    user's output really goes.
    """
    global out, err
    if "TTY_COMPATIBLE" not in os.environ:
        out = _console(force_terminal=columns is not None, width=columns)
        err = _console(force_terminal=columns is not None, width=columns, stderr=True)


def _give_forks_the_real_streams() -> None:
    """In a forked process, undo Rich's redirection of standard output and standard error.

    Rich's streams take a lock, which the thread of the live display may have held at the fork.
    """
    sys.stdout = getattr(sys.stdout, "rich_proxied_file", sys.stdout)
    sys.stderr = getattr(sys.stderr, "rich_proxied_file", sys.stderr)


forks.call_in_forks(_give_forks_the_real_streams)


def spell_out_unprintable() -> None:
    """Make standard output and standard error spell out characters that their encoding lacks.

    For example, ₁ is then written as 1, and δ as delta.
    """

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


def write_exactly(text: str) -> None:
    """Write data to standard output, keeping its tabs and letters as they are.

    In other output, a letter that the encoding lacks is replaced, such as δ by "delta". That would
    corrupt data, so here such a letter raises an error.
    """
    try:
        text.encode(sys.stdout.encoding)
    except UnicodeEncodeError as error:
        raise InputError(
            f"the output's encoding, {sys.stdout.encoding}, has no {text[error.start]!a}. "
            "Set the environment variable PYTHONIOENCODING to utf-8"
        ) from None
    sys.stdout.write(printable(text) if sys.stdout.isatty() else text)


def warn(text: str) -> None:
    note(f"warning: {text}", "yellow")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    shown.add_column(printable(header[0]), overflow="fold")
    for heading in header[1:]:
        shown.add_column(printable(heading), justify="right", no_wrap=True)
    for row in rows:
        shown.add_row(*map(printable, row))
    say()
    out.print(shown)


def fits(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]
    return sum(widths) + 2 * (len(widths) - 1) <= out.width


def shown(path: Path) -> str:
    return str(path.relative_to(STARTED_IN) if path.is_relative_to(STARTED_IN) else path)


@contextmanager
def stdout_reserved(reserved: bool) -> Iterator[None]:
    """If `reserved`, redirect standard output to standard error within the `with` block.

    This keeps what objectives print, even from C or a child process, out of a JSON document.
    """
    if not reserved:
        yield
        return
    sys.stdout.flush()
    # On a Windows console, sys.stdout fails once its descriptor leads to a file or a pipe.
    python_output = redirect_stdout(sys.stderr) if sys.platform == "win32" else nullcontext()
    with os.fdopen(os.dup(1), "wb") as real, python_output:
        forks.keep_private(real)
        os.dup2(2, 1)
        try:
            yield
        finally:
            sys.stdout.flush()
            os.dup2(real.fileno(), 1)
