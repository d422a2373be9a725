"""The method end to end: on the oscillator, and on NASA's real trajectories."""

import numpy as np
import pytest
import scipy.io

from featcal.calibration.space import Space
from featcal.features.fourier import FourierPeaks
from featcal.robust import calibrate_robust, degree_of_eligibility, eligibility_threshold
from featcal.robust.band import Band
from featcal.robust.degree import to_cells
from featcal.robust.program import WeightProgram
from featcal.simulators import Oscillator

MODEL, PEAKS = Oscillator(), FourierPeaks()


def true_failure(design):
    inputs = MODEL.draw_inputs(20_000, np.random.default_rng(1))
    failed = {name: g >= 0 for name, g in MODEL.requirements(inputs, {}, design).items()}
    return {name: f.mean() for name, f in (failed | {"any": sum(failed.values()) > 0}).items()}


@pytest.fixture(scope="module")
def result():
    observed, candidates = MODEL({}, 100, np.random.default_rng(0)), Space(MODEL.space).sample(256)
    return calibrate_robust(MODEL, observed, candidates, MODEL.inputs, extractor=PEAKS, workers=1)


def test_the_truth_is_kept_in_at_least_95_percent_of_200_repeats():
    rng, kept = np.random.default_rng(2), 0
    for _ in range(200):
        baseline = dict(zip(MODEL.inputs, rng.uniform(0, 2, (5, 1000)), strict=True))
        observed, cells = to_cells(PEAKS(MODEL({}, 100, rng)), PEAKS(MODEL.response(baseline, {})))
        kept += WeightProgram(Band.around([observed]), cells).fits(eligibility_threshold(12))
    assert kept >= 190


@pytest.mark.slow
def test_most_of_the_box_is_rejected_and_the_inert_constant_ranks_last(result):
    assert len(result.rejected) >= 128
    assert not len(result.failed)
    assert not result.warnings
    assert result.ranking.index[-1] == "e4"


@pytest.mark.slow
def test_the_bounds_hold_the_true_failure_probability_and_the_search_lowers_it(result):
    before = true_failure(MODEL.design)
    bounds = result.assess_reliability(MODEL, MODEL.design, workers=1).failure.table
    for name, probability in before.items():
        assert bounds.at[name, "lower"] <= probability <= bounds.at[name, "upper"]
    assert bounds.at["sway", "upper"] < 0.75
    found = result.optimise_design(MODEL, MODEL.design, iterations=4, workers=1)
    assert true_failure(found.design)["any"] < before["any"] - 0.02  # six standard errors


def test_nasas_trajectories_have_heavy_ties_and_are_eligible_among_themselves(shared):
    runs = scipy.io.loadmat(shared / "real/nasa/NASA_data_example.mat")["ReferenceSignal"]
    features = FourierPeaks(step=0.001)(runs)
    assert features.shape == (100, 12)
    ties = [np.unique(column, return_counts=True)[1].max() for column in features[:, 1::2].T]
    assert ties == [95, 74, 73, 39, 36, 38]
    others = FourierPeaks(step=0.001)(np.concatenate([1.5 * runs, runs[:, ::-1], -runs]))
    assert degree_of_eligibility(features, np.concatenate([others, features])) < 1e-7
    assert degree_of_eligibility(features, others[100:]) > eligibility_threshold(12)
