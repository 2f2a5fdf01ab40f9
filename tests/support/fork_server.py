"""Running the command without paying for its imports, which cost more than most tests' work.

A server imports the libraries once, and forks for each command. The fork is a process of its own
that runs the installed script, with its own folder, environment, streams, signals and exit status.
The server is not the test process, whose threads, log handlers and warning filters a fork would
inherit. This file is the server's program, and `fork_client.py` asks it for a fork.
"""

import atexit
import ctypes
import gc
import importlib
import os
import pickle
import pkgutil
import runpy
import select
import shutil
import signal
import socket
import sys
from contextlib import suppress

#: The command imports these only when it needs them. Some releases of Typer have no adapters.
_LIBRARIES = [
    *("matplotlib.backends.backend_agg", "moocore", "psutil", "python_calamine"),
    *("typer._adapters", "PIL.BmpImagePlugin", "PIL.GifImagePlugin", "PIL.JpegImagePlugin"),
]


def _import_everything():
    modules = pkgutil.walk_packages(importlib.import_module("bpbopt").__path__, "bpbopt.")
    for module in modules:
        importlib.import_module(module.name)
    for name in _LIBRARIES:
        with suppress(ModuleNotFoundError):
            importlib.import_module(name)
    assert "mpi4py.MPI" not in sys.modules, "each fork must load MPI for itself"


def _serve(listener):
    """Fork for each client. This returns only in a fork, with what `_become_the_command` needs."""
    gc.disable()
    _import_everything()
    # Otherwise a fork's garbage collector would touch, and so copy, all of the server's memory.
    gc.freeze()
    gc.enable()
    # The end of a fork then makes `alarms` readable.
    alarms, bell = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.fileno())
    signal.signal(signal.SIGCHLD, lambda *_: None)
    clients = {}
    while True:
        ready = select.select([sys.stdin, listener, alarms, *clients.values()], [], [])[0]
        # Standard input ends when the test process does, even if that is killed.
        if sys.stdin in ready:
            sys.exit()
        if alarms in ready:
            alarms.recv(4096)
        _settle(clients, gone=ready)
        if listener in ready and (request := _request_of(client := listener.accept()[0])):
            if (pid := os.fork()) == 0:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                signal.set_wakeup_fd(-1)
                for each in (listener, alarms, bell, client, *clients.values()):
                    each.close()
                return request
            for descriptor in request[-1]:
                os.close(descriptor)
            clients[pid] = client
            _tell(client, pid)


def _request_of(client):
    """Return None if the client was killed before it had asked."""
    descriptors = []
    try:
        descriptors = socket.recv_fds(client, 1, 4)[1]
        with client.makefile("rb") as file:
            return *pickle.load(file), descriptors
    except (OSError, EOFError, pickle.UnpicklingError):
        for descriptor in descriptors:
            os.close(descriptor)
        client.close()
        return None


def _settle(clients, gone):
    """Kill the forks whose clients are gone, and give the exit status of each that has ended."""
    for pid, client in list(clients.items()):
        if client in gone:
            os.kill(pid, signal.SIGKILL)
        has_ended, status = os.waitpid(pid, 0 if client in gone else os.WNOHANG)
        if has_ended:
            _tell(client, os.waitstatus_to_exitcode(status))
            clients.pop(pid).close()


def _tell(client, number):
    with suppress(OSError):
        client.sendall(b"%d\n" % number)


def _become_the_command(arguments, cwd, environment, descriptors):
    os.setsid()
    for number, stream in enumerate(descriptors[:3]):
        os.dup2(stream, number)
        os.close(stream)
    if descriptors[3:]:
        environment["PMI_FD"] = str(descriptors[3])
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    if encoding := environment.get("PYTHONIOENCODING"):
        for stream in (sys.stdout, sys.stderr):
            stream.reconfigure(encoding=encoding, errors=stream.errors)
    # This module notes the folder and the terminal when it is imported.
    importlib.reload(sys.modules["bpbopt.cli.console"])
    sys.argv = [shutil.which("bpbopt"), *arguments]
    runpy.run_path(sys.argv[0], run_name="__main__")


def _main():
    statuses = []

    # This runs after all other exit handlers. Python would go on to take every module apart,
    # which costs more than a short command does.
    @atexit.register
    def leave_at_once():
        if statuses:
            sys.stdout.flush()
            sys.stderr.flush()
            # mpi4py would do this as Python's very last act.
            if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized():
                mpi.Finalize()
            # Unlike os._exit, this runs C's exit handlers, where MPICH takes leave of mpirun.
            ctypes.PyDLL(None).exit(statuses[0])

    try:
        _become_the_command(*_serve(socket.socket(fileno=int(sys.argv[1]))))
    except SystemExit as end:
        if isinstance(end.code, int):
            statuses.append(end.code)
        raise


if __name__ == "__main__":
    _main()
