import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import featcal
from featcal import InputError
from featcal.calibration.runner import calibrate
from featcal.core.result import VERSION
from tests.toys import gaussian, observed_gaussian

RELEASED = Path(__file__).parent / "stored"


def test_a_result_comes_back_whole(tmp_path):
    candidates = [{"mu": 0, "rule": "=a", "sizes": [1, 2]}, {"mu": 1.5, "rule": 3}]
    result = calibrate(gaussian, observed_gaussian(), candidates, workers=1, output_dir=tmp_path)
    loaded = featcal.load_result(tmp_path)
    assert_frame_equal(loaded.table, result.table, check_exact=True)
    assert (loaded.settings, loaded.summary()) == (result.settings, result.summary())
    (labels, arrays), (old_labels, old_arrays) = (r.evidence.serialise() for r in (loaded, result))
    assert labels == old_labels
    np.testing.assert_equal(arrays, old_arrays)


def test_version_1_results_keep_opening():
    result = featcal.load_result(RELEASED / "calibration-v1")
    csv = (RELEASED / "calibration-v1" / "results.csv").read_text()
    assert result.table.to_csv(index=False) == csv
    assert result.space.names == ("volatility",)
    assert result.searched
    assert result.realism.notna().any().any()
    assert len(result.with_alpha(0.9).eligible) < len(result.eligible)
    assert featcal.load_result(RELEASED / "audit-v1").table["repeats"].tolist() == [20, 20]
    assert featcal.load_result(RELEASED / "bounds-v1").confidence == 0.94


@pytest.mark.parametrize("name", ["calibration-v1", "audit-v1", "bounds-v1"])
def test_version_1_results_still_give_a_report(tmp_path, name):
    result = featcal.load_result(RELEASED / name)
    page = featcal.report.write_report(result, tmp_path / "report.html").read_text()
    assert "data:image/png" in page


def edit_manifest(folder, **changes):
    manifest = json.loads((folder / "result.json").read_text())
    (folder / "result.json").write_text(json.dumps(manifest | changes))


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda folder: edit_manifest(folder, version=VERSION + 1), "newer featcal"),
        (lambda folder: edit_manifest(folder, facts={}), "damaged"),
        (lambda folder: edit_manifest(folder, arrays="../../x"), "not a stored part"),
        (lambda folder: next(folder.glob("data/table*")).write_bytes(b"x"), "checksum"),
        (lambda folder: next(folder.glob("data/arrays*")).unlink(), "cannot read"),
        (lambda folder: (folder / "result.json").unlink(), "not a finished run"),
    ],
)
def test_a_newer_or_damaged_result_is_refused(tmp_path, damage, reason):
    folder = shutil.copytree(RELEASED / "calibration-v1", tmp_path / "run")
    damage(folder)
    with pytest.raises(InputError, match=reason):
        featcal.load_result(folder)
