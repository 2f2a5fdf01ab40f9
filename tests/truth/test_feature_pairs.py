"""Every pair of features works together, or is refused with a reason.

One small problem is restated for each pair. Its cost is least at k = 2 and t = 0.75, or at t = 0.5
under the limit. In a trade-off against k, the front has k = 0, 1 and 2. Instances and noise leave
the mean cost as it is, and a curve ends at it. With a catalogue, k is a column of the chosen
item, and an item with no fee to add to the cost must be left out.
"""

import logging
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, product

import numpy as np
import pytest

import bpbopt
from tests.support.seeds import assert_enough_seeds


class Neighbours(bpbopt.Method):
    def propose(self, history, count):
        if history.best is None:
            return history.random(count)
        return history.ball(history.best, radius=1, count=count)


METHODS = {"paper": "paper", "random": "random", "own method": Neighbours}
FEATURES = [
    *["continuous", "noisy", "instances", "steps", "trade-off", "limits", "related", "past"],
    *["asynchronous", "ask and tell", "catalogue", *METHODS],
]
#: The adaptive method is the default, so it meets each feature in the pairs with no other method.
PAIRS = [pair for pair in combinations(FEATURES, 2) if not set(pair) <= set(METHODS)]
REFUSED = {("trade-off", "paper"): "Algorithm 1 has one objective"}
#: These pairs run, but do less than their parts, and must say so before the first evaluation.
WEAKENED = {
    ("continuous", "trade-off"): "A trade-off makes no descents",
    ("noisy", "steps"): "early steps say less",
    ("asynchronous", "paper"): "Algorithm 1 keeps its batches",
    **{("continuous", name): "Only the adaptive method makes descents" for name in METHODS},
    **{("related", name): "has no models to guide" for name in METHODS},
}
LEVELS = [0, 0.25, 0.5, 0.75, 1]
INSTANCES, STEPS = [-1, 1], 4

ITEMS = {f"k{k}": {"number": k, "fee": 0} for k in range(4)} | {"unpriced": {"number": 2}}


def k_of(x):
    """Return k as a number, whether it is given as one, or as an item of the catalogue."""
    k = x["k"]
    return ITEMS[k]["number"] if isinstance(k, str) else k["number"] if isinstance(k, dict) else k


def cost(x):
    return 1 + (k_of(x) - 2) ** 2 / 4 + 4 * (x["t"] - 0.75) ** 2


def outputs(x, instance=0, seed=None):
    noise = 0 if seed is None else np.random.default_rng([seed, k_of(x)]).normal(0, 0.002)
    return {
        "cost": cost(x) + instance * (0.1 + 0.1 * x["t"]) + noise,
        "size": k_of(x),
        "heat": x["t"],
    }


def curve(final):
    return [final | {"cost": final["cost"] + (STEPS - step) / 4} for step in range(1, STEPS)]


def objective(x, **scenario):
    final = outputs(x, **scenario)
    for report in curve(final):
        bpbopt.step(report)
    return final


def rows(pair, points, shift=0.0):
    """Return results from elsewhere, on every instance if there are any."""
    scenarios = [{"instance": each} for each in INSTANCES] if "instances" in pair else [{}]
    return [
        x | scenario | (found := outputs(x, **scenario)) | {"cost": found["cost"] + shift}
        for x in points
        for scenario in scenarios
    ]


def options_of(pair):
    ks = list(ITEMS)[:4] if "catalogue" in pair else range(4)
    grid = [{"k": k, "t": t} for k, t in product(ks, LEVELS)]
    options = {
        "noisy": {"noisy": True},
        "instances": {"instances": INSTANCES},
        "steps": {"steps": STEPS},
        "trade-off": {"objective": None, "objectives": {"cost": "min", "size": "min"}},
        "limits": {"constraints": ["heat <= 0.5"]},
        "related": {"related": [rows((), grid[::2], shift=3)]},
        "past": {"past": rows(pair, grid[1:8:3])},
        "asynchronous": {"asynchronous": True},
        **{name: {"method": method} for name, method in METHODS.items()},
    }
    budget = 100 * (2 if "instances" in pair else 1) * (2 if set(pair) & set(METHODS) else 1)
    given = {"objective": "cost", "max_evals": budget}
    for feature in pair:
        given |= options.get(feature, {})
    if "catalogue" in pair and "trade-off" in pair:
        given["objectives"] = {"cost": "min", "k.number + k.fee": "min"}
    elif "catalogue" in pair:
        given["objective"] = "cost + k.fee"
    return given


def ask_and_tell(space, given):
    optimizer = bpbopt.Optimizer(space, **given)
    while not optimizer.done:
        for trial in optimizer.ask():
            arguments = trial._asdict() if isinstance(trial, tuple) else {"x": trial}
            final = outputs(**arguments)
            if "steps" not in given or all(optimizer.step(trial, each) for each in curve(final)):
                optimizer.tell([trial], [final])
    return optimizer.result()


def solve(pair, seed):
    t = bpbopt.Reals(0, 1, continuous=True) if "continuous" in pair else bpbopt.Levels(LEVELS)
    k = bpbopt.Catalogue(ITEMS) if "catalogue" in pair else bpbopt.Integers(0, 3)
    space, given = {"k": k, "t": t}, options_of(pair) | {"seed": seed}
    if "ask and tell" in pair:
        return ask_and_tell(space, given)
    if "asynchronous" not in pair:
        return bpbopt.minimize(objective, space, **given)
    with ThreadPoolExecutor(2) as executor:
        return bpbopt.minimize(objective, space, executor=executor, workers=2, **given)


def worst_regret(pair, result):
    """Check the reported costs, and return the largest excess of a true one over its optimum."""
    is_trade_off = "trade-off" in pair
    found = [(each["x"], each["objectives"]["cost"]) for each in result.front]
    found = found if is_trade_off else [(result.x, result.fun)]
    best_t = 0.5 if "limits" in pair else 0.75
    assert result.feasible and not result.failures
    for x, reported in found:
        assert x["t"] <= 0.5 or "limits" not in pair
        assert reported == pytest.approx(cost(x), abs=0.01 if "noisy" in pair else 1e-9)
    least = {k_of(x): cost(x) for x, _ in sorted(found, key=lambda each: -cost(each[0]))}
    wanted = [0, 1, 2] if is_trade_off else [2]
    return max(least.get(k, np.inf) - cost({"k": k, "t": best_t}) for k in wanted)


def tolerance(pair):
    if "continuous" not in pair:
        return 0
    return 0.02 if pair in WEAKENED else 2e-3 if "noisy" in pair else 1e-6


@pytest.mark.parametrize("pair", [p for p in PAIRS if p not in REFUSED], ids=" + ".join)
def test_a_pair_finds_the_optimum_and_says_what_it_lacks(pair, caplog):
    with caplog.at_level(logging.WARNING, "bpbopt"):
        assert_enough_seeds(
            lambda seed: worst_regret(pair, solve(pair, seed)),
            lambda regret: regret <= tolerance(pair),
            # A grid with no noise is searched whole, so no seed may miss.
            *((2, 3) if {"continuous", "noisy"} & set(pair) else (1, 1)),
        )
    notes = [each for each in caplog.messages if not each.startswith(("Imported", "k.fee has no"))]
    assert WEAKENED[pair] in notes[0] if pair in WEAKENED else not notes


@pytest.mark.parametrize(("pair", "reason"), REFUSED.items(), ids=map(" + ".join, REFUSED))
def test_a_refused_pair_gives_its_reason(pair, reason):
    with pytest.raises(ValueError, match=reason):
        solve(pair, 0)
