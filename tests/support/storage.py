"""Real faults of storage, on folders that a test makes."""

import os
import resource
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

#: Set BPBOPT_FAULTS=100 for the full trial.
FAULTS = int(os.environ.get("BPBOPT_FAULTS", 3))


def _succeeds(*command):
    with suppress(OSError):
        return subprocess.run([*map(str, command)], capture_output=True).returncode == 0
    return False


class Disk:
    """A small file system of its own where we may mount one, and else a plain folder.

    Each fault lasts for a `with` block. Without a mount, a limit on the size of files stands in.
    """

    def __init__(self, name):
        self.path = Path(name).absolute()

    def __enter__(self):
        self.path.mkdir()
        options = "size=4m,nr_inodes=2000"
        self.is_mounted = _succeeds("mount", "-t", "tmpfs", "-o", options, "tmpfs", self.path)
        return self

    def __exit__(self, *exception):
        if self.is_mounted:
            assert _succeeds("umount", "--lazy", self.path)

    @contextmanager
    def full(self, process, room=0):
        if not self.is_mounted:
            with self.limited(process, room):
                yield
            return
        filler = self.path / "filler"
        with filler.open("wb", buffering=0) as file:
            file.write(bytes(max(psutil.disk_usage(str(self.path)).free - room, 0)))
        yield
        filler.unlink()

    @contextmanager
    def out_of_inodes(self, process, room=0):
        if not self.is_mounted:
            with self.limited(process, room):
                yield
            return
        fillers = []
        with suppress(OSError):
            while True:
                (filler := self.path / f"filler-{len(fillers)}").touch()
                fillers.append(filler)
        yield
        for filler in fillers:
            filler.unlink()

    @contextmanager
    def read_only(self, process, room=0):
        if self.is_mounted:
            # A file system with open files cannot be remounted, but it can be covered.
            assert _succeeds("mount", "--bind", "-o", "ro", self.path, self.path)
            try:
                yield
            finally:
                assert _succeeds("umount", "--lazy", self.path)
        elif self._heeds_permissions():
            _succeeds("chmod", "-R", "a-w", self.path)
            yield
            assert _succeeds("chmod", "-R", "u+w", self.path)
        else:
            with self.limited(process, room):
                yield

    def _heeds_permissions(self):
        """They do not hold for a root that has all its powers."""
        (locked := self.path / "locked").mkdir(0o500, exist_ok=True)
        return not _succeeds("touch", locked / "file")

    @contextmanager
    def limited(self, process, room=0):
        """Limit the size of the files of a process and its descendants, parents first."""
        members = [psutil.Process(process.pid)]
        for member in members:
            with suppress(psutil.NoSuchProcess):
                member.rlimit(resource.RLIMIT_FSIZE, (room, room))
                members += member.children()
        yield
