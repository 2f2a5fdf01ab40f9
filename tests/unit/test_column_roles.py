"""The roles that `init --from` gives the columns of untidy sheets and of exports."""

import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import optuna
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpbopt.config.drafting import draft, is_unedited
from bpbopt.config.loading import Config
from bpbopt.errors import InputError
from bpbopt.storage.sheets.guessing import guess_from
from bpbopt.storage.sheets.numbers import Numbers
from bpbopt.storage.sheets.results import OutputReader
from bpbopt.storage.sheets.roles import Corrections
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.actions.suggestions import suggest
from tests.support.files import write

NOISE = np.random.default_rng(1).random((24, 4)).round(3).tolist()
LATTICE = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0.5, 0.5, 0), (0.5, 0.375, 0.125), (0.33, 0.33, 0.33)]
WEIGHED = [(20.15, 30.22, 49.52), (60.1, 10.4, 29.6), (33.33, 33.33, 33.33), (5.07, 80.5, 14.41)]
AX = "trial_index,arm_name,trial_status,generation_method,"


def guessed(header, rows, **corrections):
    write("s.csv", "\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return guess_from(Path("s.csv"), Corrections(**corrections))


def roles(guess):
    return " ".join(role.kind + "?" * (not role.is_sure) for role in guess.roles.values())


def answer(guess, count=2):
    study = Config(write("config.toml", draft(guess, "s.csv"))).study_for_a_sheet()
    return suggest(study, Sheet.at(Path("s.csv"), study.problem), count)[1]


@pytest.mark.parametrize(
    ("recipes", "low", "high"),
    [
        (LATTICE, 0.99, 1),
        ([[f"{100 * share:g}%" for share in recipe] for recipe in LATTICE], 99, 100),
        ([*LATTICE, (0.67, 0.17, 0.17), (0.3, 0.3, 0.4)], 0.99, 1.01),
        (WEIGHED, 99.89, 100.1),
        ([(10 * a, 10 * b, 250 - 10 * (a + b)) for a in (1, 4, 9) for b in (2, 5, 6)], 250, 250),
    ],
)
def test_rounded_shares_give_recipes_with_the_sums_of_the_sheet(recipes, low, high):
    rows = [(f"F-{row:03}", *each, 10 + 1.37 * row) for row, each in enumerate(recipes)]
    found = answer(guessed("Batch,oil,wax,water,yield", rows))
    assert found["best"]["feasible"] and found["best"]["rows"] == [len(rows) + 1]
    assert len(found["suggestions"]) == 2
    assert all(low - 1e-9 <= sum(x.values()) <= high + 1e-9 for x in found["suggestions"])


def test_a_small_share_belongs_to_the_mixture_and_a_slip_is_named():
    rows = [(10 + 5 * row, 90 - 5 * row - row % 3 / 4, row % 3 / 4, row) for row in range(12)]
    guess = guessed("oil,wax,dye,yield", [*rows, (50, 70, 0, 3)])
    assert guess.constraints == ["oil + wax + dye == 100"] and "row 14" in guess.notes[0]


def test_numbers_that_stay_near_a_hundred_are_no_mixture():
    rows = [(98 + row % 3, row % 2, row) for row in range(6)]
    assert not guessed("T,stir,yield", rows).constraints


@pytest.mark.parametrize("count", [8, 24])
@pytest.mark.parametrize(
    "label",
    [
        "F-{:03}".format,
        lambda row: f"{'JK' if row % 2 else 'AB'}{101 + 7 * row}b",
        lambda row: 20240100 + 3 * row,
        lambda row: f"{1 + row // 4}/2/2025",
    ],
)
def test_identifiers_and_a_second_result_are_left_out(label, count):
    rows = [
        (label(row), "ab"[row % 2], 20 + 10 * (row % 3), 50 + 20 * first, 9 * second)
        for row, (first, second, _, _) in enumerate(NOISE[:count])
    ]
    guess = guessed("Batch,resin,T,Gloss,Hardness", rows)
    assert roles(guess).endswith("variable variable result? objective?")
    assert list(guess.variables) == ["resin", "T"]
    assert all(f"# Left out {name}" in draft(guess, "s.csv") for name in ("Batch", "Gloss"))


def test_names_of_rows_and_summaries_below_them_are_no_settings():
    rows = [(name, 20 + len(name) % 2, len(name)) for name in ("a", "bb", "ccc", "dd", "eee")]
    assert roles(guessed("Name,T,yield", rows)) == "ignored? variable objective"
    rows = [("a", 1, 5), ("b", 2, 6), ("a", 2, 7), ("Mean", "", 6), ("SD", "", 1)]
    assert answer(guessed("base,T,yield", rows), 1)["suggestions"] == [{"base": "b", "T": 1}]


def test_shares_with_empty_cells_are_refused_with_the_cure():
    rows = [(*(share or "" for share in recipe), 1.1 * row) for row, recipe in enumerate(LATTICE)]
    with pytest.raises(InputError, match=r"oil: it is empty in 2 of 6 rows\. If that means 0"):
        guessed("oil,wax,water,yield", rows)


def test_a_screen_that_tries_each_code_once_keeps_them():
    guess = guessed("ligand,T,yield", [(f"L{row}", 20, 3 * row) for row in range(20)])
    assert roles(guess) == "variable? ignored objective"


@pytest.mark.parametrize("result", ["yield", "titre"])
def test_inputs_beside_the_result_are_kept_and_remarks_are_not(result):
    rows = [
        ("abc"[row % 3], load, 40 * load + noise, (25, 60)[row % 2], f"looked odd {row % 2} times")
        for row, (load, noise, _, _) in enumerate(NOISE)
    ]
    guess = guessed(f"catalyst,catalyst_loading,{result},temperature,Look", rows)
    assert list(guess.variables) == ["catalyst", "catalyst_loading", "temperature"]
    assert roles(guess).endswith("variable? ignored?")


def test_a_setting_that_is_named_like_a_result():
    rows = [((1, 2, 4)[row % 3], "ab"[row % 2], each[0]) for row, each in enumerate(NOISE)]
    assert roles(guessed("gain,filter,ripple", rows)) == "variable? variable objective?"


@pytest.mark.parametrize(
    "header",
    [
        ",cat,T,yield\nunit,name,degC,%",
        ",cat,T,yield\nTYPE,DATA,DATA,DATA",
        ",cat,T,yield\n,,degC,%\nTYPE,DATA,DATA,DATA",
        "Screen of May\nIn,In,In,Out\nid,cat,T,yield\n-,-,°C,%",
    ],
)
def test_rows_of_units_and_titles_are_not_the_header(header):
    guess = guessed(header, [(0, "a", 30, 4), (1, "b", 40, 6), (2, "a", 50, 5)])
    assert list(guess.variables) == ["cat", "T"] and answer(guess, 1)["best"]["fun"] == 6


@pytest.mark.parametrize("parameter", ["loss_weight", "gain"])
def test_the_metric_of_ax_is_the_objective_and_later_trials_tell_its_direction(parameter):
    rows = [
        (row, f"{row}_0", "COMPLETED", "Sobol", row / 30, row < 23, *each[:2])
        for row, each in enumerate(NOISE)
    ]
    guess = guessed(f"{AX}val_acc,is_feasible,{parameter},lr", rows)
    assert list(guess.variables) == [parameter, "lr"]
    assert answer(guess, 1)["best"]["fun"] == 22 / 30


def test_a_trial_with_no_results_shows_where_the_metrics_of_ax_end():
    rows = [(row, f"{row}_0", "COMPLETED", "Sobol", *each) for row, each in enumerate(NOISE[:4])]
    guess = guessed(f"{AX}acc,size,gain,lr", [*rows, (4, "4_0", "RUNNING", "MBM", "", "", 1, 2)])
    assert roles(guess).endswith("objective? result variable variable")


@pytest.mark.parametrize("target", ["Target_1", "Gloss"])
def test_an_export_of_baybe(target):
    rows = [("abc"[r % 3], 20 + r % 2, NOISE[r][0], 1 + r // 3, r // 3 or "") for r in range(9)]
    guess = guessed(f"Solvent,Temp,{target},BatchNr,FitNr", rows)
    assert roles(guess).replace("?", "") == "variable variable objective ignored ignored"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["named", "one", "two"])
def test_the_constraints_of_optuna_are_limits(form):
    def objective(trial):
        x = trial.suggest_float("x", 0, 10)
        if form == "named":
            trial.set_constraint("c", 5 - x)
        return x

    def constraints(trial):
        return [5 - trial.params["x"], -1.0][: 1 + (form == "two")]

    given = {} if form == "named" else {"constraints_func": constraints}
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=1, **given))
    study.optimize(objective, 8)
    study.trials_dataframe().to_csv("s.csv")
    values = [trial.value for trial in study.trials]
    best = answer(guess_from(Path("s.csv")), 1)["best"]["fun"]
    assert min(values) < best == pytest.approx(min(value for value in values if value >= 5))


