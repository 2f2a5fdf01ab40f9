"""The setting `units`, and the units and identifiers that a sheet states."""

import tomllib
import warnings
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bpbopt
from bpbopt._util.headings import name_and_unit
from bpbopt.config.drafting import draft
from bpbopt.config.loading import Config
from bpbopt.errors import InputError
from bpbopt.problem.units import Units
from bpbopt.report.stored_run import StoredRun
from bpbopt.storage.sheets.guessing import guess_from
from bpbopt.study.actions.best_rows import how_sure
from bpbopt.study.setup.past import past_from
from tests.support.files import write
from tests.support.sheets import sheet_of

CONFIG = """
[problem]
objective = "gloss"
maximize = true
[variables]
heat = { low = 0, high = 200 }
share = { low = 0, high = 1, step = 0.01 }
"""


def study_with(units=""):
    write("config.toml", f"{CONFIG}[units]\n{units}")
    return Config(Path("config.toml")).study_for_a_sheet()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("heat = 5", "must be text"),
        ('heat = ["K"]', "must be text"),
        ('a.b = "K"', "needs quotes"),
        ('heat = "a\\nb"', "one line"),
        ('heat = "\\u001b[2J"', "printable"),
        (f'heat = "{"K" * 41}"', "at most 40"),
    ],
)
def test_a_bad_unit_is_refused_with_its_line(line, cause):
    with pytest.raises(InputError, match=f"line 9: .*{cause}"):
        study_with(line)


def test_only_a_name_that_looks_mistyped_is_noted():
    assert study_with('glos = "GU"').notes == ('[units] has "glos". Did you mean "gloss"?',)
    assert not study_with('gloss = "GU"\ngloss2 = "GU"\nmass = "kg"\nheat = "K"').notes


def test_a_run_keeps_its_units_and_may_change_them_without_a_warning():
    def run(**options):
        space = {"width": bpbopt.Integers(1, 50)}
        bpbopt.minimize(lambda x: x["width"], space, max_evals=3, run_dir="r", **options)
        return StoredRun(Path("r")).problem.units

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert run() == {}
        assert run(units={"width": "mm"}) == run() == {"width": "mm"}
        assert run(units={"width": "cm"}) == {"width": "cm"}


def test_a_unit_is_never_shown_twice():
    units = Units({"Gloss": "GU", "h": "m"})
    assert (units.heading("`Gloss (GU)`"), units.heading("h[2]")) == ("Gloss (GU)", "h[2] (m)")
    assert units.equation("Gloss (GU)", "85") == "Gloss = 85 GU"


@given(st.text())
def test_any_heading_splits_into_a_name_and_a_unit(heading):
    name, unit = name_and_unit(heading)
    assert name or not heading
    assert unit in " ".join(heading.split())


@pytest.mark.parametrize(
    ("top", "units"),
    [
        ("heat (°C),share [g/L],gloss %", {"heat": "°C", "share": "g/L", "gloss": "%"}),
        ("heat,share,gloss\n°C,-,[GU]", {"heat": "°C", "gloss": "GU"}),
        ("heat,share,gloss\uff08GU\uff09", {"gloss": "GU"}),
        ("heat,share,gloss\n,,GU", {"gloss": "GU"}),
        ("heat,share,gloss\nMonday,,", {}),
        ("heat,share,gloss\nheat,share,gloss", {}),
        ("heat (1-5),share (-),gloss (isolated)", {}),
    ],
)
def test_init_and_suggest_find_the_same_units(top, units):
    sheet = sheet_of(f"{top}\n10,0.1,81.3\n20,0.2,72.9\n30,0.1,77.7\n", study_with().problem)
    assert sheet.units == units
    assert tomllib.loads(draft(guess_from(Path("s.csv")), "s.csv")).get("units", {}) == units


def test_the_config_wins_and_a_fraction_has_no_percent_sign():
    problem = study_with('heat = "K"').problem
    problem.units.fill_in(sheet_of("heat (C),share (%),gloss\n10,15%,80%\n", problem).units)
    assert problem.units == {"heat": "K", "gloss": "%"}


@pytest.mark.parametrize(
    ("heading", "cells", "name"),
    [
        ("Sample ID", ["a", "b", "c"], "Sample ID b, row 3"),
        ("Batch", [1, 1, 2], "Batch 1, row 3"),
        ("Rezept", ["R-1", "R-2", "R-3"], "Rezept R-2, row 3"),
        ("Notes", ["good", "too thick", "bad"], "row 3"),
        ("Date", ["2026-01-01", "2026-01-02", "2026-01-03"], "row 3"),
    ],
)
def test_a_row_goes_by_the_sheets_identifier(heading, cells, name):
    rows = [f"{cell},{10 * at},0.1,{80.3 + at}" for at, cell in enumerate(cells)]
    sheet = sheet_of("\n".join([f"{heading},heat,share,gloss", *rows]), study_with().problem)
    assert sheet.name_of([3]) == name


@pytest.mark.parametrize(
    ("cells", "kind"), [("C1 C1 C2 C2", "ignored"), ("16 32 16 32", "variable")]
)
def test_init_tells_a_batch_name_from_a_batch_size(cells, kind):
    rows = [f"{cell},{10 * at},{80.3 + at}" for at, cell in enumerate(cells.split())]
    write("s.csv", "\n".join(["batch,heat,yield", *rows]))
    assert guess_from(Path("s.csv")).roles["batch"].kind == kind


@pytest.mark.parametrize(
    ("results", "said"),
    [
        ([(10, 90), (20, 80)], "the noise is unknown"),
        ([(10, 90), (10, 91), (20, 80), (20, 81)], "row 4 by 10, which is more than the scatter"),
        ([(10, 80), (10, 92), (20, 79), (20, 89)], "by 2, which the scatter of replicates can"),
    ],
)
def test_a_lead_is_called_real_only_beyond_the_scatter(results, said):
    problem = study_with().problem
    sheet = sheet_of("heat,share,gloss\n" + "".join(f"{x},0,{y}\n" for x, y in results), problem)
    past = past_from(problem, [(sheet.rows, sheet.remarks)], is_for_a_run=False)
    assert said in how_sure(problem, past, sheet)
