"""The fast partition, checked against a literal transcription of the paper's steps."""

from operator import ne

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpbopt.search.paper.partition import ball_probabilities, partition
from bpbopt.search.paper.sample_set import SampleSet
from bpbopt.spaces.blocks import Grid
from bpbopt.spaces.hamming import Hamming
from bpbopt.spaces.space import Space


def phi(subset, best, alpha):
    y = sorted(subset.values())
    k = min(len(y) // 10, 10)
    return 1.0 if y[0] == best else (1 - ((y[0] - best) / (y[k] - best)) ** alpha) ** k


def literal_steps(theta, r, alpha, delta):
    """Run Steps 7 to 15 of Algorithm 1 on a dict from points to values.

    Return None if Step 10 goes back.
    """
    best, centres, balls, union = min(theta.values()), [], [], set()
    while True:
        z = min((x for x in theta if x not in union), key=theta.get)
        centres.append(z)
        balls.append({x: y for x, y in theta.items() if sum(map(ne, x, z)) <= r})
        union |= balls[-1].keys()
        outside = {x: y for x, y in theta.items() if x not in union}
        if len(outside) < 10:
            return None
        if phi(outside, best, alpha) < delta:
            break
    q = [phi(ball, best, alpha) if len(ball) >= 10 else delta for ball in balls]
    return centres, {x: y for x, y in theta.items() if x in union}, [qj / sum(q) for qj in q]


@given(
    seed=st.integers(0, 10**6),
    radius=st.integers(1, 4),
    alpha=st.floats(0.5, 6),
    distinct_values=st.sampled_from([6, 40, 10**6]),
)
def test_partition_matches_the_literal_steps(seed, radius, alpha, distinct_values):
    rng, metric = np.random.default_rng(seed), Hamming(Space([Grid(12, 3)]))
    fast, literal = SampleSet(metric), {}
    centres = np.zeros((1, 12), np.int8)
    # Several iterations are run, so that the state kept between them is tested too.
    for _ in range(6):
        drawn = metric.draw(centres[rng.integers(len(centres), size=50)], radius + 1, rng)
        points = [x for x in dict.fromkeys(map(tuple, drawn.tolist())) if x not in literal]
        values = rng.integers(distinct_values, size=len(points)).astype(float)
        literal |= zip(points, values.tolist(), strict=True)
        fast.extend(np.array(points, np.int8).reshape(-1, 12), values)
        expected = literal_steps(literal, radius, alpha, 0.1)
        cover = partition(fast, radius, alpha, 0.1, most_balls=10**6)
        assert (cover.verdict == "too_few_points") == (expected is None)
        if expected:
            centres, literal = fast.points(cover.centres), expected[1]
            assert list(map(tuple, centres.tolist())) == expected[0]
            weights = ball_probabilities(fast.values, cover.balls, alpha, 0.1)
            assert weights.tolist() == pytest.approx(expected[2])
            fast.reduce(cover.union, cover.centres)
            held = map(tuple, fast.points(list(range(len(fast)))).tolist())
            assert dict(zip(held, fast.values.tolist(), strict=True)) == literal


def test_if_every_q_is_zero_all_become_one():
    values = np.array([0.0] + [5.0] * 20)
    balls = [0b11111111110, 0b11111111110 << 10]
    assert ball_probabilities(values, balls, 2.0, 0.1).tolist() == [0.5, 0.5]
