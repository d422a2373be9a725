from pathlib import Path

import pandas as pd
import pytest

from featcal.core.errors import InputError
from featcal.discrepancy import DiscrepancyResult
from featcal.report import write_report
from tests.discrepancy.examples import learn
from tests.report.results import make_result

STORED = Path(__file__).parent / "stored_v1"


def test_a_saved_result_comes_back_whole(tmp_path):
    result = learn(design={"x": [0.5, 2]}, method="O2", compare="scaled", output_dir=tmp_path)
    loaded = DiscrepancyResult.load(tmp_path)
    for name in ("table", "observed", "by_method"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name))
    assert repr(loaded) == repr(result)
    assert loaded.settings == result.settings
    assert len(pd.read_csv(tmp_path / "results.csv")) == 2
    assert len(pd.read_csv(tmp_path / "methods.csv")) == 4 * 10


def test_the_first_stored_format_keeps_opening(tmp_path):
    result = DiscrepancyResult.load(STORED)
    assert result.table["servers"].tolist() == [13, 20]
    assert result.table["extrapolated"].tolist() == [False, True]
    assert result.table.loc[0, "lower"] == pytest.approx(14.640747)
    assert result.by_method["method"].nunique() == 6
    assert result.summary().startswith("95% intervals for the real system's mean of wait")
    assert "Extrapolation" in write_report(result, tmp_path / "report.html").read_text("utf-8")


def test_the_summary_shows_enough_digits_to_tell_the_ends_apart():
    result = learn(design={"x": [0.5]})
    result.table[["lower", "upper"]] = [1_000_000.1234, 1_000_000.5678]
    assert "at x = 0.5 is 1000000.12 to 1000000.57 (95% interval)" in result.summary()


def test_a_refused_save_leaves_another_methods_folder_as_it_was(tmp_path):
    make_result({"a": [1]}, [0.5]).save(tmp_path)
    before = set(tmp_path.iterdir())
    with pytest.raises(InputError, match="holds the calibration result"):
        DiscrepancyResult.load(STORED).save(tmp_path)
    assert set(tmp_path.iterdir()) == before
