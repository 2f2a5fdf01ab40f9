"""A continuous range that is too coarse for its answer gets a note."""

import pytest

from bpbopt import Reals, minimize


def searched(low, high, best, **details):
    space = {"a": Reals(low, high, continuous=True, **details)}
    minimize(lambda x: abs(x["a"] - best), space, x0={"a": max(low, 0)}, max_evals=12, seed=1)


@pytest.mark.parametrize(("low", "high"), [(-1e20, 1e20), (-1e10, 1e10), (0, 1e12), (-1e300, 5)])
def test_an_answer_that_is_lost_in_its_range(low, high, caplog):
    searched(low, high, 1.234)
    assert "The range of a" in caplog.text and "Narrow the range" in caplog.text


def test_one_entry_of_a_vector_is_enough(caplog):
    space, best = Reals(-1e10, 1e10, size=2, continuous=True), [0, 5e9]
    minimize(lambda x: abs(x - best).sum(), space, x0=best, max_evals=4, seed=1)
    assert caplog.text.count("The range of x") == 1


def test_a_range_that_has_few_values_of_12_digits(caplog):
    searched(1e15, 1e15 + 1000, 1e15 + 123)
    assert "Search for the distance from" in caplog.text


@pytest.mark.parametrize(
    ("low", "high", "best", "log"),
    [
        (-5, 5, 0, False),
        (-1e4, 1e4, 0, False),
        (0, 1e6, 0, False),
        (-1e20, 1e20, 7e19, False),
        (1e9, 2e9, 0, False),
        (1e-9, 1e20, 1.234, True),
        (3, 3, 3, False),
    ],
)
def test_an_ordinary_range_gets_no_note(low, high, best, log, caplog):
    searched(low, high, best, log=log)
    assert "range" not in caplog.text
