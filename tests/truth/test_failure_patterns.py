"""What failed points are said to share must be true, and chance must seldom be given a cause."""

import logging
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import hypergeom

from bpbopt import Catalogue, Choice, Integers, Levels, Reals, Subset, minimize
from bpbopt._util.texts import last_lines
from bpbopt.study.results.failure_patterns import _fisher

SPACE = {
    "sync": Choice(["on", "off", "local"]),
    "threads": Integers(1, 64),
    "cache": Levels([1, 2, 4, 8]),
    "rate": Reals(0, 1, when="sync == 'on'"),
    "flags": Subset(["a", "b", "c"]),
    "disk": Catalogue({f"d{i}": {"speed": i} for i in range(40)}),
}


def cost(x):
    return abs(x["threads"] - 40) / 9 + x["cache"] / 4 + len(x["flags"]) - (x["sync"] == "off")


@pytest.fixture
def said(caplog):
    def run(fails, max_evals=60, method="random", **options):
        def objective(x, **scenario):
            if fails(x, **scenario):
                raise OSError("it broke")
            return cost(x)

        caplog.clear()
        with caplog.at_level(logging.WARNING):
            minimize(objective, SPACE, max_evals=max_evals, method=method, **options)
        return [message for message in caplog.messages if message.startswith("OSError: ")]

    return run


@pytest.mark.parametrize(
    ("fails", "condition"),
    [
        (lambda x: x["sync"] == "off", "sync = off"),
        (lambda x: x["threads"] > 48, r"threads >= (49|5\d)"),
        (lambda x: x["cache"] == 2, "cache = 2"),
        (lambda x: "b" not in x["flags"], "b not in flags"),
        (lambda x: x["disk"]["speed"] < 10, r"disk\.speed <= [89]"),
        (lambda x: x.get("rate", 0) > 0.5, r"rate >= 0\.5\d*"),
        (lambda x: x["sync"] == "on" and "a" in x["flags"], "sync = on and a in flags"),
    ],
)
def test_a_true_cause_is_named_with_true_counts(said, fails, condition):
    calls = []
    [sentence] = said(lambda x: calls.append(fails(x)) or calls[-1], 200, seed=0, max_failures=99)
    count, others = sum(calls), 200 - sum(calls)
    expected = f"all {count} points with {condition} failed, and none of the {others} others"
    assert re.fullmatch(f"OSError: {expected}\\.", sentence)


def test_one_value_among_many_is_named_as_an_equality(caplog):
    space = {"n": Integers(0, 19), "m": Integers(0, 49)}
    with caplog.at_level(logging.WARNING):
        minimize(lambda x: 1 / (x["n"] - 7), space, max_evals=1000, method="random", seed=0)
    assert "all 50 points with n = 7 failed, and none of the 950 others" in caplog.text


def test_two_separate_causes_are_both_named(said):
    sentences = said(lambda x: x["sync"] == "off" or x["threads"] > 54, 150, seed=0)
    assert ["sync = off" in sentences[0], "threads >= 5" in sentences[1]] == [True, True]


def test_an_instance_is_named(said):
    options = {"instances": list("pqrs"), "failure_value": 99, "seed": 0}
    sentences = said(lambda x, instance: instance == "q", 200, **options)
    assert [bool(re.search(r"all \d+ trials on q failed", each)) for each in sentences] == [True]


@pytest.mark.parametrize("rate", [0.05, 0.3])
def test_random_failures_are_seldom_given_a_cause(said, rate):
    generators = map(np.random.default_rng, range(100))
    named = sum(
        bool(said(lambda x, rng=rng: rng.random() < rate, seed=seed))
        for seed, rng in enumerate(generators)
    )
    assert named < 5


def test_an_outage_is_not_blamed_on_where_the_search_was(said):
    for seed in range(3):
        calls = iter(range(60))
        assert not said(lambda x, calls=calls: next(calls) >= 45, method="adaptive", seed=seed)


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=80))
def test_the_chance_is_the_tail_of_the_hypergeometric_distribution(rows):
    holds, failed = np.array(rows).T
    count, hits = holds.sum(), (holds & failed).sum()
    tail = hypergeom.sf(hits - 1, len(rows), failed.sum(), count)
    is_raised = hits * len(rows) > count * failed.sum()
    assert _fisher(count[None], hits[None], failed) == pytest.approx(tail if is_raised else 1)


@given(st.text(), st.integers(1, 4))
def test_the_end_of_any_error_is_a_few_short_lines(error, count):
    lines = last_lines(error, count)
    assert len(lines) <= count
    assert all(0 < len(line) < 210 and "\n" not in line for line in lines)
    assert bool(lines) == bool(error.strip())
