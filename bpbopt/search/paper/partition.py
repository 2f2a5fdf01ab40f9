"""Steps 7 to 15 of Algorithm 1: cover the promising points with balls, and weigh the balls.

Θ is the set of sample points that the algorithm still holds.
"""

from typing import Literal, NamedTuple

import numpy as np

from bpbopt.search.paper.criterion import FEWEST_POINTS, prospectiveness, tail_length
from bpbopt.search.paper.sample_set import BitSet, SampleSet, lowest_rank
from bpbopt.spaces.arrays import Floats


class Partition(NamedTuple):
    """The balls that cover the promising sample points, and the reason why no more were added."""

    #: The rank by value of each ball's centre among the sample points, where 0 is the best.
    centres: list[int]
    balls: list[BitSet]
    union: BitSet
    #: Why no more balls were added. "reduced": the uncovered points are unpromising enough to be
    #: dropped. "too_few_points": too few uncovered points were left to judge. "too_many_balls": the
    #: maximum number of balls was reached.
    verdict: Literal["reduced", "too_few_points", "too_many_balls"]


def partition(
    theta: SampleSet, radius: int, alpha: float, delta: float, most_balls: int
) -> Partition:
    """Cover the promising sample points with balls, each centred on the best uncovered point.

    Stop once the uncovered points' prospectiveness, their promise of a new best, is below `delta`.
    """
    centres: list[int] = []  # Step 7
    balls: list[BitSet] = []
    outside = everything = theta.everything
    while len(centres) < most_balls:
        centres.append(lowest_rank(outside))  # Step 8
        balls.append(theta.ball(centres[-1], radius, outside))  # Step 9
        outside &= ~balls[-1]
        if outside.bit_count() < FEWEST_POINTS:  # Step 10
            return Partition(centres, balls, everything ^ outside, "too_few_points")
        if _criterion(theta.values, outside, alpha) < delta:  # Step 11
            return Partition(centres, balls, everything ^ outside, "reduced")
    return Partition(centres, balls, everything ^ outside, "too_many_balls")


def ball_probabilities(values: Floats, balls: list[BitSet], alpha: float, delta: float) -> Floats:
    """Return the probability of sampling from each ball, in proportion to its prospectiveness.

    Prospectiveness (the paper's φ) rates the chance that a ball holds a new best value. A ball with
    too few points to compute it gets the threshold `delta` instead.
    """
    q = [  # Step 14
        _criterion(values, ball, alpha) if ball.bit_count() >= FEWEST_POINTS else delta
        for ball in balls
    ]
    if not any(q):
        q = [1.0] * len(q)
    total = sum(q)
    return np.array([share / total for share in q])  # Step 15


def _criterion(values: Floats, subset: BitSet, alpha: float) -> float:
    """Rate a subset's chance of holding a new best value (its prospectiveness, equation 1).

    `values` holds the values of the whole sample, in increasing order.
    """
    k = tail_length(subset.bit_count())
    lowest = lowest_rank(subset)
    for _ in range(k):
        subset &= subset - 1  # This removes the subset's best point.
    cut = lowest_rank(subset)
    return prospectiveness(values.item(0), values.item(lowest), values.item(cut), k, alpha)
