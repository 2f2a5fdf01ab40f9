"""The docs' snippets run, and their links lead somewhere.

A block with title="name" is written to that file. Python blocks run, TOML blocks that are called
config.toml are checked, and the shell blocks of the tutorial and of past.md run. So does
each `suggest` among the recipes.
"""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

from tests.support.command import SERVER, bpbopt
from tests.support.files import CONFIGS, ROOT, write
from tests.support.marks import needs

PROGRAMS = {"recipes.md": needs("ngspice", "gcc", "libc6-dev", "redis-server")}
PAGES = [
    pytest.param(page, id=page.name, marks=PROGRAMS.get(page.name, ()))
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.M | re.S)


def _is_run(page, code):
    is_a_suggestion = page.name == "recipes.md" and code.startswith("bpbopt suggest")
    return is_a_suggestion or page.name in ("tutorial.md", "past.md")


@pytest.mark.parametrize("page", PAGES)
def test_page(page):
    text, script = page.read_text("utf-8"), ""
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    shutil.copytree(CONFIGS, "configs")
    for language, name, code in BLOCK.findall(text):
        if name:
            write(name, code)
        elif language == "python":
            script += code
        elif language == "sh" and _is_run(page, code):
            code = f'bpbopt() {{ {shlex.join(SERVER.client())} "$@"; }}\n{code}'
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
        if name.endswith("config.toml"):
            bpbopt("check", name)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
