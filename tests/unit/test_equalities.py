"""Linear equalities are found, met and spread over, and refused only if they have no solution."""

import pickle
from fractions import Fraction
from functools import partial
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpbopt import Choice, Integers, Levels, Method, Optimizer, Reals, minimize
from bpbopt.errors import InputError
from bpbopt.problem.codec import Codec
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.linear import LinearParts
from bpbopt.problem.problem import Problem
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.actions.suggestions import suggest
from bpbopt.study.setup.definition import define_study

continuous = partial(Reals, continuous=True)
ABC = dict.fromkeys("abc", continuous(0, 1))
BLEND, WHOLE = "0.3*a + 0.7*b + 0.11*c == 0.4", "a + b + c == 1"
UNKNOWNS = {"a": np.eye(5)[0], "x": np.eye(5)[1:4]}


def bowl(x):
    return (x["a"] - 0.3) ** 2 + (x["b"] - 0.5) ** 2 + (x["c"] - 0.1) ** 2


def blend_gap(x):
    return abs(0.3 * x["a"] + 0.7 * x["b"] + 0.11 * x["c"] - 0.4)


def tried(space, constraints, budget, f=lambda x: 0.0, **options):
    points = []

    def noted(x):
        points.append(x)
        return f(x)

    result = minimize(noted, space, constraints=constraints, max_evals=budget, **options)
    return points, result


NUMBERS = st.sampled_from(["2", "0.3", "-1.5", "n", "(2 ** n)", "len(x)"])
LINEAR = st.recursive(
    st.sampled_from(["a", "x[0]", "x[-1]", "sum(x[1:])", "sum([1, n, 0.5] * x)", "sum(x - a)"])
    | NUMBERS,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-"), inner)
        | st.builds("({} {} {})".format, inner, st.sampled_from("*/"), NUMBERS)
        | st.builds("({} * -{})".format, NUMBERS, inner)
        | st.builds("sum([{}, {}])".format, inner, inner)
    ),
    max_leaves=6,
)


@settings(max_examples=60, deadline=None)
@given(LINEAR, LINEAR, st.lists(st.integers(-9, 9), min_size=4, max_size=4))
def test_a_linear_form_agrees_with_its_expression(left, right, values):
    names = {"a": values[0], "x": values[1:], "n": 3}
    [part] = LinearParts(Expression(f"a + {left} == {right}"), UNKNOWNS, 5)(names | {"a": 0.5})
    assert part.is_equality
    expected = Expression(f"a + {left} - {right}").value(names)
    assert part.forms @ [*values, 1] == pytest.approx([expected], abs=1e-8)


@settings(max_examples=40, deadline=None)
@given(LINEAR, st.sampled_from(["a * x[0]", "1 / a", "abs(a)", "max(x)", "2 ** a", "(a > 1)"]))
def test_one_other_term_makes_a_comparison_nonlinear(linear, other):
    parts = LinearParts(Expression(f"{linear} + {other} == 1"), UNKNOWNS, 5)
    assert [part.forms for part in parts({"a": 1, "x": [1, 2, 3], "n": 3})] == [None]


@pytest.mark.parametrize("text", ["a * b == 0.2", "a + b <= 1", "not a + b == 1", "a != b"])
def test_other_constraints_make_no_linear_system(text):
    assert Problem(Codec(ABC), constraints=[text]).cheap.linear is None


def test_the_tolerance_is_the_eleventh_digit_also_after_pickling():
    problem = Problem(Codec(ABC), constraints=[f"{WHOLE} and a < 0.9"])
    problem.accepts(problem.codec.space.middle())
    for each in (problem, pickle.loads(pickle.dumps(problem))):
        for miss, is_met in [(0, True), (2e-11, True), (-2e-11, True), (4e-11, False)]:
            assert each.accepts(each.codec.encode({"a": 0.5 + miss, "b": 0.2, "c": 0.3})) == is_met
        assert not each.accepts(each.codec.encode({"a": 0.9, "b": 0.1, "c": 0}))


class Mutation(Method):
    def propose(self, history, count):
        if history.best is None:
            return history.random(count)
        moved = {k: min(abs(v + history.rng.normal(0, 0.05)), 1) for k, v in history.best.items()}
        return [moved, *history.ball(history.best, 1, 1)]


