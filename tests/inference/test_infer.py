"""Against the closed forms of normal means, with networks whose errors are known."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import featcal
from featcal import FeatcalWarning, InputError
from featcal.features import resolve_extractor
from tests.inference.models import QUIET, box, centred_data, exact_network, normal_means

COUNT, CENTRE = 50, np.array([0.5, -0.3])
ERROR, Z = COUNT**-0.5, stats.norm.isf(0.025)
DATA = centred_data(COUNT, CENTRE)


def infer(data=DATA, budget=40_000, network=None, simulator=normal_means, **options):
    width = np.shape(data)[-1]
    network = network or exact_network(width)
    return featcal.infer(simulator, data, box(width), budget, network, **QUIET | options)


def reaches(table, centre=CENTRE, error=ERROR):
    """Each end's distance from the centre, in standard errors."""
    return np.array([centre - table["low"], table["high"] - centre]) / error


class Counted:
    def __init__(self, simulator=normal_means):
        self.calls = []
        self.simulator = lambda params, n, rng: (self.calls.append(n), simulator(params, n, rng))[1]


@pytest.fixture(scope="module")
def result():
    """The network alone would be seven standard errors off, and twice too sure."""
    return infer(network=exact_network(2, sharpness=2, bias=1))


def test_the_best_point_and_the_intervals_are_the_likelihoods(result):
    assert list(result.estimate.values()) == pytest.approx(CENTRE, abs=0.4 * ERROR)
    intervals = result.intervals()
    assert reaches(intervals) == pytest.approx(np.full((2, 2), Z + 0.1), abs=0.45)
    assert (intervals[["low_limit", "high_limit"]] == "").all(axis=None)
    assert (result.guarantee, result.fits, result.found_best) == ("exact", True, True)
    assert isinstance(result, featcal.CalibrationResult)
    assert result.table.loc[result.best, "eligible"]
    assert len(result.evidence.candidates[result.best].runs)


def test_ranges_reach_the_edge_of_the_set_from_outside(result):
    ranges, edge = result.ranges(), np.sqrt(stats.chi2.isf(0.045, 2))
    assert (np.abs(reaches(ranges) - edge - 0.4) < 1.2).all()
    assert (ranges["low"] <= result.eligible[["m0", "m1"]].min()).all()
    assert (ranges["high"] >= result.eligible[["m0", "m1"]].max()).all()
    assert len(result.islands()) == 2  # one island's two parameters
    assert "island" not in result.summary()


def test_a_functions_interval_is_its_own_and_not_the_boxs(result):
    found = result.intervals({"sum": lambda p: p["m0"] + p["m1"]})
    assert reaches(found, CENTRE.sum(), ERROR * 2**0.5) == pytest.approx(
        np.full((2, 1), Z + 0.2), abs=0.5
    )
    for bad, message in [
        (lambda p: p["x"], "KeyError"),
        (lambda p: [1, 2], "one finite number"),
        (3, "by name"),
    ]:
        with pytest.raises(InputError, match=message):
            result.intervals({"bad": bad})


def test_curves_cross_alpha_at_the_ends_and_another_alpha_is_unsettled(result):
    curves, intervals = result.p_value_curves(), result.intervals()
    for name, own in curves.groupby("parameter"):
        at_ends = np.interp(
            intervals.loc[name, ["low", "high"]].astype(float),
            own["value"].astype(float),
            own["p_value"],
        )
        assert at_ends == pytest.approx(0.05, abs=0.015)
    other = result.with_alpha(0.32)
    assert reaches(other.intervals()) == pytest.approx(np.ones((2, 2)), abs=0.4)
    assert (other.ranges()["low_limit"] == "unsettled").all()


def test_a_stored_result_answers_the_same(result, tmp_path):
    result.save(tmp_path)
    stored = featcal.load_result(tmp_path)
    assert (stored.summary(), stored.estimate) == (result.summary(), result.estimate)
    functions = {"product": lambda p: p["m0"] * p["m1"]}
    assert_frame_equal(stored.intervals(functions), result.intervals(functions))
    points = [dict(zip(("m0", "m1"), CENTRE + shift, strict=True)) for shift in (0, 5 * ERROR)]
    assert result.test(points, workers=1)["eligible"].tolist() == [True, False]
    assert_frame_equal(stored.test(points, normal_means, workers=1), result.test(points, workers=1))
    with pytest.raises(InputError, match="no simulator"):
        stored.test(points)
    with pytest.raises(InputError, match="no value for 'm1'"):
        result.test({"m0": 1})
    limits = featcal.bounds(normal_means, stored, lambda runs: runs[:, 0], **QUIET)
    assert limits.low < CENTRE[0] - ERROR < CENTRE[0] + ERROR < limits.high


@pytest.mark.parametrize("count", [1, 8])
def test_few_runs_and_an_overconfident_network(count):
    """Chi-square would make these intervals half as wide as they should be."""
    network = exact_network(2, sharpness=4)
    data = centred_data(count, [0, 0]) if count > 1 else pd.Series([0.0, 0.0])
    found = infer(data, 25_000, network)
    assert found.settings.n_observed == count
    assert (reaches(found.intervals(), 0, count**-0.5) > 1.5).all()
    assert (reaches(found.intervals(), 0, count**-0.5) < 2.6).all()


