"""`--dask`, on a real scheduler and real workers that listen only on the loopback address."""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.command import bpbopt, document, finish, start
from tests.support.files import journal, lines, write
from tests.support.processes import is_gone, wait_for

DASK = ("--dask", "scheduler.json")
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def dask(role, *options):
    words = [sys.executable, "-m", f"distributed.cli.dask_{role}", *_LOOPBACK, *map(str, options)]
    with Path("dask.log").open("a") as log:
        return subprocess.Popen([*words, "--scheduler-file", DASK[1]], stdout=log, stderr=log)


def scheduler():
    process = dask("scheduler", "--port", 0)
    wait_for(lambda: lines(DASK[1])[-1:] == ["}"])
    return process


def worker(threads=1):
    return dask("worker", "--no-nanny", "--nthreads", threads)


def held_problem(more="", high=23, first_lines=""):
    """Each evaluation logs its process, its parent and its point, and waits while `hold` exists."""
    write(
        "model.py",
        f"""
        import os, signal, time

        def cost(x):
            with open("calls", "a") as file:
                file.write(f"{{os.getpid()}} {{os.getppid()}} {{x['a']}}\\n")
            tries = sum(line.split()[2] == str(x["a"]) for line in open("calls"))
            {first_lines}
            while os.path.exists("hold"):
                time.sleep(0.01)
            return x["a"]
        """,
    )
    variables = f"[variables]\na = {{ low = 0, high = {high} }}"
    write("config.toml", f'seed = 1\n[problem]\npython = "model.py:cost"\n{variables}\n{more}')


def said(done):
    return " ".join(done.stderr.split())


def test_a_cluster_grows_from_none_to_four_workers_and_loses_two():
    held_problem()
    write("hold", "")
    scheduler()
    run = start("run", *DASK, "--async", "--out", "a", "--json")
    wait_for(Path("a/run.json").exists)
    workers = [worker() for _ in range(4)]
    wait_for(lambda: len(lines("calls")) == 4)
    assert {int(line.split()[1]) for line in lines("calls")} == {each.pid for each in workers}
    for each in workers[:2]:
        each.kill()
    orphans = [line.split() for line in lines("calls")]
    orphans = [pid for pid, parent, _ in orphans if int(parent) in (workers[0].pid, workers[1].pid)]
    wait_for(lambda: all(map(is_gone, orphans)))
    Path("hold").unlink()
    done = finish(run)
    [result] = json.loads(done.stdout)["runs"]
    assert sorted(line["x"]["a"] for line in journal("a")) == list(range(24))
    assert (result["N"], result["failed"], result["slaves"]) == (24, 0, 4)
    assert len(lines("calls")) == 24 + 2
    assert "Worker threads so far: none" in said(done)


def test_the_time_limit_ends_a_wait_for_workers():
    held_problem(high=2)
    scheduler()
    for folder, mode in (("a", []), ("b", ["--async"])):
        limits = ("--max-seconds", 0.5, "--repeats", 2)
        runs = document("run", *DASK, *mode, *limits, "--out", folder)["runs"]
        assert [(run["stop_reason"], run["N"]) for run in runs] == [("max_seconds", 0)] * 2
    worker()
    runs = document("resume", "a", *DASK, "--max-seconds", 600)["runs"]
    assert [run["N"] for run in runs] == [3, 3]
    assert len(lines("calls")) == 6  # The worker has run none of the cancelled tasks.


def test_an_unlucky_point_succeeds_and_a_deadly_one_fails():
    fates = (
        'x["a"] == 0 and tries <= 5 and os.kill(os.getpid(), (9, 15)[tries % 2]); '
        'x["a"] == 1 and os.kill(os.getpid(), 9); x["a"] == 2 and os._exit(3)'
    )
    held_problem(high=3, first_lines=fates)
    scheduler()
    worker()
    [result] = document("run", *DASK, "--out", "a")["runs"]
    assert (result["N"], result["fun"], result["failures"], result["slaves"]) == (
        4,
        0,
        {"crash": 2},
        1,
    )
    points = [line.split()[2] for line in lines("calls")]
    assert [points.count(a) for a in "0123"] == [6, 10, 1, 1]


