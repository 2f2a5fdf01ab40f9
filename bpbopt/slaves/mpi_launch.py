"""Finding out about MPI launchers and libraries, and starting a launcher. Imports no MPI itself."""

import os
import shutil
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bpbopt import limits
from bpbopt.errors import InputError

NO_LIBRARY = (
    "MPI is not available: mpi4py found no MPI library. Install one with `pip install mpich`, or "
    "load your cluster's MPI module. `--slaves N` without --parallel needs no MPI"
)
# Open MPI refuses root and more ranks than cores, and MPICH's launcher rejects the flags for that.
_OPEN_MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_orte_execute_quiet": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_prte_execute_quiet": "1",
}


#: Tells the master the width of the terminal behind the launcher, if there is one.
TERMINAL_COLUMNS = "BPBOPT_TERMINAL_COLUMNS"


class Launch(NamedTuple):
    rank: int
    #: None where the launcher does not say.
    size: int | None
    #: None for a launcher that serves any MPI, such as srun.
    is_open_mpi: bool | None = None


def current_launch() -> Launch | None:
    """Our place in the job, if a launcher started us. SLURM_NTASKS is no sign: scripts have it."""
    if (size := os.environ.get("OMPI_COMM_WORLD_SIZE", "")).isdigit():
        return Launch(int(os.environ.get("OMPI_COMM_WORLD_RANK", 0)), int(size), True)
    if (size := os.environ.get("PMI_SIZE", "")).isdigit():
        is_hydra = "MPI_LOCALRANKID" in os.environ
        return Launch(int(os.environ.get("PMI_RANK", 0)), int(size), False if is_hydra else None)
    if os.environ.get("PMIX_RANK", "").isdigit():
        return Launch(int(os.environ["PMIX_RANK"]), None)
    return None


@cache
def find_launcher() -> str:
    """The launcher beside this Python comes first, as does its library for mpi4py."""
    probe = "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI"
    if subprocess.run([sys.executable, "-P", "-c", probe], capture_output=True).returncode:
        raise InputError(NO_LIBRARY)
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


def launch(launcher: str, slaves: int, arguments: list[str], settings: dict[str, str]) -> int:
    """Run `bpbopt *arguments` on a master and `slaves` ranks, and return its exit status."""
    limits.LOCAL_SLAVES.check(slaves, "slaves")
    command = [launcher, "-n", str(slaves + 1), sys.executable, "-P", "-m", "bpbopt", *arguments]
    environment = _OPEN_MPI_SETTINGS | settings | dict(os.environ)
    job = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, process_group=0)
    try:
        return job.wait()
    except KeyboardInterrupt:
        _interrupt_ranks(job)
        return 130


def _interrupt_ranks(job: subprocess.Popen[bytes]) -> None:
    """Go round the launcher, which would print into our output or kill the master mid-write."""
    import psutil

    try:
        for process in psutil.Process(job.pid).children(recursive=True):
            if process.cmdline()[1:4] == ["-P", "-m", "bpbopt"]:
                process.send_signal(signal.SIGTERM)
        job.wait(8)
    except (psutil.Error, subprocess.TimeoutExpired):
        job.terminate()
        job.wait()
