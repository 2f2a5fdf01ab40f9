"""Vectors whose entries have ranges of their own."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpbopt import Choice, Integers, Optimizer, Reals, minimize
from bpbopt.problem.codec import Codec
from bpbopt.problem.variables import variable_from
from tests.support.files import write

LOW, HIGH = [20, 1, 1000], [150, 4, 9000]
KINDS = {
    "integers": Integers(LOW, HIGH, step=[10, 1, 500]),
    "integers by ratios": Integers(np.array(LOW), np.array(HIGH), log=True),
    "stepped": Reals(LOW, HIGH, step=[2.5, 0.5, 100]),
    "ratios": Reals(LOW, HIGH, log=True, count=9),
    "continuous": Reals(LOW, HIGH, continuous=True),
    "continuous by ratios": Reals(LOW, HIGH, continuous=True, log=True),
}


@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_entry_keeps_to_its_range_through_a_resume(kind, method):
    seen = []

    def f(x):
        seen.append(x)
        return (x / HIGH).sum()

    options = {"method": method, "seed": 1, "sample_size": 5, "x0": LOW, "run_dir": "run"}
    minimize(f, KINDS[kind], max_evals=10, **options)
    result = minimize(f, KINDS[kind], max_evals=20, **options)
    assert result.x.tolist() == LOW and len(seen) == 20
    assert ((np.array(seen) >= LOW) & (np.array(seen) <= HIGH)).all()
    assert seen[1].dtype == (np.int64 if "integers" in kind else np.float64)


def test_the_same_points_as_separate_variables_have():
    def tried(space, as_vector):
        result = minimize(lambda x: np.var(as_vector(x)), space, seed=1, max_evals=30)
        return [list(row.values())[:3] for row in result.evaluations]

    apart = {name: Integers(*ends) for name, *ends in zip("abc", LOW, HIGH, strict=True)}
    assert tried(Integers(LOW, HIGH), list) == tried(apart, lambda x: list(x.values()))


@pytest.mark.parametrize("kind", ["integers", "stepped", "continuous"])
def test_an_equality_by_way_of_a_quantity_and_weights_from_data(kind):
    weights = {"data": {"w": [2, 30, 0.1]}, "quantities": {"load": "sum(data.w * x)"}}
    result = minimize(np.var, KINDS[kind], constraints=["load == 600"], max_evals=10, **weights)
    assert [row["load"] for row in result.evaluations] == pytest.approx([600] * 10)


def test_conditions_on_and_of_such_a_vector():
    space = {
        "on": Choice([False, True]),
        "v": Integers([0, 5], [1, 7], when="on"),
        "w": Integers(0, 1, when="v[1] == 7"),
    }
    assert minimize(lambda x: len(x), space).nfev == 1 + 4 + 2 * 2


def test_a_start_is_rounded_and_a_sheet_is_read_by_each_entrys_range():
    space = {"v": Reals([1, 1000], [2, 2000], step=[0.001, 1])}
    assert Optimizer(space, x0={"v": [1.2504, 1250.4]}).ask(1)[0]["v"].tolist() == [1.25, 1250]
    sheet = write("s.csv", "v[0];v[1];value\n1.250;1.250;3\n2;5000;1\n")
    assert Optimizer(space, past=sheet).result().x["v"].tolist() == [1.25, 1250]
    with pytest.raises(ValueError, match=r"entry 1: 2.0 is not on the grid"):
        Optimizer(space, x0={"v": [2, 2]})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"low": [0, 1], "high": [3, 4, 5]}, "high has 3 entries, but low has 2"),
        ({"low": [0, 1], "high": 3, "size": 3}, "low has 2 entries, but size is 3"),
        ({"low": [0, 9], "high": 3}, r"entry 1: low \(9\) is greater"),
        ({"low": [1, 0], "high": 3.5, "log": True}, "entry 1: log needs a low above 0"),
        ({"low": [], "high": 3}, "low must not be empty"),
        ({"low": [0, 1], "high": 3, "total": 4}, r"as in sum\(name\) == 4"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(ValueError, match=words):
        variable_from(keys)


@given(
    st.lists(
        st.tuples(st.integers(-3, 3), st.integers(0, 7), st.sampled_from([0.5, 1, 2])), min_size=1
    ),
    st.booleans(),
)
def test_a_description_gives_the_same_variable_again(entries, is_continuous):
    lows, spans, steps = np.transpose(entries)
    codec = Codec(
        Reals(lows, lows + spans, continuous=is_continuous, step=None if is_continuous else steps)
    )
    again = Codec(variable_from(json.loads(json.dumps(codec.description()["x"]))))
    assert again.description() == codec.description()
    for point in codec.space.uniform(np.random.default_rng(0).random((3, len(entries)))):
        assert repr(again.plain(point)) == repr(codec.plain(point))
