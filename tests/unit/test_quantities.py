"""Named expressions and `mean`, in results, constraints, races, steps, past results and resumes."""

import ast
import pickle
from contextlib import suppress
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpbopt import Choice, Integers, Optimizer, RunError, minimize, step
from bpbopt.errors import InputError
from bpbopt.problem.codec import Codec
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.operations import Undefined
from bpbopt.problem.problem import Problem
from tests.support.files import journal

SPACE = {"b": Integers(1, 4), "h": Integers(1, 5)}
QUANTITIES = {"score": "sag + mass / 10", "mass": "b * h * density", "density": 2}


def beam(x):
    return {"sag": 60 / (x["b"] * x["h"] ** 2)}


def solved(model=beam, **options):
    return minimize(model, SPACE, **{"quantities": QUANTITIES, "objective": "score"} | options)


def test_quantities_are_shown_like_outputs_and_make_cheap_constraints():
    result = solved(constraints=["mass <= 10"], run_dir="run")
    assert result.x == {"b": 1, "h": 5}
    assert result.outputs == {"sag": 2.4, "score": 3.4, "mass": 10, "density": 2}
    assert all(row["mass"] == 2 * row["b"] * row["h"] <= 10 for row in result.evaluations)
    assert all(line["outputs"]["score"] == line["value"] for line in journal("run"))


def test_a_front_shows_quantities():
    front = solved(objective=None, objectives={"mass": "min", "sag": "min"}).front
    assert all(each["outputs"]["mass"] == each["objectives"]["mass"] for each in front)


def test_a_quantity_with_no_value_fails_nothing_unless_it_decides(caplog):
    space = {"on": Choice([False]), "n": Integers(0, 1), "m": Integers(0, 1, when="on")}
    quantities = {"log_n": "log(n)", "twice": "2 * m", "typo": "2 * vlaue"}
    result = minimize(lambda x: x["n"], space, quantities=quantities)
    assert result.outputs == {"value": 0, "log_n": None} and not result.failures
    assert "the quantity typo has no value: there is no output vlaue" in caplog.text


@pytest.mark.parametrize(
    ("quantities", "words"),
    [
        ({"p": "q + 1", "q": "r", "r": "2 * p"}, "form a cycle: p uses q uses r uses p"),
        ({"sag": "1000 * sag"}, "sag: .*it uses itself"),
        ({"h": "b"}, "h: that is the name of a variable"),
        ({"mean": "b"}, "name of a function"),
        ({"value": "b"}, "name of an output"),
        ({"data.x": "b"}, "name of a column"),
        ({"p": "b[2]"}, "p: .*no vector"),
        ({"p": "b +"}, "p: .*not a whole expression"),
        ({"p": None}, "p must be"),
        ({f"q{n}": f"q{n + 1} + q{n + 1}" for n in range(30)}, "length with all quantities"),
        ({f"q{n}": f"q{n + 1}" for n in range(900)}, "chain of quantities"),
        ({f"q{n}": f"{'-' * 30}q{n + 1}" for n in range(9)}, "nesting with all quantities"),
    ],
)
def test_refusals(quantities, words):
    with pytest.raises(ValueError, match=words):
        Optimizer(SPACE, quantities=quantities)


def test_an_output_with_the_name_of_a_quantity_stops_the_run():
    with pytest.raises(RunError, match="mass is both a quantity and an output") as raised:
        solved(lambda x: beam(x) | {"mass": 1}, sample_size=1)
    assert raised.value.result.nfev == 1


def test_a_race_shows_the_mean_of_a_quantity_and_not_its_value_at_the_means():
    def loaded(x, instance):
        return {"sag": instance * beam(x)["sag"]}

    result = solved(loaded, instances=[1, 3], quantities=QUANTITIES | {"square": "sag**2"})
    assert result.outputs["square"] == pytest.approx(5 * beam(result.x)["sag"] ** 2)
    assert result.outputs["score"] == result.fun


def test_an_edit_at_a_resume_or_an_import_scores_the_stored_outputs_again():
    first = solved(run_dir="run")
    edited = {"quantities": QUANTITIES | {"density": 20}, "max_evals": 20}
    fresh = solved(**edited)
    assert fresh.x != first.x
    for source in ({"past": first}, {"past": "run/evaluations.csv"}, {"past": "run"}):
        assert (result := solved(**edited, **source)).outputs == fresh.outputs and not result.nfev
    assert solved(run_dir="run", **edited).outputs == fresh.outputs
    assert len(journal("run")) == 20


def test_steps_follow_a_quantity_and_refuse_its_edit():
    def stepped(x):
        for _ in range(3):
            step(beam(x))
        return beam(x)

    result = solved(stepped, steps=4, run_dir="run", seed=1)
    assert result.fun == solved().fun and result.steps["stopped"]
    with pytest.raises(ValueError, match=r'density: was "2.0", is now "3.0"'):
        solved(stepped, steps=4, run_dir="run", quantities=QUANTITIES | {"density": 3})


@given(st.lists(st.integers(-1000, 1000), min_size=1, max_size=40))
def test_mean(entries):
    assert Expression("mean(v)").value({"v": entries}) == pytest.approx(fmean(entries), rel=1e-12)


def test_the_mean_of_decimals_is_exact_and_that_of_nothing_has_no_value():
    assert Expression("mean(v)").value({"v": [0.1, 0.2, 0.3]}) == 0.2
    with pytest.raises(Undefined):
        Expression("mean(v)").value({"v": []})


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=3), st.sampled_from(["<", ">="]))
def test_a_long_vector_has_the_margins_of_a_short_one(entries, sign):
    for limit in (Expression(f"v {sign} 0"), Expression(f"v {sign} 1e-5")):
        assert limit.margins({"v": entries * 30}) == limit.margins({"v": entries}) * 30


FORMS = ["{} + {}", "{} - {}", "{} * {}", "-{} ** 2 / {}", "max({}, {})", "sum([{}, {} < 3])"]


@given(
    st.lists(st.tuples(st.sampled_from(FORMS), *[st.integers(0, 9)] * 2), min_size=1, max_size=6)
)
def test_a_quantity_means_its_text_in_brackets(steps):
    names, written, quantities = ["b", "sag"], ["b", "sag"], {}
    for form, *picks in steps:
        picks = [pick % len(names) for pick in picks]
        names.append(f"`q {len(names)}`")
        quantities[names[-1].strip("`")] = form.format(*(names[pick] for pick in picks))
        written.append(form.format(*(f"({written[pick]})" for pick in picks)))
    [goal] = Problem(Codec(SPACE), objective=names[-1], quantities=quantities).goals
    nodes = [node for node in ast.walk(goal.tree) if isinstance(node, ast.expr)]
    assert len(set(map(id, nodes))) == len(nodes)
    assert ast.dump(goal.tree) == ast.dump(Expression(written[-1]).tree)
    assert ast.dump(pickle.loads(pickle.dumps(goal)).tree) == ast.dump(goal.tree)


WORDS = st.sampled_from(["p", "q", "b", "data.", "data.x", "`", "mean", *"()[]+<,1 "])


@given(st.dictionaries(st.sampled_from("pq"), st.lists(WORDS, max_size=7).map("".join), min_size=1))
def test_any_text_is_taken_or_refused(quantities):
    with suppress(InputError):
        assert (
            Problem(Codec(SPACE), quantities=quantities).quantities.texts.keys()
            == quantities.keys()
        )
