"""Bayesian optimisation: its acquisition functions against Monte Carlo, and its bookkeeping."""

import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from bpbopt import Choice, Integers, Optimizer, minimize
from bpbopt.problem.codec import Codec
from bpbopt.search.bayesian.acquisition import log_expected_improvement, log_normal_cdf
from bpbopt.search.bayesian.multi_objective import dominance, quadrature
from bpbopt.search.bayesian.search import BayesianSearch
from tests.support.strategies import VALUES, VARIABLES


@pytest.mark.parametrize(("lead", "deviation"), [(0, 1), (2, 0.5), (-1, 3), (-4, 2), (1e-3, 1e-3)])
def test_expected_improvement_agrees_with_monte_carlo(lead, deviation):
    gains = np.maximum(np.random.default_rng(1).normal(lead, deviation, 400_000), 0)
    expected = np.exp(log_expected_improvement(np.array([lead]), np.array([deviation])))
    assert expected == pytest.approx(gains.mean(), abs=4 * gains.std() / len(gains) ** 0.5)


def test_log_expected_improvement_tells_hopeless_points_apart():
    logs = log_expected_improvement(-np.geomspace(0.1, 1e6, 200), np.ones(200))
    assert np.isfinite(logs).all() and (np.diff(logs) < 0).all()


def test_the_probability_of_feasibility_is_close_to_the_normal_one():
    z = np.linspace(-5, 5, 101)
    assert np.exp(log_normal_cdf(z)) == pytest.approx(ndtr(z), abs=5e-4)


@pytest.mark.parametrize("objectives", [2, 3])
@pytest.mark.parametrize(("level", "deviation"), [(1.0, 0.15), (1.1, 0.08), (0.9, 0.2)])
def test_expected_hypervolume_improvement_agrees_with_monte_carlo(objectives, level, deviation):
    rng = np.random.default_rng(1)
    front = np.abs(rng.standard_normal((6, objectives)))
    front /= np.linalg.norm(front, axis=1, keepdims=True)
    gain = level * np.ones(objectives) / objectives**0.5

    def volume(gains):
        return moocore.hypervolume(-gains, ref=np.zeros(objectives))

    draws = rng.normal(gain, deviation, (4000, objectives)).clip(0)
    truth = np.mean([volume(np.vstack([front, draw])) for draw in draws]) / volume(front) - 1
    predictions = [(np.array([[-mean]]), np.array([[deviation]])) for mean in gain]
    sums = []
    for _ in range(30):  # The rays are random.
        nodes, volumes = quadrature(front, None, rng)
        sums.append(dominance(predictions, list(-nodes.T.astype(np.float32))) @ volumes)
    # Six shells and the logistic function in place of Φ overrate a narrow prediction by a sixth.
    assert np.mean(sums) == pytest.approx(truth, rel=0.2)


def test_pending_points_are_not_crowded():
    optimizer = Optimizer(Integers(0, 10**6), sample_size=1, seed=1)
    optimizer.tell(told := list(range(0, 10**6, 111_111)), [np.sin(x / 60_000) for x in told])
    assert np.diff(np.sort(optimizer.ask(4))).min() > 3000


def test_it_hands_over_as_evaluations_pile_up(monkeypatch):
    counts, propose = [], BayesianSearch.propose
    counting = lambda *given: counts.append(given[1]) or propose(*given)  # noqa: E731
    monkeypatch.setattr(BayesianSearch, "propose", counting)
    minimize(lambda x: x @ x, Integers(-9, 9, 6), max_evals=1000, seed=1)
    assert 60 <= sum(counts) <= 100


def test_the_first_points_are_spread():
    for seed in range(3):
        points = np.array(Optimizer(Choice(range(8), size=3), seed=seed).ask(8))
        assert sum(len(set(column)) for column in points.T) >= 22  # Chance gives about 16.


@pytest.mark.filterwarnings("error")
@settings(max_examples=40)
@given(
    st.lists(VARIABLES, min_size=1, max_size=3),
    st.sampled_from(list(VALUES)),
    st.sampled_from(list(VALUES)),
    st.sampled_from([3, 7, 40]),
)
def test_any_space_and_any_margins_get_the_whole_budget(variables, value, margin, sample_size):
    space, calls = {f"v{i}": variable for i, variable in enumerate(variables)}, []

    def f(x):
        calls.append(repr(x))
        noise = 7919 * len(calls) % 101 if len(calls) > 1 else 1
        margins = [VALUES[margin](noise + j) for j in range(1 + (noise % 9 == 0))]
        return {"value": VALUES[value](noise), "m": margins}

    result = minimize(
        f, space, constraints=["m >= 1"], max_evals=70, sample_size=sample_size, seed=1
    )
    assert len(set(calls)) == result.nfev == min(70, Codec(space).space.count)
