"""Programs that print their progress, stopped early."""

from pathlib import Path

import pytest

from tests.support.command import STARTS, answer, bpbopt, document, finish, start
from tests.support.files import CONFIGS, journal, lines, write
from tests.support.processes import is_gone, wait_for
from tests.support.reports import Page

STUDY = """
seed = 1
variables.n = {{ low = 0, high = 400 }}
stop.max_steps = 60
outputs.drag = 'drag is (\\S+)'
[problem]
command = {command}
objective = "drag"
steps = 5
timeout = 60
"""


def study(pause=0, command='["sh", "flow.sh", "{n}"]'):
    script = f"""
        while [ -e hold ] && [ $(wc -l < children) -ge 9 ]; do sleep 0.1; done
        sleep 1000 > /dev/null 2>&1 & echo $! >> children
        for step in 1 2 3 4 5; do
            [ {pause} = 0 ] || sleep {pause}
            echo "sweep $step: drag is $(( ($1 - 9) * ($1 - 9) + 60 / step ))"
        done
        kill $!
    """
    write("flow.sh", script)
    return write("config.toml", STUDY.format(command=command))


def curves(folder):
    return sorted((line["x"]["n"], line["curve"], line["work"]) for line in journal(folder))


@pytest.mark.parametrize("how", STARTS)
def test_every_back_end_stops_the_same_evaluations(how):
    [serial] = document("run", study(), "--out", "a")["runs"]
    arguments, ranks = STARTS[how].values()
    [run] = document("run", "config.toml", "--out", "b", *arguments, ranks=ranks)["runs"]
    assert (answer(run), curves("b")) == (answer(serial), curves("a"))
    assert run["steps"]["stopped"] and 55 < run["steps"]["work"] <= 60
    assert run["fun"] == (run["x"]["n"] - 9) ** 2 + 12
    wait_for(lambda: all(map(is_gone, lines("children"))))


@pytest.mark.parametrize("flags", [[], ["--slaves", "2", "--async"]])
def test_a_kill_loses_nothing_and_the_budget_holds(flags):
    write("children", "")
    write("hold", "")  # The run then cannot end before the kill.
    process = start("run", study(pause=0.01), "--out", "a", *flags)
    wait_for(lambda: len(lines("a/evaluations.jsonl")) >= 7)
    process.kill()
    finish(process, -9)
    Path("hold").unlink()
    before = lines("a/evaluations.jsonl")
    for budget in (60, 80):
        [run] = document("resume", "a", "--max-steps", budget)["runs"]
        assert (
            budget - 5
            < sum(line["work"] for line in journal("a"))
            == run["steps"]["work"]
            <= budget
        )
    assert lines("a/evaluations.jsonl")[: len(before)] == before
    assert len({line["x"]["n"] for line in journal("a")}) == run["N"] == len(journal("a"))


def test_the_summary_and_the_report_say_what_was_saved():
    said = bpbopt("run", study(), "--out", "a").stdout
    Path("a/result.json").unlink()
    [sentence] = [line for line in said.splitlines() if "stopped early" in line]
    page = Page("a")
    assert (
        sentence in page.text and sentence in bpbopt("best", "a").stdout and "Curves" in page.text
    )


def test_a_program_that_buffers_is_noticed():
    config = study(pause=0.1, command='["sh", "-c", "sh flow.sh {n} | tac | tac"]')
    assert "buffers its output" in bpbopt("check", config).stdout
    [run] = document("run", config, "--max-steps", "20")["runs"]
    assert "buffers its output" in run["notes"][0] and run["steps"]["saved"] == 0


def test_a_python_program_needs_no_flush():
    write(
        "flow.py",
        "import time\nfor step in range(5):\n    print('drag is', 1)\n    time.sleep(0.2)",
    )
    assert "buffers" not in bpbopt("check", study(command='["python", "flow.py"]')).stdout


def test_the_training_example():
    [run] = document("run", CONFIGS / "training.toml", "--max-steps", "120", "--out", "a")["runs"]
    assert run["steps"]["work"] <= 120 and not run["failed"] and "accuracy" in run["outputs"]


def test_a_program_on_folds_with_noise_and_a_trade_off():
    script = """
        echo "size = $(( $1 / 10 ))"
        for step in 1 2 3 4 5; do
            [ $(( $1 % 4 )) = 3 ] && [ $step = 2 ] && echo "loss = nan" && exit
            echo "loss = $(( ($1 - 29) * ($1 - 29) + 9 * $2 + $3 % 3 + 60 / step ))"
        done
    """
    write("train.sh", script)
    config = """
        seed = 1
        variables.n = { low = 0, high = 99 }
        stop.max_steps = 250
        [problem]
        command = ["sh", "train.sh", "{n}", "{instance}", "{seed}"]
        objectives = { loss = "min", size = "min" }
        instances = [1, 2]
        noisy = true
        steps = 5
        min_steps = 2
    """
    [serial] = document("run", write("config.toml", config), "--out", "a")["runs"]
    [run] = document("run", "config.toml", "--out", "b", "--slaves", "2")["runs"]
    assert run["steps"] == serial["steps"]
    assert [each["objectives"] for each in run["front"]] == [
        each["objectives"] for each in serial["front"]
    ]
    assert run["steps"]["work"] == sum(line["work"] for line in journal("b")) <= 250
    stopped = [line for line in journal("b") if line.get("stopped")]
    assert {line.get("failure") for line in stopped} == {None, "diverged"}
    assert min(line["work"] for line in stopped) == 2
    bpbopt("report", "b")
    assert "stopped early, which saved" in Path("b/report.html").read_text()
