"""How the command was started, where that was under MPI."""

from typing import Literal, NamedTuple

from bpbopt.slaves.pool import Pool


class Ranks(NamedTuple):
    pool: Pool
    #: What the user typed.
    launcher: Literal["--parallel", "srun", "mpirun"]
