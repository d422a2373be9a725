import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from featcal.aggregators.ks_distribution import critical_distance, tail_probability


def counted_tail(distance, n_x, n_y):
    """Counts the lattice paths that stay inside the band, in whole numbers."""
    inside = [1] + [0] * n_y
    for i, j in itertools.product(range(n_x + 1), range(n_y + 1)):
        reached = inside[j] + (inside[j - 1] if j else 0)
        inside[j] = reached if abs(j * n_x - i * n_y) < distance else 0
    return float(1 - Fraction(inside[-1], math.comb(n_x + n_y, n_x)))


@pytest.mark.parametrize(("n_x", "n_y"), [(1, 1), (1, 6), (2, 3), (6, 6), (9, 4), (7, 8), (12, 18)])
def test_every_distance_at_small_sizes(n_x, n_y):
    for distance in range(n_x * n_y + 2):
        expected = counted_tail(distance, n_x, n_y)
        assert tail_probability(distance, n_x, n_y) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(("n_x", "n_y"), [(150, 150), (150, 151), (200, 130), (10, 2000)])
@pytest.mark.parametrize("statistic", [0.03, 0.1, 0.3, 0.34, 0.36, 0.6, 0.91, 1.0])
def test_relative_accuracy_into_the_far_tail(n_x, n_y, statistic):
    distance = round(statistic * n_x * n_y)
    expected = counted_tail(distance, n_x, n_y)
    assert tail_probability(distance, n_x, n_y) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(("n_x", "n_y"), [(5000, 5000), (1000, 1700)])
@pytest.mark.parametrize("shift", [0.0, 0.1, 0.6])
def test_matches_scipy(n_x, n_y, shift):
    rng = np.random.default_rng(0)
    expected = stats.ks_2samp(rng.normal(size=n_x), rng.normal(shift, size=n_y), method="exact")
    found = tail_probability(round(expected.statistic * n_x * n_y), n_x, n_y)
    assert found == pytest.approx(expected.pvalue, rel=1e-8, abs=0)


def test_large_sizes_approach_their_limits():
    n = 100_000
    assert tail_probability(600 * n, n, n) == pytest.approx(
        stats.kstwobign.sf(0.006 * math.sqrt(n / 2)), rel=1e-3
    )
    assert tail_probability(15 * n, 100, n) == pytest.approx(stats.kstwo.sf(0.15, 100), rel=0.01)


@pytest.mark.parametrize(("n_x", "n_y"), [(1, 1), (3, 3), (20, 20), (17, 40), (30, 45)])
@pytest.mark.parametrize("alpha", [1e-9, 0.01, 0.11, 0.99])
@pytest.mark.parametrize("n_features", [1, 57])
def test_critical_distance_is_the_last_one_kept(n_x, n_y, alpha, n_features):
    distance = critical_distance(alpha, n_x, n_y, n_features)
    assert counted_tail(distance, n_x, n_y) > alpha / n_features
    assert counted_tail(distance + 1, n_x, n_y) <= alpha / n_features
