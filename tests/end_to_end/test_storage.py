"""Storage that fills up or turns read-only: one line of error, and no point blamed."""

import random
import resource
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from bpbopt import Integers, RunError, minimize
from bpbopt.errors import StorageError
from bpbopt.objectives.command.builds import build_once, remove_builds
from bpbopt.objectives.room import Room
from tests.support.command import answer, bpbopt, document, finish, start
from tests.support.files import SMOKE, journal, lines, write
from tests.support.processes import wait_for
from tests.support.storage import FAULTS, Disk
from tests.support.studies import own_problem

#: One study meets so many faults, and is then compared with an undisturbed run.
_FAULTS_OF_A_STUDY = 10


@pytest.fixture
def disk():
    with Disk("disk") as made:
        yield made


def the_error(done):
    [line] = done.stderr.splitlines()
    assert line.startswith("error: ") and "cannot" in line and not done.stdout
    return line


def race_with_builds(seed, budget):
    """Both scripts keep quiet about a failed write, and a cut-off file gives a good value."""
    here = Path.cwd()
    write("padding", "\n" * 20_000)
    write(
        "make.sh",
        """
        exec 2> /dev/null
        { echo 0; cat padding; echo $(( ($1 - 17) * ($1 - 17) + ($2 - 4) * ($2 - 4) )); } > table
        [ $? = 0 ] || [ $(( $1 % 2 )) = 0 ] || { rm table; exit 1; }
        """,
    )
    write(
        "sim.sh",
        f"""
        exec 2> /dev/null
        while [ -e {here}/hold ] && [ $(cat {here}/disk/a/*.jsonl | wc -l) -ge $(cat {here}/hold) ]
        do sleep 0.02; done
        {{ echo 0; cat padding; echo $(( $(tail -n 1 table) + $1 + {{a}} % 2 )); }} > out
        exit 0
        """,
    )
    config = f"""
        seed = {seed}
        variables = {{ a = {{ low = 0, high = 30 }}, b = {{ low = 0, high = 9 }} }}
        stop.max_evals = {budget}
        outputs.cost = {{ file = "out" }}
        [problem]
        build = ["sh", "make.sh", "{{a}}", "{{b}}"]
        command = ["sh", "sim.sh", "{{instance}}"]
        templates = ["sim.sh"]
        files = ["make.sh", "padding"]
        instances = [1, 2, 3]
        objective = "cost"
    """
    return write("config.toml", config)


def results(folder):
    return sorted((e["serial"], *e["x"].values(), e["value"]) for e in journal(folder))


@pytest.mark.parametrize("first", range(0, FAULTS, _FAULTS_OF_A_STUDY))
def test_faults_at_random_moments_blame_no_point_and_change_no_answer(first, disk):
    rng, count = random.Random(first), min(FAULTS - first, _FAULTS_OF_A_STUDY)
    config = race_with_builds(seed=first + 1, budget=10 + 8 * count)
    [whole] = document("run", config, "--out", "whole")["runs"]
    faults = [disk.full, disk.read_only, disk.limited, disk.full, disk.out_of_inodes]
    arguments = ("run", config, "--out", "disk/a")
    for number in range(count):
        before = len(lines("disk/a/evaluations.jsonl"))
        hold = write("hold", str(before + 4))
        process = start(*arguments, "--quiet", "--slaves", 2 * (number % 3 == 1))
        wanted = before + rng.choice([0, 1, 1, 2])
        wait_for(Path("disk/a/.status.json").exists)
        wait_for(lambda wanted=wanted: len(lines("disk/a/evaluations.jsonl")) >= wanted)
        time.sleep(rng.uniform(0, 0.02))
        with faults[number % len(faults)](process, room=rng.randrange(16_000)):
            hold.unlink()
            assert "bpbopt resume disk/a" in the_error(finish(process, 1))
        assert set(results("disk/a")) <= set(results("whole"))
        Path("disk/a/.status.json").unlink(missing_ok=True)
        arguments = ("resume", "disk/a")
    [resumed] = document("resume", "disk/a")["runs"]
    assert answer(resumed) == answer(whole) and results("disk/a") == results("whole")
    assert not whole["failed"]


