"""Rounding in constraints, and outputs that are missing, NaN or infinite."""

from math import inf, nan
from pathlib import Path

import numpy as np
import pytest

from bpbopt import Choice, Integers, Levels, Reals, RunError, maximize, minimize
from bpbopt.problem.codec import Codec
from bpbopt.problem.problem import Problem
from bpbopt.problem.scoring import Scorer
from bpbopt.records.estimate import estimate_from
from bpbopt.records.evaluation import Outcome
from bpbopt.records.outputs import mean_outputs
from bpbopt.spaces.samples import Sample
from bpbopt.storage import strict_json
from bpbopt.study.results.formatting import output, value
from bpbopt.study.results.verdicts import standing
from tests.support.files import lines
from tests.support.marks import METHODS
from tests.support.solving import stored_entry, strictly_read

TENTHS = Reals(0, 1, step=0.1)
PUMPS = {"pump": Choice([False, True]), "n": Integers(0, 5)}


@pytest.mark.parametrize(
    ("constraint", "count"),
    [("a + b - 0.3 <= 0", 10), ("a + b - 0.7 == 0", 8), ("a % 0.2 == 0 and b // 0.1 == 3", 6)],
)
def test_no_point_of_a_grid_is_lost_to_rounding(constraint, count):
    result = minimize(lambda x: x["a"], {"a": TENTHS, "b": TENTHS}, constraints=[constraint])
    assert (result.nfev, result.stop_reason) == (count, "exhausted")


def test_an_output_that_is_a_rounded_sum_meets_an_equality():
    f = lambda x: {"value": x, "total": 0.1 + x}  # noqa: E731
    result = minimize(f, TENTHS, constraints=["total == 0.3"])
    assert (result.x, result.feasible) == (0.2, True)


def test_an_output_is_needed_only_where_it_decides():
    def f(x):
        return {"value": x["n"] + 9 * x["pump"]} | ({"heat": 20 * x["n"]} if x["pump"] else {})

    # So many designs with no pump come first that `heat` could be taken for a typing error.
    starts = [{"pump": False, "n": n} for n in range(6)]
    limit = {"constraints": ["not pump or heat <= 60"], "sample_size": 1}
    result = maximize(f, PUMPS, starts=starts, **limit)
    assert (result.x, result.failures, result.nfev) == ({"pump": True, "n": 3}, {}, 12)


def test_an_output_that_was_never_needed_gets_a_note_and_its_run_can_be_imported(caplog):
    options = {"constraints": ["x < 9 or haet <= 60"]}
    minimize(lambda x: {"value": x, "heat": 1}, Integers(0, 3), run_dir="a", **options)
    assert 'no output "haet"' in caplog.text
    with pytest.warns(UserWarning, match="The objective differs"):
        assert minimize(lambda x: 1 / 0, Integers(0, 3), past="a", **options).fun == 0


def test_an_infinite_output_meets_a_limit_and_is_read_back():
    def f(x):
        return {"value": x, "life": inf if x > 2 else 10, "ends": [-inf, nan], "word": "Infinity"}

    options = {"constraints": ["life >= 1e6"], "run_dir": "a"}
    outputs = {"value": 3, "life": inf, "ends": [-inf, None], "word": "Infinity"}
    for _ in range(2):  # The second call is answered from the journal.
        result = minimize(f, Integers(0, 5), **options)
        assert (result.x, result.outputs, result.failures) == (3, outputs, {})
    assert outputs in [strictly_read(line)["outputs"] for line in lines("a/evaluations.jsonl")]
    assert stored_entry("a")["outputs"] == outputs
    assert standing(stored_entry("a")["limits"][0]) == "life >= 1e6 is met: inf against 1000000"


def test_a_journal_that_stored_an_infinity_as_null_still_opens():
    f = lambda x: {"value": x, "life": inf if x else 2e6}  # noqa: E731
    options = {"constraints": ["life >= 1e6"], "run_dir": "a"}
    maximize(f, Integers(0, 2), **options)
    path = Path("a/evaluations.jsonl")
    path.write_text(path.read_text().replace("1e999", "null"))
    assert maximize(f, Integers(0, 2), **options).failures == {"NaN": 2}
    assert maximize(f, Integers(0, 2), retry_failed=True, **options).x == 2


def test_strict_json_leaves_texts_alone_and_refuses_nan():
    content = {'"NaN\\': ["-Infinity", -inf]}
    assert strictly_read(strict_json.dumps(content)) == content
    with pytest.raises(ValueError, match="NaN"):
        strict_json.dumps([inf, nan])


def test_an_infinite_objective_is_a_failure_where_the_limits_hold():
    result = minimize(lambda x: {"value": x or -inf}, Integers(0, 2))
    assert (result.x, result.failures) == (1, {"infinite": 1})


