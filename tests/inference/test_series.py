"""`infer` on series, which it reads one step at a time."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import signal, stats

import featcal
from featcal.features.series.quadratic import Quadratic
from featcal.report import plot_runs
from tests.inference.models import QUIET

Z = stats.norm.isf(0.025)


def autoregression(params, n, rng, length=120):
    return signal.lfilter([1], [1, -params["phi"]], rng.standard_normal((n, length)))


def assert_near_least_squares(result, before, after):
    """An estimate that is 15% less precise differs from the exact one by 0.6 standard errors."""
    ends = result.intervals().loc["phi", ["low", "high"]].to_numpy(float)
    reaches = (ends - before @ after / (before @ before)) * np.linalg.norm(before)
    assert abs(reaches.mean()) < 3.5 * 0.6
    assert 0.65 < np.ptp(reaches) / (2 * Z) < 1.5


@pytest.mark.slow
def test_a_series_of_any_length_beside_a_number_is_read_by_its_steps():
    def model(params, rng):
        return {
            "path": autoregression(params, 1, rng, rng.integers(100, 140))[0],
            "x": rng.random(),
        }

    data = model({"phi": 0.5}, np.random.default_rng(0))
    result = featcal.infer(model, data, {"phi": (-0.9, 0.9)}, 2000, **QUIET)
    assert_near_least_squares(result, data["path"][:-1], data["path"][1:])
    assert "as a series (a guess" in result.reading
    assert "through summaries + dynamics + one step at a time" in result.reading


@pytest.mark.slow
def test_gaps_are_skipped_and_most_of_the_box_may_explode():
    rng = np.random.default_rng(0)
    data = np.where(rng.random(120) < 0.15, np.nan, autoregression({"phi": 0.5}, 1, rng)[0])
    result = featcal.infer(autoregression, data, {"phi": (-0.9, 4)}, 3000, **QUIET)
    is_seen = np.isfinite(data[:-1] + data[1:])
    assert_near_least_squares(result, data[:-1][is_seen], data[1:][is_seen])
    assert np.array_equal(np.isnan(plot_runs(result).axes[0].lines[0].get_ydata()), np.isnan(data))


@pytest.mark.slow
def test_a_run_that_says_more_than_most_gets_its_own_narrower_interval(tmp_path):
    def model(params, n, rng):
        """The driver's size differs from run to run, and with it what a run says of `phi`."""
        driver = 10 ** rng.uniform(-0.7, 0.5, (n, 1)) * rng.standard_normal((n, 41))
        response = params["phi"] * driver[:, :-1] + rng.standard_normal((n, 40))
        return np.stack([driver[:, 1:], response], axis=1)

    runs = model({"phi": 0.5}, 20, np.random.default_rng(0))
    data, options = runs[runs[:, 0].std(axis=1).argmax()], {"structure": "series", "report": False}
    result = featcal.infer(
        model, data, {"phi": (-2, 2)}, 9000, output_dir=tmp_path, **options, **QUIET
    )
    assert_near_least_squares(result, data[0, :-1], data[1, 1:])
    assert "through summaries + one step at a time" in result.reading
    double = {"double": lambda params: 2 * params["phi"]}
    assert_frame_equal(featcal.load_result(tmp_path).intervals(double), result.intervals(double))
    assert isinstance(result.learned.surface.network, Quadratic)


def test_with_too_few_runs_for_a_density_the_summaries_serve_and_one_zero_is_rounding():
    data = autoregression({"phi": 0.5}, 1, np.random.default_rng(0))[0]
    data[np.abs(data).argmin()] = 0
    result = featcal.infer(autoregression, data, {"phi": (-0.9, 0.9)}, 900, **QUIET)
    assert "through summaries + dynamics" in result.reading
    assert "taken for rounding" in result.reading
    assert result.fit_p_value > 1e-3

    data[np.abs(data) < 0.2] = 0
    result = featcal.infer(autoregression, data, {"phi": (-0.9, 0.9)}, 900, **QUIET)
    assert result.fit_p_value < 1e-3
    assert "the share of zeros is too low" in result.at_fault