def test_an_end_on_the_box_is_marked():
    found = infer(centred_data(COUNT, [1.95]))
    for table in (found.intervals(), found.ranges()):
        assert table.loc["m0", ["high", "low_limit", "high_limit"]].tolist() == [2, "", "box"]
    assert "the high end is cut off by the box" in found.summary()
    assert "cut off" in found.caveats()[0]


def test_an_end_where_the_simulator_fails_is_marked():
    def fragile(params, n, rng):
        if params["m0"] > 0:
            raise ValueError("m0 must be negative")
        return normal_means(params, n, rng)

    network = exact_network(1, wall=[0, -1000, 0, 0])
    found = infer(centred_data(COUNT, [-0.05]), network=network, simulator=fragile)
    for table in (found.intervals(), found.ranges()):
        assert table.loc["m0", "high_limit"] == "failure"
        assert table.loc["m0", "high"] == pytest.approx(0, abs=0.01)


def test_a_wrong_model_is_told_with_its_fault():
    found = infer(centred_data(200, [0, 0]) * [1, 2.5], 60_000)
    assert found.fit_p_value < 1e-4
    assert found.summary().startswith("The model does not fit the data")
    assert found.at_fault == ["output[1] varies differently from run to run"]
    assert found.ranges().empty
    with pytest.warns(FeatcalWarning, match="do not rely"):
        found.intervals()
    outlier = infer(np.array([0.0, 9.0]), 15_000)
    assert (outlier.fits, outlier.at_fault) == (False, ["output[1] is too low"])


def test_a_best_point_that_fails_its_own_test_is_said_first(result):
    table = result.table.copy()
    table.loc[result.best, "p_value"] = 0.002
    doubted = replace(result, table=table)
    assert doubted.summary().startswith("The best point failed its own test (p = 0.002)")
    assert "failed its own test" in doubted.caveats()[0]
    assert "failed its own test" not in result.summary()


def test_the_least_budget_is_named_kept_and_called_unsettled():
    with pytest.raises(InputError, match="too small") as error:
        infer(budget=1000)
    least = int(re.search(r"would do is ([\d,]+)", str(error.value))[1].replace(",", ""))
    with pytest.raises(InputError, match="too small"):
        infer(budget=least - 1)
    counted = Counted()
    found = infer(budget=least, simulator=counted.simulator)
    assert sum(counted.calls) <= found.settings.simulator_runs <= least
    assert (found.ranges()[["low_limit", "high_limit"]] == "unsettled").any(axis=None)
    assert "did not settle" in found.summary()


def test_a_job_resumes_without_repeating_a_test(tmp_path):
    def stops(params, n, rng):
        with (tmp_path / "calls").open("a") as file:
            print(n, file=file)
        if (tmp_path / "stop").exists() and (tmp_path / "calls").read_text().count("500") > 6:
            raise KeyboardInterrupt
        return normal_means(params, n, rng)

    options = {"simulator": stops, "output_dir": tmp_path / "out", "report": False}
    (tmp_path / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        infer(DATA[:, :1], 12_000, **options)
    (tmp_path / "stop").unlink()
    found = infer(DATA[:, :1], 12_000, **options)
    assert (tmp_path / "calls").read_text().count("500") == len(found.table) + 1
    assert_frame_equal(found.table, infer(DATA[:, :1], 12_000).table)


@pytest.mark.slow
@pytest.mark.parametrize("executor", ["local", "dask"])
def test_workers_change_nothing(executor):
    if executor == "dask":
        pytest.importorskip("distributed")
    found = infer(DATA[:, :1], 12_000, workers=2, executor=executor)
    assert_frame_equal(found.table, infer(DATA[:, :1], 12_000).table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extractor": "regressor"}, "outside the budget"),
        ({"extractor": "sumaries"}, "Did you mean 'summaries'"),
        ({"space": {"m0": (0, 1), "m1": (0, 1)}}, "was trained on the box"),
        ({"observed": np.zeros((5, 3))}, "does not match the data"),
        ({"observed": [np.inf, 1.0]}, "hold inf"),
        ({"alpha": 1e-9}, "alpha of at least"),
        ({"budget": 0.5}, "whole number"),
    ],
)
def test_bad_input_is_named(options, message):
    given = {"observed": DATA, "space": box(2), "extractor": exact_network(2)} | options
    with pytest.raises(InputError, match=message):
        featcal.infer(normal_means, **given, **QUIET)


def test_a_result_and_a_model_of_the_first_format_still_open():
    folder = Path(__file__).parent / "stored_v1"
    stored = featcal.load_result(folder)
    functions = {"same": lambda p: p["m0"]}
    for table in (stored.intervals(), stored.intervals(functions)):
        assert reaches(table, CENTRE[0]) == pytest.approx(np.full((2, 1), Z + 0.1), abs=0.5)
    extractor = resolve_extractor(folder / "contrastive.safetensors", shape=(1,))
    assert extractor([[0.7]]) == pytest.approx(np.full((1, 2), 0.7))