def waiting(name):
    return (
        f"touch {Path(name).absolute()}; until [ -e {Path('go').absolute()} ]; do sleep 0.02; done"
    )


def program(script, more='files = ["sim.sh"]'):
    write("sim.sh", script)
    problem = f'[problem]\ncommand = ["sh", "sim.sh", "{{a}}"]\n{more}'
    return write("config.toml", f"seed = 1\nvariables.a = {{ low = 0, high = 3 }}\n{problem}")


def stopped_by(fault, *arguments, room=0):
    """Let the fault strike while the objective waits, and return the error."""
    process = start(*arguments, "--quiet")
    wait_for(Path("busy").exists)
    with fault(process, room):
        write("go", "")
        return the_error(finish(process, 1))


def test_a_program_that_removes_what_it_could_not_write_is_not_blamed(disk):
    program(f"{waiting('busy')}\nhead -c 900000 /dev/zero > big || {{ rm big; exit 1; }}\necho $1")
    stopped_by(disk.full, "run", "--out", "disk/a", room=500_000)
    assert journal("disk/a") == []


def test_a_function_that_meets_the_full_disk_is_not_blamed(disk):
    own_problem(f"os.system({waiting('busy')!r})\nopen('disk/big', 'wb').write(bytes(900_000))")
    stopped_by(disk.full, "run", "--out", "disk/a", "--slaves", "1", room=500_000)
    assert journal("disk/a") == []


def test_a_sweep_stops_in_one_line_and_is_completed(disk):
    program(f"{waiting('busy')}\necho $1")
    arguments = ("sweep", "2", "1", "--out", "disk/a")
    stopped_by(disk.read_only, *arguments)
    assert document(*arguments)["rows"][0]["fun"] == 0


def test_with_sound_storage_a_complaint_about_it_is_the_points_failure():
    complaint = "No space left on device, Permission denied, Read-only file system, File too large"
    config = program(f"[ $1 = 0 ] && {{ echo {complaint} >&2; exit 1; }}\necho $1")
    [run] = document("run", config)["runs"]
    assert (run["fun"], run["failures"]) == (1, {"exit status 1": 1})


def test_a_silent_failure_with_less_room_than_a_success_took_is_not_trusted(disk):
    room, workdir = Room([disk.path]), disk.path / "0001"
    write(workdir / "big", "x" * 1_000_000)
    room.check_success("", workdir, [])
    shutil.rmtree(workdir)
    room.check_failure("", workdir)
    if disk.is_mounted:
        with disk.full(None, room=500_000), pytest.raises(StorageError, match="No space left"):
            room.check_failure("", workdir)


def test_a_start_that_cannot_write_can_be_repeated():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    arguments = ("run", program("echo $1"), "--out", "a", "--quiet")
    the_error(bpbopt(*arguments, status=1, preexec_fn=limit))
    assert document(*arguments)["runs"][0]["fun"] == 0


def test_an_import_is_journalled_whole_or_not_at_all():
    past = write("past.csv", "a,value\n" + "".join(f"{a},{a}\n" for a in range(200)))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        with pytest.raises(RunError, match=r"cannot write .*evaluations\.jsonl: File too large"):
            minimize(len, {"a": Integers(0, 999)}, past=past, run_dir="a", max_evals=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert Path("a/evaluations.jsonl").read_bytes() == b""


def test_output_that_cannot_be_written_is_one_line():
    command = ["bpbopt", "run", SMOKE, "--quiet", "--json"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and "No space left" in the_error(done)


def test_no_mark_vouches_for_a_build_that_is_gone_or_half_removed():
    folder, builds = Path("builds/0123-stamp"), []

    def build():
        builds.append(write(folder / "made", ""))

    build_once(folder, build)
    shutil.rmtree(folder)
    build_once(folder, build)
    build_once(folder, build)
    assert len(builds) == 2
    remove_builds(Path(), but_for=[])
    assert not any(Path("builds").iterdir())
