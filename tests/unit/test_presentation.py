"""Numbers for people, units, a result in a notebook, and the ranking of a mixture."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpbopt import Choice, Integers, Optimizer, Reals, minimize
from bpbopt.problem.codec import Codec
from bpbopt.problem.problem import Problem
from bpbopt.problem.units import Units
from bpbopt.report.importance import ObjectiveModel
from bpbopt.study.results.formatting import bounds, supported
from bpbopt.study.results.verdicts import gain_in_brief


@pytest.mark.parametrize(
    ("number", "interval", "text"),
    [
        (44.81234, (43.3, 46.3), "44.8"),
        (123456.7, (120000, 127000), "123500"),
        (-0.0001, (-0.5, 0.5), "0.00"),
        (1.23456e-9, (1.2e-9, 1.27e-9), "1.235e-09"),
        (2.5, (2.5, 2.5), "2.5"),
        (1 / 3, None, "0.333333"),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_supports(number, interval, text):
    assert supported(number, interval) == text


@given(st.floats(allow_nan=False), st.floats(0, allow_nan=False))
def test_rounding_moves_an_estimate_by_a_small_part_of_its_interval(number, half):
    interval = number - half, number + half
    shown = float(supported(number, interval))
    assert shown == pytest.approx(number, rel=1e-5, abs=0.06 * half)
    assert " to " in bounds(interval)


def test_a_limit_has_a_unit_only_if_it_compares_one_name_with_numbers():
    units = Units({"sag": "mm", "h": "cm"})
    limits = ["sag <= 6", "1e-3 <= sag < 6.5", "sag * 2 <= 6", "sag / h <= 1", "mass <= 1"]
    assert list(map(units.of_limit, limits)) == ["mm", "mm", "", "", ""]
    assert units.heading("h[2]") == "h[2] (cm)"


def test_the_large_gain_is_the_one_on_test_instances_and_no_percentage_across_zero():
    problem = Problem(Codec(Integers(0, 1)))
    start = {"fun": 10.0, "feasible": True, "gain": 5.0, "gain_interval": None, "is_beaten": True}
    best = {"fun": 5.0, "start": start}
    assert gain_in_brief(best, problem) == ("50% better", "than the start")
    test = {"fun": 8.0, "start": 10.0, "gain": 2.0, "gain_interval": (1, 3), "is_beaten": True}
    amount, rest = gain_in_brief(best | {"test": test}, problem)
    assert (amount, rest.endswith("instances, 95% interval 10% to 30%")) == ("20% better", True)
    assert gain_in_brief(best | {"test": test | {"is_beaten": False}}, problem) is None
    assert gain_in_brief({"fun": -5.0, "start": start | {"gain": 15.0}}, problem)[0] == "15 better"


def test_a_result_shows_itself_in_a_notebook_with_labels_as_text():
    space = {"n": Integers(0, 3, size=2), "tag": Choice(["<b>", "<script>"])}
    result = minimize(lambda x: {"cost": x["n"].sum() + len(x["tag"])}, space, objective="cost")
    html = pickle.loads(pickle.dumps(result))._repr_html_()
    assert all(part in html for part in ("Best cost: 3", "[0, 0]", "&lt;b&gt;"))
    goals = {"a": "min", "b": "max"}
    front = minimize(lambda n: {"a": n, "b": n}, Integers(1, 3), objectives=goals)
    assert "A front of 3 points" in front._repr_html_()
    assert "No evaluation" in Optimizer(space).result()._repr_html_()


def test_the_variables_of_a_mixture_are_ranked():
    space = {name: Reals(0, 1, continuous=True) for name in ("a", "b", "c", "heat", "idle")}
    problem = Problem(Codec(space), constraints=["a + b + c == 1"])
    rng = np.random.default_rng(0)
    rows = np.c_[rng.dirichlet(np.ones(3), 60), rng.random((60, 2))]
    points = np.array([problem.codec.encode(dict(zip(space, row, strict=True))) for row in rows])
    shares = ObjectiveModel(problem, points, rows[:, 0] + 2 * rows[:, 3]).importance.shares
    assert list(shares)[:2] == ["heat", "a"]
    assert shares["idle"] < 0.01
