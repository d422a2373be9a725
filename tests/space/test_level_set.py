"""The search for ends, against the closed forms of a quadratic log likelihood."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from featcal import Space
from featcal.space.cloud import above, level_set, spread
from featcal.space.domain import Domain
from featcal.space.functions import function_interval
from featcal.space.level_set import LevelSet
from featcal.space.piece import Piece, separate
from featcal.space.search import Search

ROOT = 2.0


def cube(width, **more):
    return Space({f"x{index}": (0, 1) for index in range(width)}, **more)


def quadratic(centre, covariance):
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
    return lambda points: -(((points - centre) @ whitening) ** 2).sum(axis=1) / 2


def found(log_likelihood, space, cloud=None):
    wide = np.random.default_rng(0).random((600, len(space.names)))
    domain = Domain.of(space).with_constraints(wide)
    cloud = wide[domain.accepts(wide)] if cloud is None else cloud
    return LevelSet(Search(log_likelihood, domain), cloud, ROOT)


def ends(level, column):
    low, high = (level.end(column, sign, ROOT)[0] for sign in (-1, 1))
    return [low.point[column], high.point[column]], [low.limit, high.limit]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.floats(-6, -2), st.integers(0, 2**16))
def test_an_end_is_so_many_standard_errors_out_at_any_scale(width, power, seed):
    rng = np.random.default_rng(seed)
    centre, root = rng.uniform(0.4, 0.6, width), 10**power * rng.standard_normal((width, width))
    covariance = root @ root.T + 10 ** (2 * power - 2) * np.eye(width)
    cloud = centre + 10 ** (power + 1) * rng.uniform(-1, 1, (600, width))
    level, errors = (
        found(quadratic(centre, covariance), cube(width), cloud),
        covariance.diagonal() ** 0.5,
    )
    for column in range(width):
        places, limits = ends(level, column)
        assert (places - centre[column]) / errors[column] == pytest.approx([-ROOT, ROOT], abs=0.02)
        assert limits == ["", ""]
    profile = level.profile(0, ends(level, 0)[0])
    assert profile.roots == pytest.approx(abs(profile.places - centre[0]) / errors[0], abs=0.05)
    low, high, *_ = function_interval(level, "sum", lambda p: sum(p.values()))
    assert high - low == pytest.approx(2 * ROOT * covariance.sum() ** 0.5, rel=0.02)


def test_an_edge_is_named_only_for_the_ends_that_it_sets():
    space = cube(4, constraints=["x1 + x2 < 1"])
    level = found(quadratic([0.5, 0.54, 0.54, 0.97], 0.05**2 * np.eye(4)), space)
    assert ends(level, 0) == (pytest.approx([0.4, 0.6], abs=0.002), ["", ""])
    assert ends(level, 3) == (pytest.approx([0.87, 1], abs=0.002), ["", "box"])
    places, limits = ends(level, 1)
    assert places[1] == pytest.approx(0.5 + 0.05 * ROOT / 2**0.5, abs=0.003)
    assert limits == ["", "constraint"]


def test_whole_and_listed_values_are_those_of_brute_force():
    space = Space({"k": (1, 40, "int"), "x": (0, 1), "rule": ["a", "b", "c"]})
    normal = quadratic([0.5, 0.5], 0.06**2 * np.array([[1, 0.9], [0.9, 1]]))

    def log_likelihood(points):
        return normal(points[:, :2]) - np.array([9, 0, 1])[(3 * points[:, 2]).astype(int)]

    level, grid = found(log_likelihood, space), space.to_unit(space.grid({"k": 40, "x": 2001}))
    inside = grid[log_likelihood(grid) >= log_likelihood(grid).max() - ROOT**2 / 2]
    for column in (0, 1):
        wanted = [inside[:, column].min(), inside[:, column].max()]
        assert ends(level, column)[0] == pytest.approx(wanted, abs=0.002)
    assert level.profile(2, []).roots == pytest.approx(np.sqrt([18, 0, 2]), abs=0.02)
    assert len(level.islands) == 2


def test_a_lower_and_smaller_mode_is_an_island_and_moves_the_end():
    first, second = (
        quadratic([0.3, 0.5], 0.03**2 * np.eye(2)),
        quadratic([0.8, 0.5], 0.02**2 * np.eye(2)),
    )
    level = found(lambda points: np.maximum(first(points), second(points) - 0.5), cube(2))
    assert [island.peak[0] for island in level.islands] == pytest.approx([0.3, 0.8], abs=0.002)
    assert ends(level, 0)[0] == pytest.approx([0.24, 0.8 + 0.02 * 3**0.5], abs=0.002)


def test_a_cloud_is_even_in_a_set_of_a_millionth_of_the_cube():
    rng, normal = np.random.default_rng(0), quadratic([0.4] * 3, 0.003**2 * np.eye(3))
    everywhere = Domain.of(cube(3)).accepts
    cloud = level_set(normal, -2, rng.random((600, 3)), np.full((1, 3), 0.4), everywhere, rng)
    points = spread(cloud, 600, above(normal, -2, everywhere), rng)
    assert stats.kstest((-normal(points) / 2) ** 1.5, "uniform").pvalue > 1e-4
    piece, volume = Piece.around(points, np.zeros(3, bool)), 4 / 3 * math.pi * 0.006**3
    assert volume < piece.share(rng) < 2.2 * volume
    assert (piece.depth(cloud) <= 1).mean() > 0.99


def test_a_piece_follows_a_bent_ridge_and_keeps_it_when_it_grows():
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, np.pi, (2, 600))
    arc, other = 0.5 + 0.4 * np.stack([np.cos(angles), np.sin(angles)], axis=2)
    piece = Piece.around(arc, np.zeros(2, bool))
    assert piece.share(rng) < 0.06
    assert (piece.grown(2).depth(other) <= 1).mean() > 0.99
    assert piece.grown(2).depth(arc.mean(axis=0)[None])[0] > 1


def test_a_cloud_is_split_only_at_gaps_that_the_set_has():
    rng = np.random.default_rng(0)
    cloud = np.vstack([rng.normal(centre, 0.01, (200, 2)) for centre in (0.2, 0.5, 0.8)])
    parts = separate(cloud, 0.4, 8, lambda points: np.zeros(len(points), bool))
    assert sorted(sorted(set(rows // 200)) for rows in parts) == [[0], [1], [2]]
    assert len(separate(cloud, 0.4, 8, lambda points: np.ones(len(points), bool))) == 1
