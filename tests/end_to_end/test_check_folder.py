"""The work folder of `check` is as open to other users as that of a run."""

import json
from pathlib import Path

import pytest

from tests.support.command import bpbopt, document
from tests.support.files import write

CONFIG = """
[problem]
command = ["python", "look.py", "{workdir}", "{a}"]
[variables]
a = { low = 0, high = 9 }
[stop]
max_evals = 1
"""
LOOK = """
import json, pathlib, sys
folder = pathlib.Path(sys.argv[1]).resolve()
(folder / "made").touch()
modes = {each.stat().st_mode for each in [folder, *folder.parents]}
pathlib.Path(__file__).with_name("modes").write_text(json.dumps(sorted(modes)))
print(1)
"""


@pytest.fixture(autouse=True)
def study():
    write("config.toml", CONFIG), write("look.py", LOOK)


def test_it_has_the_permissions_and_the_group_bit_of_a_runs_folder():
    Path().chmod(0o2775)
    modes = []
    for command in ("check", "run"):
        assert not Path("runs").exists()
        bpbopt(command)
        modes.append(json.loads(Path("modes").read_text()))
    assert modes[0] == modes[1]


def test_shown_files_stay_under_runs_or_else_in_the_temporary_folder():
    assert Path(document("check", "--show")["workdir"]).is_relative_to(Path("runs").resolve())
    Path("runs").rename("old")
    write("runs", "This file is in the way.")
    assert document("check")["fun"] == 1
