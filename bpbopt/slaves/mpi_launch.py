"""`--parallel`: finding an MPI launcher and starting ourselves under it. Imports no MPI itself."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

from bpbopt._util import size_limits
from bpbopt._util.platforms import needs_wsl
from bpbopt.errors import InputError
from bpbopt.slaves.cores import usable_cores, whole_from_environment
from bpbopt.slaves.launchers import environment_for_children

#: This variable tells the ranks that we started them. Its value is our terminal's width, or 0.
STARTER = "BPBOPT_STARTER"
_GREETING = b"bpbopt\n"
_SECONDS_TO_END = 10
# Launchers reject each other's flags, but not each other's variables. Open MPI refuses root and
# more ranks than cores. It and Intel MPI pin each rank to a core, and with it the objective.
_LAUNCHER_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_orte_execute_quiet": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_prte_execute_quiet": "1",
    "I_MPI_PIN": "off",
}


def no_library(loaders_error: str) -> InputError:
    return InputError(
        "MPI is not available. Load your cluster's MPI module, set MPI4PY_LIBMPI to the library's "
        "file (libmpich.so.12 for Debian's MPICH), or install one with `pip install mpich`. "
        f"`--slaves N` without --parallel needs no MPI. mpi4py said:\n{loaders_error.strip()}"
    )


@cache
def find_launcher() -> str:
    """Find mpiexec or mpirun. Like mpi4py's library, one beside this Python comes first."""
    if sys.platform == "win32":
        raise needs_wsl("MPI")
    probe = "import sys, mpi4py; mpi4py.rc.initialize = False\n"
    probe += "try: from mpi4py import MPI\nexcept Exception as error: sys.exit(str(error))"
    tried = subprocess.run([sys.executable, "-P", "-c", probe], capture_output=True, text=True)
    if tried.returncode:
        raise no_library(tried.stderr)
    for folder in (str(Path(sys.executable).parent), None):
        for name in ("mpiexec", "mpirun"):
            if launcher := shutil.which(name, path=folder):
                return launcher
    raise InputError("found an MPI library but no mpiexec or mpirun: add its bin folder to PATH")


def is_available() -> bool:
    try:
        return bool(find_launcher())
    except InputError:
        return False


def _tasks_of_slurm_job() -> int:
    return whole_from_environment("SLURM_NTASKS") or 1


def default_slaves() -> int:
    """Return the number of a Slurm job's tasks less the master, or else the number of cores."""
    return _tasks_of_slurm_job() - 1 or usable_cores()


def launch(launcher: str, slaves: int, arguments: list[str], columns: int) -> int:
    """Run `bpbopt *arguments` on a master and `slaves` ranks, and return its exit status."""
    if slaves >= _tasks_of_slurm_job():
        size_limits.LOCAL_SLAVES.check(slaves, "slaves")
    command = [launcher, "-n", str(slaves + 1), sys.executable, "-P", "-m", "bpbopt", *arguments]
    environment = _LAUNCHER_SETTINGS | environment_for_children() | {STARTER: str(columns)}
    job = subprocess.Popen(
        command, env=environment, stdin=subprocess.PIPE, bufsize=0, process_group=0
    )
    assert job.stdin
    try:
        with suppress(BrokenPipeError):
            job.stdin.write(_GREETING)
        return job.wait()
    except KeyboardInterrupt:
        # A signal would make the launcher print into our output, or kill the master mid-write.
        job.stdin.close()
        try:
            job.wait(_SECONDS_TO_END)
        except subprocess.TimeoutExpired:
            job.terminate()
            job.wait()
        return 130


def follow_starter() -> None:
    """Make the master treat the end of its standard input as an interrupt.

    A launcher forwards standard input to any node, and it also ends if the starter is killed.
    """

    def wait_for_the_end() -> None:
        heard = b""
        with suppress(OSError):
            while data := os.read(descriptor, 64):
                heard += data
        # Without the greeting, this launcher passes no input on.
        if sys.platform != "win32" and heard == _GREETING:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    descriptor = os.dup(0)
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    threading.Thread(target=wait_for_the_end, daemon=True).start()
