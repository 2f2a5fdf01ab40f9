"""Instances, builds and capping, with real programs."""

import json
import time
from collections import Counter
from pathlib import Path

import pytest

from bpbopt import Integers, minimize
from tests.support.command import STARTS, answer, bpbopt, document, finish, start
from tests.support.files import CONFIGS, journal, lines, write
from tests.support.marks import needs
from tests.support.processes import TIMEOUT, wait_for
from tests.support.reports import Page

STUDY = """
seed = 1
variables.n = {{ low = 0, high = 20 }}
start.n = 0
stop.max_evals = 40
search.sample_size = 4
[problem]
command = ["sh", "solve.sh", "{{n}}", "{{instance}}"]
instances = "train/*.txt"
test_instances = ["test/*.txt"]
success_codes = [10]
{more}
"""


def study(more="", pause=0):
    for name, level in (
        ("train/1", 1),
        ("train/2", 3),
        ("train/<b>10", 9),
        ("test/a", 2),
        ("test/b", 4),
    ):
        write(f"study/{name}.txt", str(level))
    log = Path("calls").absolute()
    script = f"""
        [ {pause} = 0 ] || sleep {pause}; echo "$1 $2" >> "{log}"; read level < "$2"
        echo $(( level * (1 + ($1 - 7) * ($1 - 7)) )); exit 10
    """
    write("study/solve.sh", script)
    return write("study/config.toml", STUDY.format(more=more))


def trials(folder):
    return [(line["x"]["n"], line["instance"]) for line in journal(folder)]


@pytest.mark.parametrize("how", STARTS)
def test_every_back_end_gives_the_serial_run(how):
    [serial] = document("run", study(), "--out", "a")["runs"]
    arguments, ranks = STARTS[how].values()
    [run] = document("run", study(), "--out", "b", *arguments, ranks=ranks)["runs"]
    assert (answer(run), run["test"]) == (answer(serial), serial["test"])
    assert sorted(trials("a")) == sorted(trials("b")) and len(trials("a")) == 44
    assert run["fun"] == pytest.approx(13 / 3 * (1 + (run["x"]["n"] - 7) ** 2))


@pytest.mark.parametrize("flags", [[], ["--slaves", "2", "--async"]])
def test_kills_lose_and_repeat_nothing(flags):
    arguments = ["run", study(pause=0.02), "--out", "a"]
    for count in (10, 41):  # The second kill comes during the test.
        process = start(*arguments, *flags)
        wait_for(lambda count=count: len(lines("a/evaluations.jsonl")) >= count)
        process.kill()
        finish(process, (0, -9))
        arguments = ["resume", "a"]
        assert document("best", "a")["fun"] is not None
    [run] = document("resume", "a")["runs"]
    assert len(set(trials("a"))) == len(trials("a")) and run["N"] == 40
    assert len(lines("calls")) <= len(trials("a")) + 4 and run["test"]["start"] == 150


def test_a_resume_takes_in_new_files_and_notices_an_edit():
    bpbopt("run", study(), "--out", "a")
    before = journal("a")
    write("study/train/new.txt", "7")
    write("study/test/a.txt", "5")
    done = bpbopt("resume", "a", "--max-evals", "60")
    assert journal("a")[:44] == before and len(set(trials("a"))) == len(trials("a"))
    assert "over all 4 instances" in done.stdout and "test/a.txt has changed" in done.stderr


def test_the_report_and_best_show_the_answer_against_the_start():
    said = bpbopt("run", study(), "--out", "a").stdout
    page = Page("a")
    for text in (said, page.text, bpbopt("best", "a").stdout):
        assert "mean over all 3 instances" in text and "On the 2 test instances" in text
    assert "By instance" in page.text and "train/<b>10.txt" in page.text and "The race" in page.text
    assert document("best", "a")["command"][-1].startswith("train/")


def test_an_exit_status_that_is_not_listed_is_a_failure():
    config = study()
    config.write_text(config.read_text().replace("success_codes = [10]", ""))
    assert "list it under success_codes" in bpbopt("check", config, status=1).stderr


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("capping = true", "line 12: capping needs a time"),
        ('build = ["cp", "{instance}", "."]', "once for each point"),
        ('build = ["no-such-compiler"]', "line 12: build: found no program"),
    ],
)
def test_bad_input_is_named_with_its_line(more, message):
    assert message in bpbopt("run", study(more), status=2).stderr and not lines("calls")


