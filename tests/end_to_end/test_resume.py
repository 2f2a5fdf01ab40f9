import random
import resource
import time
from collections import Counter
from pathlib import Path

import pytest

from bpbopt import Integers, minimize
from tests.support.command import answer, bpbopt, document, finish, start
from tests.support.files import journal, lines, write
from tests.support.processes import wait_for
from tests.support.studies import HOLD, KILLS, hold_after, logging_study, points


def test_kills_at_random_moments_lose_and_repeat_nothing():
    config, rng = logging_study(budget=25 * KILLS, seconds=0.01), random.Random(1)
    [whole] = document("run", config, "--out", "whole", "--slaves", "3")["runs"]
    Path("study/calls").unlink()
    in_flight, arguments = 0, ("run", config, "--out", "a")
    for _ in range(KILLS):
        slaves, before = rng.choice([0, 0, 2, 3]), len(lines("a/evaluations.jsonl"))
        hold, is_early = hold_after(20, "study"), before and rng.random() < 0.2
        process = start(*arguments, "--slaves", slaves, fresh=is_early)
        if is_early:
            time.sleep(rng.uniform(0, 0.6))  # During start-up or replay.
        else:
            wait_for(lambda before=before: len(lines("a/evaluations.jsonl")) > before)
            time.sleep(rng.uniform(0, 0.04))
        process.kill()
        finish(process, -9)
        finished, calls = points("a"), Counter(lines("study/calls"))
        assert len(finished) >= before and len(calls.keys() - set(finished)) <= 3
        in_flight, arguments = in_flight + max(slaves, 1), ("resume", "a")
    hold.unlink()
    [resumed] = document("resume", "a")["runs"]
    assert answer(resumed) == answer(whole)
    assert sorted(points("a")) == sorted(points("whole"))
    assert not set(lines("study/calls")[calls.total() :]) & set(finished)
    assert len(lines("study/calls")) <= whole["N"] + in_flight


LOGGED_MODEL = f"""
import os, time
import bpbopt

def cost(x, instance=0):
    {HOLD}
    with open("calls", "a") as log:
        log.write(f"{{x['a']}} {{x['t']!r}} {{instance}}\\n")
    value = (x["a"] - 20 - instance) ** 2 + 50 * (x["t"] - 0.3) ** 2
    for step in range(5):
        time.sleep(0.003)
        bpbopt.step(value + 60 / (step + 1))
    return value
"""


@pytest.mark.timeout(300 + 10 * KILLS)
@pytest.mark.parametrize("kind", ["instances = [0, 1, 2, 3, 4, 5]", "steps = 6", ""])
def test_kills_at_random_moments_of_a_race_of_steps_and_of_descents(kind):
    kills, rng = KILLS, random.Random(2)
    variables = "a = { low = 0, high = 40 }\nt = { low = 0, high = 1, continuous = true }"
    budget = f"[stop]\nmax_evals = {max(60, 8 * kills)}"
    write("model.py", LOGGED_MODEL)
    write(
        "config.toml",
        f'seed = 1\n[problem]\npython = "model.py:cost"\n{kind}\n'
        f"[variables]\n{variables}\n{budget}",
    )

    def trials(folder):
        return [f"{e['x']['a']} {e['x']['t']!r} {e.get('instance', 0)}" for e in journal(folder)]

    [whole] = document("run", "--out", "whole")["runs"]
    Path("calls").unlink()
    arguments = ("run", "--out", "a")
    for _ in range(kills):
        before, calls = len(lines("a/evaluations.jsonl")), len(lines("calls"))
        finished = set(trials("a")) if before else set()
        hold = hold_after(6)
        process = start(*arguments, "--slaves", rng.choice([0, 0, 2]))
        wait_for(lambda before=before: len(lines("a/evaluations.jsonl")) > before)
        time.sleep(rng.uniform(0, 0.03))
        process.kill()
        finish(process, -9)
        assert finished <= set(trials("a")) and not finished & set(lines("calls")[calls:])
        arguments = ("resume", "a")
    hold.unlink()
    [resumed] = document("resume", "a")["runs"]
    assert answer(resumed) == answer(whole) and sorted(trials("a")) == sorted(trials("whole"))


