"""Continuous variables, wherever a variable can appear."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import bpbopt
from bpbopt import Choice, Integers, Reals
from bpbopt.config.loading import Config
from bpbopt.errors import InputError
from bpbopt.problem.codec import Codec
from bpbopt.problem.variables import variable_from
from bpbopt.search.continuous.model import Quadratic, TaylorModel
from tests.support.files import journal, write
from tests.support.studies import suggested

UNIT = Reals(0, 1, continuous=True)
FLOATS = st.floats(-1e300, 1e300, allow_nan=False)


@given(FLOATS, FLOATS, FLOATS, st.booleans(), st.floats(0, 1))
def test_any_float_within_the_bounds_is_kept_exactly(one, other, third, is_log, share):
    low, value, high = sorted(map(abs, (one, other, third)) if is_log else (one, other, third))
    assume((low > 1e-300 or not is_log) and high - low > 1e-9 * max(abs(low), abs(high), 1e-280))
    codec = Codec(Reals(low, high, log=is_log, continuous=True))
    own = np.array([int(share * (codec.space.levels[0] - 1))], codec.space.dtype)
    assert low <= codec.decode(own) <= high
    assert codec.encode(codec.decode(own)) == own
    assert codec.decode(codec.encode(value)) == value
    assert low <= codec.rounded(value) <= high
    assert Codec(variable_from(codec.description()["x"])).description() == codec.description()


def test_floats_next_to_each_other_or_to_a_bound_stay_apart():
    values = [1 / 3, np.nextafter(1 / 3, 1), 1e-300, 0.0, np.nextafter(1, 0), 1.0]
    result = bpbopt.minimize(lambda x: x, UNIT, starts=values, max_evals=6, seed=1)
    assert [row["x"] for row in result.evaluations] == values


@pytest.mark.parametrize("workers", [0, 2])
def test_starts_and_past_results_are_exact_in_a_slave_and_after_a_resume(workers):
    space, best = {"a": UNIT, "v": Reals(1e-6, 1, 2, log=True, continuous=True)}, 1 / 7
    start = {"a": best, "v": [np.pi / 1e4, 0.5]}
    past = [{"a": 2 / 7, "v": [0.1, np.e / 1e5], "value": 5}]

    def run(**options):
        return bpbopt.minimize(
            lambda x: float(x["a"] != best), space, run_dir="r", seed=1, workers=workers, **options
        )

    assert run(x0=start, past=past, max_evals=8).fun == 0
    assert run(max_evals=12).x["v"].tolist() == start["v"]
    stored = [line["x"] for line in journal("r")]
    assert len(stored) == 13 and start in stored and stored[0] == {"a": 2 / 7, "v": past[0]["v"]}


def test_a_resumed_descent_goes_the_same_way():
    def f(x):
        return ((x - 0.3) ** 2).sum() + x[0] ** 4

    space, options = Reals(-1, 1, 3, continuous=True), {"max_evals": 80, "seed": 1}
    bpbopt.minimize(f, space, run_dir="whole", **options)
    bpbopt.minimize(f, space, run_dir="cut", callback=lambda result: result.nfev >= 48, **options)
    bpbopt.minimize(f, space, run_dir="cut", **options)
    assert [line["x"] for line in journal("cut")] == [line["x"] for line in journal("whole")]
    assert json.loads(Path("cut/result.json").read_text())["runs"][0]["chance_to_improve"] is None


@pytest.mark.parametrize(
    ("entry", "found"),
    [
        ("low = 0, high = 1, continuous = true", (0.0, 1.0, True)),
        ("low = '1e-3', high = 2, continuous = 'yes', log = true, size = 2", (0.001, 2.0, True)),
        ("low = 0, high = 9, continuous = false", (0, 9, None)),
        ("low = 0, high = 1, continuous = true, step = 0.1", "step cannot be combined with contin"),
        ("low = 0, high = 1, continuous = true, count = 5", "count cannot be combined with contin"),
        ("low = 0, high = 1, continuous = true, size = 2, total = 1", "total cannot be combined"),
        ("levels = [1, 2], continuous = true", "continuous cannot be combined with levels"),
    ],
)
def test_the_config_key(entry, found):
    path = write("config.toml", f"[problem]\nobjective = 'y'\n[variables]\na = {{ {entry} }}")
    if isinstance(found, str):
        with pytest.raises(InputError, match=found):
            Config(path)
    else:
        table = Config(path).study_for_a_sheet().problem.codec.description()["a"]
        assert (table["low"], table["high"], table.get("continuous")) == found


def test_a_start_beyond_the_bounds_is_refused():
    with pytest.raises(InputError, match="outside the range"):
        bpbopt.minimize(abs, UNIT, x0=1.5)


def test_values_are_shown_with_the_digits_that_matter():
    codec = Codec({"a": Reals(-5, 5, continuous=True), "b": Reals(1000, 1001, continuous=True)})
    assert codec.rounded({"a": 1.23456789012, "b": 1000.12345678}) == {
        "a": 1.234568,
        "b": 1000.1234568,
    }
    assert codec.rounded({"a": -3e-11}) == {"a": 0}


def test_suggestions_are_values_that_a_person_can_set():
    config = (
        "[problem]\nobjective = 'y'\n[variables]\nt = { low = 20, high = 120, continuous = true }"
    )
    rows = [(t, (t - 71) ** 2) for t in (23.4567, 50, 69.91234567, 90, 118)]
    document = suggested(rows, 4, config, "t,y")
    assert document["best"]["x"] == {"t": 69.91234567}
    assert all(x["t"] == round(x["t"], 2) for x in document["suggestions"])
    assert suggested(rows, 1, config, "t,y", fix=["t=33.333333"])["suggestions"] == [
        {"t": 33.333333}
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "paper", "sample_size": 10},
        {"noisy": True},
        {"instances": [1, 2]},
        {"steps": 2},
        {"objectives": {"value": "min", "other": "max"}},
        {"asynchronous": True, "workers": 2},
        {"feasible": lambda x: x["a"] < 0.6},
        {"sample_size": 1},
        {"sample_size": 30},
    ],
    ids=lambda options: next(iter(options)),
)
def test_every_kind_of_run_takes_them(options):
    def f(x, seed=0, instance=0):
        value = (x["a"] - 0.25) ** 2 + (x.get("b", 1) - 0.5) ** 2 + x["n"] / 100
        bpbopt.step(value)
        return {"value": value, "other": x["a"]}

    space = {
        "a": UNIT,
        "k": Choice(["p", "q"]),
        "n": Integers(0, 3),
        "one": Reals(2, 2, continuous=True),
    }
    space["b"] = Reals(0, 1, continuous=True, when="k == 'q' and a < 0.8")
    result = bpbopt.minimize(f, space, max_evals=120, seed=1, **options)
    assert result.nfev == 120 and result.x["one"] == 2
    assert f(result.x)["value"] < (0.2 if "method" in options else 0.05)


def test_the_taylor_model_recovers_a_quadratic_and_its_own_gradient():
    rng = np.random.default_rng(0)
    root = rng.standard_normal((3, 3))
    truth = Quadratic(rng.standard_normal((1, 3)), (root @ root.T)[None])
    steps = rng.standard_normal((20, 3)) / 2
    flat = Quadratic(np.zeros((1, 3)), np.zeros((1, 3, 3)))
    found = TaylorModel(steps, truth.changes(steps), flat).quadratic
    assert np.allclose(found.hessians, truth.hessians, atol=0.01)
    model, at = (
        TaylorModel(steps, np.sin(2 * truth.changes(steps)), flat),
        np.array([0.3, -0.2, 0.4]),
    )
    slopes = [(model(at + step)[0] - model(at - step)[0]) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert np.allclose(model(at)[1][0], np.ravel(slopes), atol=1e-5)
