"""setup and teardown, and which processes a timeout reaches."""

import json
import os
import random
import shutil
import signal
import time
import tomllib
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import tomli_w

from tests.support.command import STARTS, bpbopt, document, finish, start
from tests.support.files import CONFIGS, journal, lines, write
from tests.support.marks import needs
from tests.support.processes import TIMEOUT, is_gone, wait_for
from tests.support.servers import here_with, kill_all_of_bpbopt

#: The server detaches as a daemon does, and keeps the setup's output open.
START = "setsid sleep 7001 & echo $! > pid; echo up {n} $BPBOPT_SLAVE >> $LOG"
STOP = (
    "kill $(cat pid); while test -e /proc/$(cat pid)/cwd; do sleep 0.01; done; "
    "echo down {n} $BPBOPT_SLAVE >> $LOG"
)
#: This loop ends only if somebody waits for the dead server, which is a zombie until then.
STOP_AND_POLL = STOP.replace("/cwd", "")
USE = "kill -0 $(cat pid) && echo {n}"
HOLD = f"test -e $HERE/go || {{ echo busy >> $HERE/busy; sleep 7002; }}; {USE}"


def config(command=USE, setup=START, teardown=STOP, high=1, **more):
    def shell(script):
        script = script.replace("$LOG", "$HERE/log").replace("$HERE", str(Path.cwd()))
        return ["sh", "-c", script]

    scripts = {"command": command, "setup": setup, "teardown": teardown}
    problem = {key: shell(script) for key, script in scripts.items() if script}
    problem |= {"files": [write("input", "").name], **more}
    tables = {"seed": 1, "problem": problem, "variables": {"n": {"low": 0, "high": high}}}
    return write("c.toml", tomli_w.dumps(tables))


def servers():
    return [each for each in here_with("sleep 7001") if each.name() == "sleep"]


def events(kind):
    return sorted(line.partition(" ")[2] for line in lines("log") if line.startswith(kind))


def assert_all_is_torn_down(count):
    assert len(events("up")) == count and events("up") == events("down") and not servers()
    assert not Path("a/teardowns").exists()


def test_the_teardown_follows_a_success_a_failure_a_timeout_and_a_crash():
    command = f"case {{n}} in 1) exit 3;; 2) sleep 7002;; 3) kill -9 $PPID;; esac; {USE}"
    [run] = document(
        "run", config(command, teardown=STOP_AND_POLL, high=3, timeout=2), "--out", "a"
    )["runs"]
    assert run["failures"] == {"exit status 3": 1, "timeout": 1, "crash": 1}
    assert run["fun"] == 0 and not any("teardown" in note for note in run["notes"])
    assert [line.split()[0] for line in lines("log")] == ["up", "down"] * 4
    assert_all_is_torn_down(4)
    shown = document("best", "a")["command"]
    assert [line[2].split()[0] for line in shown] == ["setsid", "case", "kill"]


def test_the_teardown_follows_an_early_stop():
    command = "for i in 1 2 3 4 5 6 7 8; do echo value = {n}; sleep 0.01; done"
    bpbopt("run", config(command, high=15, steps=8), "--out", "a")
    assert any(line.get("stopped") for line in journal("a"))
    assert_all_is_torn_down(len(journal("a")))


def test_the_teardown_follows_a_cap():
    command = "test {n} = 0 || sleep 0.3"
    path = config(command, high=7, objective="wall_seconds", capping=True)
    write(path, "start = { n = 0 }\n" + path.read_text())
    bpbopt("run", path, "--out", "a", "--max-evals", "8", "-K", "2")
    assert any(line.get("stopped") for line in journal("a"))
    assert_all_is_torn_down(len(journal("a")))


def test_neither_they_nor_the_server_count_in_the_times():
    setup = "(while :; do :; done) & echo $! > pid; sleep 2.5"
    path = config(
        "sleep 0.5", setup, "kill $(cat pid); sleep 2", objective="cpu_seconds", timeout=2
    )
    checked = document("check", path)
    assert checked["outputs"]["cpu_seconds"] < 0.1 and checked["outputs"]["wall_seconds"] < 2
    assert not Path("runs").exists()


def test_a_setup_that_fails_or_hangs_is_torn_down():
    setup = f"{START}; case {{n}} in 1) echo no licence; exit 4;; 2) sleep 7002;; esac"
    bpbopt("run", config(setup=setup, high=2, setup_timeout=2), "--out", "a")
    by_point = {line["x"]["n"]: line for line in journal("a")}
    assert by_point[0]["value"] == 0 and by_point[1]["failure"] == by_point[2]["failure"] == "setup"
    assert "status 4\nno licence" in by_point[1]["detail"]
    assert "setup_timeout" in by_point[2]["detail"] and not here_with("sleep 7002")
    assert_all_is_torn_down(3)


