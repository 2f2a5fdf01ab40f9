"""Launchers, signals and executors as clusters have them. scripts/check_slurm.py has a Slurm."""

import json
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from bpbopt import Integers, RunError, minimize
from tests.support.command import NO_MPI, STARTS, bpbopt, document, finish, start
from tests.support.files import SMOKE, journal, write
from tests.support.processes import TIMEOUT, descendants, is_gone, wait_for
from tests.support.studies import own_problem


def srun_task(rank, tasks):
    return {"SLURM_STEP_NUM_TASKS": str(tasks), "SLURM_PROCID": str(rank), "SLURM_STEP_ID": "0"}


def command_problem(script, problem="", high=3):
    write("sim.sh", script)
    write(
        "config.toml",
        f'seed = 1\n[problem]\ncommand = ["sh", "sim.sh", "{{a}}"]\n{problem}\n'
        f"[variables]\na = {{ low = 0, high = {high} }}",
    )


@pytest.mark.parametrize("inherited", [{}, {"SLURM_PTY_PORT": "40951"}])
def test_tasks_that_mpi_cannot_join_give_one_refusal(inherited):
    tasks = [start("run", SMOKE, env=srun_task(rank, 2) | inherited) for rank in range(2)]
    said = "".join(finish(task, 2).stderr for task in tasks)
    assert said.count("--mpi=pmix") == said.count("--mpi=pmi2") == 1
    assert not Path("runs").exists()


def test_a_command_that_is_typed_in_the_shell_of_srun_pty_runs_alone():
    terminal = [sys.executable, "-c", "import pty, sys; pty.spawn(sys.argv[1:])"]
    typed = f"export SLURM_TASK_PID=$$; bpbopt run '{SMOKE}' --json > out; true"
    shell = os.environ | srun_task(0, 2) | {"SLURM_PTY_PORT": "40951"}
    subprocess.run([*terminal, "sh", "-c", typed], env=shell, input=b"", timeout=120)
    assert json.loads(Path("out").read_text())["runs"][0]["slaves"] == 0


def test_a_launcher_that_gives_a_port_has_one_master():
    command = ["mpiexec", "-pmi-port", "-n", "3", "bpbopt", "run", SMOKE, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert json.loads(done.stdout)["runs"][0]["slaves"] == 2


def test_one_task_is_no_launch():
    env = srun_task(0, 1) | {"PMIX_RANK": "0"} | NO_MPI
    assert document("run", SMOKE, "--slaves", "2", env=env)["runs"][0]["slaves"] == 2


@pytest.mark.parametrize("arguments", [["--version"], ["run", "--help"], ["init"]])
def test_commands_that_evaluate_nothing_start_no_mpi_and_speak_once(arguments):
    under_launcher = bpbopt(*arguments, ranks=2, env=NO_MPI).stdout
    os.chdir(write("other/x", "").parent)
    assert under_launcher == bpbopt(*arguments).stdout


def test_a_timeout_first_asks_the_command_to_end():
    command_problem(
        "trap 'touch told; exit' TERM\n[ $1 = 2 ] && { sleep 600 & wait; }\necho $1",
        f"timeout = {TIMEOUT}",
    )
    assert document("run")["runs"][0]["failures"] == {"timeout": 1}
    assert Path("told").exists()


@pytest.mark.parametrize("how", ["processes", "mpirun"])
def test_sigterm_to_one_slave_and_its_children_is_an_interrupt(how):
    command_problem("echo $$ > busy-$1\nexec sleep 600")
    process = start("run", "--out", "a", *STARTS[how]["arguments"], ranks=STARTS[how]["ranks"])
    wait_for(lambda: sum(bool(path.read_text()) for path in Path().glob("busy-*")) == 2)
    program = psutil.Process(int(next(Path().glob("busy-*")).read_text()))
    helper, slave = program.parents()[:2]
    # The program dies first. The slave is held meanwhile, so that a slow test is not too late.
    slave.suspend()
    wait_for(lambda: slave.status() == psutil.STATUS_STOPPED)
    program.terminate()
    wait_for(lambda: not program.is_running())
    slave.terminate()
    helper.terminate()
    slave.resume()
    finish(process, 130)
    assert journal("a") == []


def test_the_masters_signal_does_not_spoil_the_saving_that_a_slaves_signal_began():
    own_problem("open(f'busy-{os.getpid()}', 'w')\ntime.sleep(600)")
    # The master signals itself at the moment when it first writes its results.
    late_signal = """
        def signal_once(event, arguments, sent=[]):
            if event == "open" and "result.json" in str(arguments[0]) and not sent:
                sent.append(os.path.exists("told") and os.kill(os.getpid(), 15))
        sys.addaudithook(signal_once)
    """
    write("model.py", Path("model.py").read_text() + "\n" + textwrap.dedent(late_signal))
    process = start("run", "--out", "a", ranks=2)
    wait_for(lambda: list(Path().glob("busy-*")))
    write("told", "")
    os.kill(int(next(Path().glob("busy-*")).name[5:]), signal.SIGTERM)
    finish(process, 130)
    assert json.loads(Path("a/result.json").read_text())["runs"][0]["stop_reason"] == "interrupted"


def test_a_slave_whose_program_was_told_to_end_waits_for_its_own_signal():
    command_problem("touch ended; kill $$", high=0)
    bpbopt("run", "--out", "a", status=1)
    [line] = journal("a")
    written = Path("a/result.json").stat().st_mtime
    assert line["failure"] == "signal 15" and written - Path("ended").stat().st_mtime > 0.45


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_command_keeps_the_users_mpi_settings_and_has_no_rank(ranks):
    command_problem("env > seen\necho 1", high=0)
    settings = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "HYDRA_IFACE": "lo"}
    bpbopt("run", env=settings, ranks=ranks)
    seen = Path("seen").read_text()
    assert all(f"{name}={value}" in seen for name, value in settings.items())
    assert "PMI_RANK" not in seen


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGKILL])
def test_the_ranks_end_with_their_starter_and_save(number):
    own_problem("open(f'busy-{os.getpid()}', 'w')\ntime.sleep(600)")
    process = start("run", "--out", "a", "--parallel", "--slaves", "2")
    wait_for(lambda: len(list(Path().glob("busy-*"))) == 2)
    family = descendants(process)
    process.send_signal(number)
    process.communicate(timeout=120)
    wait_for(lambda: all(is_gone(member.pid) for member in family))
    assert json.loads(Path("a/result.json").read_text())["runs"][0]["stop_reason"] == "interrupted"


