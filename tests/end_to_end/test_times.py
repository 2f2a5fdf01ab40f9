"""Whose processor time counts, and programs that close their pipes or are read late."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from bpbopt import Integers, minimize
from tests.support.command import document
from tests.support.files import journal, lines, write
from tests.support.processes import TIMEOUT, is_gone, wait_for

#: For each line that it reads, this uses so many tenths of a second of processor time.
WORKER = """
import sys, time
for line in sys.stdin:
    until = time.process_time() + int(line) / 10
    while time.process_time() < until:
        pass
    print(0, flush=True)
"""


def worker():
    command = [sys.executable, "-S", "-c", WORKER]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    ask(process, 0)
    return process


def ask(process, tenths):
    process.stdin.write(b"%d\n" % tenths)
    process.stdout.readline()


def assert_tenths(folder):
    """Each point has taken as many tenths of a second as it says, whatever came before it."""
    assert len(journal(folder)) >= 2
    for line in journal(folder):
        tenths = line["x"]["a"]
        assert tenths / 10 - 0.02 < line["outputs"]["cpu_seconds"] < tenths / 10 + 0.08


def timed(f, high=2, **options):
    minimize(f, {"a": Integers(0, high)}, objective="cpu_seconds", run_dir="a", seed=1, **options)
    assert_tenths("a")


def test_a_worker_that_outlives_the_call_counts_and_an_idle_one_does_not():
    with worker() as busy, worker() as idle:
        ask(idle, 2)
        timed(lambda x: ask(busy, x["a"]))


def test_a_worker_that_ends_during_a_call_is_not_charged_for_its_past():
    workers = [worker() for _ in range(3)]
    for each in workers:
        ask(each, 1)

    def f(x):
        with workers.pop() as last:
            ask(last, x["a"])

    timed(f)


def test_joblib_counts():
    model = """
        import time
        from joblib import Parallel, delayed

        def spin(seconds):
            until = time.process_time() + seconds
            while time.process_time() < until:
                pass

        def cost(x):
            Parallel(2)(delayed(spin)(x["a"] / 20) for _ in range(2))
    """
    write("model.py", model)
    problem = 'problem = { python = "model.py:cost", objective = "cpu_seconds" }'
    write("config.toml", f"{problem}\nvariables.a.levels = [1, 2, 4]")
    document("run", "--out", "a")
    assert all(line["value"] > line["x"]["a"] / 10 - 0.02 for line in journal("a"))


def test_the_worker_of_another_thread_does_not_count():
    own, both = threading.local(), threading.Barrier(2)
    with ExitStack() as stack:

        def start_worker():
            own.worker = stack.enter_context(worker())

        def f(x):
            both.wait(60)
            ask(own.worker, x["a"])
            both.wait(60)

        with ThreadPoolExecutor(2, initializer=start_worker) as executor:
            timed(f, high=3, executor=executor, method="paper", sample_size=4, max_evals=4)


def program(script, problem, values="0, 1, 2"):
    write("sim.sh", script)
    command = 'command = ["sh", "sim.sh", "{a}"]'
    write(
        "config.toml", f"seed = 1\nvariables.a.levels = [{values}]\n[problem]\n{command}\n{problem}"
    )


def test_a_server_that_a_program_has_left_counts_for_the_programs_that_use_it():
    write("worker.py", WORKER)
    script = f"""
        if [ ! -e asks ]; then
            mkfifo asks replies
            setsid {sys.executable} -S worker.py <> asks 1<> replies 2> /dev/null &
        fi
        echo $1 > asks
        read reply < replies
    """
    program(script, 'objective = "cpu_seconds"')
    document("run", "--out", "a")
    assert_tenths("a")


@pytest.mark.parametrize("clock", ["cpu_seconds", "wall_seconds"])
def test_a_program_that_closes_its_pipes_is_capped(clock):
    script = "[ $1 = 0 ] || exec sh -c 'while :; do :; done' > log 2>&1"
    more = "[search]\nsample_size = 1\n[start]\na = 0"
    program(script, f'objective = "{clock}"\ncapping = true\ntimeout = 60\n{more}')
    document("run", "--out", "a")
    assert [line.get("stopped") for line in journal("a")] == [None, True, True]


def test_a_program_that_closes_its_pipes_is_timed_out():
    script = "[ $1 = 1 ] && echo $$ > pid && exec sleep 600 > log 2>&1\necho $1"
    program(script, f"timeout = {TIMEOUT}")
    assert document("run")["runs"][0]["failures"] == {"timeout": 1}
    wait_for(lambda: is_gone(lines("pid")[0]))


def test_a_program_that_closes_its_pipes_after_some_steps_is_waited_for():
    script = "echo 9; echo 8; exec > log 2>&1; sleep 0.2; echo $1 > out"
    program(script, 'steps = 2\n[outputs]\nlast = { file = "out" }', values="1, 2")
    document("run", "--out", "a")
    assert {line["outputs"]["last"] for line in journal("a")} == {1, 2}


def test_a_fast_program_that_is_read_late_is_not_called_buffered():
    # The program holds its reader until all its steps are in the pipe, and for a while after.
    script = """
        kill -STOP $PPID
        for step in 5 4 3 2 1; do echo $step; done
        sleep 0.2
        kill -CONT $PPID
    """
    program(script, "steps = 5")
    assert document("check")["notes"] == []
