"""Try the manual's Slurm recipes on a real Slurm of two nodes. It takes root and a few minutes.

.venv/bin/python scripts/check_slurm.py [--mpi pmix] [CHECK ...]
"""

import argparse
import json
import re
import signal
import sys
from collections import Counter
from pathlib import Path

import psutil
from private_slurm import Cluster, private_slurm, wait_for

MANUAL = Path(__file__).parent.parent / "docs" / "parallel.md"
SLAVES = 3
PROGRAM = """
echo "$1 $2" >> calls
hostname >> hosts
sleep "$(cat seconds)"
echo $(( ($1 - 20) * ($1 - 20) + $2 ))
"""
CONFIG = """
seed = 1
variables.a = {{ low = 0, high = 99 }}
variables.b = {{ low = 0, high = 99 }}
stop.max_evals = {budget}
[problem]
command = {command}
{more}
"""


def recipe(name: str) -> str:
    """Return the manual's code block that has this title."""
    pattern = rf'```\w+ title="{re.escape(name)}"\n(.*?)```'
    [text] = re.findall(pattern, MANUAL.read_text(), re.S)
    return text


class Study:
    def __init__(self, cluster: Cluster, name: str, mpi: str) -> None:
        self.cluster = cluster
        self.mpi = mpi
        self.folder = cluster.folder / name
        self.folder.mkdir()
        (self.folder / ".venv").symlink_to(sys.prefix)
        self.write("job.sh", recipe("job.sh").replace("mpi=pmi2", f"mpi={mpi}"))

    def write(self, name: str, text: object) -> None:
        (self.folder / name).write_text(str(text))

    def lines(self, name: str) -> list[str]:
        path = self.folder / name
        return path.read_text().splitlines() if path.exists() else []

    def state(self, budget: int, seconds: float, command="sh sim.sh", program=PROGRAM, more=""):
        self.write("sim.sh", program)
        self.write("seconds", seconds)
        words = json.dumps([*command.split(), "{a}", "{b}"])
        self.write("config.toml", CONFIG.format(budget=budget, command=words, more=more))

    def slurm(self, *command: object, **options):
        return self.cluster.run(*command, cwd=self.folder, **options)

    def launch(self, *command: object):
        return self.cluster.launch(*command, cwd=self.folder, log=self.folder / "slurm-login.out")

    def jobs(self, *filters: str) -> list[str]:
        return self.slurm("squeue", "-h", "-r", "-o", "%i", *filters).stdout.split()

    def submit(self) -> str:
        size = ["--nodes=2", f"--ntasks={SLAVES + 1}", "--time=1"]
        return self.slurm("sbatch", "--parsable", *size, "job.sh").stdout.strip()

    def wait(self, job: str) -> str:
        wait_for(lambda: not self.slurm("squeue", "-h").stdout, "the job's end", 180)
        return re.findall(r"JobState=(\w+)", self.slurm("scontrol", "show", "job", job).stdout)[0]

    @property
    def journal(self) -> list[dict]:
        return [json.loads(line) for line in self.lines("runs/study/evaluations.jsonl")]

    @property
    def result(self) -> dict:
        return json.loads("".join(self.lines("runs/study/result.json")))["runs"][0]

    def finish(self, budget: int, stops: int) -> None:
        """Submit again, and see that only points in flight at a stop were evaluated twice."""
        self.write("seconds", 0.05)
        assert self.wait(self.submit()) == "COMPLETED"
        points = Counter(f"{line['x']['a']} {line['x']['b']}" for line in self.journal)
        assert len(points) == points.total() == self.result["N"] == budget
        assert self.result["failed"] == 0 and self.result["slaves"] == SLAVES
        assert (Counter(self.lines("calls")) - points).total() <= stops * SLAVES
        assert set(self.lines("hosts")) == set(self.cluster.nodes)


def launches(study: Study) -> None:
    study.state(budget=8, seconds=0)
    bpbopt = Path(sys.prefix, "bin", "bpbopt")
    refused = study.slurm("srun", "-N2", "-n4", bpbopt, "run", check=False)
    assert refused.returncode == 2 and refused.stderr.count("--mpi=pmix") == 1, refused.stderr
    alone = study.slurm("srun", "-n1", "--mpi=pmix", bpbopt, "run", "--slaves", 2, "--json")
    assert json.loads(alone.stdout)["runs"][0]["slaves"] == 2