def test_a_run_under_nohup_outlives_a_hang_up():
    own_problem("open('busy', 'w')\nwhile not os.path.exists('go'): time.sleep(0.01)\nreturn 1")
    process = start("run", preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN))
    wait_for(Path("busy").exists)
    process.send_signal(signal.SIGHUP)
    write("go", "")
    finish(process, 0)


def test_the_default_slaves_are_those_of_the_allocation():
    def on_one_core():
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

    assert document("run", SMOKE, "--parallel", preexec_fn=on_one_core)["runs"][0]["slaves"] == 1


def test_the_loaders_own_error_is_shown():
    assert "/no/such/libmpi.so" in bpbopt("run", "--parallel", env=NO_MPI, status=2).stderr


def test_the_hint_to_resume_fits_the_start_and_a_launchers_slaves_are_not_stored():
    own_problem("open(f'busy-{os.getpid()}', 'w')\ntime.sleep(600 * os.path.exists('slow'))")
    write("slow", "")
    process = start("run", "--out", "a", ranks=3)
    wait_for(lambda: len(list(Path().glob("busy-*"))) == 2)
    process.terminate()
    assert "mpirun -n 3 bpbopt resume a" in finish(process, 130).stderr
    assert "slaves = 2" not in Path("a/config.toml").read_text()


def deadly(x):
    if x == 2:
        os._exit(1)
    return x


def test_a_point_that_breaks_a_process_pool_is_named_and_recorded():
    options = {"run_dir": "a", "max_evals": 10, "seed": 1}
    with ProcessPoolExecutor(2) as executor, pytest.raises(RunError, match="under way"):
        minimize(deadly, Integers(0, 5), executor=executor, **options)
    with ProcessPoolExecutor(2) as executor:
        result = minimize(deadly, Integers(0, 5), executor=executor, **options)
    assert (result.nfev, result.fun, result.failures) == (6, 0, {"crash": 1})


def test_an_executor_that_is_shut_down_ends_the_run_with_a_message():
    executor, began = ThreadPoolExecutor(1), threading.Event()

    def f(x):
        began.set()
        time.sleep(0.05)
        return x

    def shut_down():
        began.wait()
        executor.shutdown(cancel_futures=True)

    threading.Thread(target=shut_down).start()
    with pytest.raises(RunError, match="executor"):
        minimize(f, Integers(0, 999), executor=executor, workers=4)


def test_dask_is_followed_as_it_grows_and_a_killed_worker_is_one_crash():
    script = """
        import os, time, bpbopt, dask
        from distributed import Client

        def f(x):
            slave = int(os.environ["BPBOPT_SLAVE"])
            if slave:
                open("grown", "w")
            time.sleep(0 if os.path.exists("grown") else 0.1)
            return {"cost": x, "slave": slave}

        def grow(_):
            client.cluster.scale(2)
            client.wait_for_workers(2)

        if __name__ == "__main__":
            dask.config.set({"distributed.scheduler.allowed-failures": 0})
            with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
                result = bpbopt.minimize(
                    f, bpbopt.Integers(0, 29), objective="cost", executor=client, run_dir="a",
                    asynchronous=True, seed=1, callback=grow,
                )
                # One at a time: with no second chance, Dask blames all tasks of a dead worker.
                deadly = lambda x: os._exit(1) if x == 2 else x
                crashed = bpbopt.minimize(deadly, bpbopt.Integers(0, 5), executor=client, workers=1)
            print(result.nfev, crashed.nfev, crashed.failures)
    """
    command = [sys.executable, write("script.py", script)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.stdout.strip() == "30 6 {'crash': 1}", done.stderr
    assert {line["slave"] for line in journal("a")} == {0, 1}


def test_a_folder_killed_before_it_said_what_it_holds_can_be_run():
    write("a/.starting", "")
    write("a/config.toml", "seed = 1")
    assert document("run", SMOKE, "--out", "a")["runs"][0]["fun"] == 0
    write("mine/config.toml", "seed = 1")
    with pytest.raises(ValueError, match="already holds"):
        minimize(deadly, Integers(3, 5), run_dir="mine")


def test_a_second_writer_that_no_lock_kept_out_stops_the_run():
    def f(x):
        path = Path("a/evaluations.jsonl")
        path.write_text(path.read_text() * 2)
        return x

    with pytest.raises(RunError, match="another process writes"):
        minimize(f, Integers(0, 9), run_dir="a")