def test_a_point_whose_only_worker_dies_waits_for_the_next():
    held_problem(high=2, first_lines='len(open("calls").readlines()) == 2 and time.sleep(600)')
    scheduler()
    first = worker()
    run = start("run", *DASK, "--out", "a")
    wait_for(lambda: len(lines("calls")) == 2)
    first.terminate()
    wait_for(lambda: is_gone(lines("calls")[1].split()[0]))
    worker()
    finish(run)
    assert sorted(line["value"] for line in journal("a")) == [0, 1, 2]


def test_interrupts_a_kill_the_environment_and_a_scheduler_that_goes_away():
    write("sim.sh", 'echo $$ $DEVICE >> calls\n[ -e hold ] && exec sleep 600\necho "$1"')
    write(
        "config.toml",
        """
        [problem]
        command = ["sh", "sim.sh", "{a}"]
        teardown = ["sh", "-c", "echo $DEVICE >> released"]
        [variables]
        a = { low = 0, high = 9 }
        [parallel.env]
        DEVICE = ["x", "y"]
        """,
    )
    write("hold", "")
    server = scheduler()

    def two_evaluations(*arguments):
        write("calls", "")
        write("released", "")
        run = start(*arguments, *DASK)
        wait_for(lambda: len(lines("calls")) == 2)
        return run

    def have_ended():
        programs = [line.split()[0] for line in lines("calls")]
        return all(map(is_gone, programs)) and sorted(lines("released")) == ["x", "y"]

    run = start("run", *DASK, "--out", "a")
    wait_for(Path("a/run.json").exists)
    worker(threads=3)  # The cluster outgrows the list, so one thread must idle.
    wait_for(lambda: len(lines("calls")) == 2)
    run.send_signal(signal.SIGINT)
    assert "bpbopt resume a --dask scheduler.json" in said(finish(run, 130))
    assert have_ended() and sorted(line.split()[1] for line in lines("calls")) == ["x", "y"]

    assert "there are 3 slaves" in said(bpbopt("resume", "a", *DASK, status=2))

    run = two_evaluations("resume", "a", "--slaves", 2)
    run.kill()
    wait_for(have_ended)

    run = two_evaluations("resume", "a", "--slaves", 2)
    server.kill()
    last_words = said(finish(run, 1))
    assert "has gone away" in last_words
    assert "bpbopt resume a --dask scheduler.json --slaves 2" in last_words
    assert "Traceback" not in last_words
    wait_for(have_ended)
    assert journal("a") == []


def test_no_scheduler_answers():
    held_problem()
    with socket.socket() as silent:  # The port is ours, and nothing listens on it.
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        runs = [start("run", "--dask", where) for where in (address, "missing.json")]
        assert f"no Dask scheduler answers at {address}" in said(finish(runs[0], 2))
    assert "there is no file missing.json" in said(finish(runs[1], 2))
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("arguments", "ranks", "complaint"),
    [
        ([*DASK, "--parallel"], None, "drop --parallel"),
        (DASK, 2, "without mpirun"),
        (["--dask", "config.toml"], None, "config.toml names no scheduler"),
    ],
)
def test_refusals(arguments, ranks, complaint):
    held_problem()
    assert complaint in said(bpbopt("run", *arguments, ranks=ranks, status=2))


def test_dask_is_not_installed():
    held_problem()
    write("hidden/distributed.py", "raise ModuleNotFoundError('No module named distributed')")
    path = os.pathsep.join(["hidden", *sys.path])
    assert "bpbopt[dask]" in said(bpbopt("run", *DASK, env={"PYTHONPATH": path}, status=2))
