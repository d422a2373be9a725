"""Where the tests' network is trained, what that does to the guarantee, and what is kept of it."""

import re

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import featcal
from featcal.aggregators import LikelihoodRatio
from featcal.calibration.learning.likelihood import RegionLikelihood
from featcal.features.neural import training
from featcal.space.piece import Piece
from tests.inference.models import QUIET, centred_data, exact_network

pytestmark = pytest.mark.slow

BRIEF, BOX, NOISE = {"name": "contrastive", "epochs": 3}, {"m": (-2, 2)}, 1e-3
Z = stats.norm.isf(0.025)


def precise(params, n, rng):
    return rng.normal(params["m"] + params.get("dose", 0), NOISE, n)


def data_of(count):
    return 0.7 + NOISE * centred_data(count, [0])[:, 0]


def infer(data, simulator=precise, space=BOX, budget=8000, **options):
    return featcal.infer(simulator, data, space, budget, BRIEF, **QUIET | options)


def assert_intervals_are_near_the_exact_ones(result, count):
    reaches = (result.intervals().iloc[0, :2].to_numpy(float) - 0.7) / NOISE * count**0.5
    assert reaches == pytest.approx([-1.1 * Z, 1.1 * Z], abs=0.9)


@pytest.fixture
def trainings(monkeypatch):
    """The number of runs that each network was trained on."""
    counts, train = [], training.train_contrastive

    def counted(settings, scaled, *arguments):
        counts.append(len(scaled))
        return train(settings, scaled, *arguments)

    monkeypatch.setattr(training, "train_contrastive", counted)
    return counts


def test_closing_in_on_the_tested_run_is_approximate_and_its_test_is_stored(tmp_path):
    result = infer(data_of(1))
    assert (result.guarantee, len(result.rounds) > 2) == ("approximate", True)
    assert "closed in on the same data that are tested" in result.summary()
    assert_intervals_are_near_the_exact_ones(result, 1)
    result.save(tmp_path)
    stored, points = featcal.load_result(tmp_path), [{"m": m} for m in (0.7, 0.705, 0.75, -1)]
    assert stored.summary() == result.summary()
    assert_frame_equal(
        tested := stored.test(points, precise, workers=1), result.test(points, workers=1)
    )
    assert tested["eligible"].tolist() == [True, False, False, False]
    assert "Why it is approximate" in stored.write_report(tmp_path).read_text()


@pytest.mark.parametrize(("count", "guarantee", "guides"), [(64, None, 8), (5, "exact", 1)])
def test_guides_are_left_out_of_the_tests_and_the_others_do_not_reach_the_network(
    count, guarantee, guides
):
    doses = np.arange(count) % 4 * NOISE
    data, options = data_of(count) + doses, {"guarantee": guarantee, "conditions": {"dose": doses}}
    result = infer(data, **options)
    assert result.guarantee == "exact"
    assert f"{guides} of the {count} observed runs guided the rounds" in result.summary()
    test = result.learned.point_test
    is_tested = np.isin(data, test.features[:, -1])
    assert is_tested.sum() == len(test.conditions) == count - guides
    assert result.test([{"m": 0.7}, {"m": 0.706}], workers=1)["eligible"].tolist() == [True, False]
    other = infer(data + 0.3 * NOISE * is_tested, **options).learned.point_test
    assert np.array_equal(*(each.network.model.phi.weights[0] for each in (test, other)))


def test_an_exact_answer_from_one_run_keeps_its_network_to_the_box():
    result = infer(data_of(1), guarantee="exact")
    assert (result.guarantee, len(result.rounds)) == ("exact", 1)
    assert "trained on the whole box" in result.summary()
    assert not result.learned.point_test.network.pieces
    assert_intervals_are_near_the_exact_ones(result, 1)


def test_a_network_that_cannot_resolve_the_data_says_how_much_wider_the_ranges_are():
    """This network reads m0 from the noisy output alone, so tests far from the data pass."""

    def masked(params, n, rng):
        return params["m0"] + rng.normal(0, [0.2, NOISE], (n, 2)) + [0, 0 * params["m1"]]

    network, space = exact_network(2), {"m0": (-2, 2), "m1": (-2, 2)}
    result = featcal.infer(masked, np.array([0.7, 0.7]), space, 20_000, network, **QUIET)
    factor = float(re.search(r"about (\S+) times wider than closing in", result.summary())[1])
    widths = [
        np.ptp(table.loc["m0", ["low", "high"]].tolist())
        for table in (result.ranges(), result.intervals())
    ]
    assert factor == pytest.approx((widths[0] / widths[1]) ** 0.5, rel=0.4)


