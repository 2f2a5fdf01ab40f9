import pytest

from tests.support.studies import REACTION, reaction_yield, suggested


def test_the_first_design_is_spread_also_around_pending_rows():
    first = suggested([], 3)["suggestions"]
    second = suggested([(x["heat"], x["base"], "") for x in first], 3)["suggestions"]
    assert sorted(x["base"] for x in first + second) == [*"aabbcc"]
    assert len({x["heat"] for x in first + second}) == 6


def test_the_order_of_the_rows_does_not_matter_and_the_seed_does():
    rows = [(heat, base, reaction_yield(heat, base)) for heat in (0, 30, 100) for base in "abc"]
    assert suggested(rows)["suggestions"] == suggested(rows[::-1])["suggestions"]
    assert (
        suggested([])["suggestions"] != suggested([], config=f"seed = 2{REACTION}")["suggestions"]
    )


def test_rows_as_experiments_really_are():
    rows = [(10, "a", 30), (10, "a", 50), (10, "a", "failed"), (20, "a", "failed"), (30, "b", "")]
    rows += [(12.5, "a", 20), (150, "a", 99), (40, "d", 98)]
    found = suggested(rows, 100)
    assert (found["best"]["fun"], found["best"]["rows"]) == (40, [2, 3, 4])
    tried = {(x["heat"], x["base"]) for x in found["suggestions"]}
    assert len(tried) == 63 - 3 and not tried & {(10, "a"), (20, "a"), (30, "b")}
    notes = "\n".join(found["notes"])
    for note in ("2 rows (2, 3): replicates", "row 4: failed, and", "5: failed.", "6: pending"):
        assert note in notes
    for note in ("7: heat is off the grid", "8: heat is outside", 'no option "d"', "Only 60"):
        assert note in notes


def test_limits_choose_the_best_row_and_are_predicted():
    config = REACTION.replace("maximize", 'constraints = ["cost <= 40"]\nmaximize')
    rows = [
        (heat, base, reaction_yield(heat, base), heat) for heat in (0, 20, 70, 90) for base in "abc"
    ]
    found = suggested(rows, 2, config, "heat,base,yield,cost")
    assert found["best"]["x"] == {"heat": 20, "base": "b"}
    first = found["suggestions"][0]["heat"]
    assert 20 < first <= 45 and found["predictions"][0]["cost"]["value"] == pytest.approx(
        first, abs=8
    )
