"""bpbopt ablate, and what it must leave as it was."""

import shutil
import signal
from pathlib import Path

import pytest

import bpbopt as library
from tests.support.command import bpbopt, document, finish, start
from tests.support.files import FIXTURES, SMOKE, journal, lines, write
from tests.support.processes import wait_for
from tests.support.studies import HOLD, hold_after

BODY = 'return 100.0 - 20 * x["a"] - x["b"] - 6 * x["c"] - 0.1 * x["d"]'
START = "[start]\na = 0\nb = 0\nc = 0\nd = 0"


def study(body=BODY, problem='python = "model.py:cost"', begin=START, max_evals=30):
    write(
        "model.py",
        f"import os, random, time\nimport bpbopt\n\ndef cost(x, seed=None):\n    {HOLD}\n"
        f'    print(x, seed, file=open("calls", "a"))\n    {body}\n',
    )
    variables = "".join(f"{name} = {{ low = 0, high = 3 }}\n" for name in "abcd")
    config = f"seed = 1\n[problem]\n{problem}\n[variables]\n{variables}{begin}\n"
    write("config.toml", f"{config}[stop]\nmax_evals = {max_evals}")


def run_between_two_points(**keys):
    """Make a run that has evaluated just a poor start and a good one, and return its folder."""
    points = [", ".join(f"{name} = {value}" for name in "abcd") for value in (0, 3)]
    study(**keys, begin="")
    config = Path("config.toml").read_text()
    Path("config.toml").write_text(f"start = [{{ {points[0]} }}]\n{config}")
    write("past.csv", "a,b,c,d,value\n3,3,3,3,18.7\n")
    bpbopt("run", "--out", "run", "--from", "past.csv", "--max-evals", 1)
    return "run"


def page_of(folder):
    bpbopt("report", folder)
    return Path(folder, "report.html").read_text("utf-8")


def test_an_ablation_is_journalled_shown_and_never_repeated():
    run = run_between_two_points()
    assert "To learn which of the changes" in page_of(run)
    assert "2 of 4 changes give 96% of it." in bpbopt("ablate", run).stdout
    calls = lines("calls")
    assert len(set(calls)) == len(calls) == 11
    assert sum("ablation" in line for line in journal(run)) == 10
    path = document("ablate", run, "--slaves", 2)["path"]
    assert [step["variable"] for step in path] == ["a", "c", "b", "d"]
    assert [step["fun"] for step in path] == pytest.approx([40, 22, 19, 18.7])
    assert lines("calls") == calls
    page = page_of(run)
    assert "2 of 4 changes give 96% of the gain." in page
    assert "To learn which of the changes" not in page


@pytest.mark.parametrize("noisy", [False, True])
def test_resume_best_and_from_do_not_see_an_ablation(noisy):
    body = f"{BODY} + random.Random(str((x, seed))).random()"
    study(body, f'python = "model.py:cost"\nnoisy = {str(noisy).lower()}', max_evals=40)
    bpbopt("run", "--out", "plain")
    shutil.copytree("plain", "ablated")
    bpbopt("ablate", "ablated", "--retry-failed")
    assert len(journal("ablated")) > 40
    seen = []
    for folder in ("plain", "ablated"):
        best = document("best", folder)
        [imported] = document("run", "--from", folder, "--max-evals", 1)["runs"]
        [resumed] = document("resume", folder, "--max-evals", 60)["runs"]
        own = [(e["x"], e["serial"]) for e in journal(folder) if "ablation" not in e]
        seen.append((best, imported["imported"], resumed["N"], resumed["x"], resumed["fun"], own))
    assert seen[0] == seen[1]


def test_a_better_point_is_pointed_out_and_a_stale_path_is_not_shown():
    run = run_between_two_points(body=f'{BODY} - 50 * (x["a"] == 3 and x["d"] == 0)')
    assert "is better than the answer" in bpbopt("ablate", run).stdout
    assert document("best", run)["fun"] == 18.7
    assert "Which changes bring the gain" in page_of(run)
    assert document("resume", run, "--max-evals", 256, "--json")["runs"][0]["fun"] < 0
    page = page_of(run)
    assert "Which changes bring the gain" not in page
    assert "its result is not shown" in page


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_ablation_that_is_ended_goes_on_where_it_was(how, status):
    run = run_between_two_points()
    hold = hold_after(3)
    process = start("ablate", run)
    wait_for(lambda: len(journal(run)) == 5)
    assert "still under way" in bpbopt("ablate", run, status=2).stderr
    process.send_signal(how)
    finish(process, status)
    hold.unlink()
    assert len(document("ablate", run)["path"]) == 4
    assert len(set(lines("calls"))) == len(lines("calls")) == 11


