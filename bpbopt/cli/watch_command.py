"""bpbopt watch."""

import os
import socket
import sys
import webbrowser
from contextlib import suppress
from typing import Annotated

import typer

from bpbopt._util.checks import whole
from bpbopt.cli import console, options
from bpbopt.config.values import whole_number
from bpbopt.errors import InputError
from bpbopt.storage.folder import read_identity

_USUAL_PORT = 8750
#: The server lowers its priority by this amount, so that it does not slow down the run.
_NICENESS = 10


def watch(
    run_folder: options.RunArgument,
    port: Annotated[
        str | None,
        typer.Option("--port", metavar="N", help=f"Default: {_USUAL_PORT}, or any that is free."),
    ] = None,
    no_open: Annotated[bool, typer.Option("--no-open", help="Do not start a browser.")] = False,
) -> None:
    """Show a run's report in a browser, and keep it current. It only reads; Ctrl-C ends it.

    Example: bpbopt watch runs/first
    """
    from bpbopt.report.live_page import LivePage  # It imports SciPy, which is slow.
    from bpbopt.report.server import ADDRESS, WatchServer

    wanted = (
        _USUAL_PORT if port is None else whole("--port", whole_number("--port", port), 0, 65_535)
    )
    path = run_folder.expanduser().absolute()
    read_identity(path, run_folder)
    page = LivePage(path)
    try:
        server = WatchServer(page, wanted)
    except OSError as error:
        if port is not None:
            raise InputError(f"--port: cannot listen on {wanted}: {error.strerror}") from None
        server = WatchServer(page, 0)
    with server, suppress(KeyboardInterrupt):
        number = server.server_port
        url = f"http://{ADDRESS}:{number}/"
        console.say(f"Watching {run_folder} at {url}")
        if "SSH_CONNECTION" in os.environ:
            tunnel = f"ssh -N -L {number}:{ADDRESS}:{number} {socket.gethostname()}"
            console.say(f"On your own machine, first run: {tunnel}")
        sys.stdout.flush()
        if not no_open and _has_a_screen():
            webbrowser.open(url)
        if sys.platform != "win32":
            os.nice(_NICENESS)
        server.serve_forever()


def _has_a_screen() -> bool:
    """Tell whether a graphical browser can open. If not, Python would start a text browser."""
    return sys.platform in ("darwin", "win32") or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    )
