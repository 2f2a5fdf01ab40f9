"""What the environment says of the launcher that started us, if one did. Imports no MPI."""

import os
from contextlib import suppress
from typing import Literal, NamedTuple

from bpbopt.slaves.cores import whole_from_environment as _whole

SRUN_CURE = (
    "srun started {size} tasks that MPI cannot join, and each would be a master. Use "
    "srun --mpi=pmix for Open MPI, or srun --mpi=pmi2 for MPICH and Intel MPI"
)

# With these, a child that initialises MPI would take itself for its parent's rank.
_IDENTITY = (
    *("PMI_", "PMIX_", "PRTE_", "HYDI_", "MPI_LOCAL"),
    *("SLURM_STEP_", "SLURM_STEPID", "SLURM_PMIX"),
    *("OMPI_COMM_WORLD_", "OMPI_WORLD_", "OMPI_UNIVERSE_SIZE", "OMPI_APP_CTX_", "OMPI_NUM_APP_"),
    *("OMPI_FIRST_RANKS", "OMPI_ARGV", "OMPI_COMMAND", "OMPI_FILE_LOCATION", "OMPI_TOOL_NAME"),
    # Open MPI passes some of it in the form of a user's settings.
    *("OMPI_MCA_ess", "OMPI_MCA_orte_ess_", "OMPI_MCA_pmix", "OMPI_MCA_initial_wdir"),
    *("OMPI_MCA_orte_hnp_uri", "OMPI_MCA_orte_local_daemon_uri", "OMPI_MCA_orte_launch"),
    *("OMPI_MCA_orte_app_num", "OMPI_MCA_orte_num_", "OMPI_MCA_orte_precondition_"),
    *("OMPI_MCA_orte_jobfam_", "OMPI_MCA_orte_top_session_", "OMPI_MCA_orte_bound_at_"),
    *("OMPI_MCA_num_procs", "OMPI_MCA_shmem_RUNTIME_"),
)
_USERS_SETTINGS = ("PMIX_MCA_", "PRTE_MCA_", "OMPI_MCA_orte_launch_agent")


class Launch(NamedTuple):
    rank: int
    #: It is None if the launcher does not say.
    size: int | None
    #: "other" and "srun" serve any MPI.
    launcher: Literal["Open MPI", "Hydra", "srun", "other"]

    @property
    def can_be_joined(self) -> bool:
        """A default Slurm gives its tasks no way to find each other."""
        return self.launcher != "srun" or any(name.startswith("PMI") for name in os.environ)


def current_launch() -> Launch | None:
    """Return our place in the job. SLURM_NTASKS is ignored, since batch scripts have it too."""
    if (size := _whole("OMPI_COMM_WORLD_SIZE")) is not None:
        return Launch(_whole("OMPI_COMM_WORLD_RANK") or 0, size, "Open MPI")
    rank = _whole("PMI_RANK") or _whole("PMI_ID") or _whole("PMIX_RANK") or 0
    has_pmi = bool(os.environ.keys() & {"PMI_SIZE", "PMI_ID", "PMIX_RANK"})
    if has_pmi and "MPI_LOCALRANKID" in os.environ:
        return Launch(rank, _whole("PMI_SIZE"), "Hydra")
    if tasks := _whole("SLURM_STEP_NUM_TASKS"):
        rank = _whole("SLURM_PROCID") or 0
        is_alone = tasks > 1 and rank == 0 and "SLURM_PTY_PORT" in os.environ and _is_in_a_shell()
        return Launch(rank, 1 if is_alone else tasks, "srun")
    return Launch(rank, _whole("PMI_SIZE"), "other") if has_pmi else None


def _is_in_a_shell() -> bool:
    """Tell whether the shell of `srun --pty` started us, or a batch job that it submitted.

    The tasks of an srun that is typed there inherit the same variables, but have no terminal.
    """
    import psutil

    if pid := _whole("SLURM_TASK_PID"):
        with suppress(psutil.Error):  # A container or a site may hide other processes.
            task = psutil.Process(pid)
            if pid != os.getpid() and task.terminal():
                return True
            if (daemon := task.parent()) and ".batch]" in " ".join(daemon.cmdline()):
                return True
    if pid == os.getpid():  # srun started bpbopt itself, and so did it for the other tasks.
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def environment_for_children() -> dict[str, str]:
    """Return our environment without our identity as a rank. The user's MPI settings stay."""
    if current_launch() is None:
        return dict(os.environ)
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_USERS_SETTINGS) or not name.startswith(_IDENTITY)
    }
