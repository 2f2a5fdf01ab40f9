"""Draws from balls, their listings and their distances, checked against brute force."""

from collections import Counter
from itertools import permutations, product

import numpy as np
import pytest
from scipy.stats import chisquare

from bpbopt.search.paper.mixture import UnitMoves
from bpbopt.spaces.blocks import Grid, Ordering
from bpbopt.spaces.hamming import Hamming
from bpbopt.spaces.ordinal import Chebyshev, Manhattan
from bpbopt.spaces.samples import BallDraw
from bpbopt.spaces.space import Space

DISTANCE = {
    Hamming: lambda x, z: sum(a != b for a, b in zip(x, z, strict=True)),
    Chebyshev: lambda x, z: max(abs(a - b) for a, b in zip(x, z, strict=True)),
    Manhattan: lambda x, z: sum(abs(a - b) for a, b in zip(x, z, strict=True)),
}
UNEQUAL = [Grid(1, 2), Grid(2, 5), Grid(1, 1), Grid(1, 3)]
BALLS = [
    (Hamming, [Grid(4, 3)], (0, 1, 2, 1), 1),
    (Hamming, [Grid(4, 3)], (0, 1, 2, 1), 2),
    (Hamming, [Grid(4, 3)], (0, 1, 2, 1), 9),
    (Hamming, UNEQUAL, (1, 0, 4, 0, 1), 2),
    (Hamming, [Ordering(5, 5)], (2, 0, 4, 1, 3), 2),
    (Hamming, [Ordering(6, 6)], (2, 0, 4, 5, 1, 3), 4),
    (Hamming, [Ordering(6, 6)], (2, 0, 4, 5, 1, 3), 6),
    (Hamming, [Grid(2, 3, False), Ordering(4, 4), Grid(1, 2)], (0, 2, 3, 1, 0, 2, 1), 3),
    (Chebyshev, UNEQUAL, (1, 0, 3, 0, 1), 2),
    (Manhattan, UNEQUAL, (1, 0, 3, 0, 1), 1),
    (Manhattan, UNEQUAL, (1, 0, 3, 0, 1), 3),
    (Manhattan, [Grid(3, 9)], (0, 7, 4), 6),
    (Manhattan, [Grid(2, 4)], (0, 1), 50),
]


def by_brute_force(kind, blocks, centre, radius):
    settings = [
        permutations(range(b.size))
        if isinstance(b, Ordering)
        else product(range(b.levels), repeat=b.size)
        for b in blocks
    ]
    points = (sum(parts, ()) for parts in product(*settings))
    return sorted(x for x in points if DISTANCE[kind](x, centre) <= radius)


def uniformity_p_value(points, ball):
    counts = Counter(map(tuple, points.tolist()))
    assert set(counts) <= set(ball)
    return chisquare([counts[x] for x in ball]).pvalue


@pytest.mark.parametrize(("kind", "blocks", "centre", "radius"), BALLS)
def test_draws_are_uniform(kind, blocks, centre, radius):
    metric, ball = kind(Space(blocks)), by_brute_force(kind, blocks, centre, radius)
    centres = np.array([centre] * 200 * len(ball), metric.space.dtype)
    assert uniformity_p_value(metric.draw(centres, radius, np.random.default_rng(1)), ball) > 0.001


def test_the_uniformity_test_rejects_equally_likely_spheres(monkeypatch):
    kind, blocks, centre, radius = BALLS[1]
    metric, ball = kind(Space(blocks)), by_brute_force(*BALLS[1])
    monkeypatch.setattr(metric, "_pick_spheres", lambda r, u: (u * (r + 1)).astype(int))
    centres = np.array([centre] * 200 * len(ball), metric.space.dtype)
    assert uniformity_p_value(metric.draw(centres, radius, np.random.default_rng(1)), ball) < 1e-9


@pytest.mark.parametrize(("kind", "blocks", "centre", "radius"), BALLS)
def test_listing_and_distances_agree_with_brute_force(kind, blocks, centre, radius):
    metric = kind(Space(blocks))
    point = np.array(centre, metric.space.dtype)
    listed = np.concatenate(list(metric.ball(point, radius)))
    assert sorted(map(tuple, listed.tolist())) == by_brute_force(kind, blocks, centre, radius)
    expected = [DISTANCE[kind](x, centre) for x in listed.tolist()]
    assert metric.distances(listed, point).tolist() == expected


def test_unit_moves_are_uniform_and_without_replacement():
    metric = Hamming(Space(UNEQUAL))
    moves = UnitMoves(metric, np.random.default_rng(1))
    centre, other = np.array([[[1, 0, 4, 0, 1]], [[0, 0, 0, 0, 0]]], np.int8)
    sphere = by_brute_force(Hamming, UNEQUAL, (1, 0, 4, 0, 1), 1)
    sphere.remove((1, 0, 4, 0, 1))
    samples = []
    for _ in range(1000):
        moves.draw(other, np.array([1]))
        samples.append(moves.draw(centre, np.array([3])))
    assert uniformity_p_value(np.concatenate(samples), sphere) > 0.001
    all_moves = moves.draw(centre, np.array([len(sphere)]))
    assert sorted(map(tuple, all_moves.tolist())) == sphere


@pytest.mark.parametrize("blocks", [[Grid(200, 50)], [Grid(30, 9), Ordering(60, 60), Grid(5, 3)]])
def test_every_split_of_a_request_gives_the_same_points(blocks):
    metric = Hamming(Space(blocks))
    centres = metric.space.uniform(np.random.default_rng(1).random((3, metric.space.n)))
    request = BallDraw(50, centres, np.array([5, 0, 12]), stream=7)
    parts = [request.part(a, b).sample(metric).points for a, b in [(0, 1), (1, 8), (8, 17)]]
    assert np.array_equal(np.concatenate(parts), request.sample(metric).points)


@pytest.mark.parametrize("kind", DISTANCE)
def test_huge_ranges_cost_nothing(kind):
    metric = kind(Space([Grid(50, 2 * 10**9 + 1)]))
    centres = metric.space.uniform(np.random.default_rng(1).random((1, 50))).repeat(20, axis=0)
    points = metric.draw(centres, metric.diameter // 5, np.random.default_rng(2))
    assert 0 <= points.min() <= points.max() <= 2 * 10**9
    assert 0 < metric.distances(points, centres[0]).max() <= metric.diameter // 5


def test_sphere_sizes_do_not_overflow():
    assert np.isfinite(Hamming(Space([Grid(5000, 50)])).log_ball_size(2500))
