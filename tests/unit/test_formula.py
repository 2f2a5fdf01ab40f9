"""An objective in batches agrees with its expression, and its gradient with differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bpbopt
from bpbopt.problem.codec import Codec
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import value_of

CODEC = Codec(
    {
        "w": bpbopt.Integers(1, 5, size=3),
        "t": bpbopt.Reals(0.5, 2, continuous=True),
        "law": bpbopt.Choice(["a", "b"]),
    }
)
VECTORS = st.recursive(
    st.sampled_from(["r", "w", "[1, 2, 0.5]", "[t, q, 2]", "r[::-1]"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner | st.just("q"))
        | st.builds("({} / (1 + {}**2))".format, inner, inner)
        | st.builds("abs({})".format, inner)
        | st.builds("{}({}, {} + 0.1)".format, st.sampled_from(["min", "max"]), inner, inner)
        | st.builds("sqrt(1 + exp(-{}**2))".format, inner)
    ),
    max_leaves=5,
)
FORMS = ["sum({})", "max({} + [0, 0.01, 0.02])", "{}[1] * t**q", "sum({}) / len(r) + (law == 'a')"]


def formula_of(text):
    problem = Problem(CODEC, objective=text, maximize=True)
    return problem.formula, problem.goals[0]


@given(st.sampled_from(FORMS), VECTORS, st.integers(0, 10**6))
def test_values_and_gradients(form, vector, seed):
    formula, goal = formula_of(form.format(vector) + " + log(q) * r[0]")
    rng = np.random.default_rng(seed)
    [point] = points = CODEC.space.uniform(rng.random((1, CODEC.space.n)))
    outputs = {"r": rng.normal(size=3).tolist(), "q": rng.uniform(0.5, 2)}
    inputs = np.append(formula.read(outputs), formula.known(points))
    expected = -value_of(goal, outputs | CODEC.plain_by_name(point))
    assert formula(inputs) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    steps = 1e-6 * np.eye(len(inputs))
    rows = np.vstack([inputs, inputs + steps, inputs - steps])
    values, gradients = formula.with_gradient(rows, smoothing=0.1)
    differences = np.subtract(*np.split(values[1:], 2)) / 2e-6
    # Where operands tie exactly, there is nothing to round off, and a one-sided slope is given.
    if not formula.has_kinks or "w" not in vector:
        assert gradients[0] == pytest.approx(differences, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("text", ["cost", "r[0]", "q % 2", "sum(r > 0)", "r[w[0] - 1]"])
def test_a_plain_output_and_a_step_function_have_no_formula(text):
    assert formula_of(text)[0] is None


def test_outputs_that_are_missing_or_change_their_length_are_not_read():
    formula, _ = formula_of("sum(r**2)")
    assert formula.read({"r": [1, 2]}).tolist() == [1, 2]
    for outputs in ({}, {"r": [1, None]}, {"r": [1, 2, 3]}, {"r": "text"}):
        assert not len(formula.read(outputs))


@pytest.mark.parametrize(("objective", "is_a_fit"), [("sum(r**2)", True), ("sum(x) / q", False)])
def test_a_fit_in_a_race_says_that_its_outputs_are_not_modelled(objective, is_a_fit, caplog):
    bpbopt.Optimizer(bpbopt.Integers(0, 9, size=2), objective=objective, noisy=True)
    assert ("sees only the objective's value" in caplog.text) == is_a_fit


def test_comparisons_of_a_variable_are_computed_for_each_point():
    text = "sum(3 * (w == 2) + (w >= 4)) + 10 * (t < 1)"
    formula = Problem(CODEC, objective=text).formula
    points = CODEC.space.uniform(np.random.default_rng(0).random((50, CODEC.space.n)))
    expected = [value_of(Expression(text), CODEC.plain_by_name(point)) for point in points]
    assert formula(formula.known(points)).tolist() == expected
