"""Running the installed command as a user would."""

import json
import os
import subprocess
from pathlib import Path

from tests.support.forked import ForkServer

SERVER = ForkServer()
NO_MPI = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}
#: The three ways to get two slaves.
STARTS = {
    "processes": {"arguments": ["--slaves", "2"], "ranks": None},
    "own launcher": {"arguments": ["--slaves", "2", "--parallel"], "ranks": None},
    "mpirun": {"arguments": [], "ranks": 3},
}
#: A fork heeds variables that begin so. Others may be read when Python or a library is loaded.
_READ_BY_A_FORK = (
    *("PATH", "PYTHONIOENCODING", "_BPBOPT_COMPLETE", "COMP_"),
    *("MPI4PY_", "SLURM_", "PMI", "OMPI_", "HYDRA_"),
)
_SECONDS = 120


def bpbopt(*arguments, status=0, ranks=None, **options):
    """Run the command to its end, and check its exit status, or that it is among a tuple of them.

    The options are those of `start`, but here the ranks of mpirun can be forks too.
    """
    if ranks and _can_be_forked(**options):
        return finish(_popen(_mpirun(ranks, *SERVER.client(), *arguments), **options), status)
    return finish(start(*arguments, ranks=ranks, **options), status)


def document(*arguments, **options):
    return json.loads(bpbopt(*arguments, "--json", **options).stdout)


def start(*arguments, ranks=None, fresh=False, cwd=".", env=None, **options):
    """Start the command, with the variables of `env` added to the environment.

    It is forked from a server that has done the imports. It starts from nothing instead if it is
    `fresh`, has options for `Popen` or variables that a fork might miss, or has `ranks`, which
    must be mpirun's own children for a test to watch them.
    """
    if ranks or not _can_be_forked(fresh=fresh, env=env, **options):
        words = ["bpbopt", *arguments]
        return _popen(_mpirun(ranks, *words) if ranks else words, cwd=cwd, env=env, **options)
    return SERVER.fork([*map(str, arguments)], str(Path(cwd).absolute()), os.environ | (env or {}))


def _can_be_forked(fresh=False, cwd=".", env=None, **options):
    return not fresh and not options and all(name.startswith(_READ_BY_A_FORK) for name in env or ())


def _mpirun(ranks, *words):
    return ["mpirun", "-n", ranks, *words]


def _popen(words, env=None, **options):
    return subprocess.Popen(
        [*map(str, words)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | (env or {}),
        # A hang-up of the developer's terminal is then no signal to the command.
        start_new_session=True,
        **options,
    )


def finish(process, status=0):
    out, err = process.communicate(timeout=_SECONDS)
    return _checked(subprocess.CompletedProcess(process.args, process.returncode, out, err), status)


def _checked(done, status):
    allowed = status if isinstance(status, tuple) else (status,)
    assert done.returncode in allowed, f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
    assert "/bpbopt/cli/" not in done.stderr, f"our traceback reached the user:\n{done.stderr}"
    return done


def answer(run):
    """The fields of a run that must not depend on slaves or interruptions."""
    return {key: run[key] for key in ("x", "fun", "N", "iterations", "stop_reason", "failed")}
