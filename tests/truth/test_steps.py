"""Generated curves: what a run with steps finds and says, against all of them run to the end."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import bpbopt
from tests.support.problem_strategies import examples

STEPS = 10


def followed(curves, **options):
    def train(x):
        for value in curves[x, :-1]:
            bpbopt.step(value)
        return {"value": curves[x, -1], "parity": x % 2}

    return bpbopt.minimize(train, bpbopt.Choice(range(len(curves))), steps=STEPS, **options)


@examples()
@given(st.integers(0, 10**6), st.integers(2, 12), st.booleans())
def test_curves_that_never_cross_lose_no_winner(seed, count, has_a_limit):
    rng = np.random.default_rng(seed)
    curves = np.outer(rng.lognormal(size=count), rng.lognormal(size=STEPS)) + rng.normal(size=STEPS)
    result = followed(curves, constraints=["parity == 0"] * has_a_limit, seed=1)
    assert result.fun == curves[:: 1 + has_a_limit, -1].min() and result.nfev == count


def test_the_stated_chance_is_near_what_happens_on_noisy_curves():
    """The chance is a record on real curves, and this noise loses winners as often as they do."""

    def said_and_kept(seed):
        rng = np.random.default_rng(seed)
        curves = rng.normal(size=(20, 1)) + 0.55 * rng.normal(size=(20, STEPS))
        result = followed(curves, method="random", seed=seed)
        return result.steps["chance_of_no_lost_winner"], result.fun == curves[:, -1].min()

    said, kept = np.mean([said_and_kept(seed) for seed in range(250)], axis=0)

    def is_near(chance):
        return abs(chance - kept) < 0.07  # That is two and a half standard errors.

    assert is_near(said)
    # As negative controls, the stated risk of a lost winner is halved and doubled.
    assert not is_near(1 - (1 - said) / 2) and not is_near(1 - (1 - said) * 2)


def test_stops_are_rarer_where_early_values_mislead():
    def stopped(sign):
        rng = np.random.default_rng(0)
        ends = rng.normal(size=(30, 1))
        curves = np.hstack([sign * ends.repeat(STEPS - 1, axis=1), ends])
        return followed(curves, seed=1).steps["stopped"]

    assert stopped(-1) < stopped(1)