def test_resume_extends_from_any_directory_after_a_torn_line():
    bpbopt("run", logging_study(), "--out", "study/runs/a")
    Path("study").rename("moved")
    path = Path("moved/runs/a/evaluations.jsonl")
    path.write_bytes(path.read_bytes()[:-30])
    [run] = document("resume", path.parent.absolute(), "--max-evals", "50", cwd="/")["runs"]
    assert run["N"] == len(set(points(path.parent))) == 50 and len(lines("moved/calls")) == 51
    assert len(lines("moved/runs/a/evaluations.csv")) == 51


def test_a_damaged_line_is_named():
    bpbopt("run", logging_study(), "--out", "a")
    text = lines("a/evaluations.jsonl")
    write("a/evaluations.jsonl", "\n".join([*text[:2], "{oops", *text[2:]]))
    assert "line 3" in bpbopt("resume", "a", status=2).stderr


def test_a_full_disk_stops_the_run_clearly():
    def allow_3000_bytes():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    config = logging_study(budget=100)
    error = bpbopt("run", config, "--out", "a", status=1, preexec_fn=allow_3000_bytes).stderr
    assert "cannot write" in error and "evaluations.jsonl" in error
    assert document("resume", "a")["runs"][0]["N"] == 100 == len(lines("study/calls")) - 1


def test_a_second_process_is_refused():
    process = start("run", logging_study(budget=10**6, seconds=0.05), "--out", "a")
    wait_for(lambda: lines("a/evaluations.jsonl"))
    error = bpbopt("resume", "a", status=2).stderr
    process.terminate()
    finish(process, 130)
    assert "in use by another" in error


def test_changed_variables_are_refused_with_the_difference():
    bpbopt("run", logging_study(), "--out", "a")
    write("a/config.toml", Path("a/config.toml").read_text().replace("high = 9", "high = 8"))
    error = bpbopt("resume", "a", status=2).stderr
    assert '"high": 9' in error and '"high": 8' in error
    minimize(len, {"a": Integers(0, 1)}, run_dir="b")
    with pytest.raises(ValueError, match="c: was absent"):
        minimize(len, {"a": Integers(0, 1), "c": Integers(0, 1)}, run_dir="b")


def test_labels_that_are_lists_or_tables_survive_a_resume():
    write("model.py", "def cost(x):\n    return x['shape'].pop() + x['fluid']['density']")
    variables = "shape.choices = [[1, 2], [1.500]]\nfluid.choices = [{density = 1}, {density = 3}]"
    write("config.toml", f'[problem]\npython = "model.py:cost"\n[variables]\n{variables}')
    bpbopt("run", "--out", "a", "--max-evals", "1")
    [run] = document("resume", "a", "--max-evals", "9")["runs"]
    assert (run["x"], run["failed"]) == ({"shape": [1.5], "fluid": {"density": 1}}, 0)


@pytest.mark.parametrize("name", ["model.py", "helper.py"])
def test_an_edit_is_warned_of_once_by_its_file(name):
    config = logging_study(budget=6)
    write("study/helper.py", "")
    write("study/model.py", "import helper\n" + Path("study/model.py").read_text())
    bpbopt("run", config, "--out", "a")
    write(f"study/{name}", Path("study", name).read_text() + "\nSCALE = 2")
    [warning] = bpbopt("resume", "a", "--quiet").stderr.splitlines()
    assert warning.startswith(f"warning: {name} has changed")
    assert not bpbopt("resume", "a", "--quiet").stderr


def test_an_edited_script_is_warned_of_by_a_sweep_too():
    write("sim.sh", "echo $1")
    problem = '[problem]\ncommand = ["sh", "sim.sh", "{a}"]'
    write("config.toml", problem + "\n[variables]\na = { low = 0, high = 1 }")
    commands = [("run", "--out", "a"), ("sweep", "2", "1", "--out", "b")]
    assert not any("warning" in bpbopt(*command).stderr for command in commands)
    write("sim.sh", "echo 1$1")
    for command in (("resume", "a"), commands[1]):
        assert "sim.sh has changed" in bpbopt(*command).stderr
