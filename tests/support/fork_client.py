"""Asking the fork server for a command.

As a program, `fork_client.py ADDRESS ARGUMENTS...` stands where `bpbopt ARGUMENTS...` would, under
mpirun or in a shell script. It hands all that it was given to a fork, and ends as the fork does.
It imports little, so that it starts quickly.
"""

import os
import pickle
import socket
import sys


def ask_for_a_fork(address, arguments, cwd, environment, descriptors):
    """Return a file of two lines: the fork's process id and, once it has ended, its exit status.

    The descriptors are its three streams and, for a rank of MPICH, the socket to its launcher.
    Closing the file kills the fork.
    """
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"."], descriptors)
        server.sendall(pickle.dumps((arguments, cwd, environment)))
        return server.makefile("rb", buffering=0)


def _main(address, *arguments):
    descriptors = [0, 1, 2, *map(int, os.environ.get("PMI_FD", "").split())]
    replies = ask_for_a_fork(address, arguments, os.path.realpath("."), {**os.environ}, descriptors)
    _, status = map(int, replies)
    if status < 0:
        os.kill(os.getpid(), -status)
    sys.exit(status)


if __name__ == "__main__":
    _main(*sys.argv[1:])