def test_one_round_is_kept_where_it_is_nearly_as_good():
    result = infer(data_of(1), space={"m": (0.695, 0.705)})
    assert (result.guarantee, len(result.rounds)) == ("exact", 1)
    assert "One round on the whole box was enough" in result.summary()
    assert_intervals_are_near_the_exact_ones(result, 1)


def test_the_rounds_of_an_ample_budget_leave_the_whole_box_its_training_runs():
    result = infer(data_of(1), space={"m": (0.55, 0.85)}, budget=60_000)
    assert (result.guarantee, result.learned.point_test.network.pieces) == ("exact", ())
    assert_intervals_are_near_the_exact_ones(result, 1)


def test_the_first_rounds_network_serves_other_data_and_changes_no_answer(tmp_path, trainings):
    infer(data_of(1) - 1, models_dir=tmp_path, seed=1)
    (first, _), stored = trainings, list(tmp_path.glob("*.safetensors"))
    found = infer(data_of(1), models_dir=tmp_path)
    assert (len(trainings), trainings.count(first)) == (3, 1)
    assert len(stored) == len(list(tmp_path.glob("*.safetensors"))) == 1
    assert found.summary() == infer(data_of(1)).summary()


def test_a_job_that_is_stopped_in_any_phase_makes_no_run_twice(tmp_path, trainings):
    log, limit = tmp_path / "runs", tmp_path / "limit"

    def logged(params, n, rng):
        if log.stat().st_size > int(limit.read_text()):
            raise KeyboardInterrupt
        with log.open("a") as file:
            file.write("x" * n)
        return precise(params, n, rng)

    def attempt(most):
        limit.write_text(str(most))
        return infer(data_of(1), logged, output_dir=tmp_path / "out", report=False)

    log.touch()
    # The first round, its network's runs, a later round, the correction, and the tests.
    for most in (stops := (200, 700, 1500, 4800, 6300)):
        with pytest.raises(KeyboardInterrupt):
            attempt(most)
    result, checks = attempt(10**6), 80  # each attempt checks the simulator anew
    assert len(trainings) == 2
    made = log.stat().st_size
    assert made <= result.settings.simulator_runs + checks * len(stops)
    assert attempt(10**6).summary() == result.summary() == infer(data_of(1)).summary()
    assert (log.stat().st_size - made < checks, len(trainings)) == (True, 4)


def test_the_test_of_a_point_beyond_the_networks_region_is_exact_and_has_power():
    rng, tests = np.random.default_rng(0), 600
    piece = Piece.around(rng.uniform(0.45, 0.55, (100, 1)), np.zeros(1, bool))
    likelihood = RegionLikelihood(exact_network(1).contrastive_model.parameters, (piece,))
    assert [likelihood.covers(likelihood.locate({"m0": m})) for m in (0, 1)] == [True, False]

    def rejects(shift):
        runs = rng.standard_t(5, (100, 1)).repeat(2, axis=1)
        reference = LikelihoodRatio().prepare_with(runs[:1] + shift, likelihood).at({"m0": 1})
        return not reference.compare(runs[1:], 0.2, rng).eligible

    level = np.mean([rejects(0) for _ in range(tests)])
    assert level == pytest.approx(0.2, abs=4 * (0.16 / tests) ** 0.5)
    assert all(rejects(shift) for shift in (-30, 30))


def test_data_that_lie_towards_the_regions_middle_keep_the_level_whatever_that_sides_tail():
    rng, tests = np.random.default_rng(0), 600
    piece = Piece.around(rng.uniform(0.45, 0.55, (100, 1)), np.zeros(1, bool))
    likelihood = RegionLikelihood(exact_network(1).contrastive_model.parameters, (piece,))
    (inwards,) = np.sign(likelihood.inwards(likelihood.locate({"m0": 0.1})))

    def rejects():
        scales = np.append(3, rng.choice([3, -1], 399, p=[0.25, 0.75]))  # so that the mean is 0
        runs = inwards * (scales * np.abs(rng.standard_normal(400)))[:, None].repeat(2, axis=1)
        reference = LikelihoodRatio().prepare_with(runs[:1], likelihood).at({"m0": 0.1})
        return not reference.compare(runs[1:], 0.1, rng).eligible

    level = np.mean([rejects() for _ in range(tests)])  # among all the runs it would be over 0.3
    assert level == pytest.approx(0.1, abs=4 * (0.09 / tests) ** 0.5)