def interactive_shell(study: Study) -> None:
    """Whatever is started in the shell of `srun --pty` inherits its variables."""
    study.state(budget=8, seconds=0)
    run = ".venv/bin/bpbopt run --json"
    typed = {
        "alone": run,
        "detached": f"setsid -w {run} < /dev/null",
        "refused": f"srun --overlap -n2 {run}",
        "joined": f"srun --overlap -n2 --mpi={study.mpi} {run}",
        "batch": f"sbatch --wait -n1 -o batch.json -e batch.log --wrap 'exec {run}'",
    }
    lines = [
        f"timeout --foreground 60 {command} {'' if name == 'batch' else f'> {name}.json'} "
        f"2> {name}.log; echo $? > {name}.status"
        for name, command in typed.items()
    ]
    # Only task 0 has the terminal, and a real shell would leave at once in the others.
    study.write("typed.sh", "\n".join(["[ -t 0 ] || exit 0", *lines]))
    terminal = [sys.executable, "-c", "import pty, sys; pty.spawn(sys.argv[1:])"]
    study.slurm(*terminal, "srun", "-n2", "--pty", "sh", "typed.sh")
    for name, slaves in {"alone": 0, "detached": 0, "joined": 1, "batch": 0}.items():
        assert study.lines(f"{name}.status") == ["0"], (name, study.lines(f"{name}.log"))
        assert json.loads("".join(study.lines(f"{name}.json")))["runs"][0]["slaves"] == slaves
    refusal = "".join(study.lines("refused.log"))
    assert study.lines("refused.status") == ["2"] and refusal.count("--mpi=pmix") == 1, refusal
    assert len(study.lines("calls")) == 4 * 8


def time_limit(study: Study) -> None:
    study.state(budget=200, seconds=2)
    assert study.wait(study.submit()) == "TIMEOUT"
    assert study.result["stop_reason"] == "interrupted" and study.journal
    study.finish(budget=200, stops=1)


def scancel(study: Study, times: int = 12) -> None:
    study.state(budget=200, seconds=0.3)
    for _ in range(times):
        before = len(study.journal)
        job = study.submit()
        wait_for(lambda before=before: len(study.journal) > before + SLAVES, "evaluations")
        study.slurm("scancel", job)
        assert study.wait(job) == "CANCELLED"
        assert study.result["stop_reason"] == "interrupted"
    study.finish(budget=200, stops=times)


def command_with_srun(study: Study) -> None:
    """The first step hangs. Its timeout must end it, and not only the srun in front of it."""
    program = f"mkdir first 2> /dev/null && echo $$ > first/pid && exec sleep 600\n{PROGRAM}"
    command = "srun --overlap -N1 -n1 sh sim.sh"
    study.state(budget=60, seconds=0.5, command=command, program=program, more="timeout = 5")
    job = study.submit()
    wait_for(lambda: any("failure" in line for line in study.journal), "the timeout")
    [pid] = study.lines("first/pid")
    wait_for(lambda: not Path("/proc", pid).exists(), "the step's end", 3)
    assert len(study.journal) < 60  # Or the job's end would have done it.
    assert study.wait(job) == "COMPLETED" and study.result["failures"] == {"timeout": 1}


def command_with_mpi(study: Study) -> None:
    program = "from mpi4py import MPI\nprint(MPI.COMM_WORLD.size)"
    study.state(budget=6, seconds=0, command="python sim.sh", program=program)
    assert study.wait(study.submit()) == "COMPLETED"
    assert (study.result["fun"], study.result["failed"]) == (1, 0)


