import itertools

import numpy as np
import pytest
from scipy import stats

from featcal.aggregators import compare, make_aggregator
from featcal.aggregators.permutation import rank_among, shuffled_labels


def sks(x, y):
    pooled = np.concatenate([x, y])[:, None]
    return np.abs((x <= pooled).mean(axis=1) - (y <= pooled).mean(axis=1)).max()


def ssmd(x, y):
    return (np.abs(x.mean(0) - y.mean(0)) / np.concatenate([x, y]).std(0)).max()


def esmd(x, y):
    return ((x.mean(0) - y.mean(0)) ** 2).sum()


@pytest.mark.parametrize("statistic", [sks, ssmd, esmd])
@pytest.mark.parametrize("n_x", [4, 6, 9])
def test_p_value_matches_all_splits_enumerated(statistic, n_x, rng):
    pooled = 0.1 * rng.integers(0, 3, size=(12, 3))
    pooled[n_x:, 0] += 0.1
    real = statistic(pooled[:n_x], pooled[n_x:])
    splits = [np.isin(np.arange(12), chosen) for chosen in itertools.combinations(range(12), n_x)]
    expected = np.mean([statistic(pooled[s], pooled[~s]) >= real - 1e-12 for s in splits])
    spec = {"name": statistic.__name__, "threshold": "permutation", "permutations": 40_000}
    found = compare(pooled[:n_x], pooled[n_x:], spec).p_value
    assert found == pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / 40_000))


def test_shuffles_are_uniform_subsets(rng):
    labels = np.hstack(list(shuffled_labels(4, 2, 15_000, rng)))
    assert labels.shape == (6, 15_000)
    assert (labels.sum(axis=0) == 2).all()
    counts = np.unique(labels, axis=1, return_counts=True)[1]
    assert len(counts) == 15
    assert stats.chisquare(counts).pvalue > 0.001


def test_exactly_alpha_of_the_ranks_reject():
    values = np.arange(100.0)
    for value in values:
        threshold, p_value = rank_among(value, values[values != value], 0.05)
        assert (p_value <= 0.05) == (value > threshold) == (value >= 95)


@pytest.mark.parametrize("name", ["sks", "ssmd", "esmd"])
def test_too_few_permutations_warn(name, rng):
    aggregator = make_aggregator({"name": name, "threshold": "permutation", "permutations": 99})
    reference = aggregator.prepare(rng.normal(size=50))
    assert reference.smallest_p_value(50) == 0.01
    assert reference.warnings(50, 0.01) == []
    assert "at least 999" in reference.warnings(50, 0.001)[0]
    far = rng.normal(99, size=50)
    assert reference.compare(far, 0.001, rng).eligible
    assert not reference.compare(far, 0.01, rng).eligible