@pytest.mark.parametrize("method", ["adaptive", "paper", "random", Mutation()])
def test_every_method_spends_its_budget_on_solutions(method):
    points, result = tried(ABC, [BLEND, WHOLE], 40, bowl, method=method, seed=1)
    assert len(points) == 40
    assert result.feasible
    assert max(map(blend_gap, points)) < 1.2e-11
    assert max(abs(sum(x.values()) - 1) for x in points) < 3e-11


@pytest.mark.parametrize("method", ["adaptive", "paper", "random"])
@pytest.mark.parametrize("constraints", [["a + b + c == 3"], [WHOLE, "a == b", "c == 2 * a"]])
def test_a_single_solution_is_evaluated_once(method, constraints):
    [x], _ = tried(ABC, constraints, 20, method=method, seed=1)
    assert list(x.values()) == ([1, 1, 1] if len(constraints) == 1 else [0.25, 0.25, 0.5])


def test_random_points_are_uniform_on_a_simplex():
    points, _ = tried(continuous(0, 1, 6), ["sum(x) == 1"], 600, method="random", seed=1)
    # Each share has the distribution Beta(1, 5).
    quantiles = np.quantile(1 - (1 - np.array(points)) ** 5, [0.1, 0.5, 0.9])
    assert quantiles == pytest.approx([0.1, 0.5, 0.9], abs=0.04)


@pytest.mark.parametrize(
    ("space", "constraints", "message"),
    [
        (ABC, ["a <= 0.9", "a + b + c == 4"], 'bounds of the variables meets "a + b + c == 4"'),
        (ABC, ["a + b == 1", "c >= a", "a + b == 1.1"], '"a + b == 1" and "a + b == 1.1" together'),
        (ABC, [WHOLE, "a >= 0.6", "b >= 0.5"], f'"{WHOLE}", "a >= 0.6" and "b >= 0.5" together'),
        (Integers(0, 99, 2), ["2 * x[0] + 4 * x[1] == 51"], '4 * x[1] == 51"'),
        (Levels([1, 2, 5], 3), ["sum(x) == 10"], 'grid of the variables meets "sum(x) == 10"'),
        (Integers(0, 9, 3, total=9), ["x[0] + x[1] == 10"], '10" and the total of x together'),
    ],
)
def test_a_system_with_no_solution_is_refused_by_name(space, constraints, message):
    with pytest.raises(InputError) as caught:
        define_study(space, {"constraints": constraints})
    assert str(caught.value).endswith(message)


def test_a_system_that_when_can_switch_off_is_not_refused():
    space = {"wet": Choice([True, False]), "a": continuous(0, 1), "b": continuous(0, 1, when="wet")}
    points, _ = tried(space, ["a + b == 3"], 8, seed=1)
    assert [x["wet"] for x in points] == [False] * 8


@pytest.mark.parametrize("seed", [*range(5), 19, 77])
def test_a_system_that_is_built_around_a_point_is_solved(seed):
    """With the last two seeds, an inequality leaves no room for rounding."""
    rng = np.random.default_rng(seed)
    space, point = {}, {}
    for name in "abcde"[: rng.integers(2, 6)]:
        size, share = 10.0 ** rng.integers(-6, 7), rng.choice([0, 1, *rng.random(4).round(3)])
        space[name], point[name] = [
            (continuous(-size, size), size * (2 * share - 1)),
            (continuous(size, 1000 * size, log=True), size * (1 + 999 * share)),
            (Integers(0, 50), round(50 * share)),
        ][rng.integers(3)]
    constraints = []
    for sign in rng.choice(["==", "==", "<="], rng.integers(1, 5)):
        weights = {
            k: rng.integers(-9, 10) * 10.0 ** -round(np.log10(v.high)) for k, v in space.items()
        }
        total = sum(Fraction(f"{w:.3g}") * Fraction(f"{point[k]:.12g}") for k, w in weights.items())
        terms = " + ".join(f"{w:.3g} * {k}" for k, w in weights.items())
        constraints.append(f"{terms} {sign if constraints else '=='} {float(total)!r}")
    assert tried(space, constraints, 2, method="random", seed=seed)[1].feasible


