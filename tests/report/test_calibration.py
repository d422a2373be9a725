"""Whole pages, for results of every shape."""

import matplotlib
import numpy as np
import pytest
from PIL import Image

from featcal.calibration.result import CalibrationResult
from featcal.core.errors import InputError
from featcal.report import write_figures, write_report
from featcal.report.calibration import build_page
from featcal.report.calibration.shown import closest_first
from featcal.report.page import Table
from tests.report.results import HOSTILE, Parsed, bowl, hostile_result, make_result

pytestmark = pytest.mark.filterwarnings("error")


def page_of(result, folder):
    return Parsed(write_report(result, folder / "report.html", figures=folder))


def pictures(folder):
    return {path.stem for path in folder.glob("*.png")}


def test_the_page_opens_with_the_verdict(tmp_path):
    result = make_result({"mu": [1.0, 1.5, 3, 0], "k": 2}, [0.5, 1, 4, 2], truth={"mu": 1.5})
    opening = page_of(result, tmp_path).text.split("What it assumes")[0]
    assert "2 of 4 candidates are eligible at 95% confidence." in opening
    assert "mu: 1 to 1.5" in opening
    assert "The truth is candidate 2, and it is eligible." in opening
    assert "probability at least 95%" in opening
    assert pictures(tmp_path) == {
        "ranges",
        "statistics",
        "statistic_by_parameter",
        "faults",
        "runs",
    }


@pytest.mark.parametrize(
    ("truth", "expected"),
    [
        ({"mu": 3}, "candidate 3, and it was rejected"),
        ({"mu": 4}, "candidate 4, and it failed"),
        ({"mu": 1.2}, "not itself a candidate. It lies inside every eligible range"),
        ({"mu": 2.5}, "outside the eligible range of mu"),
    ],
)
def test_the_truth_gets_its_own_verdict(truth, expected):
    result = make_result({"mu": [1, 2, 3, 4]}, [0.5, 1, 4, np.nan], truth=truth)
    assert expected in build_page(result).verdict[-1]


def test_an_empty_set_is_explained(tmp_path):
    result = make_result({"mu": [1, 2, 3], "k": [3, 1, 2]}, [np.inf, 1.5, 300], shape=(6, 20))
    text = page_of(result, tmp_path).text
    for words in ("Empty set", "model may be wrong", "featcal discrepancy", "4 of 6 channels"):
        assert words in text
    nearest = next(block for block in build_page(result).overview if isinstance(block, Table))
    assert list(nearest.frame["candidate"]) == [2, 3, 1]
    assert nearest.frame["where it misses"].iloc[0] == "mean is too high"


def test_the_page_ranks_candidates_as_the_result_does():
    result = make_result({"mu": range(5)}, [3, 2, 2, 2, 1.5], budget=1000)
    result.table["mean_statistic"] = [0, 0.9, 0.1, 0.5, 0]
    result.table.loc[4, "n_simulations"] = 8
    assert list(closest_first(result)) == list(result.nearest().index) == [2, 3, 1, 0, 4]


def test_failures_are_no_empty_set(tmp_path):
    text = page_of(make_result({"mu": [1, 2]}, [np.nan, np.nan], shape=(9000,)), tmp_path).text
    assert "No verdict: every candidate failed." in text
    assert "ValueError: bad mean" in text
    assert "Why nothing fits" not in text


@pytest.mark.parametrize(("statistic", "threshold"), [(0.0, 0.0), (1.0, np.inf)])
def test_one_candidate_with_a_degenerate_threshold(tmp_path, statistic, threshold):
    result = make_result({"mu": [1]}, [statistic], threshold=threshold, names=["output"])
    assert "1 of 1 candidates is eligible" in page_of(result, tmp_path).text
    assert pictures(tmp_path) == {"statistics", "runs"}


def test_names_stay_text(tmp_path):
    page = page_of(hostile_result(), tmp_path)
    for name in HOSTILE:
        assert name in page.text
    assert page.count("script") == 1
    assert all(tag["src"].startswith("data:") for name, tag in page.tags if name == "img")
    assert "training" in pictures(tmp_path)


def test_market_data_gets_the_stylized_facts_from_a_stored_result(tmp_path):
    result = make_result({"mu": [1, 2, 3, 4]}, [0.5, 2, 3, np.nan], shape=(2, 300), series="quotes")
    result.save(tmp_path)
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        text = page_of(CalibrationResult.load(tmp_path), tmp_path).text
    facts = {"realism", "return_distribution", "autocorrelation", "volatility_clustering"}
    assert facts < pictures(tmp_path)
    assert "Runs left out" in text
    assert np.mean(Image.open(tmp_path / "autocorrelation.png").convert("L")) > 220


def test_a_search_says_what_its_ranges_mean(tmp_path):
    result = bowl(600, {"a": (0, 1), "b": (1e-9, 1e-3, "log")}, budget=10_000)
    result.table.loc[result.table["statistic"] > 3, "n_simulations"] = 8
    text = page_of(result, tmp_path).text
    for words in ("Ranges come from tested points", "can miss part", "rejected hopeless"):
        assert words in text


@pytest.mark.slow
def test_100_000_candidates_stay_under_5_mb(tmp_path):
    bounds = {"n": (1, 500, "int"), "rate": (1e-14, 1e-11, "log"), "a": (0, 1), "rule": ["x", "y"]}
    result = bowl(100_000, bounds | {f"p{index}": (0, 1) for index in range(6)})
    text = page_of(result, tmp_path).text
    assert (tmp_path / "report.html").stat().st_size < 5_000_000
    assert "first 1,000 of 100,000 rows are shown; results.csv holds them all" in text
    assert "Of 10 parameters, the 6" in text
    assert "does not pin it down" in text


def test_figures_can_be_written_alone(tmp_path):
    paths = write_figures(make_result({"mu": [1]}, [0.5]), tmp_path / "new")
    assert sorted(paths) == sorted((tmp_path / "new").iterdir())
    assert {path.read_bytes()[:4] for path in paths} == {b"\x89PNG"}


def test_only_an_earlier_reports_own_plots_are_removed(tmp_path):
    write_figures(make_result({"mu": [1]}, [2]), tmp_path)
    (tmp_path / "my_copy.png").write_bytes((tmp_path / "faults.png").read_bytes())
    (tmp_path / "set.png").write_text("the user's own")
    write_figures(make_result({"mu": [1]}, [0.5]), tmp_path)
    assert pictures(tmp_path) == {"statistics", "runs", "my_copy", "set"}


def test_bad_arguments_are_refused(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        write_report(hostile_result(), tmp_path)
    with pytest.raises(InputError, match="needs a featcal result"):
        write_report(hostile_result().table, tmp_path / "report.html")
