"""The command's help and completion."""

import re

import pytest

from tests.support.command import bpbopt


@pytest.mark.parametrize(
    "command", ["", "init", "check", "run", "resume", "report", "sweep", "speedup"]
)
def test_every_help_has_an_example(command):
    done = bpbopt(*command.split(), "--help", env={"PYTHONIOENCODING": "ascii"})
    assert f"Example: bpbopt {command}" in done.stdout


def test_shell_completion():
    asking = {"_BPBOPT_COMPLETE": "complete_bash", "COMP_WORDS": "bpbopt re", "COMP_CWORD": "1"}
    assert bpbopt(env=asking).stdout.split() == ["resume", "report"]


def test_help_shows_nothing_that_nobody_should_type():
    listing = bpbopt("--help").stdout
    commands = re.findall(r"^  (\w+)  ", listing, re.M)
    assert len(commands) == 11
    for text in [listing, *(bpbopt(command, "--help").stdout for command in commands)]:
        assert not re.search(r"<\w+>|\{\w+\}", text)
