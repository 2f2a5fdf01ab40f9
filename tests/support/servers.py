"""Finding the servers that a test's runs have started, and killing a run with all its helpers."""

from contextlib import suppress
from pathlib import Path

import psutil


def processes_here():
    """Return the test's live descendants whose working folder lies in the test's own folder."""
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            is_here = Path(process.cwd().removesuffix(" (deleted)")).is_relative_to(Path.cwd())
            if is_here and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def here_with(word):
    """Return those of `processes_here` whose command line has `word`."""
    found = []
    for process in processes_here():
        with suppress(psutil.Error):
            if word in " ".join(process.cmdline()):
                found.append(process)
    return found


def kill_all_of_bpbopt(master):
    """Kill the master, its slaves and their supervisors at one moment, but not their programs."""
    with suppress(psutil.Error):
        psutil.Process(master.pid).suspend()
    stopped = set()
    while (
        running := {*here_with("bpbopt.slaves.child"), *here_with("command.supervisor")} - stopped
    ):
        stopped |= running
        for process in running:
            with suppress(psutil.Error):
                process.suspend()
    for process in stopped:
        with suppress(psutil.Error):
            process.kill()
    master.kill()