def test_a_direction_keeps_the_other_objectives_of_an_export():
    sheet = "number,values_0,values_1,params_a,params_b", [(0, 1, 2, 3, 4), (1, 2, 1, 4, 5)]
    config = tomllib.loads(draft(guessed(*sheet, maximize=["values_1"], ignore=["b"]), "s"))
    assert config["problem"]["objectives"] == {"values_0": "min", "values_1": "max"}
    assert list(config["variables"]) == ["a"]
    assert roles(guessed(*sheet, objective=["values_1"])).startswith("ignored result objective")


@pytest.mark.parametrize(
    ("corrections", "message"),
    [
        ({"objective": ["yeild"]}, '--objective: there is no column "yeild". Did you mean "yield"'),
        ({"ignore": ["zzz"]}, "The header has: base, T, spare, yield"),
        ({"objective": ["base"]}, '"base" holds no numbers'),
        ({"objective": ["T"], "ignore": ["t"]}, '--objective and --ignore both name .*"T"'),
        ({"maximize": ["T"], "minimize": ["T"]}, "--maximize and --minimize both"),
        ({"variable": ["spare"]}, '"spare" is empty'),
        ({"ignore": ["base", "T"]}, "Name one with --variable"),
    ],
)
def test_a_wrong_correction_is_refused(corrections, message):
    with pytest.raises(InputError, match=message):
        guessed("base,T,spare,yield", [("a", 1, "", 2), ("b", 2, "", 3)], **corrections)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=4))
