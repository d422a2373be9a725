import numpy as np
import pytest
from scipy import stats

from featcal.aggregators.chi_square import survival, upper_quantile


@pytest.mark.parametrize("count", [1, 2, 3, 10, 450, 2000])
@pytest.mark.parametrize("tail", [1 - 1e-9, 0.99, 0.6, 0.5, 0.3, 0.05, 1e-6, 1e-50, 1e-250])
def test_equal_weights_give_the_chi_square(count, tail):
    value = 3e-7 * stats.chi2.isf(tail, count)
    assert survival(value, np.full(count, 3e-7)) == pytest.approx(tail, rel=1e-8, abs=0)


@pytest.mark.parametrize("value", [1e-4, 0.5, 2.6, 10.0, 400.0])
def test_paired_weights_give_a_sum_of_exponentials(value):
    means = np.array([2.0, 0.6, 0.01, 1e-7])
    expected = sum(
        np.exp(-value / mean) * np.prod([mean / (mean - other) for other in means if other != mean])
        for mean in means
    )
    assert survival(value, np.repeat(means / 2, 2)) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("small", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("value", [0.1, 0.5, 1.2, 1.6, 5.0, 7.0, 30.0])
def test_one_large_weight_among_many_small(small, value):
    rest = stats.chi2(500, scale=small).ppf((np.arange(4000) + 0.5) / 4000)
    expected = stats.chi2.sf(value - rest, 1).mean()
    assert survival(value, np.r_[1.0, np.full(500, small)]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("alpha", [0.9, 0.05, 1e-12])
def test_quantile(alpha):
    assert upper_quantile(alpha, np.full(7, 2.0)) == pytest.approx(2 * stats.chi2.isf(alpha, 7))


def test_ends():
    assert survival(0.0, np.ones(3)) == 1.0
    assert survival(1e300, np.ones(3)) == 0.0
