"""Seeded checks that intervals cover. Tolerances are three binomial standard errors."""

import numpy as np
import pytest

from featcal.simulators.call_centre import CallCentreModel, CallCentreSystem
from tests.discrepancy.examples import covers, learn, model_mean, observe, real_mean

DESIGN = np.array([0.0, 0.45, 1.0, 1.1])


def floor(level, experiments):
    return level - 3 * np.sqrt(level * (1 - level) / experiments)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        pytest.param({"spread": lambda x: 10 ** (2 * x - 1)}, {}, id="unequal variances"),
        pytest.param({"repeats": 200}, {"n_simulations": 5}, id="few simulations"),
        pytest.param({"spread": lambda x: 0.01}, {"n_simulations": 20_000}, id="little noise"),
        pytest.param({"points": 25, "repeats": 1}, {}, id="single observations"),
        pytest.param({"mean": lambda x: 5 * model_mean(x) + x}, {"method": "scaled"}, id="scaled"),
    ],
)
def test_every_point_is_covered(data, options):
    truth, experiments = data.get("mean", real_mean)(DESIGN), 100
    hits = [
        covers(learn(observe(seed=seed, **data), {"x": DESIGN}, seed=seed, **options), truth)
        for seed in range(experiments)
    ]
    assert np.mean(hits, axis=0).min() >= floor(0.95, experiments)


def test_on_the_call_centre_ours_cover_where_the_papers_do_not():
    rng, servers, experiments = np.random.default_rng(0), np.arange(10, 25), 100
    hits, widths = {"spline": [], "paper": []}, []
    for seed in range(experiments):
        observed = [({"servers": x}, CallCentreSystem()({"servers": x}, 10, rng)) for x in servers]
        for smoother in ("paper", "spline"):
            result = learn(
                observed,
                {"servers": [10, 15, 20, 25]},
                CallCentreModel(),
                smoother=smoother,
                n_simulations=200,
                seed=seed,
            )
            hits[smoother].append(covers(result, [28.427, 13.329, 6.559, 3.089]))
        widths.append([result.widths(method)[:15].mean() for method in ("additive", "data")])
    assert np.mean(hits["spline"], axis=0).min() >= floor(0.95, experiments)
    assert np.mean(hits["paper"], axis=0)[0] < 0.7
    assert np.divide(*np.mean(widths, axis=0)) < 0.6


def test_the_full_region_holds_the_true_moments(monkeypatch):
    pytest.importorskip("cvxpy")
    from featcal.discrepancy import methods
    from featcal.discrepancy.sdp import Bounds

    regions = []

    class Recorder:
        def __init__(self, pieces):
            pass

        def bounds(self, centre, factor):
            regions.append((centre, factor))
            return Bounds(0.0, 1.0)

    monkeypatch.setattr(methods, "MomentProblem", Recorder)
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    powers = ((real_mean(0.0) + nodes) / 30) ** (np.arange(1, 4)[:, None] / 2)
    truth, experiments = powers @ weights / weights.sum(), 80
    for seed in range(experiments):
        learn(observe(points=5, seed=seed), method="O1", support=(0, 30), seed=seed)
    at_first_point = regions[::5]
    inside = [np.linalg.norm(np.linalg.solve(f, truth - c)) <= 1 for c, f in at_first_point]
    assert np.mean(inside) >= floor(0.95, experiments)
    covariance = at_first_point[0][1] @ at_first_point[0][1].T
    assert covariance[0, 1] > 0.9 * np.sqrt(covariance[0, 0] * covariance[1, 1])