@METHODS
@pytest.mark.parametrize("name", ["value", "cost"])
@pytest.mark.parametrize("gap", ["left out", nan, inf])
def test_a_miss_needs_no_objective(method, name, gap):
    def f(x):
        return {"load": x} | ({name: x} if x >= 14 else {} if gap == "left out" else {name: gap})

    options = {"method": method, "objective": None if name == "value" else name}
    options |= {"starts": range(12), "sample_size": 18 if method == "paper" else 6}
    result = minimize(f, Integers(0, 17), constraints=["load >= 14"], **options)
    assert (result.x, result.fun, result.failures, result.nfev) == (14, 14, {}, 18)
    miss = maximize(f, Integers(0, 13), constraints=["load >= 14"], run_dir="a", **options)
    assert (miss.x, miss.fun, miss.feasible, miss.failures) == (13, None, False, {})
    assert stored_entry("a")["violation"] == pytest.approx(1 / 14)


@pytest.mark.parametrize(
    "goals",
    [{}, {"objective": "value", "maximize": True}, {"objectives": {"value": "max", "load": "max"}}],
)
def test_a_search_sees_infinity_for_a_miss_with_no_value(goals):
    problem = Problem(Codec(Integers(0, 2)), constraints=["load <= 2"], **goals)
    sample = Sample(np.arange(3, dtype=problem.codec.space.dtype)[:, None])
    outcome = Outcome.of(sample, [{"load": 3}, {"load": 1, "value": 0}, {"load": 1}])
    scores = Scorer(problem).scores(sample, outcome)
    np.testing.assert_array_equal(scores.values, [inf, 0, nan])
    np.testing.assert_array_equal(scores.violations(), [0.5, 0, nan])
    assert outcome.results[0].score.value is None
    assert scores.objectives is None or scores.objectives[0].tolist() == [inf, inf]


def test_means_are_over_the_replications_that_have_a_value():
    estimate = estimate_from([(inf, np.array([-1.0])), (2, np.array([2.0])), (4, np.array([2.0]))])
    assert (estimate.rank, estimate.stderr) == ((0, 0, 3), pytest.approx(1))
    assert estimate.interval(1) == pytest.approx((3 - 12.706, 3 + 12.706), abs=1e-3)
    misses = [(inf, np.array([-1.0, 5])), (inf, np.array([5, -1.0]))]
    assert not estimate_from(misses).rank.is_feasible
    rows = [{"a": 1, "b": inf, "c": inf}, {"a": 3, "b": 1, "c": -inf}, {"a": None}]
    assert mean_outputs(rows) == {"a": 2, "b": inf, "c": None}


def test_an_output_that_is_sometimes_infinite_gets_no_interval():
    def f(x, seed):
        return {"cost": x, "a": 1 + seed % 3, "b": inf if seed % 2 else 1}

    options = {"objective": "cost", "constraints": ["a >= -9", "b >= 0"], "max_evals": 60}
    assert list(minimize(f, Integers(0, 3), noisy=True, seed=1, **options).intervals) == ["a"]


def test_a_mistyped_objective_still_stops_the_run_where_it_is_needed():
    with pytest.raises(RunError, match='Did you mean "cost"'):
        minimize(lambda x: {"cost": x}, Integers(0, 9), objective="costs", constraints=["cost > 4"])


@pytest.mark.parametrize("chain", ["n1 >= n2 >= n3", "n1 >= n2 and n2 >= n3"])
def test_a_chain_keeps_its_links_that_are_on(chain):
    sizes = [16, 256]
    space = {"deep": Choice([False, True]), "n1": Levels(sizes), "n2": Levels(sizes)}
    space["n3"] = Levels(sizes, when="deep")
    f = lambda x: {"value": x["n1"] - 2 * x["n2"] + x["deep"], "ok": True}  # noqa: E731
    result = minimize(f, space, constraints=[chain, "n3 <= 300", "ok or n3 < 1"], run_dir="a")
    assert (result.x, result.nfev) == ({"deep": False, "n1": 256, "n2": 256}, 7)
    assert list(map(standing, stored_entry("a")["limits"])) == [
        f"{chain} is met, exactly at the limit",
        "n3 <= 300 does not apply",
        "ok or n3 < 1 is met",
    ]


def test_a_limit_that_a_miss_leaves_open_is_called_neither_met_nor_broken():
    limits = ["steps < 3", "heat <= 60"]
    minimize(lambda x: {"steps": 3}, Integers(0, 0), constraints=limits, run_dir="a")
    assert stored_entry("a")["broken"] == limits[:1]
    assert list(map(standing, stored_entry("a")["limits"])) == [
        "steps < 3 is not met, exactly at the limit",
        "heat <= 60 is undecided, since it has no value here",
    ]


def test_whole_numbers_are_printed_in_full():
    assert output([342785946.0, 342785946, 0.12345678]) == "[342785946, 342785946, 0.123457]"
    assert [value(each, 6) for each in (-123456789012.0, 1e300, inf)] == [
        *("-123456789012", "1e+300", "inf")
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [np.float16, np.float32, np.longdouble])
def test_a_start_of_any_float_type_gives_no_warning(kind):
    result = minimize(abs, Reals(0, kind(5), step=0.5), x0=kind(2.5), max_evals=1)
    assert result.x == 2.5
