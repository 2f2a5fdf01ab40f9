"""What the user reads at the end: the summary, `best`, and which variables matter."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.support.command import bpbopt, document
from tests.support.files import FIXTURES, SMOKE, write
from tests.support.reports import Page

# The budget covers the whole space, so the answer does not depend on the path of the search.
PLATE = """
seed = 1
start = { wall = 9, ribs = 4 }
[problem]
command = ["sh", "plate.sh"]
templates = ["plate.sh"]
objective = "mass"
constraints = ["stiffness >= 20"]
[variables]
wall = { low = 1, high = 9 }
ribs = { low = 0, high = 4 }
[stop]
max_evals = 45
target = 10
"""


def plate():
    write(
        "plate.sh",
        "echo mass = $((10 * {wall} + {ribs})); echo stiffness = $((3 * {wall} + 4 * {ribs}))",
    )
    write("config.toml", PLATE)


def test_the_summary_the_best_command_and_the_report():
    plate()
    shown = bpbopt("run", "--out", "a").stdout
    assert shown.startswith("Best mass: 24\n  wall = 2\n  ribs = 4\n") and "T_S" not in shown
    assert "stiffness >= 20 is met: 22, with 2 (10%) to spare" in shown
    assert "70 (74%) better than the starting point, which had 94" in shown
    assert "The target of 10 was missed by 14" in shown
    assert re.search(r"last improved at evaluation \d+ of 45", shown)
    best = document("best", "a", "--files", "winner")
    assert (best["x"], best["fun"], best["outputs"]["stiffness"]) == (
        {"wall": 2, "ribs": 4},
        24,
        22,
    )
    assert best["importance"]["wall"] > 0.9 and sum(best["importance"].values()) == pytest.approx(1)
    assert b"mass = 24" in subprocess.check_output(best["command"], cwd="winner")
    assert "not an empty folder" in bpbopt("best", "a", "--files", "winner", status=2).stderr
    assert "sh plate.sh" in bpbopt("best", "a").stdout
    text = Page("a").text
    order = [
        "Best mass",
        "What to do next",
        "Limits",
        "What matters",
        "Alternatives",
        "The search itself",
    ]
    assert sorted(order, key=text.index) == order
    Path("plate.sh").unlink()
    assert "cannot be shown" in bpbopt("best", "a").stderr


def test_the_files_of_an_imported_point_are_made_afresh():
    plate()
    write("s.csv", "wall,ribs,mass,stiffness\n2,4,24,22\n")
    assert (
        "None of the 1 new"
        in bpbopt("run", "--out", "a", "--from", "s.csv", "--max-evals", "1").stdout
    )
    assert document("best", "a", "--files", "winner")["importance"] == {}
    assert "10 * 2 + 4" in Path("winner/plate.sh").read_text()


def test_repeats_show_each_seed_or_the_median():
    plate()
    few, many = (bpbopt("run", "--repeats", count, "--max-evals", "1").stdout for count in (2, 9))
    assert "By seed, 1: 94, 2: 94." in few and "median is 94, from 94 to 94" in many


def test_best_runs_no_code_and_reads_any_folder():
    write("model.py", "open('imported', 'w')\ndef f(x):\n    return x['a']")
    write("config.toml", 'problem.python = "model.py:f"\nvariables.a = { low = 3, high = 5 }')
    bpbopt("run", "--out", "a")
    Path("imported").unlink()
    Path("a/result.json").unlink()
    assert document("best", "a")["fun"] == 3 and not Path("imported").exists()
    assert "Best value" in bpbopt("best", FIXTURES / "format1" / "noisy").stdout
    assert "not a run folder" in bpbopt("best", ".", status=2).stderr


def test_notes_on_ignored_flags_and_on_other_configs():
    plate()
    assert "radius (-R) is ignored" in bpbopt("run", "-R", "1", "--max-evals", "1").stderr
    assert "ignored" not in bpbopt("run", SMOKE, "-R", "3").stderr
    Path("config.toml").rename("plate.toml")
    assert "bpbopt run plate.toml" in bpbopt("run", "--max-evals", "100").stderr


def test_an_example_is_ready_to_run_or_says_what_to_install():
    bpbopt("init", "a", "--example", "scheduling")
    assert document("run", "--max-evals", "5", cwd="a")["runs"][0]["N"] == 5
    assert 'Did you mean "pipes"' in bpbopt("init", "--example", "pipe", status=2).stderr
    bare = {
        "PATH": str(Path(subprocess.check_output(["which", "bpbopt"], text=True).strip()).parent)
    }
    assert "apt install ngspice" in bpbopt("init", "--example", "filter", env=bare).stderr
    assert "apt install ngspice" in bpbopt("run", env=bare, status=2).stderr


def test_a_continuous_run_says_what_its_last_evaluations_gained():
    write("model.py", "import itertools\ncalls = itertools.count(1)\ndef f(x): return next(calls)")
    config = """\
        problem = { python = "model.py:f", maximize = true }
        variables.rate = { low = 0, high = 1, continuous = true }
        """
    write("config.toml", config)
    shown = bpbopt("run", "--max-evals", 20).stdout
    assert "The last 5 of 20 evaluations gained 5 (33%)." in shown
    write("model.py", "def f(x): return 1.5")
    assert "last improved at evaluation 1 of 20." in bpbopt("run", "--max-evals", 20).stdout


def test_a_tilde_in_a_path_means_the_home_folder():
    write("own.toml", 'problem.function = "de_jong"\nstop.max_evals = 200\n')
    home = {"HOME": str(Path.cwd())}
    bpbopt("run", "~/own.toml", "--out", "~/a", env=home)
    assert document("resume", "~/a", "--max-evals", 300, env=home)["runs"][0]["N"] == 300
