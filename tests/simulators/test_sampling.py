import numba
import numpy as np
import pytest
from scipy import stats

from featcal.simulators import sampling

DRAWS = 2_000_000


@pytest.fixture
def source():
    return sampling.new_sources(np.random.default_rng(0), 1)[0]


@numba.njit
def exponentials(source):
    return np.array([sampling.exponential(source) for _ in range(DRAWS)])


@numba.njit
def normals(source):
    return np.array([sampling.normal(source) for _ in range(DRAWS)])


@numba.njit
def gammas(source, shape):
    return np.array([sampling.gamma(source, shape) for _ in range(DRAWS)])


def assert_follows(draws, distribution):
    """Chi-square on 200 equal bins, split finer in the tails, where a ziggurat changes method."""
    tail = [2e-5, 1e-4, 3e-4, 1e-3]
    levels = np.r_[0, tail, np.linspace(0, 1, 201)[1:-1], 1 - np.array(tail[::-1]), 1]
    counts = np.histogram(draws, distribution.ppf(levels))[0]
    assert stats.chisquare(counts, len(draws) * np.diff(levels)).pvalue > 0.001


def test_bits_are_numpys_sfc64(source):
    reference = np.random.SFC64()
    state = {"state": np.array(source.item(), dtype=np.uint64)}
    reference.state = {**reference.state, "state": state}
    assert [sampling.random_bits(source) for _ in range(100)] == list(reference.random_raw(100))


def test_exponentials(source):
    assert_follows(exponentials(source), stats.expon())


def test_normals(source):
    assert_follows(normals(source), stats.norm())


@pytest.mark.parametrize("shape", [0.05, 0.5, 1.0, 1.01, 2.5, 1000.0])
def test_gammas(source, shape):
    assert_follows(gammas(source, shape), stats.gamma(shape))


def test_whole_numbers_are_uniform_with_both_ends(source):
    draws = [sampling.whole_number(source, -2, 3) for _ in range(12_000)]
    values, counts = np.unique(draws, return_counts=True)
    assert list(values) == [-2, -1, 0, 1, 2, 3]
    assert stats.chisquare(counts).pvalue > 0.001


def test_coin_is_fair(source):
    assert stats.binomtest(sum(sampling.coin(source) for _ in range(10_000)), 10_000).pvalue > 0.001
