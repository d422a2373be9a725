"""Small versions of scripts/studies/type_one_error.py."""

import pytest
from scipy import stats

from featcal.aggregators import make_aggregator

FEATURES = {
    "gaussian": lambda rng, n: rng.normal(size=(n, 4)),
    "skewed": lambda rng, n: rng.lognormal(0, 1.5, size=(n, 4)),
    "tied": lambda rng, n: 0.1 * rng.poisson([0.05, 0.3, 1, 4], size=(n, 4)),
}


def rejections(spec, kind, n_x, n_y, repeats, rng):
    aggregator = make_aggregator({"name": spec, "permutations": 39})
    draw = FEATURES[kind]
    return sum(
        not aggregator.prepare(draw(rng, n_x)).compare(draw(rng, n_y), 0.05, rng).eligible
        for _ in range(repeats)
    )


def most_expected(repeats):
    return stats.binom.isf(0.001, repeats, 0.05)


@pytest.mark.parametrize("spec", ["sks", "sks:permutation", "ssmd", "esmd"])
@pytest.mark.parametrize(("kind", "n_x", "n_y"), [("skewed", 20, 60), ("tied", 20, 20)])
def test_finite_sample_thresholds_hold(spec, kind, n_x, n_y, rng):
    assert 0 < rejections(spec, kind, n_x, n_y, 2000, rng) <= most_expected(2000)


@pytest.mark.parametrize("spec", ["sks:two_sample", "ssmd:normal", "esmd:chi_square"])
def test_the_papers_thresholds_hold_for_many_gaussian_runs(spec, rng):
    assert 0 < rejections(spec, "gaussian", 500, 500, 600, rng) <= most_expected(600)


def test_the_normal_threshold_fails_on_few_skewed_runs(rng):
    assert rejections("ssmd:normal", "skewed", 50, 50, 300, rng) > most_expected(300)
