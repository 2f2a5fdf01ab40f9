"""A method of the user's own, and random search."""

import itertools
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bpbopt
from bpbopt import Choice, Integers, Method, Optimizer, minimize
from bpbopt.problem.codec import Codec
from tests.support.files import journal
from tests.support.strategies import VARIABLES

GRID = Integers(0, 4, size=4)


class Neighbours(Method):
    def propose(self, history, count):
        if history.best is None:
            return history.random(count)
        return history.ball(history.best, radius=2, count=count)


class Given(Method):
    def __init__(self, propose):
        self._propose = propose

    def propose(self, history, count):
        return self._propose(history, count)


def bowl(x, instance=0, seed=0):
    return float(((x - 1) ** 2).sum() + instance + seed % 2 / 10)


def points_of(result):
    return [[each[f"x[{i}]"] for i in range(4)] for each in result.evaluations]


def test_a_method_descends_and_ends_when_it_has_nothing_new():
    result = minimize(bowl, GRID, method=Neighbours(), seed=1)
    assert (result.fun, result.stop_reason) == (0, "stalled")
    near = [x for x in itertools.product(range(5), repeat=4) if np.not_equal(x, 1).sum() <= 2]
    assert set(near) <= set(map(tuple, points_of(result))) and result.chance_to_improve is None


@pytest.mark.parametrize(
    "options",
    [{"noisy": True}, {"instances": [0, 1, 2]}, {"steps": 2}, {"x0": [4] * 4}, {"sample_size": 1}],
    ids=str,
)
def test_it_gets_every_policy_and_resumes(options):
    options = options | {"max_evals": 400, "seed": 1}
    whole = minimize(bowl, GRID, method=Neighbours, **options)
    assert whole.x.tolist() == [1] * 4
    minimize(
        bowl, GRID, method=Neighbours(), run_dir="a", callback=lambda r: r.nfev > 20, **options
    )
    resumed = minimize(bowl, GRID, method=Neighbours(), run_dir="a", **options)
    assert points_of(resumed) == points_of(whole) and len(journal("a")) == whole.nfev


def test_it_runs_asynchronously():
    with ThreadPoolExecutor(3) as threads:
        result = minimize(bowl, GRID, method=Neighbours(), executor=threads, asynchronous=True)
    assert result.fun == 0 and len(set(map(tuple, points_of(result)))) == result.nfev


def test_the_view_has_the_past_in_the_users_terms():
    views = []

    def propose(history, count):
        views.append((list(history.points), history.values, history.feasible, history.pending))
        views.append(history.best)
        return history.random(count)

    space = {"n": Integers(0, 9), "kind": Choice(["a", "b"])}
    options = {"objective": "gain", "constraints": ["heat <= 1"], "maximize": True, "seed": 1}
    optimizer = Optimizer(space, method=Given(propose), sample_size=4, **options)
    points = optimizer.ask()
    optimizer.tell(points[:3], [{"gain": 2, "heat": 0}, None, {"gain": 5, "heat": 2}])
    optimizer.ask()
    (listed, values, feasible, pending), best = views[2:]
    assert views[1] is None and (listed, pending, best) == (points[:3], points[3:], points[0])
    assert values.tolist()[::2] == [-2, -5] and np.isnan(values[1])
    assert feasible.tolist() == [True, False, False]
    with pytest.raises(ValueError, match="read-only"):
        values[0] = 0


def test_changing_a_point_of_the_view_changes_no_history():
    def propose(history, count):
        if history.best is None:
            return [[0, 0, 0, 0]]
        x = history.points[-1]
        x[0] += 1
        assert history.points[0].tolist() == [0] * 4 and [0, 0, 0, 0] in history.points
        return [x] if x[0] < 5 else []

    result = minimize(bowl, GRID, method=Given(propose))
    assert points_of(result) == [[n, 0, 0, 0] for n in range(5)]


def test_repeats_and_forbidden_points_are_dropped_and_a_surplus_waits():
    method = Given(lambda history, count: [3, 3, 5, *range(10)])
    result = minimize(lambda x: x, Integers(0, 20), method=method, feasible=lambda x: x != 5)
    assert [each["x"] for each in result.evaluations] == [3, 0, 1, 2, 4, 6, 7, 8, 9]
    assert result.stop_reason == "stalled"


def test_a_generator_is_read_only_as_far_as_needed():
    method = Given(lambda history, count: itertools.count())
    assert minimize(lambda x: -x, Integers(0, 99), method=method, max_evals=30).x == 29


@pytest.mark.parametrize(
    ("propose", "message"),
    [
        (lambda *_: [{"n": 12}], r"Given.propose proposed \{'n': 12\}, which is not in the space"),
        (lambda *_: [{"m": 1}], "no variable 'm'"),
        (lambda *_: {"n": 1}, "must return a list of points"),
        (lambda *_: 1 / 0, "(?s)Given.propose failed.*ZeroDivisionError"),
        (lambda history, count: history.ball(history.best, 1, count), "Given.propose failed"),
    ],
)
def test_a_fault_of_the_method_is_named(propose, message):
    with pytest.raises(bpbopt.RunError, match=message):
        minimize(lambda x: 0, {"n": Integers(0, 9)}, method=Given(propose))


def test_a_fault_of_the_method_loses_no_result():
    method = Given(lambda history, count: [99] if len(history.points) else [4, 2])
    with pytest.raises(bpbopt.RunError) as caught:
        minimize(lambda x: x, Integers(0, 9), method=method)
    assert caught.value.result.x == 2


@pytest.mark.parametrize(
    ("method", "message"),
    [("randm", 'Did you mean "random"'), (len, "Method"), (Method, "needs a function propose")],
)
def test_what_is_no_method_is_refused(method, message):
    with pytest.raises(ValueError, match=message):
        minimize(bowl, GRID, method=method)


def test_a_ball_is_drawn_uniformly():
    counts = Counter()

    def propose(history, count):
        counts.update(tuple(history.ball([0, 0], 1, 1)[0]) for _ in range(1400))

    minimize(lambda x: 0, Integers(0, 3, size=2), method=Given(propose), seed=1)
    assert len(counts) == 7 and all(150 < count < 250 for count in counts.values())


@settings(max_examples=30)
@given(st.lists(VARIABLES, min_size=1, max_size=2), st.integers(0, 99))
def test_random_search_repeats_no_point_of_any_space(variables, seed):
    space, calls = {f"v{i}": variable for i, variable in enumerate(variables)}, []
    f = lambda x: calls.append(repr(x)) or 0  # noqa: E731
    result = minimize(f, space, method="random", max_evals=50, seed=seed)
    assert len(set(calls)) == result.nfev == min(50, Codec(space).space.count)
