import math
import sys
import tempfile

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bpbopt
from tests.support.files import journal
from tests.support.marks import METHODS
from tests.support.problems import GRID, bowl

LINE = bpbopt.Integers(0, 7)
LARGEST = sys.float_info.max


@pytest.mark.slow
@METHODS
def test_nan_in_a_region_leaves_a_finite_best(method):
    result = bpbopt.minimize(
        lambda x: math.nan if x[0] == 0 else bowl(x), GRID, max_evals=400, seed=1, method=method
    )
    assert result.x[0] != 0 and result.fun == bowl(result.x) and result.failures["NaN"] > 0


@METHODS
def test_nan_everywhere_is_a_clear_failure(method):
    calls = []
    with pytest.raises(bpbopt.RunError, match=r"first 10 evaluations all failed.*NaN"):
        bpbopt.minimize(lambda x: calls.append(x) or math.nan, GRID, method=method)
    assert len(calls) == 10


@pytest.mark.parametrize("workers", [0, 2])
def test_the_first_exception_is_chained(workers):
    with pytest.raises(bpbopt.RunError) as caught:
        bpbopt.minimize(lambda x: {}["typo"], GRID, workers=workers)
    assert isinstance(caught.value.__cause__, KeyError)


def test_failures_are_recorded_with_point_and_cause():
    faults = [
        lambda: 1 / 0,
        sys.exit,
        lambda: math.nan,
        lambda: None,
        lambda: -math.inf,
        lambda: "12",
    ]
    result = bpbopt.minimize(lambda x: faults[x]() if x < 6 else x, LINE, run_dir="a")
    causes = ["ZeroDivisionError", "sys.exit", "NaN", "returned None", "infinite", "not a number"]
    assert (result.x, result.failures) == (6, dict.fromkeys(causes, 1))
    recorded = {line["x"]: line.get("failure") for line in journal("a")}
    assert [recorded[x] for x in range(8)] == [*causes, None, None]


def test_an_exception_in_a_vectorized_call_fails_only_its_point():
    result = bpbopt.maximize(lambda xs: [1 / x for x in xs.tolist()], LINE, vectorized=True)
    assert (result.x, result.failures) == (1, {"ZeroDivisionError": 1})


@pytest.mark.parametrize(
    ("f", "vectorized"),
    [
        (lambda x: np.ma.masked_invalid([[5.0], [np.nan]][x]).mean(), False),
        (lambda x: np.ma.array([5.0 - 9 * x], mask=[x]), False),
        (lambda xs: np.ma.array(5.0 - 9 * xs, mask=xs), True),
        (lambda xs: np.ma.array(5.0 - 9 * xs, mask=xs)[:, None], True),
        (lambda xs: list(np.ma.array(5.0 - 9 * xs, mask=xs)), True),
    ],
)
def test_a_masked_value_is_a_failure(f, vectorized):
    result = bpbopt.minimize(f, bpbopt.Integers(0, 1), vectorized=vectorized)
    assert (result.fun, result.failures) == (5.0, {"masked": 1})


@pytest.mark.parametrize("odd", [np.complex64(1j), bytearray(b"1"), np.datetime64(1, "ns")])
def test_what_float_would_take_for_a_number(odd):
    result = bpbopt.minimize(lambda x: odd if x else 5, bpbopt.Integers(0, 1))
    assert (result.fun, result.failures) == (5.0, {"not a number": 1})


def test_a_matrix_is_not_taken_for_a_value_for_each_point():
    with pytest.raises(bpbopt.RunError, match="wrong number of values"):
        bpbopt.minimize(lambda xs: np.ones((2, 2)), LINE, vectorized=True, sample_size=4)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@METHODS
@settings(max_examples=25)
@example([-LARGEST] * 4 + [1.0, -LARGEST], True, False)
@given(
    st.lists(st.sampled_from([LARGEST, -LARGEST, 5e-324, 0.0, 1.0]), min_size=1),
    st.booleans(),
    st.booleans(),
)
def test_the_largest_floats_are_values_like_any_other(method, values, noisy, by_seed):
    def f(x, seed=0):
        return values[(int(x @ [1, 3, 5, 7, 11, 13]) + seed * by_seed) % len(values)]

    options = {"noisy": noisy, "method": method, "max_evals": 200, "sample_size": 40, "seed": 1}
    with tempfile.TemporaryDirectory() as folder:
        result = bpbopt.minimize(f, GRID, run_dir=folder, **options)
    assert result.success and min(values) <= result.fun <= max(values)


def test_max_failures_gives_more_patience_at_first_and_ends_a_later_streak():
    calls, space = [], bpbopt.Integers(0, 999)

    def f(x):
        calls.append(x)
        return x if 15 <= len(calls) <= 20 else None

    with pytest.raises(bpbopt.RunError, match="15 evaluations in a row failed"):
        bpbopt.minimize(f, space, max_failures=15, max_evals=50, run_dir="a", seed=1)
    assert len(calls) == len(journal("a")) == 35
    with pytest.warns(UserWarning, match="has changed"):
        assert bpbopt.minimize(abs, space, max_failures=15, max_evals=50, run_dir="a").nfev == 50