def dask_workers(study: Study) -> None:
    """Two of four workers are cancelled during an evaluation, one of them with SIGKILL."""
    program = f"echo $SLURM_JOB_ID >> jobs\nwhile [ -e hold ]; do sleep 0.1; done\n{PROGRAM}"
    study.state(budget=30, seconds=0.1, program=program)
    study.write("hold", "")
    study.write("worker.sh", recipe("worker.sh"))
    study.write("on-dask.sh", recipe("on-dask.sh").replace("=ib0", "=v0"))
    master = study.launch("bash", "on-dask.sh")
    wait_for(lambda: len(set(study.lines("jobs"))) == 4, "four busy workers", 180)
    first, second, *_ = study.jobs()
    study.slurm("scancel", first)
    study.slurm("scancel", "--full", "--signal=KILL", second)
    wait_for(lambda: len(study.jobs()) == 2, "the end of two workers")
    (study.folder / "hold").unlink()
    assert master.wait(180) == 0
    points = Counter(str(line["x"]) for line in study.journal)
    assert len(points) == points.total() == study.result["N"] == 30
    assert study.result["failed"] == 0 and study.result["slaves"] == 4
    assert len(study.lines("jobs")) == 32
    wait_for(lambda: not study.jobs(), "the end of all workers")


def job_for_each_evaluation(study: Study) -> None:
    """Jobs hang while the file `hold` exists, so only scancel can take them from the queue."""
    hang = f"[ -e {study.folder}/hold ] && exec sleep 600"
    study.write("evaluate.sh", f'#!/bin/sh\n{hang}\necho "cost = $(($1 + $2))"\n')
    study.write("queued.toml", recipe("queued.toml"))
    study.write("brief.toml", recipe("queued.toml").replace("7200", "8"))
    study.write("hold", "")
    bpbopt = Path(sys.prefix, "bin", "bpbopt")

    def all_jobs_hang(*arguments: object):
        master = study.launch(bpbopt, *arguments)
        wait_for(lambda: len(study.jobs("-t", "running")) == 4, "four jobs")
        return master

    master = all_jobs_hang("run", "brief.toml", "--max-evals", 4, "--out", "runs/brief")
    master.wait(120)
    failures = [json.loads(line)["failure"] for line in study.lines("runs/brief/evaluations.jsonl")]
    assert failures == ["timeout"] * 4, failures
    wait_for(lambda: not study.jobs(), "the jobs' end after their timeouts", 20)

    master = all_jobs_hang("run", "queued.toml", "--max-evals", 8, "--out", "runs/study")
    master.send_signal(signal.SIGINT)
    assert master.wait(120) == 130
    wait_for(lambda: not study.jobs(), "the jobs' end after Ctrl-C", 20)

    master = all_jobs_hang("resume", "runs/study")
    orphans = set(study.jobs())
    _kill_all_of_the_run(master.pid, study.folder)
    master.wait()
    assert set(study.jobs()) == orphans
    (study.folder / "hold").unlink()
    study.slurm(bpbopt, "resume", "runs/study")
    wait_for(lambda: not study.jobs(), "the jobs' end after a resume", 20)
    assert (study.result["N"], study.result["failed"]) == (8, 0)
    assert all(line["outputs"]["cost"] == sum(line["x"].values()) for line in study.journal)


def _kill_all_of_the_run(master: int, folder: Path) -> None:
    """Kill a run as a power cut on the login node would, so that no process can clean up."""
    records = (folder / "runs/study/teardowns").glob("*.owed")
    supervisors = [json.loads(path.read_text().splitlines()[0])["supervisor"] for path in records]
    roots = [psutil.Process(pid) for pid in (master, *(name[0] for name in supervisors))]
    processes = [*roots, *(child for root in roots for child in root.children(recursive=True))]
    for number in (signal.SIGSTOP, signal.SIGKILL):
        for process in processes:
            process.send_signal(number)


def main() -> None:
    every = (launches, interactive_shell, time_limit, scancel, command_with_srun, command_with_mpi)
    every += (dask_workers, job_for_each_evaluation)
    checks = {check.__name__: check for check in every}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("checks", nargs="*", default=checks)
    parser.add_argument("--mpi", default="pmi2")
    given = parser.parse_args()
    with private_slurm() as cluster:
        for name in given.checks:
            study = Study(cluster, name, given.mpi)
            try:
                checks[name](study)
            except BaseException:
                for log in sorted(study.folder.glob("slurm-*.out")):
                    print(log.read_text(), file=sys.stderr)
                raise
            print(f"{name}: passed", flush=True)


if __name__ == "__main__":
    main()