def test_a_setup_may_ask_to_be_tried_again():
    setup = f"{START}; test -e $HERE/asked || {{ touch $HERE/asked; exit 75; }}"
    [run] = document("run", config(setup=setup, try_again_codes=[75]), "--out", "a")["runs"]
    assert run["N"] == 2 and not run["failed"]
    assert_all_is_torn_down(3)


def test_a_teardown_that_fails_or_hangs_is_reported_and_costs_no_result():
    teardown = "echo stuck at {n}; test {n} = 0 && exit 5; sleep 7002"
    setup = f"! kill -0 $(cat $HERE/last) && {{ {START}; cp pid $HERE/last; }}"
    path = config(setup=setup, teardown=teardown, teardown_timeout=0.5)
    done = bpbopt("run", path, "--out", "a", "--quiet", "--json")
    assert "status 5\nstuck at 0" in done.stderr and "(teardown_timeout)" in done.stderr
    [run] = json.loads(done.stdout)["runs"]
    assert run["N"] == 2 and not run["failed"] and not servers()
    assert any("2 teardowns failed" in note and "stuck at" in note for note in run["notes"])
    assert "stuck at" in bpbopt("check", path, status=1).stdout


@pytest.mark.parametrize(
    ("how", "number"),
    [
        ("serial", signal.SIGINT),
        ("serial", signal.SIGHUP),
        ("processes", signal.SIGTERM),
        ("own launcher", signal.SIGINT),
    ],
)
def test_an_interrupted_run_waits_for_its_teardowns(how, number):
    arguments = STARTS[how]["arguments"] if how in STARTS else []
    count = 2 if arguments else 1
    running = start("run", config(HOLD, teardown=f"sleep 0.3; {STOP}"), "--out", "a", *arguments)
    wait_for(lambda: len(lines("busy")) == count)
    running.send_signal(number)
    wait_for(lambda: is_gone(running.pid))
    assert_all_is_torn_down(count)
    finish(running, 130)
    assert not journal("a") and not here_with("sleep 7002")


def test_teardowns_outlast_an_mpirun_that_is_told_to_end():
    running = start("run", config(HOLD, teardown=f"sleep 2; {STOP}"), "--out", "a", ranks=3)
    wait_for(lambda: len(lines("busy")) == 2)
    running.terminate()
    wait_for(lambda: len(events("down")) == 2)
    assert events("up") == events("down") and not servers()


def test_a_killed_master_is_torn_down_without_a_resume():
    running = start("run", config(HOLD), "--out", "a")
    wait_for(lambda: lines("busy"))
    running.kill()
    wait_for(lambda: not here_with("command.supervisor"))
    assert events("down") == events("up") and not servers() and not here_with("sleep 7002")


@pytest.mark.parametrize("victim", ["slave", "supervisor"])
def test_the_next_setup_waits_for_the_teardown_of_a_killed_helper(victim):
    path = config(HOLD, teardown=f"sleep 1; {STOP}")
    running = start("run", path, "--out", "a", "--slaves", "1")
    wait_for(lambda: lines("busy"))
    write("go", "")
    [record] = Path("a/teardowns").glob("*.owed")
    os.kill(json.loads(lines(record)[0])[victim][0], signal.SIGKILL)
    finish(running)
    assert [line.get("failure") for line in journal("a")] == ["crash", None]
    assert [line.split()[0] for line in lines("log")] == ["up", "down"] * 2
    assert_all_is_torn_down(2)


def _killed_run(path, *arguments, busy=1):
    running = start("run", path, "--out", "a", *arguments)
    wait_for(lambda: len(lines("busy")) == busy)
    kill_all_of_bpbopt(running)
    assert len(servers()) == busy and not events("down")
    write("go", "")


def test_a_resume_first_runs_what_was_owed_though_the_folder_has_moved():
    _killed_run(config(HOLD), "--slaves", "2", busy=2)
    Path("a").rename("b")
    done = bpbopt("resume", "b", "--slaves", "0")
    assert [line.split()[0] for line in lines("log")] == ["up", "up", "down", "down"] + [
        "up",
        "down",
    ] * 2
    assert "teardown" not in done.stderr and not Path("b/teardowns").exists()
    assert_all_is_torn_down(4)


def test_a_resume_with_no_budget_and_no_work_folder_still_ends_the_server():
    command = f"test -e $HERE/first && {{ {HOLD}; }}; touch $HERE/first; echo 1"
    running = start("run", config(command, teardown=f"set -e; {STOP}"), "--out", "a")
    wait_for(lambda: lines("busy"))
    kill_all_of_bpbopt(running)
    shutil.rmtree("a/work")
    assert servers()
    done = bpbopt("resume", "a", "--max-evals", "1")
    assert "The teardown failed after a kill" in done.stderr
    assert len(events("up")) == 2 and not servers()


