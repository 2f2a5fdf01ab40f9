"""What placeholders write while their variable is off, and what check and run say of gaps."""

import tomllib
from pathlib import Path

import pytest

from bpbopt.config.loading import Config
from bpbopt.errors import InputError
from bpbopt.objectives.command.objective import Execution
from tests.support.command import bpbopt, document
from tests.support.files import journal, write

CONFIG = """
start = {{ sync = "on", delay = 100 }}
[problem]
command = ["sh", "-c", "grep -q 'delay = [0-9]' db.conf && echo 1"{arguments}]
templates = ["db.conf"]
[variables]
sync = {{ choices = ["on", "off"] }}
delay = {{ levels = [0, 100], when = "sync == 'on'"{off} }}
{more}
"""


def config(off=None, template="delay = {delay}\n", arguments="", more=""):
    write("db.conf", template)
    off = "" if off is None else f", off = {off}"
    return write("c.toml", CONFIG.format(off=off, arguments=arguments, more=more))


def test_check_finds_the_gap_and_off_cures_it():
    done = bpbopt("check", config(), status=1)
    assert "While delay is off, {delay} in db.conf is empty. Add off = VALUE" in done.stderr
    assert 'the evaluation with delay off failed, at {"sync": "off"}' in done.stderr
    done = bpbopt("check", config(0))
    assert "with delay off: 1" in done.stdout and "empty" not in done.stdout + done.stderr


def test_off_may_be_added_to_a_run():
    assert "db.conf is empty" in bpbopt("run", config(), "--out", "a").stderr
    stored = Path("a/config.toml")
    stored.write_text(stored.read_text().replace("when = ", "off = 7\nwhen = "))
    done = bpbopt("resume", "a", "--retry-failed")
    assert "The off value of delay has changed" in done.stderr
    assert journal("a")[-1]["x"] == {"sync": "off"} and journal("a")[-1]["value"] == 1
    assert tomllib.loads(stored.read_text())["variables"]["delay"]["off"] == 7
    assert "changed" not in bpbopt("resume", "a").stderr


def test_check_switches_each_variable_within_its_bound_and_the_constraints():
    more = "".join(
        f'use{i} = {{ low = 0, high = 999 }}\nv{i} = {{ low = 0, high = 9, when = "use{i} > 0" }}\n'
        for i in range(4)
    )
    path = config(0, more=more.replace("999", "1", 3))
    write(path, path.read_text().replace("[variables]", 'constraints = ["use0 == 1"]\n[variables]'))
    checked = document("check", path)
    points = [checked["x"], *(way["x"] for way in checked["other_ways"])]
    assert len({frozenset(x) for x in points}) == 8 and checked["untried_ways"] > 0
    assert all({name in x for x in points} == {True, False} for name in ("delay", "v1", "v2", "v3"))
    assert all(x["use0"] == 1 for x in points)


@pytest.mark.parametrize(
    ("changes", "noted"),
    [
        ({"template": "a\n  {delay}\r\nb"}, None),
        ({"template": "a = {delay...}"}, None),
        ({"off": '""'}, None),
        ({"template": "{sync}", "arguments": ', "-d{delay...}"'}, None),
        ({"template": "{sync}", "arguments": ', "-d{delay}"'}, "write {delay...}"),
        ({"template": "{sync} {delay}"}, "Add off = VALUE to delay"),
        ({"template": "a = {twice}", "more": '[quantities]\ntwice = "2 * delay"'}, "needs delay"),
    ],
)
def test_only_a_gap_that_may_do_harm_is_noted(changes, noted):
    study = Config(config(**changes)).study(0)
    notes = [n for n in (*study.notes, *study.recipe.notes_on_empty_arguments()) if "off" in n]
    assert [noted in note for note in notes] == [True] * bool(noted)


@pytest.mark.parametrize(
    ("variable", "template", "written"),
    [
        ("low = 0, high = 9, off = 2.5", "{v} {v:.2f}", "2.5 2.50"),
        ('low = 0, high = 9, off = "none"', "{v:03d}", "none"),
        ("choices = [true, false], off = false", "{v}", "false"),
        ("low = 0, high = 9, size = 2, off = 0", "{v[1]}", "0"),
        ("low = 0, high = 9, size = 2, off = [3, 4]", "{v} {v[1]} {v...}", "3,4 4 3 4"),
        ('catalogue = "parts.csv", off = "small"', "{v} {v.area}", "small 2"),
        ('catalogue = "parts.csv", off = 0', "{v} {v.area}", "0 0"),
    ],
)
def test_what_off_writes(variable, template, written):
    write("parts.csv", "part,area\nsmall,2\nlarge,5\n")
    path = config(template=template, more=f"v = {{ {variable}, when = \"sync == 'on'\" }}")
    write(path, path.read_text().partition("}\n")[2])
    Execution(Config(path).study(0).recipe, {"sync": "off"}, Path("filled")).fill_workdir()
    assert Path("filled/db.conf").read_text() == written


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"more": "v = { low = 0, high = 1, off = 0 }"}, "v: off needs a when"),
        ({"off": "{ a = 1 }"}, "off must be a number, a text or a list"),
        ({"off": "0.5", "template": "{delay:d}"}, "0.5 cannot have the format d"),
    ],
)
def test_a_bad_off_is_refused(changes, error):
    with pytest.raises(InputError, match=error):
        Config(config(**changes)).study(0)