@pytest.mark.parametrize("slaves", ["0", "2"])
def test_a_point_is_built_once_and_a_slow_build_is_no_timeout(slaves):
    log = Path("builds").absolute()
    script = f"""
        echo $1 >> "{log}"; [ $1 = 2 ] && exit 1; [ $1 = 3 ] && sleep {TIMEOUT + 0.2}
        echo "echo $1; rm made.sh" > made.sh
    """
    write("make.sh", script)
    config = f"""
        variables.n = {{ low = 1, high = 4 }}
        [problem]
        build = ["sh", "make.sh", "{{n}}"]
        command = ["sh", "made.sh", "{{instance}}"]
        instances = [1, 2, 3]
        timeout = {TIMEOUT}
    """
    [run] = document("run", write("config.toml", config), "--slaves", slaves, "--out", "a")["runs"]
    assert (run["x"], run["N"], run["failures"]) == ({"n": 1}, 12, {"build": 3})
    assert Counter(lines("builds")) == {"1": 1, "2": 3, "3": 1, "4": 1}
    assert len([path for path in Path("a/work/builds").iterdir() if path.is_dir()]) == 1


@needs("gcc", "libc6-dev")
def test_a_compiled_kernel_is_timed_with_no_glue():
    write("kernel.c", "int main(void) { for (volatile long i = 0; i < STEPS; i++); }")
    config = """
        variables.steps = { levels = [1000, 30000000] }
        start.steps = 30000000
        stop.max_evals = 24
        [problem]
        build = ["gcc", "-DSTEPS={steps}", "kernel.c", "-o", "kernel"]
        command = ["./kernel"]
        objective = "cpu_seconds"
        noisy = true
    """
    [run] = document("run", write("config.toml", config))["runs"]
    assert run["x"] == {"steps": 1000} and run["start"]["is_beaten"] and not run["failed"]


@pytest.mark.parametrize("more", ["", "instances = [1, 2]"])
@pytest.mark.parametrize("clock", ["wall_seconds", "cpu_seconds"])
def test_a_program_that_cannot_win_is_stopped(clock, more):
    # All but the start would run for ever, in a child of the command.
    write("spin.sh", '[ $1 = 0 ] && exit; sh -c "while :; do :; done"; exit')
    config = f"""
        variables.n = {{ low = 0, high = 3 }}
        start.n = 0
        search.sample_size = 1
        stop.max_evals = 6
        [problem]
        command = ["sh", "spin.sh", "{{n}}"]
        objective = "{clock}"
        capping = true
        timeout = 60
        {more}
    """
    [run] = document("run", write("config.toml", config), "--out", "a")["runs"]
    assert (run["x"], run["failed"]) == ({"n": 0}, 0) and len(journal("a")) >= 4
    assert all(line.get("stopped", False) == (line["x"]["n"] > 0) for line in journal("a"))
    assert answer(document("resume", "a")["runs"][0]) == answer(run) and Page("a")
    assert run["capped"] == sum("stopped" in line for line in journal("a"))
    assert f"{run['capped']} of {run['N']} evaluations were capped" in bpbopt("best", "a").stdout


def test_a_function_that_cannot_win_is_stopped():
    options = {"objective": "wall_seconds", "capping": True, "x0": 0, "sample_size": 1}
    result = minimize(lambda x: time.sleep(1000 * x), Integers(0, 2), **options)
    assert (result.x, result.failures) == (0, {})
    assert [each["stopped"] for each in result.evaluations] == [False, True, True]


def test_a_cap_allows_for_what_a_programs_own_time_leaves_out():
    # The start takes twice as long, which leaves the other point room on a busy machine.
    write("own.sh", "sleep 0.$((3 * $1)); echo wall_seconds = 0.00$1")
    config = """
        variables.n = { low = 1, high = 2 }
        start.n = 2
        search.sample_size = 1
        problem = { command = ["sh", "own.sh", "{n}"], objective = "wall_seconds", capping = true }
    """
    assert document("run", write("config.toml", config))["runs"][0]["fun"] == 0.001


@needs("minisat")
def test_the_solver_example():
    bpbopt("init", "--example", "solver")
    assert len(list(Path("solver/train").iterdir())) == len(
        list((CONFIGS / "solver/train").iterdir())
    )
    [run] = document("run", "--max-evals", "48", "--slaves", "2", "--out", "a")["runs"]
    assert not run["failed"] and run["evidence"]["instances"] == 16 and run["test"]["fun"] > 0
    assert json.loads(Path("a/run.json").read_text())["instances"][0] == "train/170.cnf"
