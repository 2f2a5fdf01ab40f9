"""A Slurm of two nodes on this machine, in network namespaces that reach nothing else."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

PROGRAMS = ["slurmctld", "slurmd", "sbatch", "munged", "mungekey", "ip", "nsenter", "unshare"]
ADDRESSES = ["10.77.0.1", "10.77.0.2"]


def wait_for(condition: Callable[[], object], what: str, seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s in vain for {what}")
        time.sleep(0.1)


class Cluster:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.nodes = [socket.gethostname().split(".")[0], "second"]
        self.namespaces = [f"bpbopt-{os.getpid()}-{node}" for node in (0, 1)]

    def _entering(self, command: tuple[object, ...], node: int) -> list[str]:
        settings = f"SLURM_CONF={self.folder / 'slurm.conf'}"
        namespace = f"--net=/run/netns/{self.namespaces[node]}"
        return ["nsenter", namespace, "env", settings, *map(str, command)]

    def launch(self, *command: object, cwd: Path, log: Path) -> subprocess.Popen[bytes]:
        """Start a command on the first node, and leave it running."""
        with log.open("ab") as file:
            return subprocess.Popen(self._entering(command, 0), cwd=cwd, stdout=file, stderr=file)

    def run(
        self, *command: object, node: int = 0, cwd: Path | None = None, check: bool = True
    ) -> subprocess.CompletedProcess[str]:
        done = subprocess.run(
            self._entering(command, node), cwd=cwd, capture_output=True, text=True
        )
        if check and done.returncode:
            raise RuntimeError(f"{command} ended with status {done.returncode}:\n{done.stderr}")
        return done

    def connect(self, cleanup: ExitStack) -> None:
        def ip(arguments: str) -> None:
            subprocess.run(["ip", *arguments.split()], check=True)

        for namespace in self.namespaces:
            ip(f"netns add {namespace}")
            cleanup.callback(ip, f"netns del {namespace}")
            cleanup.callback(_end_processes_in, namespace)
        first, second = self.namespaces
        ip(f"-n {first} link add v0 type veth peer name v0 netns {second}")
        for namespace, address in zip(self.namespaces, ADDRESSES, strict=True):
            ip(f"-n {namespace} addr add {address}/24 dev v0")
            ip(f"-n {namespace} link set lo up")
            ip(f"-n {namespace} link set v0 up")

    def start(self) -> None:
        here = self.folder
        for name in (
            "state",
            *(f"{use}-{node}" for use in ("spool", "tmp") for node in self.nodes),
        ):
            (here / name).mkdir()
        settings = [
            f"ClusterName=lab\nSlurmctldHost={self.nodes[0]}({ADDRESSES[0]})\nSlurmUser=root",
            f"AuthInfo=socket={here}/munge\nStateSaveLocation={here}/state",
            f"SlurmdSpoolDir={here}/spool-%n\nTmpFS={here}/tmp-%n",
            f"SlurmctldPidFile={here}/slurmctld.pid\nSlurmdPidFile={here}/slurmd-%n.pid",
            "ProctrackType=proctrack/linuxproc\nTaskPlugin=task/none",
            "SelectType=select/cons_tres\nSelectTypeParameters=CR_CPU",
            "SlurmdParameters=config_overrides\nMailProg=/bin/true\nReturnToService=2",
            *(
                f"NodeName={node} NodeAddr={address} CPUs=8"
                for node, address in zip(self.nodes, ADDRESSES, strict=True)
            ),
            "PartitionName=main Nodes=ALL Default=YES State=UP\n",
        ]
        (here / "slurm.conf").write_text("\n".join(settings))
        self.run("mungekey", "-c", "-k", here / "key")
        files = {"key-file": "key", "socket": "munge", "pid-file": "munged.pid"}
        files |= {"log-file": "munged.log", "seed-file": "seed"}
        self.run("munged", *(f"--{option}={here / name}" for option, name in files.items()))
        self.run("slurmctld")
        self.run("slurmd")
        self.run("unshare", "--uts", "sh", "-c", f"hostname {self.nodes[1]} && slurmd", node=1)
        wait_for(
            lambda: self.run("sinfo", "-hN", "-o", "%t", check=False).stdout.count("idle\n") == 2,
            "both nodes",
        )


def _end_processes_in(namespace: str) -> None:
    """All of them are ours, since the namespace is."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        for pid in subprocess.check_output(["ip", "netns", "pids", namespace]).split():
            with suppress(ProcessLookupError):
                os.kill(int(pid), number)
        time.sleep(1)


@contextmanager
def private_slurm() -> Iterator[Cluster]:
    if os.geteuid() or not all(map(shutil.which, PROGRAMS)):
        raise SystemExit(
            "This needs root, and Debian's slurmctld, slurmd, slurm-client, munge, "
            "slurm-wlm-basic-plugins, libpmix-dev and iproute2."
        )
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        cluster = Cluster(folder)
        cluster.connect(cleanup)
        cluster.start()
        yield cluster
