"""The columns of catalogues in expressions and placeholders."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bpbopt
from bpbopt.errors import InputError
from bpbopt.objectives.command.objective import Execution
from bpbopt.objectives.command.recipe import Recipe
from bpbopt.problem.codec import Codec
from bpbopt.problem.column_notes import check_items
from bpbopt.problem.expressions.operations import Undefined
from bpbopt.problem.problem import Problem
from bpbopt.search.known_cost import KnownCost
from bpbopt.spaces.samples import Scenario
from tests.support.enumeration import allowed_points, points_of
from tests.support.problem_strategies import examples, small_problems
from tests.support.small_problems import key_of, plain

ITEMS = {
    "A": {"price": 0.1, "cone angle": 118, "HOMO(eV)": -5.5, "grade": "S235"},
    "B": {"price": None, "cone angle": 145, "HOMO(eV)": -6.0, "grade": "S355"},
    "C": {"price": 0.2, "cone angle": 170, "HOMO(eV)": -4.5, "grade": None},
}
X = {"beam": "A", "pipes": ["C", "A"], "n": 2}


def problem_with(items=ITEMS, **settings):
    variables = {"beam": bpbopt.Catalogue(items), "pipes": bpbopt.Catalogue(items, 2)}
    return Problem(Codec(variables | {"n": bpbopt.Integers(1, 3)}), **settings)


def recipe_for(problem, *arguments):
    recipe = Recipe(problem, Path(), [[sys.executable, *arguments]], (), (), None, {})
    return recipe, recipe.check(1)


def written(problem, *arguments, x=X):
    recipe, _ = recipe_for(problem, *arguments)
    told = recipe.given_to(problem.codec.encode(x), Scenario())
    return Execution(recipe, told, None).command_lines()[0][1:]


def every_point(codec):
    return np.indices(codec.space.levels).reshape(codec.space.n, -1).T


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[(f"beam{each}", 118) for each in ("['cone angle']", ".`cone angle`", ".cone_angle")],
        *[(each, 0.2) for each in ("pipes[0].price", "pipes.price[0]", "pipes[0]['price']")],
        ("beam.HOMO + beam['HOMO(eV)']", -11),
        ("sum(pipes.price * [1, n])", 0.4),
        ("sum(pipes[1:].`cone angle`)", 118),
        ("(beam.name == 'A') + (beam == 'A') + (beam.grade == 'S235')", 3),
        ("sum(pipes.grade != 'S235') + (pipes[0].grade == '')", 2),
    ],
)
def test_each_spelling_of_a_column_has_its_value_also_after_pickling(text, value):
    goal = problem_with(objective="q", quantities={"q": text}).objective
    assert goal.value(X) == pickle.loads(pickle.dumps(goal)).value(X) == value


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("stress < beam.prize", 'no column "prize". Did you mean "price"'),
        ("stress < pipes[0].zzz", "Its columns are name, price"),
        ("beam == 'a'", "never has the value 'a'. Did you mean \"A\""),
        ("pipes[1].grade == 'S356'", 'Did you mean "S355"'),
        ("beam == 7", "needs quotes"),
        ("beam.price == 'low'", "since it holds numbers"),
        ("stress < 2 * beam.grade", "holds text, such as 'S235' for A"),
        ("stress < beam", "is a label, and not a number"),
        ("stress < pipes[2].price", "entries are 0 to 1"),
        ("stress < beam[0].price", "has no size"),
        ("stress[0].price < 1", "only an item of a catalogue"),
        ("beam.price * pipes.price < [1, 2, 3]", "vectors of 2 and 3"),
    ],
)
def test_a_mistake_is_refused_before_the_run(text, words):
    with pytest.raises(InputError, match=words):
        problem_with(constraints=[text])


def test_letter_case_tells_two_headings_apart():
    items = {"A": {"D (mm)": 3, "d (mm)": 2}, "B": {"D (mm)": 5, "d (mm)": 1}}
    assert problem_with(items, objective="beam.D - beam.d").objective.value(X) == 1


@settings(max_examples=60)
@given(st.text("ab é()/%-+.:[]1", min_size=1, max_size=8).filter(lambda text: text.strip()))
def test_any_heading_can_be_spelt_out(heading):
    heading = f"h{heading}h"
    items = {"A": {heading: 7}, "B": {heading: 9}}
    for text in (f"beam['{heading}']", f"beam.`{heading}`", f'pipes[1]["{heading}"]'):
        problem = problem_with(items, objective=text)
        x = X | {"pipes": ["B", "A"]}
        assert problem.objective.value(x) == 7
        assert written(problem, f"{{{text}}}", x=x) == ["7"]


def test_placeholders_write_labels_and_cells():
    arguments = ["{beam}", "{beam.name}", "{beam.price:.2f}", "{beam.cone angle}", "{beam.HOMO}"]
    arguments += ["{pipes}", "{pipes[0].price}", "{pipes.price[1]:.0e}", "-g{pipes.grade...}"]
    assert written(problem_with(), *arguments, "{pipes.price}", "{{beam.price}}") == [
        *("A", "A", "0.10", "118", "-5.5", "C,A", "0.2", "1e-01", "-gS235", "0.2,0.1"),
        "{beam.price}",
    ]


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("--p={beam.prize:.2f}", 'Did you mean "price"'),
        ("{pipes[0].prize}", 'Did you mean "price"'),
        ("{pipes[2].price}", "entries 0 to 1"),
        ("{beam.grade:.2f}", "cannot have the format"),
        ("{beam.price:q}", "no such format"),
    ],
)
def test_a_wrong_placeholder_is_refused_before_the_run(argument, words):
    with pytest.raises(InputError, match=words):
        recipe_for(problem_with(), argument)


def test_a_format_that_hides_the_difference_between_cells_gets_a_note():
    assert "writes both 0.1 and 0.2" in recipe_for(problem_with(), "{beam.price:.0f}")[1][0]
    assert not recipe_for(problem_with(), "{beam.price:.1f}")[1]


def test_a_script_reads_the_rows_from_standard_input():
    problem = problem_with()
    script = "import sys; open('told', 'w').write(sys.stdin.read()); print(1)"
    recipe, _ = recipe_for(problem, "-c", script)
    Execution(recipe, recipe.given_to(problem.codec.encode(X), Scenario()), None).run()
    a, c = ({"name": label} | ITEMS[label] for label in "AC")
    assert json.loads(Path("told").read_text()) == {"beam": a, "pipes": [c, a], "n": 2}


def test_an_item_is_left_out_only_where_its_missing_number_is_needed():
    problem = problem_with(objective="cost + beam.price")
    recipe_for(problem, "{pipes[1].price}")
    points = every_point(problem.codec)
    expected = (points[:, 0] != 1) & (points[:, 2] != 1)
    assert list(map(problem.accepts, points)) == expected.tolist()
    assert (problem.may_accept(points) == expected).all()
    assert {at: codes.tolist() for at, codes in problem.allowed_items.codes.items()} == {
        0: [0, 2],
        2: [0, 2],
    }
    assert check_items(problem)[0].startswith("beam.price has no number for B. The search leaves")
    assert not check_items(problem_with(objective="cost + beam.HOMO"))


def test_a_stray_text_among_numbers_counts_as_missing():
    Path("c.csv").write_text("item,price\nA,1\nB,on request\nC,3\n")
    result = bpbopt.minimize(
        lambda x: {"cost": 1}, {"c": bpbopt.Catalogue("c.csv")}, objective="cost - c.price", seed=1
    )
    assert (result.x["c"]["name"], result.nfev, result.fun) == ("C", 2, -2)


def test_a_catalogue_with_no_item_left_is_refused():
    with pytest.raises(InputError, match=r'no item of beam meets "beam\.price > 5"'):
        check_items(problem_with(constraints=["beam.price > 5"]))


@pytest.mark.parametrize(
    "text",
    [
        "beam.price * n + sum(pipes.price * [1, 2])",
        "pipes[0].price + 5 * (beam.grade == 'S235') + beam.cone_angle % 7",
        "max(pipes.HOMO) - sum(pipes in ['A', 'B']) + (beam.price + pipes[1].price <= 0.3)",
    ],
)
def test_a_known_cost_is_the_expression_at_every_point(text):
    problem = problem_with(objective=text)
    points = every_point(problem.codec)
    for point, cost in zip(points, KnownCost(problem.formula)(points), strict=True):
        try:
            assert cost == pytest.approx(problem.objective.value(problem.codec.plain(point)))
        except Undefined:
            assert cost == np.inf


def test_an_equality_is_solved_although_the_middle_item_lacks_its_number():
    space = {"beam": bpbopt.Catalogue(ITEMS), "t": bpbopt.Reals(0, 10, continuous=True)}
    result = bpbopt.minimize(
        lambda x: x["t"], space, constraints=["beam.price * t == 0.7"], max_evals=4, seed=1
    )
    assert result.x["beam"]["name"] == "C" and result.fun == pytest.approx(3.5)


def test_the_rare_items_that_meet_a_constraint_are_listed():
    prices = np.random.default_rng(0).permutation(20_000)
    items = {f"i{row}": {"price": int(price)} for row, price in enumerate(prices)}
    constraints = ["beam.price < 20 and n > 1", "2 * pipes.price < 8", "sum(pipes.price) >= 5"]
    codes = problem_with(items, constraints=constraints).allowed_items.codes
    assert {at: sorted(prices[each]) for at, each in codes.items()} == {
        0: list(range(20)),
        1: list(range(4)),
        2: list(range(4)),
    }


@examples(least=150)
@given(small_problems())
def test_the_screens_keep_every_point_that_the_enumeration_allows(small):
    codec = Codec({name: each.for_python() for name, each in small.variables.items()})
    stated = small.statement()
    if "data" in stated:
        return
    problem, allowed = Problem(codec, **stated), set(map(key_of, allowed_points(small)))
    for x in points_of(small.variables):
        point = codec.encode(plain(x))
        assert problem.accepts(point) == (key_of(x) in allowed)
        if key_of(x) in allowed:
            are_on = codec.space.are_on(point[None])[0]
            listed = problem.allowed_items.codes.items()
            assert problem.may_accept(point[None])[0]
            assert all(point[at] in codes for at, codes in listed if are_on[at])
