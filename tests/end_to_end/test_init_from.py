"""`init --from` as a user meets it: the roles, their correction, and `suggest` afterwards."""

import re
from pathlib import Path

from tests.support.command import bpbopt, document
from tests.support.files import write
from tests.support.studies import REACTION

SHEET = """\
Batch,[b]Resin,Oven (°C),Gloss,Hardness
F-001,a,60,51.3,7.1
F-002,b,80,59.8,6.4
F-003,a,80,55.1,8.3
F-004,b,100,48.7,5.2
F-005,c,60,52.6,6.9
"""


def test_roles_are_printed_and_options_correct_them():
    write("s.csv", SHEET)
    shown = bpbopt("init", "--from", "s.csv").stdout
    for line in (r"\? Batch +left out", r"  \[b\]Resin +variable", r"\? Hardness +objective, min"):
        assert re.search(f"^{line}", shown, re.M)
    assert "exists already" in bpbopt("init", "--from", "s.csv", status=2).stderr
    options = ["--maximize", "gloss", "--ignore", "Batch", "--ignore", "Hardness"]
    shown = bpbopt("init", "--from", "s.csv", *options, "--variable", "oven").stdout
    assert "?" not in shown
    assert document("suggest", "s.csv")["best"]["x"] == {"[b]Resin": "b", "Oven (°C)": 80}
    edited = Path("config.toml").read_text().replace("100]", "100, 120]")
    write("config.toml", edited)
    assert "no unedited guess" in bpbopt("init", "--from", "s.csv", *options, status=2).stderr
    assert Path("config.toml").read_text() == edited
    assert "needs --from" in bpbopt("init", "--objective", "Gloss", status=2).stderr


def test_many_pending_rows_are_counted_and_the_best_row_names_the_fixed_value():
    write("config.toml", REACTION)
    rows = [f"{heat},{base},{heat}" for heat in (0, 50, 100) for base in "ab"]
    write("s.csv", "\n".join(["heat,base,yield", *rows, *["5,c,"] * 1719]))
    shown = bpbopt("suggest", "s.csv", "-n", 1, "--fix", "base=b").stdout
    assert "1,719 rows are pending" in shown and len(shown.splitlines()) < 15
    assert "Best so far with base = b (row 7)" in shown
