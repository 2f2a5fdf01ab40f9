"""The prospectiveness criterion and the estimate of α, on cases with known values."""

from math import log

import numpy as np
import pytest

from bpbopt.search.paper.criterion import estimate_alpha, prospectiveness, tail_length


def test_criterion_by_hand():
    # (1 − ((3 − 1) / (5 − 1))²)² = (3/4)²
    assert prospectiveness(best=1, lowest=3, cut=5, k=2, alpha=2) == pytest.approx(9 / 16)
    assert prospectiveness(best=0, lowest=1, cut=2, k=10, alpha=1) == pytest.approx(1 / 1024)


def test_a_tie_with_the_best_keeps_a_subset():
    assert prospectiveness(best=4, lowest=4, cut=4, k=3, alpha=2) == 1


def test_a_flat_tail_above_the_best_has_criterion_zero():
    assert prospectiveness(best=0, lowest=4, cut=4, k=3, alpha=2) == 0


@pytest.mark.parametrize(("count", "k"), [(10, 1), (19, 1), (20, 2), (99, 9), (100, 10), (999, 10)])
def test_k_is_a_tenth_of_the_points_and_at_most_ten(count, k):
    assert tail_length(count) == k


def test_alpha_by_hand():
    assert estimate_alpha(np.arange(20.0)[::-1]) == pytest.approx(1)  # ln 5 / ln(10/2)
    assert estimate_alpha(np.arange(20.0) ** 2) == pytest.approx(0.5)  # ln 5 / ln(100/4)


def test_alpha_with_ties_uses_distinct_values():
    values = np.array([0, 0, 0, 0, 1, 3, 4, 5, 6, 7, 8, 9, 10, 12.0])
    assert estimate_alpha(values) == pytest.approx(log(5) / log(12 / 3))


@pytest.mark.parametrize("values", [[7.0] * 100, [1.0, 2.0, 4.0], [0.0, 1.0] * 50])
def test_alpha_falls_back_on_one(values):
    assert estimate_alpha(np.array(values)) == 1
