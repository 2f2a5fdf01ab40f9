"""What the search learns from past results and sheets."""

import numpy as np
import pytest

from bpbopt import minimize
from tests.support.problems import OUTSIDE_THE_PLANE, PLANE, plane_bowl
from tests.support.seeds import assert_enough_seeds
from tests.support.studies import REACTION, reaction_yield, suggested


@pytest.mark.parametrize("heats", [(3, 22, 41, 83, 97), (-40, -20, 120, 140, 170)])
def test_rows_outside_the_space_lead_to_the_best_point(heats):
    rows = [(heat, base, reaction_yield(heat, base)) for heat in heats for base in "abc"]
    assert_enough_seeds(
        lambda seed: suggested(rows, config=f"seed = {seed}{REACTION}")["suggestions"],
        lambda found: any(x["base"] == "b" and abs(x["heat"] - 65) <= 15 for x in found),
    )


def test_intervals_hold_most_noisy_results():
    rng = np.random.default_rng(0)
    misses = []  # Each is the distance from the middle of an interval, in half its width.
    for _ in range(8):
        tried = zip(rng.choice(21, 15, replace=False) * 5, "abc" * 5, strict=True)
        found = suggested([(h, b, reaction_yield(h, b) + rng.normal(0, 4)) for h, b in tried], 10)
        for x, prediction in zip(found["suggestions"], found["predictions"], strict=True):
            low, high = prediction["yield"]["interval"]
            results = reaction_yield(**x) + rng.normal(0, 4, 20)
            misses.extend(abs(2 * results - low - high) / (high - low))

    def holds_about_80_percent(width):
        return 0.68 <= np.mean(np.less_equal(misses, width)) <= 0.92

    assert holds_about_80_percent(1)
    # As negative controls, the intervals are halved and doubled.
    assert not holds_about_80_percent(0.5) and not holds_about_80_percent(2)


def test_points_outside_inform_the_model():
    def f(x):
        return plane_bowl(x) + 1

    def best_of_four(seed):
        return minimize(f, PLANE, past=OUTSIDE_THE_PLANE, max_evals=4, seed=seed).fun

    # Four random points come this close for one seed in twelve.
    assert_enough_seeds(best_of_four, lambda best: best <= 6, at_least=8, of=12)
