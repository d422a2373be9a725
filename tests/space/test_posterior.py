"""Importance sampling, priors and a set's principal axes, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from featcal import InputError, Space
from featcal.space.directions import Shape
from featcal.space.importance import importance_sample
from featcal.space.prior import Prior

COUNT = 2000


def assert_follows(values, size, cdf):
    assert stats.kstest(values, cdf).statistic < stats.kstwo.isf(1e-4, int(size / 2))


def test_tiny_modes_get_their_shares_whatever_the_cloud_gave_them():
    rng, centres = np.random.default_rng(0), np.array([[0.2, 0.3], [0.8, 0.6]])
    modes = [stats.multivariate_normal(*each) for each in zip(centres, (1e-10, 1e-8), strict=True)]

    def log_density(points):
        return np.logaddexp(modes[0].logpdf(points) + np.log(3), modes[1].logpdf(points))

    cloud = np.vstack([modes[0].rvs(20, rng), modes[1].rvs(980, rng)])
    points, size = importance_sample(log_density, cloud, COUNT, rng)
    assert size > 0.9 * COUNT
    assert (points[:, 0] < 0.5).mean() == pytest.approx(0.75, abs=4 * (0.75 * 0.25 / size) ** 0.5)
    assert_follows(points[points[:, 0] < 0.5, 1], 0.75 * size, stats.norm(0.3, 1e-5).cdf)


def test_a_normal_in_twenty_dimensions_that_the_box_cuts():
    rng, means = np.random.default_rng(0), np.linspace(-0.1, 1, 20)
    points, size = importance_sample(
        lambda x: -(((x - means) / 0.1) ** 2).sum(axis=1) / 2, rng.random((1000, 20)), COUNT, rng
    )
    assert size > 0.8 * COUNT
    for values, mean in zip(points.T, means, strict=True):
        assert_follows(values, size, stats.truncnorm(-mean / 0.1, (1 - mean) / 0.1, mean, 0.1).cdf)


def test_without_a_likelihood_each_kind_of_parameter_follows_its_prior():
    bounds = {"x": (-9, 9), "s": (1e-3, 1e3, "log"), "k": (1, 40, "log_int"), "c": ["a", "b", "z"]}
    space, rng = Space(bounds), np.random.default_rng(0)
    prior = {"x": stats.norm(1), "s": stats.gamma(3), "k": stats.poisson(9), "c": {"a": 1, "z": 3}}
    points, size = importance_sample(Prior(space, prior), rng.random((1000, 4)), COUNT, rng)
    draws = space.from_unit(points)
    for name in "xs":
        assert_follows(draws[name], size, prior[name].cdf)
    assert draws["k"].mean() == pytest.approx(9, abs=5 * 3 / size**0.5)
    shares = draws["c"].astype(str).value_counts(normalize=True).to_dict()
    assert shares == pytest.approx({"a": 0.25, "z": 0.75}, abs=5 * 0.44 / size**0.5)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (stats.norm(), "by name"),
        ({"rat": stats.norm()}, "Did you mean 'rate'"),
        ({"rate": stats.norm}, "frozen scipy distribution"),
        ({"rate": stats.poisson(1)}, "of one real number"),
        ({"rate": stats.norm([0, 1])}, "of one real number"),
        ({"rate": stats.uniform(5, 1)}, "no weight to its bounds"),
        ({"rate": stats.norm(0, -1)}, "no weight to its bounds"),
        ({"kind": {"c": 1}}, "must map some of its values"),
        ({"kind": stats.norm()}, "must map some of its values"),
    ],
)
def test_a_prior_that_cannot_serve_is_refused(prior, message):
    with pytest.raises(InputError, match=message):
        Prior(Space({"rate": (0, 1), "kind": ["a", "b"]}), prior)


def test_a_ridge_is_named_in_the_parameters_own_units():
    space = Space({"a": (0, 2), "b": (1, np.e**4, "log"), "free": (0, 1), "kind": ["x", "y"]})
    points = np.random.default_rng(0).random((5000, 4))
    points[:, 1] = 0.995 - 0.99 * points[:, 0] + 1e-3 * points[:, 1]  # log(b) = 3.98 - 1.98 a
    shape = Shape.of(space.dimensions, points)
    assert shape.directions().loc[1, "combination"] == "log(b) + 1.98 a"
    assert shape.directions().loc[1, "spread"] == pytest.approx(1e-3 / 2**0.5, rel=0.05)
    assert shape.correlations().to_numpy() == pytest.approx(np.corrcoef(points[:, :3].T))
    assert shape.flat_lines() == [
        "a, b trade off: log(b) + 1.98 a is pinned down, and a - 0.495 log(b) is nearly flat. See "
        "directions()."
    ]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 14), st.integers(0, 2**32))
def test_independent_parameters_never_trade_off_and_the_axes_give_back_the_covariance(width, seed):
    rng, space = np.random.default_rng(seed), Space({f"p{at}": (0, 1) for at in range(width)})
    points = rng.random((20 * width, width)) * rng.choice([1, 0.5, 1e-3], width)
    shape = Shape.of(space.dimensions, points)
    assert not shape.flat_lines()
    spreads, axes = (table := shape.directions())["spread"].to_numpy(), table.iloc[:, 2:].to_numpy()
    assert (np.diff(spreads) >= 0).all()
    assert axes.T * spreads**2 @ axes / 12 == pytest.approx(np.atleast_2d(np.cov(points.T, ddof=0)))


def test_too_few_points_have_no_shape():
    with pytest.raises(InputError, match=r"has 3 point.*at least 4"):
        Shape.of(Space({"a": (0, 1), "b": (0, 1)}).dimensions, np.eye(3, 2)).directions()
