"""What `suggest` and a run say with fixed values, and of a related study in another unit."""

import pytest

import bpbopt
from bpbopt.config.loading import Config
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.actions.suggestions import suggest
from tests.support.files import write
from tests.support.studies import REACTION, reaction_yield, suggested

#: The base a is better everywhere, and b is at its best at 50.
ROWS = [(heat, "a", 90 - heat / 10) for heat in range(0, 101, 10)]
ROWS += [(heat, "b", 40 - (heat - 50) ** 2 / 100) for heat in (0, 15, 30, 40, 65, 80, 100)]


def with_fixed(*fix, rows=ROWS, config=REACTION):
    study = Config(write("config.toml", config)).study_for_a_sheet()
    lines = ["heat,base,yield", *(",".join(map(str, row)) for row in rows)]
    return suggest(study, Sheet.at(write("s.csv", "\n".join(lines)), study.problem), 1, fix)[1]


def test_the_best_row_and_the_aims_are_judged_within_the_fixed_values():
    found = with_fixed("base=b")
    assert found["best"]["x"] == {"heat": 40, "base": "b"} and found["best_among"] == {"base": "b"}
    assert abs(found["suggestions"][0]["heat"] - 50) <= 5 and found["reasons"] == ["improve"]


def test_a_row_just_off_the_grid_has_the_fixed_value():
    assert with_fixed("heat=65", rows=[*ROWS, (64.9, "c", 50)])["best"]["fun"] == 50


def test_all_rows_are_compared_where_none_has_the_fixed_value():
    found = with_fixed("base=c")
    assert found["best"]["fun"] == 90 and not found["best_among"]
    assert "all rows are compared" in found["notes"][-1]


def test_a_related_study_is_judged_within_the_fixed_values_too():
    write("old.csv", "\n".join(["heat,base,yield", *(",".join(map(str, row)) for row in ROWS)]))
    found = with_fixed("base=b", rows=[], config='related = ["old.csv"]\n' + REACTION)
    assert found["reasons"] == ["improve"]


@pytest.mark.parametrize("bases", ["a", "abc"])
def test_a_related_sheet_in_kelvin_has_its_range_named_and_no_verdict(bases):
    rows = [f"{h + 273},{b},{reaction_yield(h, b)}" for h in range(0, 101, 5) for b in bases]
    write("old.csv", "\n".join(["heat,base,yield", *rows]))
    found = suggested([], 6, 'related = ["old.csv"]\n' + REACTION)
    notes = " ".join(found["notes"])
    assert "heat from 273 to 373" in notes and "range of 0 to 100" in notes
    assert found["related"][0]["helped"] is None
    assert ("spread design" in notes) == (bases == "a")
    assert len({x["heat"] for x in found["suggestions"]}) > 2


def test_a_run_gives_no_verdict_on_a_study_that_it_has_not_tested():
    noise = [{"x": x, "value": x * 7919 % 31} for x in range(40)]
    space = {"x": bpbopt.Integers(0, 39)}
    result = bpbopt.minimize(lambda x: x["x"], space, related=noise, max_evals=1, seed=1)
    assert result.related[0]["helped"] is None