@pytest.mark.parametrize("seed", range(8))
def test_a_small_grid_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    space = {"a": Integers(-2, 4), "b": Reals(0, 1, step=0.2), "c": Levels([1, 2, 5, 10])}
    grid = product(range(-2, 5), [Fraction(k, 5) for k in range(6)], [1, 2, 5, 10])
    rows = np.c_[rng.integers(-3, 4, (1 + seed % 2, 3)), rng.integers(-4, 5, 1 + seed % 2)].tolist()
    constraints = ["{}*a + {}*b + {}*c == {}".format(*row) for row in rows]
    truth = [
        (a, float(b), c) for a, b, c in grid if all(np.dot(r, [a, b, c, -1]) == 0 for r in rows)
    ]
    if truth:
        points, _ = tried(
            space, constraints, 200, method=["adaptive", "random"][seed % 3 > 0], seed=1
        )
        assert sorted(tuple(x.values()) for x in points) == truth
    else:
        with pytest.raises(InputError, match="no point"):
            tried(space, constraints, 200)


def test_rare_whole_solutions_are_found():
    weights = np.array([[311, 523, 701, 97, 1013, 57], [19, 2, -8, 4, 9, -6]])
    totals = weights @ [12, 40, 7, 33, 21, 5]
    constraints = [f"sum({w.tolist()} * x) == {t}" for w, t in zip(weights, totals, strict=True)]
    points, _ = tried(Integers(0, 50, 6), constraints, 12, seed=1)
    assert (np.array(points) @ weights.T == totals).all(axis=1).tolist() == [True] * 12


def test_a_start_is_filled_in_or_unrounded_but_not_moved_far():
    def first(start):
        return list(tried(ABC, [WHOLE], 1, x0=start)[0][0].values())

    assert first({"a": 0.2}) == [0.2, 0.4, 0.4]
    assert first(dict.fromkeys("abc", 1 / 3)) == [1 / 3] * 3
    assert first(dict.fromkeys("abc", 0.333)) == pytest.approx([1 / 3] * 3, abs=1e-11)
    assert first({"a": 0, "b": 0.33, "c": 0.666})[0] == 0
    for value in (0.3, 0.332):
        with pytest.raises(InputError, match="rejects the starting point"):
            first(dict.fromkeys("abc", value))


def test_tell_takes_rounded_numbers_and_no_others():
    optimizer = Optimizer(ABC, constraints=[WHOLE], seed=1)
    optimizer.tell([dict.fromkeys("abc", 0.333)], [1.0])
    assert optimizer.result().feasible
    with pytest.raises(InputError, match="rejects"):
        optimizer.tell([dict.fromkeys("abc", 0.332)], [1.0])


def suggested(rows, constraints, **options):
    study = define_study(ABC, {"objective": "y", "constraints": constraints, "seed": 1})
    return suggest(study, Sheet.of_dicts(rows, study.problem), 4, **options)[1]


def test_suggestions_are_short_and_exact_and_rows_may_be_rounded():
    rows = []
    for _ in range(5):
        document = suggested(rows, [BLEND])
        assert max(map(blend_gap, document["suggestions"])) < 1.2e-11
        typed = [{k: round(v, 3) for k, v in x.items()} for x in document["suggestions"]]
        rows += [x | {"y": bowl(x)} for x in typed]
    assert document["best"]["feasible"]
    assert document["best"]["fun"] < 0.051**2 / 0.5921 + 0.01
    assert "rounded, so taken as" in str(document["notes"])
    assert "is not met" not in str(document["notes"])
    assert all(round(v, 6) == v for x in suggested([], [BLEND])["suggestions"] for v in x.values())


def test_a_row_that_misses_is_named_and_a_fixed_value_is_kept():
    rows = [{"a": 0.5, "b": 0.25, "c": 0.25, "y": 2}, {"a": 0.3, "b": 0.3, "c": 0.3, "y": 1}]
    document = suggested(rows, [WHOLE], fix=["a=0.5"])
    assert f'"{WHOLE}" is not met' in " ".join(document["notes"])
    assert "rounded" not in str(document["notes"])
    assert [(x["a"], round(x["b"] + x["c"], 14)) for x in document["suggestions"]] == [
        (0.5, 0.5)
    ] * 4
