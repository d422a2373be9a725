import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from featcal.aggregators import SKS, compare

pytestmark = pytest.mark.filterwarnings("ignore::featcal.core.errors.FeatcalWarning")

tied = st.lists(st.integers(-5, 5) | st.integers(-(10**4), 10**4), min_size=2, max_size=60)


@given(tied, tied, st.sampled_from([1, 0.1, 1 / 3, 1e-9, 1e30]))
def test_statistic_equals_scipys_with_ties(x, y, scale):
    x, y = scale * np.array(x), scale * np.array(y)
    expected = stats.ks_2samp(x, y, method="asymp").statistic
    assert compare(x, y).statistic == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("n_x", "n_y"), [(5, 5), (100, 100), (70, 333), (3000, 3000)])
def test_features_and_p_value_equal_scipys(n_x, n_y, rng):
    x, y = rng.normal(size=(n_x, 20)), rng.normal(0.1, size=(n_y, 20))
    expected = stats.ks_2samp(x, y, method="exact")
    found = compare(x, y)
    np.testing.assert_allclose(found.feature_statistics, expected.statistic)
    assert found.p_value == pytest.approx(min(1, 20 * expected.pvalue.min()), rel=1e-8, abs=0)


def test_the_papers_thresholds():
    assert SKS(threshold="one_sample").threshold_at(0.05, 100, 10**6, 12) == pytest.approx(
        0.175696, abs=1e-6
    )
    assert SKS(threshold="two_sample").threshold_at(0.05, 100, 100, 1) == pytest.approx(
        1.3581 * math.sqrt(2 / 100), abs=1e-5
    )
    assert math.isnan(SKS(threshold="permutation").threshold_at(0.05, 100, 100, 1))


def test_directions_and_order_of_faults(rng):
    x = rng.normal(size=(2000, 4))
    y = rng.normal([0, 0.3, -2, 0], [1, 1, 1, 3], size=(2000, 4))
    found = compare(x, y)
    assert found.at_fault == (2, 3, 1)
    assert found.directions[1:].tolist() == [1, -1, 0]
    assert "2 (too low), 3 (spread or shape), 1 (too high)" in str(found)


def test_permutations_use_the_features_correlation(rng):
    x, y = (np.tile(rng.normal(size=(200, 1)), 50) for _ in range(2))
    threshold = compare(x, y, "sks:permutation").threshold
    assert threshold == pytest.approx(SKS().threshold_at(0.05, 200, 200, 1), abs=0.011)
    assert threshold < compare(x, y).threshold - 0.04


def test_one_sample_threshold_warns_unless_simulations_abound(rng):
    reference = SKS(threshold="one_sample").prepare(rng.normal(size=(100, 3)))
    assert "far more simulated runs" in reference.warnings(100, 0.05)[0]
    assert reference.warnings(10_000, 0.05) == []


def test_smallest_p_value_is_that_of_separate_samples(rng):
    x = rng.normal(size=(6, 4))
    assert SKS().prepare(x).smallest_p_value(9) == pytest.approx(4 * 2 / math.comb(15, 6))
    assert compare(x, rng.normal(99, size=(9, 4))).p_value == SKS().prepare(x).smallest_p_value(9)
