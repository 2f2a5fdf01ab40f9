import json
import signal
import time
from pathlib import Path

import psutil
import pytest

from tests.support.command import NO_MPI, STARTS, answer, bpbopt, document, finish, start
from tests.support.files import SMOKE, journal, lines, write
from tests.support.processes import descendants, is_gone, wait_for
from tests.support.studies import own_problem


def history(folder):
    return [line.split(",")[::2] for line in lines(Path(folder, "history.csv"))]


def test_every_back_end_gives_the_serial_result():
    # Large enough for slaves to draw their own points at first, and to get lists later.
    write("config.toml", 'seed = 3\n[problem]\nfunction = "rastrigin"\nn = 50\nm = 12')
    [serial] = document("run", "--out", "serial")["runs"]
    for out, slaves, arguments, ranks in [
        ("a", 3, ["--slaves", "3"], None),
        ("b", 2, ["--workers", "2", "--parallel", "--delay-ms", "0.01"], None),
        ("c", 5, [], 6),
    ]:
        [run] = document("run", "--out", out, *arguments, ranks=ranks)["runs"]
        assert answer(run) == answer(serial) and history(out) == history("serial")
        assert run["slaves"] == slaves
        assert run["C"] == pytest.approx(run["T_P"] - run["S"] / slaves - run["A"])


def test_only_the_master_speaks_and_it_admits_a_cheap_objective():
    done = bpbopt("run", SMOKE, "--slaves", "7", ranks=3)
    assert done.stdout.count("best value") == done.stdout.count("too cheap") == 1
    assert done.stderr.count("2 slaves instead of 7") == 1
    assert len(list(Path("runs").iterdir())) == 1


def test_a_delay_is_declared():
    done = bpbopt("run", SMOKE, "--delay-ms", "1", "--delay-kind", "spin", "--max-evals", "20")
    assert "1 ms of spin" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["missing.toml"], {"ranks": 3}, "missing.toml"),
        (["--no-such-flag"], {"ranks": 3}, "No such option"),
        (["--parallel"], {"ranks": 1}, "at least one slave"),
        (["--parallel"], {"env": NO_MPI}, "pip install mpich"),
        ([], {"env": NO_MPI, "ranks": 3}, "pip install mpich"),
        # What each process sees when another MPI's launcher has started it.
        ([], {"env": {"OMPI_COMM_WORLD_SIZE": "4"}}, "different MPIs"),
        ([], {"env": {"PMI_SIZE": "4"}}, "different MPIs"),
    ],
)
def test_a_bad_start_gives_one_message(arguments, options, message):
    assert bpbopt("run", *arguments, status=2, **options).stderr.count(message) == 1


def test_local_slaves_need_no_mpi():
    assert document("run", SMOKE, "--slaves", "2", env=NO_MPI, fresh=True)["runs"][0]["fun"] == 0


def test_an_exception_on_one_rank_ends_them_all():
    own_problem("return 1")
    with Path("model.py").open("a") as file:
        file.write("\nif os.environ['PMI_RANK'] == '2':\n    raise OSError('no licence')\n")
    assert bpbopt("run", ranks=3, status=1).stderr.count("OSError: no licence") == 1


def test_sys_exit_under_mpirun_is_one_failure():
    own_problem("if x['a'] == 5: sys.exit(3)\nprint('chatter')\nreturn x['a']")
    [run] = document("run", ranks=3)["runs"]
    assert (run["N"], run["fun"], run["failures"]) == (12, 0, {"sys.exit": 1})


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("how", STARTS)
def test_a_signal_ends_busy_slaves_and_leaves_nothing(how, number):
    own_problem("open(f'busy-{os.getpid()}', 'w')\ntime.sleep(600)")
    process = start("run", "--out", "a", *STARTS[how]["arguments"], ranks=STARTS[how]["ranks"])
    wait_for(lambda: len(list(Path().glob("busy-*"))) == 2)
    family = descendants(process)
    process.send_signal(number)
    assert finish(process, 130).stderr.count("Interrupted") == 1
    wait_for(lambda: all(is_gone(member.pid) for member in family))
    assert json.loads(Path("a/result.json").read_text())["runs"][0]["stop_reason"] == "interrupted"


def test_idle_ranks_are_quiet():
    own_problem("open('busy', 'w')\ntime.sleep(600)", stop="max_evals = 1")
    process = start("run", ranks=3)
    wait_for(Path("busy").exists)
    time.sleep(1)
    ranks = descendants(process)
    before = [sum(rank.cpu_times()[:2]) for rank in ranks]
    time.sleep(2)
    used = [sum(rank.cpu_times()[:2]) - then for rank, then in zip(ranks, before, strict=True)]
    process.terminate()
    finish(process, 130)
    assert len(used) >= 3 and max(used) < 0.2


def test_a_slow_point_does_not_hold_up_the_others():
    # The first point ends only when all the rest have, which takes the other slave doing them.
    own_problem(
        "while x['a'] == 5 and len(open('a/evaluations.jsonl').readlines()) < 11:\n"
        "    time.sleep(0.01)\nreturn x['a']",
        stop="max_evals = 30\n[start]\na = 5",
    )
    bpbopt("run", "--out", "a", "--slaves", "2", "-K", "12")
    assert journal("a")[-1]["x"] == {"a": 5}


def test_slaves_die_with_a_killed_master():
    own_problem("open(f'busy-{os.getpid()}', 'w')\ntime.sleep(600)", problem="timeout = 900")
    process = start("run", "--slaves", "2")
    wait_for(lambda: len(list(Path().glob("busy-*"))) == 2)
    family = descendants(process)
    psutil.Process(process.pid).kill()
    finish(process, -9)
    wait_for(lambda: all(is_gone(member.pid) for member in family))


def test_a_command_that_uses_mpi_works_under_mpi():
    write(
        "sim.py",
        """
        import sys
        from mpi4py import MPI
        total = MPI.COMM_WORLD.allreduce(int(sys.argv[1]))
        if MPI.COMM_WORLD.rank == 0:
            print(total)
        """,
    )
    write(
        "config.toml",
        """
        [problem]
        command = ["mpirun", "-n", "2", "python3", "sim.py", "{a}"]
        [variables]
        a = { low = 3, high = 5 }
        """,
    )
    [run] = document("run", ranks=3)["runs"]
    assert (run["fun"], run["failed"]) == (6, 0)
