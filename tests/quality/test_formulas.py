"""Bayesian optimisation and the local search make use of an objective's formula.

The negative controls run the same seeds with one feature switched off.
"""

import zlib

import moocore
import numpy as np
import pytest

from bpbopt import Choice, Integers, Levels, Reals
from bpbopt.api.functions import optimize
from bpbopt.search.adaptive import HandOverParameters
from bpbopt.search.bayesian.composite import CompositeParameters
from bpbopt.search.known_cost import KnownCostParameters
from bpbopt.search.parameters import Parameters
from tests.support.problems import AREAS, LIGHTEST, bars

ONE_NUMBER = CompositeParameters(models_outputs=False)
COST_UNKNOWN = KnownCostParameters(computes_costs=False)
LAWS = {"law": Choice(["exp", "hyperbola", "gauss"]), "p": Reals(0.02, 2, size=4, step=0.02)}


def run(function, space, seed, *overrides, **options):
    return optimize(function, space, options | {"seed": seed, "parameters": Parameters(overrides)})


def decay(x, count=40):
    """The residuals of a damped wave, which are all 0 for one hyperbola."""
    times = np.linspace(0, 10, count)

    def level(law, height, rate, frequency, offset):
        z = rate * times
        shapes = {"exp": np.exp(-z), "hyperbola": 1 / (1 + z), "gauss": np.exp(-z * z)}
        return height * shapes[law] * np.cos(frequency * times / 4) + offset

    return {"r": level(x["law"], *x["p"]) - level("hyperbola", 1.5, 0.3, 1.2, 0.5)}


def diverging(x):
    return {"r": np.full(40, 1e30)} if x["p"][:2].sum() > 2.2 or x["p"][3] < 0.3 else decay(x)


def failing_with_a_limit(x):
    return None if x["p"][2] > 1.6 else decay(x) | {"load": x["p"][0] + x["p"][3]}


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (decay, {"objective": "max(abs(r))"}),
        (decay, {"objective": "sum(abs(r)) / (1 + p[0])"}),
        (lambda x: decay(x, 1000), {"objective": "sum(r**2)"}),
        (diverging, {"objective": "sum(r**2)"}),
        (failing_with_a_limit, {"objective": "sum(r**2)", "constraints": ["load <= 2.1"]}),
    ],
    ids=["worst", "known part", "many residuals", "huge", "limit and failures"],
)
def test_a_fit_is_far_worse_from_the_one_number(function, options):
    whole, without = (
        np.median(
            [run(function, LAWS, seed, *off, max_evals=52, **options).fun for seed in range(5)]
        )
        for off in ((), (ONE_NUMBER,))
    )
    assert whole < 0.6 * without


def test_rough_outputs_with_a_smooth_formula_are_not_modelled():
    def turned_at_random(x):
        direction = np.random.default_rng(zlib.crc32(x.tobytes())).normal(size=6)
        return {"r": direction / np.linalg.norm(direction) * np.linalg.norm(x - [2, 5, 8, 11, 14])}

    def median(*overrides):
        options = {"objective": "sum(r**2)", "max_evals": 40}
        runs = (
            run(turned_at_random, Integers(0, 20, 5), s, *overrides, **options) for s in range(3)
        )
        return np.median([each.fun for each in runs])

    assert median() < 4 < 12 < median(CompositeParameters(tolerance=2))


@pytest.mark.parametrize(
    ("outputs", "options"),
    [
        (lambda x: [1.0, 2.0], {}),
        (lambda x: (x - 2)[: 1 + x[0] % 2], {}),
        (lambda x: (x - 2) * 1e150, {}),
        (lambda x: None if x[0] > 3 else x - 2, {"failure_value": 99}),
        (lambda x: x - 2, {"sample_size": 1}),
    ],
    ids=["constant", "changing length", "vast", "failure value", "one at a time"],
)
def test_untidy_outputs_give_the_true_answer(outputs, options):
    space = Integers(0, 5, size=2)
    found = run(
        lambda x: {"r": outputs(x)}, space, 0, objective="sum(r**2)", max_evals=99, **options
    )
    everything = [outputs(np.array(x)) for x in np.ndindex(6, 6)]
    assert found.stop_reason == "exhausted"
    assert found.fun == min(np.square(r).sum() for r in everything if r is not None)


def share_that_cannot_win(seed, *overrides, max_evals):
    """Return that share for the lightest bars, and the excess weight of the answer."""
    weights, best = [], [np.inf]

    def analyse(x):
        outputs = bars(x["area"])
        weights.append(outputs["weight"])
        best.append(min(best[-1], weights[-1]) if outputs["stress"].max() <= 1 else best[-1])
        return outputs

    options = {"objective": "sum(area)", "constraints": ["stress <= 1"], "sample_size": 4}
    found = run(analyse, {"area": AREAS}, seed, *overrides, max_evals=max_evals, **options)
    when_proposed = np.array(best)[np.arange(len(weights)) // 4 * 4]
    return np.mean(weights >= when_proposed), found.fun / LIGHTEST - 1


@pytest.mark.parametrize(
    ("overrides", "most"),
    [((), 0.1), ((HandOverParameters(bayesian_with_limits=16),), 0.4)],
    ids=["Bayesian", "local"],
)
def test_a_known_cost_sends_the_evaluations_to_points_that_can_win(overrides, most):
    known, unknown = (
        np.median([share_that_cannot_win(s, *overrides, *off, max_evals=160) for s in range(3)], 0)
        for off in ((), (COST_UNKNOWN,))
    )
    assert known[0] < min(most, 0.7 * unknown[0])
    assert known[1] < unknown[1] + 0.05


@pytest.mark.parametrize("overrides", [(), (HandOverParameters(bayesian_with_limits=8),)])
def test_a_run_goes_on_to_the_last_point_when_none_can_win(overrides):
    options = {"objective": "sum(x)", "constraints": ["size >= 3"], "max_evals": 99}
    found = run(
        lambda x: {"size": x["x"].prod()}, {"x": Integers(1, 7, 2)}, 0, *overrides, **options
    )
    assert (found.fun, found.nfev, found.stop_reason) == (4, 49, "exhausted")


def test_a_trade_off_computes_the_objective_that_is_known():
    prices = np.random.default_rng(0).permutation(12) + np.arange(12)
    cost = "sum(" + " + ".join(f"{price} * (x == {i})" for i, price in enumerate(prices)) + ")"
    options = {"objectives": {cost: "min", "loss": "min"}, "max_evals": 32}

    def volume(seed, *overrides):
        space = {"x": Levels(range(12), size=5)}
        found = run(
            lambda x: {"loss": (11 - x["x"]) @ [1, 2, 3, 4, 5]}, space, seed, *overrides, **options
        )
        rows = [list(each["objectives"].values()) for each in found.front]
        return moocore.hypervolume(rows, ref=[110, 165])

    known, unknown = (
        np.median([volume(s, *off) for s in range(3)]) for off in ((), (COST_UNKNOWN,))
    )
    assert known > 1.01 * unknown