def test_a_teardown_of_another_machine_is_named_and_kept():
    _killed_run(config(HOLD))
    [record] = Path("a/teardowns").glob("*.owed")
    record.write_text(json.dumps(json.loads(lines(record)[0]) | {"machine": "node7"}) + "\n")
    pid = Path("a/work/0001/pid").read_text()
    done = bpbopt("resume", "a")
    assert (
        "warning: A teardown is owed on node7" in done.stderr and "kill $(cat pid)" in done.stderr
    )
    assert record.exists() and len(servers()) == 1 and Path("a/work/0001/pid").read_text() == pid


def test_a_timeout_reaches_the_daemons_of_a_command():
    command = (
        "sleep 7003 & setsid sleep 7003 & (sleep 7003 &); (setsid sh -c 'sleep 7003 &' &); "
        "sleep 0.2; touch $HERE/started; wait"
    )
    path = config(command, None, None, timeout=2)
    assert "timeout" in bpbopt("check", path, status=1).stderr
    assert Path("started").exists() and not here_with("sleep 7003")


def test_a_command_may_wait_for_the_end_of_its_own_daemon():
    path = config(f"({START}); {STOP_AND_POLL}; echo 1", None, None, timeout=TIMEOUT)
    assert document("check", path)["fun"] == 1


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ('setup = ["no-such-program"]', 'line 3: setup: found no program "no-such-program"'),
        ('teardown = ["echo", "{m}"]', "line 3: teardown: {m} in the command is not a variable"),
        ('teardown = "echo"', "teardown must be a list"),
        ("teardown_timeout = 5", "teardown_timeout needs a teardown"),
    ],
)
def test_mistakes_are_refused(line, error):
    text = f'[problem]\ncommand = ["echo", "1"]\n{line}\n[variables]\nn = {{ low = 0, high = 1 }}'
    assert error in bpbopt("check", write("c.toml", text), status=2).stderr


def _redis_servers():
    return [each for each in here_with("redis-server") if each.name() == "redis-server"]


@needs("redis-server")
def test_the_database_example():
    arguments = ("--slaves", "2", "--max-evals", "8", "--out", "a")
    done = bpbopt("run", CONFIGS / "database.toml", *arguments, status=(0, 1))  # It may be slow.
    assert "teardown" not in done.stderr and not _redis_servers()
    assert all(line["outputs"]["writes_a_second"] > 0 for line in journal("a"))
    assert {line["x"]["appendonly"] for line in journal("a")} == {"yes", "no"}


_TROUBLES = ("everything", "timeout", "SIGINT", "SIGTERM", "SIGHUP", "master", "helper")


@needs("redis-server")
def test_no_server_is_left_after_troubles_at_random():
    """BPBOPT_TROUBLES sets how many there are. Each is followed by a resume with no budget left."""
    rng = random.Random(0)
    tables = tomllib.loads((CONFIGS / "database.toml").read_text())
    tables["problem"] |= {"folder": str(CONFIGS / "database"), "constraints": [], "noisy": False}
    tables["variables"]["hz"] = {"low": 1, "high": 500}
    bpbopt("run", write("c.toml", tomli_w.dumps(tables)), "--out", "a", "--max-evals", "1")
    stored = tomllib.loads(Path("a/config.toml").read_text())
    for turn in range(int(os.environ.get("BPBOPT_TROUBLES", 2))):
        trouble = _TROUBLES[turn] if turn < len(_TROUBLES) else rng.choice(_TROUBLES)
        stored["problem"]["timeout"] = 0.005 if trouble == "timeout" else 60
        write("a/config.toml", tomli_w.dumps(stored))
        before = len(journal("a"))
        budget = before + (3 if trouble == "timeout" else 10_000)
        arguments = ("--max-evals", budget, "--max-failures", 1000, "--slaves", rng.choice([0, 2]))
        running = start("resume", "a", *arguments)
        if trouble != "timeout":
            wait_for(_redis_servers)
            time.sleep(rng.choice([0, 0.3]) * rng.random())
        if trouble == "everything":
            kill_all_of_bpbopt(running)
        elif trouble == "master":
            running.kill()
        elif trouble == "helper":
            helpers = here_with("bpbopt.slaves.child") + here_with("command.supervisor")
            with suppress(psutil.Error):
                rng.choice(helpers).kill()
            time.sleep(rng.random())
            running.send_signal(signal.SIGINT)
        elif trouble != "timeout":
            running.send_signal(getattr(signal, trouble))
        wait_for(lambda running=running: is_gone(running.pid))
        left = len(_redis_servers())
        assert not left or trouble in ("everything", "master", "helper"), (turn, trouble)
        if trouble == "timeout":
            assert "timeout" in {line.get("failure") for line in journal("a")[before:]}
        bpbopt("resume", "a", "--max-evals", "1", "--slaves", "0")
        print(f"{trouble}: {left} servers before the resume")
        assert not _redis_servers() and not Path("a/teardowns").exists(), (turn, trouble)
