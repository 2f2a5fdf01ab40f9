import csv
import json

import pytest

from tests.support.command import bpbopt, finish, start
from tests.support.files import SMOKE, lines, write
from tests.support.processes import wait_for
from tests.support.reports import Page

HOSTILE = [
    "<script>alert(1)</script>",
    "=cmd|' /C calc'!A0",
    "[bold]x[/red]",
    "$\\frac{$",
    "\x1b[2J",
]


def study(body, variables, budget=40):
    write("model.py", f"import time\ndef cost(x):\n    {body}")
    problem = 'seed = 1\n[problem]\npython = "model.py:cost"'
    write("config.toml", f"{problem}\n[variables]\n{variables}\n[stop]\nmax_evals = {budget}")


def test_labels_and_errors_stay_text_everywhere():
    study(
        "assert x['<b>n'] > -3, '<img src=//evil>'\n    return x['<b>n'] - (x['label'][0] == '[')",
        f'label = {{ choices = {json.dumps(HOSTILE)} }}\n"<b>n" = {{ low = -3, high = 0 }}',
    )
    assert "label = [bold]x[/red]" in bpbopt("run", "--out", "a").stdout
    page = Page("a")
    assert HOSTILE[0] in page.text and "<img src=//evil>" in page.text
    assert "5 × AssertionError" in page.text and all(link[0] == "#" for link in page.links)
    rows = list(csv.DictReader(lines("a/evaluations.csv")))
    assert {row["label"] for row in rows} == {"'" * (x[0] == "=") + x for x in HOSTILE}
    assert "-3" in {row["<b>n"] for row in rows}


def test_an_escape_sequence_in_a_label_does_not_reach_the_terminal():
    study("return 1", f"label = {{ choices = {json.dumps(HOSTILE[-1:])} }}")
    assert "label = \\x1b[2J" in bpbopt("run").stdout


def test_a_running_and_then_a_killed_run():
    # There is one more variable than the report has panels for.
    study("return time.sleep(0.02) or sum(x['v'])", "v = { low = 0, high = 9, size = 13 }", 10**6)
    process = start("run", "--out", "a")
    wait_for(lambda: len(lines("a/evaluations.jsonl")) > 10)
    running = Page("a")
    process.kill()
    finish(process, -9)
    killed = Page("a")
    assert "Still running" in running.text and "Still running" not in killed.text
    assert (
        "Alternatives" in killed.text
        and f"{len(lines('a/evaluations.jsonl')):,} evaluations." in killed.text
    )
    assert "bpbopt resume a" in killed.text


def test_a_run_with_nothing_but_failures():
    study("return None", "order = { permutation = 5 }")
    bpbopt("run", "--out", "a", status=1)
    assert "10 × returned None" in Page("a").text


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (["run", SMOKE, "--repeats", "2"], "[5 ×20]"),
        (["sweep", "20,30", "4", "-c", SMOKE], "2 of 2"),
        (["speedup", "--paper"], "nothing was run"),
        (["speedup", SMOKE, "--local", "--slaves", "1"], "Measured on local processes"),
    ],
)
def test_other_folders(command, words):
    bpbopt(*command, "--out", "a")
    page = Page("a")
    assert words in page.text and (page.links or page.figures)


def test_a_folder_of_something_else():
    assert "holds no run" in bpbopt("report", ".", status=2).stderr