def test_an_edited_objective_is_evaluated_afresh():
    run = run_between_two_points()
    bpbopt("ablate", run)
    write("model.py", Path("model.py").read_text().replace('- x["b"]', '- 90 * x["b"]'))
    assert "evaluated afresh" in bpbopt("ablate", run).stderr
    assert document("ablate", run)["path"][0]["variable"] == "b"


def test_a_failure_is_no_step_and_can_be_retried():
    run = run_between_two_points(
        body=f'assert x["c"] or not x["a"] or os.path.exists("ok"); {BODY}'
    )
    assert [step["variable"] for step in document("ablate", run)["path"][:2]] == ["c", "a"]
    write("ok", "")
    assert document("ablate", run, "--retry-failed")["path"][0]["variable"] == "a"


def test_timings_are_repeated_in_pairs_and_only_once():
    body = f'return {{"cpu_seconds": ({BODY[7:]}) + random.random()}}'
    study(body, 'python = "model.py:cost"\nobjective = "cpu_seconds"')
    bpbopt("run", "--out", "run")
    found = document("ablate", "run", "--max-evals", 100)
    assert found["path"][0]["variable"] == "a"
    assert found["path"][0]["share_interval"]
    assert found["start"]["evaluations"] >= 6
    assert document("ablate", "run", "--max-evals", 100) == found
    assert len(lines("calls")) == 30 + found["evaluations"] <= 130


def test_a_program_has_its_build_setup_and_teardown():
    write("cost.sh", 'cat "$5"/built > /dev/null && echo $((100 - 20 * $1 - $2 - 6 * $3 - $4))')
    log = Path("log").absolute()
    problem = f"""
        command = ["sh", "cost.sh", "{{a}}", "{{b}}", "{{c}}", "{{d}}", "."]
        files = ["cost.sh"]
        build = ["touch", "built"]
        setup = ["sh", "-c", "echo up >> {log}"]
        teardown = ["sh", "-c", "echo down >> {log}"]
    """
    run = run_between_two_points(problem=problem)
    kept = sorted(Path(run, "work").rglob("*"))
    assert document("ablate", run)["path"][0]["fun"] == 40
    assert lines(log) == ["up", "down"] * 11
    assert sorted(Path(run, "work").rglob("*")) == kept
    assert not [path for path in Path(run, "ablation-work").rglob("*") if path.is_file()]


def test_the_work_folders_of_an_interrupted_ablation_go_once_it_is_complete():
    calls, hold = Path("calls").absolute(), Path("hold").absolute()
    write(
        "cost.sh",
        f"""
        while [ -e {hold} ] && [ $(wc -l < {calls}) -ge $(cat {hold}) ]; do sleep 0.01; done
        echo >> {calls}
        [ $1$2$3$4 = 3000 ] && echo "no value" && exit
        echo $((100 - 20 * $1 - $2 - 6 * $3 - $4))
        """,
    )
    command = 'command = ["sh", "cost.sh", "{a}", "{b}", "{c}", "{d}"]'
    run = run_between_two_points(problem=f'{command}\nfiles = ["cost.sh"]')
    hold_after(5)
    process = start("ablate", run)
    wait_for(lambda: len(journal(run)) == 7)
    process.send_signal(signal.SIGINT)
    finish(process, 130)
    hold.unlink()
    bpbopt("ablate", run)
    [failed] = [line for line in journal(run) if list(line["x"].values()) == [3, 0, 0, 0]]
    assert list(Path(run, "ablation-work").iterdir()) == [Path(run, failed["workdir"])]


@pytest.mark.parametrize("folder", ["format1/run", "format2/run", "format3/run", "format3/noisy"])
def test_an_older_folder_can_be_ablated(folder):
    shutil.copytree(FIXTURES, "old")
    before = document("best", f"old/{folder}")
    assert document("ablate", f"old/{folder}", "--max-evals", 12)["path"][-1]["x"] == before["x"]
    assert document("best", f"old/{folder}") == before


def test_what_cannot_be_ablated_is_refused():
    def refusal(folder, *flags):
        return bpbopt("ablate", folder, *flags, status=2).stderr

    for index, (reason, keys) in enumerate(
        {
            "has no start": {"begin": ""},
            "has the start as its answer": {"body": "return sum(x.values())"},
            "is a trade-off": {
                "problem": 'python = "model.py:cost"\nobjectives = { value = "min", a = "min" }'
            },
        }.items()
    ):
        study(**keys, max_evals=5)
        bpbopt("run", "--out", index)
        assert reason in refusal(index)
    bpbopt("run", SMOKE, "--out", "smoke")
    assert "test function" in refusal("smoke")
    library.minimize(abs, library.Integers(-3, 3), starts=[3], run_dir="python")
    assert "made in Python" in refusal("python")
    run = run_between_two_points()
    config = Path(run, "config.toml")
    config.write_text(config.read_text().replace("maximize = false", "maximize = true"))
    assert "has been edited" in refusal(run)