@settings(max_examples=40)
def test_any_tuple_that_python_writes_is_read(numbers):
    reader = OutputReader(Numbers({}, ","), [])
    assert list(reader.read(0, repr(tuple(numbers)))) == numbers
    assert reader.read(0, "(1,5)") == -1.5


HEADINGS = ["", "a", "yield", "id", "state", "value", "params_a", "trial_index", "arm_name"]
CELLS = ["", "0", "1", "0.5", "50", "-3", "1e300", "1e-300", "<1", "failed", "x", "F-01", "50%"]


@given(
    st.lists(st.sampled_from([*HEADINGS, "BatchNr", "FitNr"]), min_size=2, unique=True),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=8), max_size=9),
)
@settings(max_examples=60)
def test_any_table_gives_a_config_or_is_refused(headings, rows):
    with suppress(InputError):
        text = draft(guessed(",".join(headings), rows), "s.csv")
        assert tomllib.loads(text)["variables"]
        assert is_unedited(text) and not is_unedited(text.replace("seed = 1", "seed = 2"))


@pytest.mark.parametrize(("levels", "role"), [((1, 2, 3), "variable?"), ((1, 2, 4), "variable")])
def test_a_column_that_counts_up_again_and_again_may_number_replicates(levels, role):
    rows = [(20 + 10 * (i // 3), levels[i % 3], NOISE[i][0]) for i in range(12)]
    assert roles(guessed("T,n,yield", rows)) == f"variable {role} objective"
